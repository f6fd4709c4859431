"""Scales on which proposals can move a point's coordinates. Each covers all the values that the prior allows."""

import math

import numpy as np

from abcsmc.numerics.jit import Floats, compiled, inner, keep_out_of_line
from abcsmc.priors.densities import BETA, INTEGER, POISSON
from abcsmc.priors.evaluation import names_used
from abcsmc.priors.prior import NOT_SAMPLED, Prior

# The kinds, with a and b: x, log(x - a), -log(b - x), the sum of those two, and arcsinh(x / a).
PLAIN, ABOVE, BELOW, BETWEEN, ARCSINH = range(5)
Scale = tuple[float, float, float]
"""Its kind, a and b. An array of scales has a row for each coordinate."""
_TINY = 5e-324  # stands for the gap of a value that is at its bound


def plain_scales(dimension: int) -> Floats:
    return np.zeros((dimension, 3))


def fixed_bounds(prior: Prior) -> Floats:
    """Each coordinate's lowest and highest value. A bound that moves with other parameters counts as none."""
    bounds = np.tile([-math.inf, math.inf], (prior.dimension, 1))
    for entry in prior.entries[(prior.coordinates != NOT_SAMPLED) & ~prior.smoothed]:
        for side, outwards in enumerate((-0.5, 0.5)):
            if not names_used(prior.code[entry["code"][3 + side] : entry["code"][4 + side]]):
                edge = entry["settings"][3 + side] + outwards * (entry["family"] in (INTEGER, POISSON))
                if entry["logged"] and entry["family"] == BETA:
                    edge = edge / (1 - edge) if edge < 1 else math.inf
                if entry["logged"]:
                    edge = math.log(edge) if edge > 0 else -math.inf
                bounds[entry["coordinate"], side] = edge
    return bounds


@inner
def to_scale(kind: float, a: float, b: float, x: float) -> tuple[float, float]:
    """The value u on the scale, and log dx/du."""
    keep_out_of_line()
    if kind == PLAIN:
        return x, 0.0
    if kind == ARCSINH:
        return math.asinh(x / a), math.log(math.hypot(x, a))
    left = 0.0 if kind == BELOW else math.log(max(x - a, _TINY))
    right = 0.0 if kind == ABOVE else math.log(max(b - x, _TINY))
    return left - right, left + right - (math.log(b - a) if kind == BETWEEN else 0.0)


@inner
def from_scale(kind: float, a: float, b: float, u: float) -> float:
    keep_out_of_line()
    if kind == PLAIN:
        return u
    if kind == ARCSINH:
        return a * math.sinh(u)
    if kind == BETWEEN:
        gap = (b - a) / (1 + math.exp(abs(u)))
        return a + gap if u < 0 else b - gap
    return a + math.exp(u) if kind == ABOVE else b - math.exp(-u)


@inner
def scale_point(scales: Floats, point: Floats, scaled: Floats) -> float:
    """Fill `scaled`, and return what a log density gains on those scales."""
    keep_out_of_line()
    total = 0.0
    for i in range(len(point)):
        scaled[i], log_slope = to_scale(scales[i, 0], scales[i, 1], scales[i, 2], point[i])
        total += log_slope
    return total


@inner
def unscale_point(scales: Floats, scaled: Floats, point: Floats) -> None:
    keep_out_of_line()
    for i in range(len(point)):
        point[i] = from_scale(scales[i, 0], scales[i, 1], scales[i, 2], scaled[i])


@compiled
def _scale_points(scales: Floats, points: Floats, scaled: Floats, log_slopes: Floats) -> None:
    for i in range(len(points)):
        log_slopes[i] = scale_point(scales, points[i], scaled[i])


def on_scales(scales: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The points on their scales, and what each one's log density gains."""
    scaled, log_slopes = np.empty(points.shape), np.empty(len(points))
    _scale_points(np.array(scales, float), np.array(points, order="C"), scaled, log_slopes)
    return scaled, log_slopes
