"""Transforms between a bounded number and one that can take any real value, with their Jacobians."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.expressions.formulas import formula_switch
from abcsmc.expressions.graph import ZERO, Node, Number, operate, where
from abcsmc.numerics.jit import Floats, compiled, inlined, inner, keep_out_of_line

# The kinds, with a and b: x, log(x - a), -log(b - x), the sum of those two, and arcsinh(x / a).
PLAIN, ABOVE, BELOW, BETWEEN, ARCSINH = range(5)
Scale = tuple[float, float, float]
"""Its kind, a and b. An array of scales has a row for each coordinate."""
_TINY = 5e-324  # stands for the gap of a value that is at its bound
_LEAST_GAP = np.finfo(float).tiny


def identity_transforms(dimension: int) -> Floats:
    return np.zeros((dimension, 3))


def softplus(u: Node) -> Node:
    """log(1 + exp(u)), which neither overflows nor loses its slope at 0."""
    return where(u < 0, operate("log1p", operate("exp", u)), u + operate("log1p", operate("exp", -u)))


def _between(u: Node, low: Node, high: Node) -> Node:
    """From the nearer bound, so that the gap to it is exact."""
    return where(u < 0, low + (high - low) / (1 + operate("exp", -u)), high - (high - low) / (1 + operate("exp", u)))


_CONSTRAINING = (
    lambda u, low, high: u,
    lambda u, low, high: low + operate("exp", u),
    lambda u, low, high: high - operate("exp", -u),
    _between,
)
_constrain = formula_switch(_CONSTRAINING, [3] * len(_CONSTRAINING))


class Constrained(NamedTuple):
    value: Node
    log_jacobian: Node
    log_above: Node
    """The log of the gap to the lower bound, if there is one."""
    log_below: Node


def constrained(u: Node, low: Node, high: Node) -> Constrained:
    """`constrain_within` as nodes. A bound may be infinite."""

    def choose(bound: Node, finite: Node, infinite: Node) -> Node:
        if isinstance(test := operate("abs", bound) < math.inf, Number):
            return finite if test.value else infinite
        return where(test, finite, infinite)

    def by_kind(plain: Node, above: Node, below: Node, between: Node) -> Node:
        return choose(low, choose(high, between, above), choose(high, below, plain))

    log_width = operate("log", high - low)
    log_above, log_below = log_width - softplus(-u), log_width - softplus(u)
    return Constrained(
        by_kind(*(formula(u, low, high) for formula in _CONSTRAINING)),
        by_kind(ZERO, u, -u, log_above - softplus(u)),
        choose(high, log_above, u),
        choose(low, log_below, -u),
    )


@inner
def unconstrain(kind: float, a: float, b: float, x: float) -> tuple[float, float]:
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
def constrain(kind: float, a: float, b: float, u: float) -> float:
    keep_out_of_line()
    return a * math.sinh(u) if kind == ARCSINH else _constrain(int(kind), (u, a, b))


@inner
def unconstrain_point(scales: Floats, point: Floats, scaled: Floats) -> float:
    """Fill `scaled`, and return what a log density gains on those scales."""
    keep_out_of_line()
    total = 0.0
    for i in range(len(point)):
        scaled[i], log_slope = unconstrain(scales[i, 0], scales[i, 1], scales[i, 2], point[i])
        total += log_slope
    return total


@inner
def constrain_point(scales: Floats, scaled: Floats, point: Floats) -> None:
    keep_out_of_line()
    for i in range(len(point)):
        point[i] = constrain(scales[i, 0], scales[i, 1], scales[i, 2], scaled[i])


@compiled
def _unconstrain_points(scales: Floats, points: Floats, scaled: Floats, log_slopes: Floats) -> None:
    for i in range(len(points)):
        log_slopes[i] = unconstrain_point(scales, points[i], scaled[i])


def unconstrain_points(scales: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The points on their scales, and what each one's log density gains."""
    scaled, log_slopes = np.empty(points.shape), np.empty(len(points))
    _unconstrain_points(np.array(scales, float), np.array(points, order="C"), scaled, log_slopes)
    return scaled, log_slopes


def unconstrain_within(x: Floats, low: Floats, high: Floats, reach: float = np.inf) -> tuple[Floats, Floats]:
    """Values on the unconstrained scale, and the log of that scale's slope at each.

    The bounds choose the transform. With a finite `reach` it bends only within about that distance of a bound.
    """
    above, below = np.maximum(x - low, _LEAST_GAP), np.maximum(high - x, _LEAST_GAP)
    if reach < np.inf:
        left, right = (np.log(-np.expm1(-gap / reach)) for gap in (above, below))
        return x / reach + left - right, np.log(-np.expm1(-(high - low) / reach) / reach) - left - right
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    left, right = np.log(np.where(has_low, above, 1.0)), np.log(np.where(has_high, below, 1.0))
    log_width = np.log(np.where(has_low & has_high, above + below, 1.0))
    return np.where(has_low | has_high, left - right, x), log_width - left - right


@inlined
def constrain_within(u: float, low: float, high: float, reach: float) -> float:
    if reach < math.inf:
        x = reach * (np.logaddexp(low / reach, u) - np.logaddexp(0.0, u - high / reach))
    else:
        x = _constrain(ABOVE * (low > -math.inf) + BELOW * (high < math.inf), (u, low, high))
    return min(max(x, low), high)  # against rounding only
