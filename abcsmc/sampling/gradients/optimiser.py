"""Climbing a `Target` by limited-memory BFGS, with a line search for the weak Wolfe conditions.

That search only brackets and bisects, so it copes with kinks, and with places where the density is 0 (Lewis and
Overton 2013).
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_into, hot_loop, inner
from abcsmc.sampling.base import Run
from abcsmc.sampling.gradients.target import (
    LOG_LIKELIHOOD,
    THETA,
    Evaluator,
    Target,
    forgiving,
    linked,
    log_density,
)

_MEMORY = 40  # pairs of a step and the change in the gradient
_SUFFICIENT_RISE, _FLATTENING = 1e-4, 0.9
_MOST_TRIALS = 25  # in one line search
_LONGEST_STEP = 2.0  # in scales. A longer one may leap onto a plateau, from which no gradient leads back
_PATIENCE = 5  # steps in a row that gain less than the tolerance


class Climbed(NamedTuple):
    """Each has a row for each start."""

    points: Floats
    log_density: Floats
    log_likelihood: Floats
    theta: Floats
    converged: np.ndarray
    """False if the evaluations ran out, or the start had a density of 0."""


class _Work(NamedTuple):
    """Steps and gradients are in units of the scales."""

    steps: Floats
    changes: Floats
    weights: Floats
    gradient: Floats
    direction: Floats
    trial: Floats
    trial_gradient: Floats


@inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _add(to: Floats, factor: float, other: Floats) -> None:
    for i in range(len(to)):
        to[i] += factor * other[i]


@inner
def _set_direction(work: _Work, pairs: int) -> None:
    """Nocedal's two loops."""
    direction, oldest = work.direction, max(0, pairs - _MEMORY)
    copy_into(direction, work.gradient)
    for pair in range(pairs - 1, oldest - 1, -1):
        step, change = work.steps[pair % _MEMORY], work.changes[pair % _MEMORY]
        work.weights[pair % _MEMORY] = _dot(step, direction) / _dot(step, change)
        _add(direction, -work.weights[pair % _MEMORY], change)
    step, change = work.steps[(pairs - 1) % _MEMORY], work.changes[(pairs - 1) % _MEMORY]
    size = _dot(step, change) / _dot(change, change) if pairs else 0.1 / math.sqrt(_dot(direction, direction))
    for i in range(len(direction)):
        direction[i] *= size
    for pair in range(oldest, pairs):
        step, change = work.steps[pair % _MEMORY], work.changes[pair % _MEMORY]
        _add(direction, work.weights[pair % _MEMORY] - _dot(change, direction) / _dot(step, change), step)


@inner
def _try(runtime: Runtime, evaluator: Evaluator, point: Floats, scales: Floats, work: _Work, length: float) -> float:
    for i in range(len(point)):
        work.trial[i] = point[i] + length * scales[i] * work.direction[i]
    height = log_density(runtime, evaluator, work.trial, work.trial_gradient)
    for i in range(len(point)):
        work.trial_gradient[i] *= scales[i]
    return height


@inner
def _search(
    runtime: Runtime, evaluator: Evaluator, point: Floats, scales: Floats, work: _Work, height: float, most: int
) -> tuple[float, float, int]:
    """The step's length, which is 0 if none rises, the height there, and the evaluations made."""
    slope, longest = _dot(work.gradient, work.direction), math.inf
    for part in work.direction:
        longest = min(longest, _LONGEST_STEP / abs(part))
    low, high, length, made = 0.0, math.inf, min(1.0, longest), 0
    while slope > 0 and made < min(_MOST_TRIALS, most - 1):
        reached, made = _try(runtime, evaluator, point, scales, work, length), made + 1
        if not reached >= height + _SUFFICIENT_RISE * length * slope:
            high = length
        elif length < longest and _dot(work.trial_gradient, work.direction) > _FLATTENING * slope:
            low = length
        else:
            return length, reached, made
        length = min(4 * low, longest) if high == math.inf else (low + high) / 2 if low else high / 4
    if not low:
        return 0.0, height, made
    return low, _try(runtime, evaluator, point, scales, work, low), made + 1


@hot_loop
def _climb(
    runtime: Runtime, evaluator: Evaluator, point: Floats, scales: Floats, work: _Work, most: int, tolerance: float
) -> tuple[float, bool]:
    height = _try(runtime, evaluator, point, scales, work, 0.0)
    if height == -math.inf:
        return height, False
    copy_into(work.gradient, work.trial_gradient)
    left, pairs, idle = most - 2, 0, 0
    while left > 1 and idle < _PATIENCE:
        _set_direction(work, pairs)
        length, reached, made = _search(runtime, evaluator, point, scales, work, height, left)
        left -= made
        if not length:  # the curvature that was learnt may be at fault, so the gradient itself gets a turn
            idle, pairs = idle if pairs or left <= 1 else _PATIENCE, 0
            continue
        if _dot(work.gradient, work.direction) > _dot(work.trial_gradient, work.direction):
            for i in range(len(point)):
                work.steps[pairs % _MEMORY, i] = length * work.direction[i]
                work.changes[pairs % _MEMORY, i] = work.gradient[i] - work.trial_gradient[i]
            pairs += 1
        idle, height = idle + 1 if reached - height < tolerance else 0, reached
        copy_into(point, work.trial)
        copy_into(work.gradient, work.trial_gradient)
    return log_density(runtime, evaluator, point, work.gradient), idle >= _PATIENCE


def climb_here(
    runtime: Runtime, evaluator: Evaluator, starts: Floats, scales: Floats, most: int, tolerance: float
) -> Climbed:
    """`climb`, for a kernel that is written in Python."""
    points, size = np.array(starts, float, order="C"), starts.shape[1]
    heights, converged = np.empty(len(points)), np.empty(len(points), bool)
    found = np.empty((len(points), len(evaluator.found)))
    with forgiving(runtime):
        for i, own in enumerate(np.broadcast_to(scales, points.shape)):
            pairs, vectors = np.zeros((2, _MEMORY, size)), np.zeros((4, size))
            work = _Work(pairs[0], pairs[1], np.zeros(_MEMORY), *vectors)
            heights[i], converged[i] = _climb(runtime, evaluator, points[i], np.array(own), work, most, tolerance)
            found[i] = evaluator.found
    return Climbed(points, heights, found[:, LOG_LIKELIHOOD], found[:, THETA:], converged)


def climb_piece(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    starts: Floats,
    scales: Floats,
    target: Target,
    most: int,
    tolerance: float,
) -> tuple[np.ndarray, ...]:
    return tuple(climb_here(runtime, linked(target), starts, scales, most, tolerance))


def climb(
    run: Run, target: Target, starts: Floats, scales: Floats, most: int = 2000, tolerance: float = 1e-7
) -> Climbed:
    """From each start, with at most `most` evaluations, until steps gain less than `tolerance`.

    `scales` say about how far each coordinate may have to go, for all starts or for each. One of 0 holds it still.
    """
    rows = starts, np.array(np.broadcast_to(scales, starts.shape), float)
    return Climbed(*run.map(climb_piece, len(starts), target, most, tolerance, rows=rows, cost=most))
