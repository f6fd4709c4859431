"""A log density and its gradient on unconstrained coordinates: an exact likelihood, plus a term such as the prior's.

A `Target` is made of arrays, so it can be a kernel's argument wherever that runs. There `linked` turns it into an
`Evaluator`, on which compiled code calls `log_density`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.running.runtime import Runtime, call
from abcsmc.numerics.jit import Floats, Integers, copy_into, hot_loop, inner, keep_out_of_line
from abcsmc.sampling.base import Run
from abcsmc.sampling.gradients.assembly import Assembly
from abcsmc.solvers.system import call_words

# Where the likelihood's gradient comes from.
ROUTINE, TRACE, DIFFERENCES = range(3)
# The owner of a column of theta is a unit's number, or one of these.
EVERY_UNIT, NO_UNIT = -1, -2
# The places in `Evaluator.found`. The term is what the target adds to the likelihood.
TERM, LOG_PRIOR, LOG_LIKELIHOOD, THETA = range(4)
_RELATIVE_STEP = 1e-5  # of a central difference: near the cube root of the rounding error
_LEAST_SCALE = 1e-3  # as a share of the coordinate's size, so that a step is not lost in rounding


class Target(NamedTuple):
    code: Assembly
    """`forward` fills `Evaluator.found` from a point, and `backward` takes the slopes by theta back to the point."""
    traced: Assembly
    """For a trace: from theta, the slopes by it and then the log-likelihood."""
    source: int
    units: int
    owners: Integers
    scales: Floats
    """About how far each coordinate can move, for the steps of differences."""
    inputs: Floats
    """The values of any further symbols in the graph. Replacing them compiles nothing."""


class Evaluator(NamedTuple):
    """One thread's."""

    forward: int
    backward: int
    traced: int
    source: int
    units: int
    owners: Integers
    scales: Floats
    traced_tables: Floats
    values: Floats  # the likelihood's slope by each column of theta, the traced likelihood, the inputs and the tables
    found: Floats  # at the latest point
    moved: Floats  # a point, and what is found there, for differences
    changed: Integers  # whether each unit's parameters differ there


def linked(target: Target) -> Evaluator:
    forward, backward = map(target.code.address, ("forward", "backward"))
    traced, width = target.traced.address("traced") if target.source == TRACE else 0, len(target.owners)
    values = np.concatenate([np.zeros(width + 1), target.inputs, target.code.tables])
    work = np.zeros(THETA + width), np.zeros(len(target.scales) + THETA + width), np.zeros(target.units, np.int64)
    owners, scales, tables = np.array(target.owners), np.array(target.scales), np.array(target.traced.tables)
    return Evaluator(forward, backward, traced, target.source, target.units, owners, scales, tables, values, *work)


@contextmanager
def forgiving(runtime: Runtime, applies: bool = True) -> Iterator[None]:
    """A search tries wild values, and keeps none. So the model's failures there stop nothing, and are not counted."""
    places = [protocol.NOT_FINITE, protocol.ERRORS, protocol.TIMEOUTS, protocol.STOP_ON_ERROR] if applies else []
    before = runtime.tally[places]
    runtime.tally[places] = 0
    try:
        yield
    finally:
        runtime.tally[places] = before


@inner
def _call(runtime: Runtime, routine: int, io: Floats, unit: int) -> float:
    keep_out_of_line()
    return call(runtime, routine, io, unit, math.inf)


@inner
def _mark_changes(evaluator: Evaluator, theta: Floats) -> None:
    for column, owner in enumerate(evaluator.owners):
        if owner != NO_UNIT and theta[column] != evaluator.found[THETA + column]:
            for unit in range(max(owner, 0), evaluator.units if owner == EVERY_UNIT else owner + 1):
                evaluator.changed[unit] = 1


