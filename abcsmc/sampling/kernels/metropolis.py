"""Metropolis-Hastings on a likelihood estimate: the one kernel that moves both chains and SMC particles.

A move proposes either independently, from a mixture fitted to earlier draws, or by a random walk. The target
is prior x estimate^power, which is exact for any unbiased estimate (Andrieu and Roberts 2009). Proposals may work on
other scales than the point's own, and the prior's density is then taken on those.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abcsmc.distributions.transforms import constrain_point, unconstrain_point
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_few, hot_loop, inlined, loops_are_short, spliced
from abcsmc.numerics.mixture import (
    Mixture,
    add_gaussian,
    draw_component,
    mixture_log_density,
    mixture_log_density_floor,
)
from abcsmc.numerics.streams import generator, rekey, subkey
from abcsmc.priors.prior import Prior, constrain_theta
from abcsmc.sampling.base import Run
from abcsmc.sampling.likelihood import Likelihood, estimate
from abcsmc.sampling.rows import ACCEPTED, ESTIMATED, LOG_LIKELIHOOD, LOG_PRIOR, POINT, SQUARED_JUMP, TRIED, multiples

# What an iteration does besides moving theta.
KEEP_ESTIMATE, REFRESH_ESTIMATE, MOVE_LATENTS = range(3)
WALK, INDEPENDENT = range(2)  # the kinds of proposal
JUMP_UNIT = 1024  # a squared jump of one standard deviation


class Target(NamedTuple):
    prior: Prior
    likelihood: Any
    power: float = 1.0


class Moves(NamedTuple):
    mixture: Mixture
    independent_share: float
    walk: Floats  # a Cholesky factor
    small_walk: Floats
    small_share: float  # of the random walk's steps
    units: Floats  # in which jumps are measured
    scales: Floats  # on which all of these work; empty if that is the point's own


class Schedule(NamedTuple):
    iterations: int
    extra: int = KEEP_ESTIMATE
    start: int = 0  # the first iteration's number
    thin: int = 0  # record every iteration whose number plus 1 this divides; 0 for none


class Advanced(NamedTuple):
    rows: Floats
    counts: Floats
    """(particle, kind of proposal, what is counted)."""
    history: Floats
    """(particle, recorded iteration, row)."""


class _Work(NamedTuple):
    payload: int  # where it starts in a row
    trial: Floats
    scratch: Floats
    scaled: Floats  # the point and the proposal, on the moves' scales


def no_counts(*shape: int) -> Floats:
    return np.zeros((*shape, 2, 4))


@inlined
def _estimate_trial(runtime: Runtime, likelihood: Any, work: _Work) -> None:
    work.trial[LOG_LIKELIHOOD] = estimate(likelihood, runtime, work.trial[work.payload :], work.scratch)
    copy_few(work.trial[work.payload - len(runtime.theta) : work.payload], runtime.theta)


@inlined
def _renew(runtime: Runtime, likelihood: Any, row: Floats, work: _Work) -> None:
    """Make the trial the same point as `row`, with a new estimate from new latent draws."""
    copy_few(work.trial, row)
    copy_few(runtime.theta, row[work.payload - len(runtime.theta) : work.payload])
    work.trial[work.payload] = 0.0
    _estimate_trial(runtime, likelihood, work)


@inlined
def _squared_jump(point: Floats, proposed: Floats, units: Floats) -> float:
    """As a whole number, so that sums do not depend on how the iterations were cut into pieces."""
    loops_are_short()
    jump = 0.0
    for i in range(len(point)):
        jump += ((proposed[i] - point[i]) / units[i]) ** 2
    return np.ceil(JUMP_UNIT * min(jump, 1000.0))


@spliced
def _move_estimate(runtime: Runtime, target: Target, extra: int, row: Floats, work: _Work) -> None:
    """Take a new estimate at the same point: always, or by the Metropolis ratio of the two."""
    _renew(runtime, target.likelihood, row, work)
    needed = -math.inf if extra == REFRESH_ESTIMATE else -generator(runtime.stream).standard_exponential()
    if target.power * (work.trial[LOG_LIKELIHOOD] - row[LOG_LIKELIHOOD]) > needed:
        copy_few(row, work.trial)


@spliced
def _on_scales(moves: Moves, row: Floats, scaled: Floats) -> float:
    """Fill `scaled` from the row's point, unless it is that point, and return the log prior density there."""
    if len(moves.scales) == 0:
        return row[LOG_PRIOR]
    return row[LOG_PRIOR] + unconstrain_point(moves.scales, row[POINT : POINT + len(scaled)], scaled)


@spliced
def _propose(
    runtime: Runtime, prior: Prior, moves: Moves, kind: int, here: Floats, there: Floats, trial: Floats
) -> float:
    """Fill `there`, the trial's point and the runtime's theta, and return the log prior density on the scales."""
    rng, from_prior, point = generator(runtime.stream), False, trial[POINT : POINT + prior.dimension]
    if kind == INDEPENDENT:
        from_prior = not draw_component(rng, moves.mixture, there)
    else:
        add_gaussian(rng, here, moves.small_walk if rng.random() < moves.small_share else moves.walk, there)
    if len(moves.scales):
        constrain_point(moves.scales, there, point)
    trial[LOG_PRIOR] = constrain_theta(prior, point, runtime.theta, rng, from_prior)
    return _on_scales(moves, trial, there)


