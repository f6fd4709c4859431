"""Draws from the prior x a likelihood that costs no simulations, by a tempered population."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from abcsmc.numerics.weights import effective_size, log_sum, normalise
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Run
from abcsmc.sampling.kernels.independent import draw_particles
from abcsmc.sampling.kernels.metropolis import Moves, Schedule, Target, advance
from abcsmc.sampling.kernels.metropolis_tuning import fit_moves, patchwork
from abcsmc.sampling.likelihood import Estimator, Likelihood
from abcsmc.sampling.particles import Population, distinct_points, renumbered, resampled
from abcsmc.sampling.proposals.mixture_fit import fit_mixture
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import ACCEPTED, LOG_LIKELIHOOD, LOG_PRIOR, log_proposal_density
from abcsmc.sampling.smc.tempered import TemperedSmc, TemperingSettings

_SEARCH_PER_PARTICLE = 5  # draws from the prior, so that a narrow mode is not missed
_MOST_MOVES = 40  # in one step of the tempering
_MOVES_AT_ONCE, _FINAL_BATCHES = 4, 5
_SHRINKING, _MOST_SHRINKINGS = 0.5, 40  # of the steps that part the last copies, until they are accepted
_EVIDENCE_DRAWS, _FEWEST_EFFECTIVE = 20_000, 100


class _Unbudgeted:
    """A run whose batches count for nothing."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    def map(self, *arguments: Any, cost: int = 0, **options: Any) -> tuple[np.ndarray, ...]:
        return self._run.map(*arguments, **options)

    def simulations_left(self) -> float:
        return math.inf


def tempered(run: Run, estimator: Estimator, likelihood: Likelihood, particles: int) -> tuple[Population, bool]:
    """And whether it got all the way."""
    settings, free = TemperingSettings(particles=particles, max_moves=_MOST_MOVES), _Unbudgeted(run)
    sampler = TemperedSmc(settings, estimator, _SEARCH_PER_PARTICLE * particles)
    state = sampler.begin(free, likelihood)
    while not sampler.stop(free, state):
        state, _ = sampler.step(free, state)
    return state.population, state.power == 1


def _moved(run: Run, target: Target, population: Population, moves: Moves, chosen: np.ndarray) -> Population:
    rows, has_moved = population.rows.copy(), np.zeros(len(population.rows), bool)
    rows[chosen], counts, _ = advance(_Unbudgeted(run), target, rows[chosen], moves, Schedule(_MOVES_AT_ONCE))
    has_moved[chosen] = counts[:, :, ACCEPTED].any(axis=1)
    return replace(population, rows=rows, lineage=renumbered(population.lineage, has_moved))


def multiplied(
    run: Run, estimator: Estimator, likelihood: Likelihood, population: Population, count: int, *, distinct: bool
) -> Population:
    """So many particles from a population at its target: moved a little, or until no two are the same."""
    target, everyone = Target(estimator.problem.prior, likelihood), np.arange(count)
    points, weights, _ = distinct_points(population, target.prior)
    whole = fit_moves(estimator, points, weights, run.rng(), population.independent_share)
    local = patchwork(whole, points, weights, run.rng())
    population = resampled(population, count, run.rng())
    for batch in range(_FINAL_BATCHES if distinct else 1):
        population = _moved(run, target, population, whole if batch % 2 else local, everyone)
    # Moving only those that have stayed is not exact. But they are few, and these steps are short and ever shorter.
    for _ in range(_MOST_SHRINKINGS * distinct):
        if not len(copies := np.setdiff1d(everyone, np.unique(population.lineage[:, 0], return_index=True)[1])):
            break
        local = local._replace(independent_share=0.0, small_share=0.0, walk=_SHRINKING * local.walk)
        population = _moved(run, target, population, local, copies)
    return population


def with_direct_evidence(run: Run, prior: Prior, likelihood: Likelihood, population: Population) -> Population:
    """The evidence again, by importance sampling about the posterior.

    Tempering crosses the whole prior, where a learned likelihood is a wild guess. It can lose its way there, and be
    out by many times the error that it reports, although it ends at the right posterior.
    """
    points, weights, _ = distinct_points(population, prior)
    proposal = fit_mixture(points, weights, fallback_spread(prior), run.rng())
    rows = draw_particles(_Unbudgeted(run), prior, likelihood, _EVIDENCE_DRAWS, proposal)
    if not len(rows):
        return population
    log_weight = rows[:, LOG_PRIOR] - log_proposal_density(proposal, rows) + rows[:, LOG_LIKELIHOOD]
    log_evidence, size = log_sum(log_weight) - math.log(_EVIDENCE_DRAWS), effective_size(normalise(log_weight))
    if size < _FEWEST_EFFECTIVE:  # neither can then be trusted to less than the gap between them
        gap = log_evidence - population.log_evidence
        return replace(population, evidence_variance=max(population.evidence_variance, gap**2))
    return replace(population, log_evidence=log_evidence, evidence_variance=max(0.0, 1 / size - 1 / _EVIDENCE_DRAWS))
