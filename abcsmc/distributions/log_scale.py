"""Coordinates on the log scale, or for a beta the logit scale, which keep the mass that lies next to a bound.

Half of Gamma(0.001, 1) is below 1e-300, and a third of Beta(1, 0.03) is within 1e-16 of 1. So draws and densities are
of the coordinate. Only the value that a model gets is rounded, and never onto the bound itself.

A shape s gives the coordinate a tail as long as 1 / s. Beyond the values that differ, a longer tail than
`1 / LEAST_SHAPE` is squeezed to that length, so that proposals can span it.
"""

import math

import numpy as np

from abcsmc.distributions.families import (
    BETA,
    GAMMA,
    INVERSE_GAMMA,
    LOG_LAPLACE,
    LOGNORMAL,
    ODDS,
    log_scale_kernel,
    to_log_scale,
)
from abcsmc.distributions.truncation import DIRECT_TRIES, quantile
from abcsmc.numerics.jit import inlined, inner, keep_out_of_line

NEAREST_ZERO, NEAREST_ONE = 1e-300, 1 - 2.0**-53
LEAST_SHAPE = 1e-3
_EDGE = 750.0  # the exponential of minus this is 0
_RESOLVED_ABOVE_ZERO, _RESOLVED_BELOW_ONE = 1e-30, 1e-12  # by `quantile`. Any nearer, the density is a power


@inlined
def _value(family: int, u: float) -> float:
    return 1 / (1 + math.exp(-u)) if family == BETA else math.exp(u)


@inlined
def _squeezing(family: int, a: float, b: float, u: float) -> float:
    """By how many times the tail is shortened at u."""
    if abs(u) <= _EDGE or not (family in (BETA, ODDS) or (family == GAMMA and u < 0)):
        return 1.0
    return max(1.0, LEAST_SHAPE / (a if u < 0 else b))


@inlined
def _with_tail_times(u: float, factor: float) -> float:
    return u if factor == 1 else math.copysign(_EDGE + factor * (abs(u) - _EDGE), u)


@inner
def value_and_kernel(family: int, a: float, b: float, low: float, high: float, u: float) -> tuple[float, float]:
    """The value at the coordinate u, and the log of u's density before it is normalised."""
    x, squeezing = _value(family, u), _squeezing(family, a, b, u)
    kernel = log_scale_kernel(family, a, b, _with_tail_times(u, squeezing))
    if squeezing > 1:
        kernel += math.log(squeezing)
    most = NEAREST_ONE if family == BETA else 1 / NEAREST_ZERO if family == ODDS else math.inf
    held = min(max(x, NEAREST_ZERO), most)
    return held, kernel if low <= x <= high and held < math.inf else -math.inf


@inner
def _draw_log_gamma(rng: np.random.Generator, shape: float) -> float:
    keep_out_of_line()
    x = rng.standard_gamma(shape)
    return math.log(x) if x > NEAREST_ZERO else math.log(NEAREST_ZERO) - rng.standard_exponential() / shape


@inner
def _draw_by_inversion(rng: np.random.Generator, family: int, a: float, b: float, low: float, high: float) -> float:
    keep_out_of_line()
    x, least = quantile(family, a, b, 0.0, low, high, rng.random()), min(_RESOLVED_ABOVE_ZERO / max(b, 1.0), high)
    if family in (GAMMA, BETA) and low == 0 and x <= least:
        return math.log(least) - rng.standard_exponential() / a
    if family == BETA and high == 1 and 1 - x <= _RESOLVED_BELOW_ONE:
        return rng.standard_exponential() / b - math.log(min(_RESOLVED_BELOW_ONE, 1 - low))
    return to_log_scale(family, x)


@inner
def draw_coordinate(rng: np.random.Generator, family: int, a: float, b: float, low: float, high: float) -> float:
    keep_out_of_line()
    for _ in range(DIRECT_TRIES):
        if family == LOGNORMAL:
            u = a + b * rng.standard_normal()
        elif family == LOG_LAPLACE:
            u = a + b * (rng.standard_exponential() - rng.standard_exponential())
        else:
            u = _draw_log_gamma(rng, a)
            u -= _draw_log_gamma(rng, b) if family in (BETA, ODDS) else math.log(b)
            if family == INVERSE_GAMMA:
                u = -u
        if low <= _value(family, u) <= high:
            break
    else:
        u = _draw_by_inversion(rng, family, a, b, low, high)
    return _with_tail_times(u, 1 / _squeezing(family, a, b, u))
