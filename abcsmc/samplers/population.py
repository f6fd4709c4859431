"""The reweight, resample and move steps that the sequential Monte Carlo samplers share."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abcsmc.likelihoods.base import Likelihood
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.prior import Prior
from abcsmc.numerics.weights import effective_size, log_sum, normalise, systematic_resample
from abcsmc.samplers.base import Progress, Run
from abcsmc.samplers.importance import affordable, draw_living
from abcsmc.samplers.metropolis import ACCEPTED, JUMP_UNIT, SQUARED_JUMP, TRIED, Moves, Schedule, advance
from abcsmc.samplers.particles import layout_of
from abcsmc.samplers.tolerances import is_hopeless
from abcsmc.samplers.tuning import FIRST_INDEPENDENT_SHARE, Proposal, balance, fallback_spread, fit_moves

_ANCESTORS_KEPT = 6
_CORRELATION_SAMPLE = 20_000
# The share that stays falls geometrically with the moves, so one count predicts the count for any other share.
_REFERENCE_STAY = 0.25
# Numbers held for each particle while a step is under way, in rows.
WORKING_COPIES = 8


@dataclass(frozen=True)
class Population:
    """Living particles only."""

    rows: Floats
    log_weight: Floats  # their exponentials sum to 1
    lineage: np.ndarray
    log_evidence: float
    evidence_variance: float
    independent_share: float
    moves_needed: float = 1.0  # by each particle to reach _REFERENCE_STAY, the last time
    acceptance_rate: float = 1.0
    unpaid: float = 0.0  # the simulations that the last moves were short of

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_weight)

    @property
    def ess(self) -> float:
        return effective_size(self.weights, self.lineage[:, 0])

    def progress(self) -> Progress:
        distinct = np.count_nonzero(np.bincount(self.lineage[:, 0]))
        return {"ess": self.ess, "acceptance_rate": self.acceptance_rate, "distinct": float(distinct)}


class MovePlan(NamedTuple):
    """How long to go on moving."""

    stay: float  # until the share not moved, and each parameter's correlation with its start, are down to this
    exactly: int | None = None  # or this many moves each
    most: float = math.inf
    least_acceptance: float = 0.0
    reserve: float = 0.0  # simulations to leave in the budget


def first_population(run: Run, prior: Prior, likelihood: Likelihood, size: int, proposal: Proposal) -> Population:
    rows, living = draw_living(run, prior, likelihood, size)
    count = len(rows)
    return Population(
        rows=rows,
        log_weight=np.full(count, -math.log(count)),
        lineage=np.arange(count, dtype=np.int32)[:, None],
        log_evidence=math.log(living),
        evidence_variance=(1 - living) / count,
        independent_share=FIRST_INDEPENDENT_SHARE[proposal],
    )


def reweighted(population: Population, log_ratio: Floats) -> Population:
    """Multiply the weights, and drop the particles that die. Some must live."""
    living = np.flatnonzero(log_ratio > -np.inf)
    log_weight = (population.log_weight + log_ratio)[living]
    gain = log_sum(log_weight)
    after = replace(
        population,
        rows=population.rows.take(living, axis=0),
        log_weight=log_weight - gain,
        lineage=population.lineage.take(living, axis=0),
        log_evidence=population.log_evidence + gain,
    )
    # Summed over the steps between two resamplings, this is the relative variance of their mean weight.
    return replace(after, evidence_variance=max(0.0, population.evidence_variance + 1 / after.ess - 1 / population.ess))


def _resampled(population: Population, size: int, rng: np.random.Generator) -> Population:
    parents = systematic_resample(population.weights, size, rng)
    lineage = np.hstack([population.lineage[:, :1], population.lineage[:, :_ANCESTORS_KEPT]]).take(parents, axis=0)
    rows = population.rows.take(parents, axis=0)
    return replace(population, rows=rows, log_weight=np.full(size, -math.log(size)), lineage=lineage)


def distinct_points(population: Population, prior: Prior) -> tuple[Floats, np.ndarray, Integers]:
    """Each distinct point, the weight of all its copies, and its number in the lineage."""
    identities = population.lineage[:, 0]
    mass = np.bincount(identities, population.weights)
    one_copy = np.zeros(len(mass), np.int64)
    one_copy[identities] = np.arange(len(identities))
    present = np.flatnonzero(mass)
    return population.rows[one_copy[present], layout_of(prior).point], mass[present], present


def _fit_both_folds(
    run: Run, prior: Prior, likelihood: Likelihood, population: Population, before: Population
) -> tuple[Moves, Moves]:
    """Each half of the particles gets proposals fitted to the other half.

    A proposal fitted to the very particle that it moves is too dense there, which drains the tails.
    """
    points, weights, identities = distinct_points(population, prior)
    fallback, rng, share = fallback_spread(prior), run.rng(), population.independent_share
    halves = [identities % 2 == 1, identities % 2 == 0]
    if min(effective_size(weights[half]) for half in halves) >= 5 * (prior.dimension + 1):
        first, second = (fit_moves(points[half], weights[half], fallback, rng, share, likelihood) for half in halves)
        return first, second
    # So few points say little of their spread. The population before them counts as a few more.
    earlier, earlier_weights, _ = distinct_points(before, prior)
    weights = np.concatenate([weights * effective_size(weights), earlier_weights * (prior.dimension + 1)])
    moves = fit_moves(np.vstack([points, earlier]), weights, fallback, rng, share, likelihood)
    return moves, moves


def _staying(start: Floats, now: Floats, accepted: Floats, counts: Floats) -> float:
    """How much of the starting population is still there: the share unmoved, or a parameter's correlation."""
    stride = 1 + len(start) // _CORRELATION_SAMPLE
    # Clipped, or a few far particles would decide for all.
    bounds = np.quantile(start[::stride], [0.025, 0.975], axis=0)
    start, now = start[::stride].clip(*bounds), now[::stride].clip(*bounds)
    jumps, spread = ((now - start) ** 2).mean(axis=0), start.var(axis=0) + now.var(axis=0)
    correlation = np.max(1 - np.divide(jumps, spread, out=np.ones_like(jumps), where=spread > 0))
    # Correlation that outlasts this much travel lies between modes, and more moves will not end it.
    travel = counts[:, SQUARED_JUMP].sum() / (JUMP_UNIT * 2 * start.shape[1] * len(accepted))
    outlasting = min(math.exp(-travel / 2), math.exp(-accepted.mean() / (3 + 3 * start.shape[1])))
    return max(float(np.mean(accepted == 0)), min(float(correlation), outlasting))


