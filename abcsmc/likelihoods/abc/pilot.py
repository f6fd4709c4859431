"""Pilot simulations from which a distance is learnt. They do not depend on the seed, so all seeds share one target."""

import math

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.likelihoods.abc import distances
from abcsmc.likelihoods.abc.kernel import AbcKernel, plain_kernel
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.numerics.weights import normalise
from abcsmc.sampling.base import Problem, Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.independent import draw_living, draw_particles
from abcsmc.sampling.proposals.mixture_fit import fit_mixture
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import LOG_PRIOR, layout_of, log_proposal_density
from abcsmc.text import listed

_PILOT_SHARE_OF_BUDGET = 0.15
_ADAPTING_ROUNDS = 10  # by when each parameter's range has shrunk many times over
_ADAPTING_SHARE = 0.2  # of a round's simulations, the closest, show the next where to draw
_ADAPTING_PROGRESS = 0.9  # a round that leaves more of the distance has met the model's own noise
_CONSTANT_ADVICE = "Check the model and the data, or move the prior to where that summary varies."
_FEWEST_ADAPTING = 10  # draws that can show a spread
_FEWEST_CONSTANT = 100  # simulations that must agree before a summary is called constant


def _constants(problem: Problem, summaries: Floats) -> tuple[list[str], list[str]]:
    """The names of the constant summaries that match the data's, and a clause for each of those that do not."""
    model, matching, missing = problem.model, [], []
    for i in np.flatnonzero(distances.spreads(summaries) == 0):
        name, value, observed = model.summary_names[i], summaries[0, i], model.observed[i]
        if math.isclose(value, observed, rel_tol=1e-6, abs_tol=1e-12):
            matching.append(name)
        else:
            missing.append(f"{name} is {observed:g} in the data and {value:g} in all {len(summaries):,} simulations")
    return matching, missing


def pilot_summaries(run: Run, problem: Problem, wanted: int) -> tuple[Floats, Floats, Floats]:
    """Points from the prior, their summaries, and each summary's spread."""
    plain, layout = plain_kernel(problem.model), layout_of(problem.prior)
    count = int(min(wanted, max(10, _PILOT_SHARE_OF_BUDGET * run.simulations_left())))
    rows, _ = draw_living(run, problem.prior, plain, count, key=derive_key("pilot"))
    summaries = plain.summaries(rows)
    return rows[:, layout.point], summaries, checked_spreads(run, problem, summaries)


def checked_spreads(run: Run, problem: Problem, summaries: Floats) -> Floats:
    spreads = distances.spreads(summaries)
    matching, missing = _constants(problem, summaries)
    if missing:
        raise SpecError("model", f"it cannot be seen to give these data: {listed(missing)}. {_CONSTANT_ADVICE}")
    if not spreads.any():
        raise SpecError(
            "model", f"every summary was constant in {len(summaries):,} simulations, so none can tell parameters apart"
        )
    if matching:
        run.warn(f"A summary that is constant over the prior simulations is left out: {listed(matching)}.")
    return spreads


def warn_of_constants(run: Run, problem: Problem, summaries: Floats) -> None:
    """For a fixed distance. It still counts such a summary, and a rare simulation may match it, so the run goes on."""
    matching, missing = _constants(problem, summaries) if len(summaries) >= _FEWEST_CONSTANT else ([], [])
    if matching:
        run.warn(f"A summary that is constant over the prior simulations says nothing: {listed(matching)}.")
    if missing:
        run.warn(f"The model may be unable to give these data: {listed(missing)}. {_CONSTANT_ADVICE}")


def adapted(
    run: Run, problem: Problem, scaled: AbcKernel, points: Floats, summaries: Floats, wanted: int, target: float
) -> AbcKernel:
    """Weigh the summaries by their spread nearer the data, in rounds that close in on it (Prangle 2017)."""
    prior, abc, plain, reached = problem.prior, scaled, plain_kernel(problem.model), math.inf
    count = affordable(run, wanted, math.ceil(_ADAPTING_ROUNDS / _PILOT_SHARE_OF_BUDGET))
    log_weight = np.zeros(len(points))
    for number in range(_ADAPTING_ROUNDS if count * _ADAPTING_SHARE >= _FEWEST_ADAPTING else 0):
        lengths = np.linalg.norm(abc.gaps(summaries), axis=1)
        earlier, reached = reached, np.quantile(lengths, _ADAPTING_SHARE)
        if earlier <= target or reached > _ADAPTING_PROGRESS * earlier:
            break
        key, near = derive_key("pilot", number), lengths <= reached
        proposal = fit_mixture(
            points[near], normalise(log_weight[near]), fallback_spread(prior), np.random.default_rng(key)
        )
        if len(rows := draw_particles(run, prior, plain, count, proposal, key)) < _FEWEST_ADAPTING:
            break
        points, summaries = rows[:, layout_of(prior).point].copy(), plain.summaries(rows)
        log_weight = rows[:, LOG_PRIOR] - log_proposal_density(proposal, rows)
        abc = scaled._replace(scales=distances.sharpened(scaled.scales, summaries))
    return abc
