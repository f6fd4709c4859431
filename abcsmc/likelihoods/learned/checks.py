"""A learned likelihood has no tolerance to show its error, so it is checked in four ways."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri, logsumexp, softmax

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.density import log_densities, work_for
from abcsmc.likelihoods.learned.fitting import Design, Material, fit_logs
from abcsmc.likelihoods.learned.likelihood import Learned, inputs_at
from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import SelfCheck
from abcsmc.sampling.snle.learner import Findings
from abcsmc.text import listed

_MOST_DRAWS, _MOST_PLACED_DRAWS = 10_000, 2000
_MOST_HELD_OUT, _FEWEST_HELD_OUT = 400, 30  # for each fit, and for all together
_LEVEL, _COVERAGE_SLACK = 0.8, 0.07  # of the intervals that are tried, and by how much they may miss it unremarked
_SURE = 3.5  # standard errors
_OUTLYING = 4.0  # sds, at which draws are clipped so that a heavy tail does not decide a spread
_LARGEST_SPREAD = 0.3  # of the fits' means, in posterior sds, and of the logs of their sds
_LEAST_OVERLAP = 0.05  # the share of the draws that a typical fit's own weights must leave
# Fits to the same simulations share an error. In a linear model its variance, in posterior sds and times their number,
# is about 1 for each summary. This is added for curvature.
_SHARED_ERROR = 3
_GAP_LEVEL, _GAP_FACTOR = 0.99, 1.5  # a draw is astray beyond this times that quantile of the simulations' own gaps
_SHORTEST_REACH = 0.1  # in sds of the near simulations. So short a gap is no guess, however dense they are elsewhere
_MOST_ASTRAY, _MOST_STRAY_VARIANCE = 0.02, 0.25  # of the draws, and of any parameter's variance
_MOST_TREE_ROWS = 20_000
_RAREST = 0.001  # the share of simulations that must be as improbable as the data
_MORE = "Allow more simulations, and run again to add to those made."


class Compared(NamedTuple):
    """The model's parameters, and the summaries whose density is learned."""

    parameters: Sequence[str]
    summary_names: tuple[str, ...]
    observed: Floats


class _HeldOut(NamedTuple):
    ranks: Floats
    """As (simulation, parameter): of the true value, in the posterior that the fit gives for that simulation."""
    rarer: np.ndarray
    """Whether the simulation is less probable than the data."""


def _try_held_out(material: Material, design: Design, learned: Learned, fit: int) -> _HeldOut:
    """Each held-out simulation stands for the data, with the others' parameters and its own as the prior.

    Under a right density its own parameters are then a draw from that posterior, and their ranks are uniform.
    """
    usable, encoded = material.prepared.usable, material.encodings[material.feasible(design).bent]
    rows = np.flatnonzero(material.held_out(fit) & material.near[usable])[-_MOST_HELD_OUT:]
    theta, network = material.simulations.theta[usable][rows], learned.densities.network(fit, material.inputs.shape[1])
    if not len(rows):
        return _HeldOut(theta[:, learned.scaling.columns], np.zeros(0, bool))
    outputs, work = network.forward(encoded.training.inputs[rows])[0], work_for(network.shape)
    targets = np.vstack([encoded.training.targets[rows], encoded.observed])
    logs = np.array([log_densities(network.shape, outputs, network.fixed_links, each[None], work) for each in targets])
    weights = softmax(logs[:-1], axis=1)
    # The data's own parameters are not among these, so a simulation's must not count for it either.
    np.fill_diagonal(logs[:-1], -np.inf)
    totals = logsumexp(logs, axis=1)
    # Evenly spread fractions settle ties, which are many where a posterior rests on few of these parameters.
    fractions = np.arange(len(rows)) * (math.sqrt(5) - 1) / 2 % 1
    ranks = [
        (weights * ((values < values[:, None]) + fractions[:, None] * (values == values[:, None]))).sum(axis=1)
        for values in theta[:, learned.scaling.columns].T
    ]
    return _HeldOut(np.array(ranks).T, totals[:-1] <= totals[-1])