@inner
def _add_differences(runtime: Runtime, evaluator: Evaluator, point: Floats, gradient: Floats) -> None:
    """By the coordinates, so that no step leaves the prior. Only the units that a coordinate reaches are run."""
    keep_out_of_line()
    moved, found, changed = evaluator.moved[: len(point)], evaluator.moved[len(point) :], evaluator.changed
    copy_into(moved, point)
    for i in range(len(point)):
        step = _RELATIVE_STEP * max(evaluator.scales[i], _LEAST_SCALE * abs(point[i]))
        for unit in range(evaluator.units):
            changed[unit] = 0
        for way in (1.0, -1.0):
            moved[i] = point[i] + way * step
            call_words(evaluator.forward, moved, found, evaluator.values, 0)
            _mark_changes(evaluator, found[THETA:])
        rise = 0.0
        for way in (1.0, -1.0):
            moved[i] = point[i] + way * step
            call_words(evaluator.forward, moved, found, evaluator.values, 0)
            copy_into(runtime.theta, found[THETA:])
            for unit in range(evaluator.units):
                if changed[unit]:
                    rise += way * _call(runtime, protocol.LOG_LIKELIHOOD, moved[:0], unit)
        gradient[i] += rise / (2 * step)
        moved[i] = point[i]


@inner
def log_density(runtime: Runtime, evaluator: Evaluator, point: Floats, gradient: Floats) -> float:
    """It fills `gradient` and `evaluator.found`, and counts as one simulation.

    Where the density or its gradient is not finite, it is minus infinity.
    """
    keep_out_of_line()
    found, values, width = evaluator.found, evaluator.values, len(evaluator.owners)
    runtime.tally[protocol.SIMULATIONS] += 1
    call_words(evaluator.forward, point, found, values, 0)
    found[LOG_LIKELIHOOD] = -math.inf
    if not math.isfinite(found[TERM]):
        return -math.inf
    total = 0.0
    if evaluator.source == TRACE:
        call_words(evaluator.traced, found[THETA:], values, evaluator.traced_tables, 0)
        total = values[width]
    else:
        copy_into(runtime.theta, found[THETA:])
        for column in range(width):
            values[column] = 0.0
        routine, size = (protocol.GRADIENT, width) if evaluator.source == ROUTINE else (protocol.LOG_LIKELIHOOD, 0)
        for unit in range(evaluator.units):
            total += _call(runtime, routine, values[:size], unit)
            if not math.isfinite(total):
                break
    if not math.isfinite(total):
        runtime.tally[protocol.NOT_FINITE] += total != -math.inf
        return -math.inf
    found[LOG_LIKELIHOOD] = total
    call_words(evaluator.backward, point, gradient, values, 0)
    if evaluator.source == DIFFERENCES:
        _add_differences(runtime, evaluator, point, gradient)
    for slope in gradient:
        if not math.isfinite(slope):
            return -math.inf
    return total + found[TERM]


class Evaluated(NamedTuple):
    """Each has a row for each point."""

    log_density: Floats
    gradient: Floats
    log_prior: Floats
    """On the parameters' own scales."""
    log_likelihood: Floats
    theta: Floats


@hot_loop
def _evaluate(
    runtime: Runtime, evaluator: Evaluator, points: Floats, heights: Floats, gradients: Floats, found: Floats
) -> None:
    for i in range(len(points)):
        heights[i] = log_density(runtime, evaluator, points[i], gradients[i])
        copy_into(found[i], evaluator.found)


def evaluate_here(runtime: Runtime, evaluator: Evaluator, points: Floats) -> Evaluated:
    """For a kernel that is written in Python."""
    heights, gradients = np.empty(len(points)), np.zeros(points.shape)
    found = np.empty((len(points), len(evaluator.found)))
    _evaluate(runtime, evaluator, np.array(points, float, order="C"), heights, gradients, found)
    return Evaluated(heights, gradients, found[:, LOG_PRIOR], found[:, LOG_LIKELIHOOD], found[:, THETA:])


def evaluate_piece(
    runtime: Runtime, key: int, first: int, last: int, points: Floats, target: Target, strict: bool
) -> tuple[Floats, ...]:
    with forgiving(runtime, not strict):
        return tuple(evaluate_here(runtime, linked(target), points))


def evaluate(run: Run, target: Target, points: Floats, *, strict: bool = False) -> Evaluated:
    """If `strict`, a failure of the model counts as it does in any fit."""
    return Evaluated(*run.map(evaluate_piece, len(points), target, strict, rows=(points,), cost=1))