def _renumbered(lineage: np.ndarray, has_moved: np.ndarray) -> np.ndarray:
    """A particle that has moved is no longer a copy. The distinct ones are numbered again without gaps."""
    lineage = lineage.copy()
    identities = np.where(has_moved, lineage[:, 0].max() + 1 + np.arange(len(lineage)), lineage[:, 0])
    lineage[:, 0] = (np.cumsum(np.bincount(identities) > 0) - 1)[identities]
    return lineage


def moved(
    run: Run,
    prior: Prior,
    likelihood: Likelihood,
    power: float,
    population: Population,
    before: Population,
    plan: MovePlan,
    resample_to: int | None,
) -> Population:
    """Resample if asked, and move every particle the same number of times.

    The number may depend on the population, but never on a particle's own luck: moving each until it has
    been accepted would favour the points that are easy to reach. `before` is the population before reweighting.
    """
    size = resample_to or len(population.rows)
    cost = size * likelihood.cost
    predicted = population.moves_needed * math.log(plan.stay) / math.log(_REFERENCE_STAY)
    wanted = plan.exactly or max(1.0, min(predicted, plan.most))
    if not affordable(run, 1, cost, plan.reserve):
        return replace(population, unpaid=wanted * cost)
    moves = _fit_both_folds(run, prior, likelihood, population, before)
    if resample_to:
        population = _resampled(population, size, run.rng())
    folds, point = (population.lineage[:, 0] % 2).astype(np.int64), layout_of(prior).point
    rows, accepted, counts, done = population.rows, np.zeros(size), np.zeros((2, 4)), 0
    stay = 1.0
    while repeats := affordable(run, math.ceil(wanted), cost, plan.reserve):
        result = advance(run, prior, likelihood, rows, moves, Schedule(repeats, float(power)), folds)
        rows, done = result.rows, done + repeats
        accepted += result.counts[:, 0, ACCEPTED] + result.counts[:, 1, ACCEPTED]
        counts += result.counts.sum(axis=0)
        stay = _staying(population.rows[:, point], rows[:, point], accepted, counts)
        hopeless = is_hopeless(accepted.sum(), counts[:, TRIED].sum(), plan.least_acceptance / 2)
        if plan.exactly:
            wanted = plan.exactly - done
        elif stay <= plan.stay or hopeless:
            wanted = 0
        else:
            more = math.log(plan.stay) / math.log(stay) - 1 if stay < 1 else math.inf
            wanted = min(done * min(max(more, 0.1), 3.0), plan.most - done)

    needed = done * math.log(_REFERENCE_STAY) / math.log(min(max(stay, 0.05), 0.7))
    return replace(
        population,
        rows=rows,
        lineage=_renumbered(population.lineage, accepted > 0),
        independent_share=balance(population.independent_share, counts),
        moves_needed=max(1.0, needed),
        acceptance_rate=float(accepted.sum() / max(1, counts[:, TRIED].sum())),
        unpaid=float(wanted * cost),
    )


def equally_weighted_rows(population: Population, count: int, rng: np.random.Generator) -> Floats:
    return population.rows[rng.permutation(systematic_resample(normalise(population.log_weight), count, rng))]
