"""The first population of an SMC sampler, and its resample-move step (Gilks and Berzuini 2001).

The moves are cross-fitted, since moves tuned to the very particles that they move would drain the tails. The distinct
particles are cut into two folds, and each takes its proposals, and its number of moves, from the other alone.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.weights import effective_size
from abcsmc.priors.unconstrained import fixed_bounds
from abcsmc.sampling.base import Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.independent import draw_living
from abcsmc.sampling.kernels.metropolis import Advanced, Moves, Schedule, Target, advance, no_counts
from abcsmc.sampling.kernels.metropolis_tuning import FIRST_INDEPENDENT_SHARE, Proposal, balance, fit_moves
from abcsmc.sampling.likelihood import Estimator, Likelihood
from abcsmc.sampling.particles import Population, distinct_points, equally_weighted_rows, part, renumbered, resampled
from abcsmc.sampling.proposals.transform_choice import choose_scales
from abcsmc.sampling.rows import ACCEPTED, TRIED, layout_of
from abcsmc.sampling.smc.pilot_moves import MovePlan, pilot_count, piloted_count, reference_count, staying

_UNLIMITED = 1e15
_FEWEST_TO_FIT = 5  # effective points for each parameter, and as many besides


class Fold(NamedTuple):
    identities: Integers
    move: Callable[[Floats, int], Advanced]
    moves: float


def _fit_to_others(run: Run, estimator: Estimator, others: Population, earlier: Population) -> Moves:
    prior = estimator.problem.prior
    points, weights, _ = distinct_points(others, prior)
    if (size := effective_size(weights)) < _FEWEST_TO_FIT * (prior.dimension + 1):
        # So few points say little of their spread. The population before them counts as a few more.
        more, more_weights, _ = distinct_points(earlier, prior)
        shares = weights / weights.sum() * size, more_weights / more_weights.sum() * (prior.dimension + 1)
        points, weights = np.vstack([points, more]), np.concatenate(shares)
    # Where most simulations are rejected the proposals are made wide on purpose, and a closer fit gains little.
    scales = None if estimator.mostly_zero else choose_scales(fixed_bounds(prior), points, weights)
    return fit_moves(estimator, points, weights, run.rng(), others.independent_share, scales=scales)


def _move(run: Run, target: Target, moves: Moves, rows: Floats, count: int) -> Advanced:
    return advance(run, target, rows, moves, Schedule(count))


def cross_fitted(
    run: Run,
    estimator: Estimator,
    target: Target,
    now: Population,
    before: Population,
    plan: MovePlan,
    pilots: int,
    allowed: int,
) -> list[Fold]:
    """`before` is the population before reweighting. Each fold has so many `pilots`, with `allowed` moves each."""
    present, everyone = distinct_points(now, target.prior)[2], before.lineage[:, 0]
    folds, tuned = [present[0::2], present[1::2]] if len(present) > 1 else [present], []
    for own, other in zip(folds, reversed(folds), strict=True):
        others, earlier = part(now, other), part(before, np.union1d(np.setdiff1d(everyone, own), other))
        move = partial(_move, run, target, _fit_to_others(run, estimator, others, earlier))
        count = plan.first_guess(now.moves_needed)
        if not plan.exactly:
            starts = equally_weighted_rows(others, pilots, run.rng())
            count = piloted_count(move, starts, layout_of(target.prior).point, plan, count, allowed)
        tuned.append(Fold(own, move, count))
    return tuned


def first_population(
    run: Run, estimator: Estimator, likelihood: Likelihood, size: int, proposal: Proposal, search: int = 0
) -> Population:
    """`search` draws from the prior are all kept, if that is more than `size`."""
    rows, living = draw_living(run, estimator.problem.prior, likelihood, size, search=search, remedy=estimator.remedy)
    count = len(rows)
    return Population(
        rows=rows,
        log_weight=np.full(count, -math.log(count)),
        lineage=np.arange(count, dtype=np.int32)[:, None],
        log_evidence=math.log(living),
        evidence_variance=(1 - living) / count,
        independent_share=FIRST_INDEPENDENT_SHARE[proposal],
    )


def _move_folds(
    run: Run, population: Population, folds: list[Fold], cost: int, allowed: int, reserve: float
) -> tuple[Floats, Floats, float]:
    """The new rows, their counts, and the simulations that the budget was short of."""
    rows, counts = population.rows.copy(), no_counts(len(population.rows))
    members = [np.flatnonzero(np.isin(population.lineage[:, 0], fold.identities)) for fold in folds]
    sizes = np.array([len(own) for own in members])
    owed = np.ceil([fold.moves for fold in folds]) * (sizes > 0)
    # Proposals that are rejected unseen cost nothing, so a budget may allow more after each round.
    while allowed:
        for own, fold, count in zip(members, folds, np.minimum(owed, allowed), strict=True):
            if count:
                rows[own], more, _ = fold.move(rows[own], int(count))
                counts[own] += more
        owed = np.maximum(owed - allowed, 0)
        allowed = affordable(run, owed.max(), len(rows) * cost, reserve)
    return rows, counts, float(owed @ sizes) * cost


def moved(
    run: Run, estimator: Estimator, target: Target, population: Population, before: Population, plan: MovePlan
) -> Population:
    """Resample if the plan says so, and move the particles. `before` is the population before reweighting."""
    size, cost = plan.resample_to or len(population.rows), target.likelihood.cost
    pilots = 0 if plan.exactly else pilot_count(size)
    if not (allowed := affordable(run, _UNLIMITED, (size + 2 * pilots) * cost, plan.reserve)):
        return replace(population, unpaid=plan.first_guess(population.moves_needed) * size * cost)
    folds = cross_fitted(run, estimator, target, population, before, plan, pilots, allowed)
    if plan.resample_to:
        population = resampled(population, size, run.rng())
    rows, counts, unpaid = _move_folds(run, population, folds, cost, allowed, plan.reserve)
    totals, point = counts.sum(axis=0), layout_of(target.prior).point
    tried = totals[:, TRIED].sum()
    return replace(
        population,
        rows=rows,
        lineage=renumbered(population.lineage, counts[:, :, ACCEPTED].sum(axis=1) > 0),
        independent_share=balance(population.independent_share, totals),
        moves_needed=reference_count(tried / size, staying(population.rows[:, point], rows[:, point], counts)),
        acceptance_rate=float(totals[:, ACCEPTED].sum() / tried),
        unpaid=unpaid,
    )


def sample_fields(population: Population, *, with_evidence: bool = True) -> dict[str, Any]:
    evidence = {"log_evidence": population.log_evidence, "log_evidence_error": math.sqrt(population.evidence_variance)}
    return {"log_weight": population.log_weight, "lineage": population.lineage} | (evidence if with_evidence else {})