def _coverage(ranks: Floats, names: Sequence[str]) -> SelfCheck:
    subject, count = "Held-out simulations", len(ranks)
    if count < _FEWEST_HELD_OUT:
        return SelfCheck(subject, False, f"Too few simulations lie near the posterior to test the fit on. {_MORE}")
    held = (np.abs(ranks - 0.5) < _LEVEL / 2).mean(axis=0)
    worst = int(np.argmax(misses := np.abs(held - _LEVEL)))
    trial = f"In {count:,} simulations that were kept from training, {_LEVEL:.0%} intervals held the true value"
    if misses[worst] < max(_COVERAGE_SLACK, _SURE * math.sqrt(_LEVEL * (1 - _LEVEL) / count)):
        shares = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (held.min(), held.max())))
        return SelfCheck(subject, True, f"{trial} {shares} of the time.")
    fault = "narrow" if held[worst] < _LEVEL else "wide"
    return SelfCheck(
        subject,
        False,
        f"The learned likelihood is inaccurate, and the posterior may be too {fault}. "
        f"{trial} of {names[worst]} {held[worst]:.0%} of the time. {_MORE} Fewer summaries are easier to learn.",
    )


def _possible(model: Compared, material: Material, rarer: np.ndarray) -> SelfCheck:
    subject, names, observed = "Whether the model can give the data", model.summary_names, model.observed
    verdict = "The model does not seem able to give these data, so the posterior means little"
    advice = "Check the data's units, and question the model and the prior."
    redundant, nearby = material.prepared.redundant, material.simulations.summaries[material.near]
    low, high = np.nanmin(nearby, axis=0), np.nanmax(nearby, axis=0)
    if redundant.broken:
        causes = [
            f"{names[i]} is {observed[i]:g} in the data and {low[i]:g} in the simulations"
            if i in redundant.constant
            else f"{names[i]} follows from the other summaries in the simulations, but not in the data"
            for i in redundant.broken
        ]
        return SelfCheck(subject, False, f"{verdict}: {listed(causes, 3)}. {advice}")
    beyond = [
        f"{names[i]} is {observed[i]:g}, where they ran from {low[i]:.4g} to {high[i]:.4g}"
        for i in np.flatnonzero((observed < low) | (observed > high))
    ]
    if rarer.mean() > _RAREST if len(rarer) >= _FEWEST_HELD_OUT else not beyond:
        return SelfCheck(subject, True, "The data's summaries are like those simulated near the posterior.")
    cause = listed(beyond, 3) or "each summary is within their range, but not all together"
    finding = f"{verdict}. They are less probable than next to all simulations near the posterior: {cause}. {advice}"
    return SelfCheck(subject, False, finding)


def _agreement(logs: Floats, theta: Floats, names: Sequence[str]) -> tuple[SelfCheck, float, float]:
    """Each fit's own posterior is the pooled one, reweighted. Also the variances of a mean and of the evidence."""
    ratios = logs - logs.mean(axis=0)
    weights = softmax(ratios, axis=1)
    standard = ((theta - theta.mean(axis=0)) / np.where(np.ptp(theta, axis=0), theta.std(axis=0), 1)).clip(
        -_OUTLYING, _OUTLYING
    )
    means = weights @ standard
    log_sds = 0.5 * np.log(np.maximum(weights @ standard**2 - means**2, 1e-4))
    spreads = np.maximum(
        shifts := means.std(axis=0, ddof=1), log_sds.std(axis=0, ddof=1) * (np.abs(standard).mean(axis=0) > 0.5)
    )
    overlap = np.median(1 / (weights**2).sum(axis=1)) / len(theta)
    fits, worst = f"{len(logs)} fits, trained apart,", int(np.argmax(spreads))
    passed = bool(spreads[worst] < _LARGEST_SPREAD and overlap > _LEAST_OVERLAP)
    if passed:
        finding = f"{fits} agree to about {spreads[worst]:.2f} posterior sds. The ESS and the MCSE allow for that."
    else:
        on = f"{names[worst]}, by {spreads[worst]:.2f} posterior sds or more"
        on = on if spreads[worst] >= _LARGEST_SPREAD else "the posterior's shape"
        finding = f"The likelihood is not learned well yet: {fits} disagree on {on}. {_MORE}"
    log_evidences = logsumexp(ratios, axis=1) - math.log(len(theta))
    return SelfCheck("Agreement between fits", passed, finding), shifts.max() ** 2, float(np.mean(log_evidences**2))


