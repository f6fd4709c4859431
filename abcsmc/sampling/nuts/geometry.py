"""The posterior as a chain sees it: in whitened coordinates, which pass through the bends and then the metric."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_into, inlined, inner
from abcsmc.sampling.gradients.target import Evaluator, log_density
from abcsmc.sampling.nuts.bends import REACH, Bends
from abcsmc.sampling.nuts.metric import Metric

_PUSH_REACH = 4.0  # in sds. Further out the push fades, so that the density stays proper


class Geometry(NamedTuple):
    metric: Metric
    bends: Bends
    power: float = 1.0
    """To which the density of the innermost coordinates is raised. Only the burn-in has any but 1."""
    push: float = 0.0
    """The share of a standard normal's pull that is taken off the first bend's drivers. Only the burn-in has any."""


class Passage(NamedTuple):
    """What the latest position became on its way out. Each thread has its own."""

    point: Floats
    gradient: Floats
    layers: Floats  # the position outside each bend, and then inside all
    stretches: Floats  # these three are of each bend
    levels: Floats
    rises: Floats
    along: Floats  # the metric's directions
    direction_columns: Floats  # these two are transposed copies
    matrix_columns: Floats


def own_copy(geometry: Geometry) -> Geometry:
    """Arrays that have travelled may be read-only, which to compiled code is another type."""
    return geometry._replace(
        metric=Metric._make(map(np.array, geometry.metric)), bends=Bends._make(map(np.array, geometry.bends))
    )


def new_passage(geometry: Geometry) -> Passage:
    metric, bends, (count, size) = geometry.metric, geometry.bends, geometry.bends.offsets.shape
    return Passage(
        point=np.zeros(size),
        gradient=np.zeros(size),
        layers=np.zeros((count + 1, size)),
        stretches=np.zeros((count, size)),
        levels=np.zeros(count),
        rises=np.zeros(bends.ridge_weights.shape[:2]),
        along=np.zeros(len(metric.stretches)),
        direction_columns=metric.directions.T.copy(),
        matrix_columns=bends.matrices.transpose(0, 2, 1).copy(),
    )


@inlined
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def _add_rows(out: Floats, factors: Floats, matrix: Floats) -> None:
    """`out += factors @ matrix`. Unlike a row's sum, this is vectorised without fast maths."""
    for k in range(len(matrix)):
        _add_multiple(out, factors[k], matrix[k])


@inlined
def _clear(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@inner
def _stretch(metric: Metric, passage: Passage, given: Floats, out: Floats) -> None:
    along = passage.along
    _clear(along)
    _add_rows(along, given, passage.direction_columns)
    for k in range(len(along)):
        along[k] *= metric.stretches[k] - 1
    copy_into(out, given)
    _add_rows(out, along, metric.directions)


@inner
def _unbend(bends: Bends, passage: Passage) -> float:
    """From the innermost of `passage.layers` to the outermost. Returns the log of the Jacobian."""
    log_jacobian, mixed = 0.0, passage.point
    for k in range(len(bends.matrices) - 1, -1, -1):
        given, growths = passage.layers[k + 1], bends.growths[k]
        passage.levels[k] = level = REACH * math.tanh(given[0] / REACH)
        for i in range(len(given)):
            passage.stretches[k, i] = math.exp(level * growths[i]) if growths[i] else 1.0
            mixed[i] = given[i] * passage.stretches[k, i]
            log_jacobian += level * growths[i]
        for ridge in range(bends.ridge_counts[k]):
            slopes = bends.ridge_slopes[k, ridge]
            z = slopes[-1]
            for i in range(bends.drivers[k]):
                z += slopes[i] * given[i]
            small = math.exp(-abs(z))
            passage.rises[k, ridge] = (1.0 if z > 0 else small) / (1 + small)
            _add_multiple(mixed, max(z, 0.0) + math.log1p(small), bends.ridge_weights[k, ridge])
        copy_into(passage.layers[k], bends.offsets[k])
        _add_rows(passage.layers[k], mixed, passage.matrix_columns[k])
    return log_jacobian


@inner
def _bend_gradient(bends: Bends, k: int, passage: Passage, gradient: Floats) -> None:
    """From outside one bend to inside it, with the Jacobian's part."""
    given, mixed, along = passage.layers[k + 1], passage.gradient, 0.0
    _clear(mixed)
    _add_rows(mixed, gradient, bends.matrices[k])
    for i in range(len(given)):
        gradient[i] = mixed[i] * passage.stretches[k, i]
        along += bends.growths[k, i] * (gradient[i] * given[i] + 1)
    gradient[0] += along * (1 - (passage.levels[k] / REACH) ** 2)
    for ridge in range(bends.ridge_counts[k]):
        slopes, weights, along = bends.ridge_slopes[k, ridge], bends.ridge_weights[k, ridge], 0.0
        for i in range(len(given)):
            along += mixed[i] * weights[i]
        for i in range(bends.drivers[k]):
            gradient[i] += along * passage.rises[k, ridge] * slopes[i]


@inner
def height_at(
    runtime: Runtime, evaluator: Evaluator, geometry: Geometry, passage: Passage, position: Floats, slopes: Floats
) -> float:
    """The log density of a whitened position, with its gradient in `slopes`."""
    point, gradient, metric = passage.point, passage.gradient, geometry.metric
    copy_into(passage.layers[-1], position)
    log_jacobian = _unbend(geometry.bends, passage)
    _stretch(metric, passage, passage.layers[0], point)
    for i in range(len(point)):
        point[i] = metric.centre[i] + metric.scales[i] * point[i]
    height = log_density(runtime, evaluator, point, gradient)
    for i in range(len(point)):
        gradient[i] *= metric.scales[i]
    _stretch(metric, passage, gradient, slopes)
    for k in range(len(geometry.bends.matrices)):
        _bend_gradient(geometry.bends, k, passage, slopes)
        if k == 0 and geometry.push:
            for i in range(geometry.bends.drivers[0]):
                level = math.tanh(passage.layers[1, i] / _PUSH_REACH)
                height += geometry.push * _PUSH_REACH**2 / 2 * level**2
                slopes[i] += geometry.push * _PUSH_REACH * level * (1 - level**2)
    for i in range(len(point)):
        slopes[i] *= geometry.power
    return geometry.power * (height + log_jacobian)