@spliced
def _accepts(
    runtime: Runtime,
    target: Target,
    mixture: Mixture,
    kind: int,
    there: Floats,
    log_prior: float,
    level: float,
    work: _Work,
    counts: Floats,
) -> bool:
    """Whether prior' L'^power / q' is above `level`, which is u prior L^power / q. For a walk, q = q' = 1.

    The estimate that the proposal must beat is known beforehand. If none could, nothing is simulated.
    """
    needed = at_least = level - log_prior
    if kind == INDEPENDENT and needed < math.inf:
        # Most proposals fail, and for those a quick bound on q' is enough.
        at_least += mixture_log_density_floor(mixture, there, log_prior)
    if not at_least < target.likelihood.ceiling:
        return False
    counts[ESTIMATED] += 1
    _estimate_trial(runtime, target.likelihood, work)
    reached = target.power * work.trial[LOG_LIKELIHOOD]
    if kind == INDEPENDENT and reached > at_least:
        needed += mixture_log_density(mixture, there, log_prior)
    return reached > max(at_least, needed)


@hot_loop
def _advance(
    runtime: Runtime, key: int, first: int, target: Target, moves: Moves, schedule: Schedule, out: Advanced, work: _Work
) -> None:
    is_scaled, end = len(moves.scales) > 0, POINT + target.prior.dimension
    there = work.scaled[1] if is_scaled else work.trial[POINT:end]
    for i in range(len(out.rows)):
        row, own_key = out.rows[i], subkey(key, first + i)
        here, phase = work.scaled[0] if is_scaled else row[POINT:end], own_key % 1024 / 1024
        log_prior = _on_scales(moves, row, here)
        log_q, log_q_is_stale, recorded = 0.0, True, 0  # the mixture's density at `here`
        for iteration in range(schedule.start, schedule.start + schedule.iterations):
            rekey(runtime.stream, own_key, iteration)
            if schedule.extra != KEEP_ESTIMATE:
                _move_estimate(runtime, target, schedule.extra, row, work)
            # The kinds take turns in a fixed pattern, which the processor can predict.
            turn = phase + iteration * moves.independent_share
            kind = INDEPENDENT if turn - np.floor(turn) < moves.independent_share else WALK
            if kind == INDEPENDENT and log_q_is_stale:
                log_q, log_q_is_stale = mixture_log_density(moves.mixture, here, log_prior), False
            counts = out.counts[i, kind]
            counts[TRIED] += 1
            log_prior_there = _propose(runtime, target.prior, moves, kind, here, there, work.trial)
            level = log_prior + target.power * row[LOG_LIKELIHOOD] - (log_q if kind == INDEPENDENT else 0.0)
            level -= generator(runtime.stream).standard_exponential()
            work.trial[work.payload] = row[work.payload]
            if _accepts(runtime, target, moves.mixture, kind, there, log_prior_there, level, work, counts):
                counts[ACCEPTED] += 1
                counts[SQUARED_JUMP] += _squared_jump(here, there, moves.units)
                copy_few(row, work.trial)
                copy_few(here, there)
                log_prior, log_q_is_stale = log_prior_there, True
            if schedule.thin and (iteration + 1) % schedule.thin == 0:
                copy_few(out.history[i, recorded], row)
                recorded += 1


def _work_for(likelihood: Likelihood, rows: Floats, scaled: int = 0) -> _Work:
    width = rows.shape[1]
    return _Work(
        width - likelihood.payload_size, np.zeros(width), np.zeros(likelihood.scratch_size), np.zeros((2, scaled))
    )


def _advance_piece(
    runtime: Runtime, key: int, first: int, last: int, rows: Floats, target: Target, moves: Moves, schedule: Schedule
) -> tuple[Floats, ...]:
    recorded = multiples(schedule.start, schedule.iterations, schedule.thin)
    out = Advanced(rows.copy(), no_counts(len(rows)), np.empty((len(rows), recorded, rows.shape[1])))
    _advance(runtime, key, first, target, moves, schedule, out, _work_for(target.likelihood, rows, len(moves.scales)))
    return tuple(out)


def iteration_cost(likelihood: Likelihood, extra: int) -> int:
    return likelihood.cost * (1 if extra == KEEP_ESTIMATE else 2)


def advance(
    run: Run, target: Target, rows: Floats, moves: Moves, schedule: Schedule, key: int | None = None
) -> Advanced:
    cost = schedule.iterations * iteration_cost(target.likelihood, schedule.extra)
    return Advanced(*run.map(_advance_piece, len(rows), target, moves, schedule, rows=(rows,), cost=cost, key=key))


@hot_loop
def _renew_all(runtime: Runtime, key: int, first: int, likelihood: Any, rows: Floats, work: _Work) -> None:
    for i in range(len(rows)):
        rekey(runtime.stream, key, first + i)
        _renew(runtime, likelihood, rows[i], work)
        copy_few(rows[i], work.trial)


def renew_piece(runtime: Runtime, key: int, first: int, last: int, rows: Floats, likelihood: Any) -> tuple[Floats]:
    _renew_all(runtime, key, first, likelihood, renewed := rows.copy(), _work_for(likelihood, rows))
    return (renewed,)


def estimate_again(run: Run, likelihood: Likelihood, rows: Floats) -> Floats:
    """The same points with new estimates, which may be 0."""
    return run.map(renew_piece, len(rows), likelihood, rows=(rows,), cost=likelihood.cost)[0]