def _support(taught: Singles, near: np.ndarray, draws: Singles) -> SelfCheck:
    """Copies count once, or a parameter's few whole values would leave no gaps to go by."""
    tree = KDTree(np.unique(taught[-_MOST_TREE_ROWS:], axis=0))
    gaps = tree.query(taught[near][-_MOST_PLACED_DRAWS:], k=2)[0][:, 1]
    reach = _GAP_FACTOR * np.quantile(gaps[np.isfinite(gaps)], _GAP_LEVEL) if tree.n > 1 else 0.0
    strays = tree.query(draws := draws[:_MOST_PLACED_DRAWS])[0] > max(reach, _SHORTEST_REACH)
    squares = (draws - np.median(draws, axis=0)) ** 2
    astray, widening = strays.mean(), (squares[strays].sum(axis=0) > _MOST_STRAY_VARIANCE * squares.sum(axis=0)).any()
    subject, where = "Simulations near the draws", "away from the simulations that the likelihood was learned from"
    if astray <= _MOST_ASTRAY and not widening:
        return SelfCheck(subject, True, f"{astray:.1%} of the posterior lies {where}.")
    return SelfCheck(subject, False, f"{astray:.1%} of the posterior lies {where}, where it is only a guess. {_MORE}")


def _shared_variances(material: Material, rarer: np.ndarray) -> tuple[float, float]:
    """Of the errors that all fits to these simulations share: in a mean, in posterior sds, and in the log evidence."""
    prepared, count, size = material.prepared, material.near.sum(), len(material.prepared.columns)
    of_mean = (_SHARED_ERROR + size) / count
    # A probability is known only as well as the simulations that count towards it allow.
    near = material.near[prepared.usable]
    hits = np.append((prepared.answers[:-1][near] == prepared.answers[-1]).sum(axis=0), near.sum())
    of_probabilities = 1 / np.maximum(hits, 1) - 1 / count
    # A fitted Gaussian's log density at a squared distance r has the variance (r^2 + size) / 2n, so tails cost more.
    distance = chdtri(max(size, 1), (rarer.sum() + 1) / (len(rarer) + 1))
    of_tail = max(0.0, distance**2 - size * (size + 2)) / (2 * count)
    return of_mean + of_probabilities[:-1].max(initial=0.0), of_mean * (1 + size) / 2 + of_probabilities.sum() + of_tail


def _measures(material: Material) -> tuple[float | None, ...]:
    steps = np.zeros(material.simulations.summaries.shape[1])
    steps[material.prepared.columns] = material.prepared.steps
    return tuple(None if math.isnan(step) else float(f"{step:.6g}") for step in steps)


def examine(model: Compared, material: Material, design: Design, learned: Learned, draws: Floats) -> Findings:
    """`draws` are from the posterior, in no order."""
    columns, draws, prepared = learned.scaling.columns, draws[:_MOST_DRAWS], material.prepared
    names, near = [model.parameters[column] for column in columns], material.near[prepared.usable]
    trials = [_try_held_out(material, design, learned, fit) for fit in range(len(learned.densities.shapes))]
    ranks, rarer = map(np.concatenate, zip(*trials, strict=True))
    agreement, variance, evidence_variance = _agreement(fit_logs(learned, draws), draws[:, columns], names)
    checks = (
        _possible(model, material, rarer),
        _coverage(ranks, names),
        agreement,
        _support(material.inputs[prepared.usable], near, inputs_at(learned.scaling, draws)),
    )
    reasons = {
        "is constant near the posterior": prepared.redundant.constant,
        "follows from the others": prepared.redundant.dependent,
    }
    left_out = {reason: [model.summary_names[i] for i in numbers] for reason, numbers in reasons.items() if numbers}
    notes = tuple(f"A summary that {reason} is left out: {listed(each)}." for reason, each in left_out.items())
    shared, shared_by_evidence = _shared_variances(material, rarer)
    # Data that break a relation are impossible, which the density of the other summaries does not show.
    evidence_variance += math.inf if prepared.redundant.broken else shared_by_evidence
    every = tuple(name for each in left_out.values() for name in each)
    return Findings(checks, notes, float(1 / (variance + shared)), float(evidence_variance), every, _measures(material))
