"""Metropolis-Hastings on a likelihood estimate: the one kernel that moves both chains and SMC particles.

A move proposes either independently, from a mixture fitted to earlier draws, or by a random walk. The target
is prior x estimate^power, which is exact for any unbiased estimate (Andrieu and Roberts 2009).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abcsmc.likelihoods.base import Likelihood, estimate
from abcsmc.models.runtime import Runtime
from abcsmc.numerics.jit import Floats, Integers, compiled, copy_into, inlined, inner
from abcsmc.numerics.mixture import Mixture, add_gaussian, draw_component, mixture_log_density
from abcsmc.numerics.prior import Prior, place
from abcsmc.numerics.streams import generator, rekey, subkey
from abcsmc.samplers.base import Run
from abcsmc.samplers.particles import LOG_LIKELIHOOD, LOG_PRIOR, POINT

# What an iteration does besides moving theta.
KEEP_ESTIMATE, REFRESH_ESTIMATE, MOVE_LATENTS = range(3)
# The two kinds of proposal, and what is counted for each.
WALK, INDEPENDENT = range(2)
TRIED, ESTIMATED, ACCEPTED, SQUARED_JUMP = range(4)


class Moves(NamedTuple):
    mixture: Mixture
    independent_share: float
    walk: Floats  # a Cholesky factor
    small_walk: Floats
    small_share: float  # of the random walk's steps
    units: Floats  # in which jumps are measured


class Schedule(NamedTuple):
    iterations: int
    power: float = 1.0
    extra: int = KEEP_ESTIMATE
    start: int = 0  # the first iteration's number
    thin: int = 0  # record every iteration whose number plus 1 this divides; 0 for none


@inner
def _estimate_row(runtime: Runtime, likelihood: Any, row: Floats, payload: int, scratch: Floats) -> None:
    row[LOG_LIKELIHOOD] = estimate(likelihood, runtime, row[payload:], scratch)
    copy_into(row[payload - len(runtime.theta) : payload], runtime.theta)


@inlined
def _renew(
    runtime: Runtime, likelihood: Any, row: Floats, trial: Floats, payload: int, scratch: Floats
) -> None:
    """Make `trial` the same point as `row`, with a new estimate from new latent draws."""
    copy_into(trial, row)
    copy_into(runtime.theta, row[payload - len(runtime.theta) : payload])
    trial[payload] = 0.0
    _estimate_row(runtime, likelihood, trial, payload, scratch)


@inner
def _advance(
    runtime: Runtime,
    key: int,
    prior: Prior,
    likelihood: Any,
    moves: Moves,
    schedule: Schedule,
    row: Floats,
    counts: Floats,
    history: Floats,
    trial: Floats,
    scratch: Floats,
) -> None:
    rng = generator(runtime.stream)
    point, proposed = row[POINT : POINT + prior.dimension], trial[POINT : POINT + prior.dimension]
    payload = POINT + prior.dimension + len(runtime.theta)
    log_proposal, recorded = math.nan, 0  # the mixture's density at `point`, once it is needed
    for iteration in range(schedule.start, schedule.start + schedule.iterations):
        rekey(runtime.stream, key, iteration)
        if schedule.extra != KEEP_ESTIMATE:
            _renew(runtime, likelihood, row, trial, payload, scratch)
            gain = schedule.power * (trial[LOG_LIKELIHOOD] - row[LOG_LIKELIHOOD])
            if trial[LOG_LIKELIHOOD] > -math.inf and (
                schedule.extra == REFRESH_ESTIMATE or -rng.standard_exponential() < gain
            ):
                copy_into(row, trial)

        kind = INDEPENDENT if rng.random() < moves.independent_share else WALK
        from_prior = False
        if kind == INDEPENDENT:
            from_prior = not draw_component(rng, moves.mixture, proposed)
        else:
            add_gaussian(
                rng,
                point,
                moves.small_walk if rng.random() < moves.small_share else moves.walk,
                1.0,
                proposed,
            )
        trial[LOG_PRIOR] = place(prior, proposed, runtime.theta, rng, from_prior)
        counts[kind, TRIED] += 1

        # The estimate that the proposal must beat is known beforehand. If none could, nothing is simulated.
        needed = (
            row[LOG_PRIOR]
            - trial[LOG_PRIOR]
            + schedule.power * row[LOG_LIKELIHOOD]
            - rng.standard_exponential()
        )
        trial_log_proposal = math.nan
        if kind == INDEPENDENT and needed < math.inf:
            if math.isnan(log_proposal):
                log_proposal = mixture_log_density(moves.mixture, point, row[LOG_PRIOR])
            trial_log_proposal = mixture_log_density(moves.mixture, proposed, trial[LOG_PRIOR])
            needed += trial_log_proposal - log_proposal
        if needed < likelihood.ceiling:
            counts[kind, ESTIMATED] += 1
            trial[payload] = row[payload]
            _estimate_row(runtime, likelihood, trial, payload, scratch)
            if schedule.power * trial[LOG_LIKELIHOOD] > needed:
                counts[kind, ACCEPTED] += 1
                jump = 0.0
                for i in range(len(point)):
                    jump += ((proposed[i] - point[i]) / moves.units[i]) ** 2
                # A whole number, so that sums do not depend on how the iterations were cut into pieces.
                counts[kind, SQUARED_JUMP] += np.ceil(1024 * min(jump, 1000.0))
                copy_into(row, trial)
                log_proposal = trial_log_proposal

        if schedule.thin and (iteration + 1) % schedule.thin == 0:
            copy_into(history[recorded], row)
            recorded += 1


@compiled
def _advance_all(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    rows: Floats,
    folds: Integers,
    prior: Prior,
    likelihood: Any,
    moves: tuple[Moves, Moves],
    schedule: Schedule,
    recorded: int,
    scratch_size: int,
) -> tuple[Floats, Floats, Floats]:
    rows, counts, history = (
        rows.copy(),
        np.zeros((len(rows), 2, 4)),
        np.empty((len(rows), recorded, rows.shape[1])),
    )
    trial, scratch = np.zeros(rows.shape[1]), np.zeros(scratch_size)
    for i in range(len(rows)):
        own = subkey(key, first + i)
        _advance(
            runtime,
            own,
            prior,
            likelihood,
            moves[folds[i]],
            schedule,
            rows[i],
            counts[i],
            history[i],
            trial,
            scratch,
        )
    return rows, counts, history


class Advanced(NamedTuple):
    rows: Floats
    counts: Floats
    """(particle, kind of proposal, what is counted)."""
    history: Floats
    """(particle, recorded iteration, row)."""


def iteration_cost(likelihood: Likelihood, extra: int) -> int:
    return likelihood.cost * (1 if extra == KEEP_ESTIMATE else 2)


def advance(
    run: Run,
    prior: Prior,
    likelihood: Likelihood,
    rows: Floats,
    moves: tuple[Moves, Moves],
    schedule: Schedule,
    folds: Integers | None = None,
    key: int | None = None,
) -> Advanced:
    """Move each row. `folds` says which of the two `moves` it uses, by default the first."""
    folds = np.zeros(len(rows), np.int64) if folds is None else folds
    end, thin = schedule.start + schedule.iterations, schedule.thin
    recorded = end // thin - schedule.start // thin if thin else 0
    cost = schedule.iterations * iteration_cost(likelihood, schedule.extra)
    arguments = prior, likelihood, moves, schedule, recorded, likelihood.scratch_size
    return Advanced(*run.map(_advance_all, len(rows), *arguments, rows=(rows, folds), cost=cost, key=key))


@compiled
def _estimate_all(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    rows: Floats,
    payload: int,
    likelihood: Any,
    scratch_size: int,
) -> tuple[Floats]:
    renewed, scratch = np.empty_like(rows), np.zeros(scratch_size)
    for i in range(len(rows)):
        rekey(runtime.stream, key, first + i)
        _renew(runtime, likelihood, rows[i], renewed[i], payload, scratch)
    return (renewed,)


def estimate_again(run: Run, likelihood: Likelihood, rows: Floats) -> Floats:
    """The same points with new estimates, which may be 0."""
    payload = rows.shape[1] - likelihood.payload_size
    return run.map(
        _estimate_all,
        len(rows),
        payload,
        likelihood,
        likelihood.scratch_size,
        rows=(rows,),
        cost=likelihood.cost,
    )[0]
