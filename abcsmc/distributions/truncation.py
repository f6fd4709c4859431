"""The families restricted to [low, high], however little of their probability lies there."""

import math

import numpy as np

from abcsmc.distributions.families import (
    INTEGER,
    LOG_UNIFORM,
    NORMAL,
    UNIFORM,
    draw_other,
    has_log_scale,
    is_flat,
    is_whole,
    log_constant,
    log_kernel,
    log_scale_kernel,
    mass,
    scaled_erfc,
    to_log_scale,
)
from abcsmc.numerics.jit import inlined, inner, keep_out_of_line

DIRECT_TRIES = 10
LEAST_MASS = 1e-280  # a smaller one may have underflowed
_NEGLIGIBLE_FALL = 40.0  # of a log density: what lies beyond adds less than rounding does
_FAR_SDS = 3.0  # from here on, an exponential is a close envelope of a normal tail
_NODES, _WEIGHTS = (tuple(part.tolist()) for part in np.polynomial.legendre.leggauss(32))


@inner
def _height(family: int, a: float, b: float, c: float, u: float) -> float:
    keep_out_of_line()
    height = log_scale_kernel(family, a, b, u) if has_log_scale(family) else log_kernel(family, a, b, c, u)
    return height if height < math.inf else -math.inf


@inner
def _log_far_integral(family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    """Of the kernel, where it only falls from one bound towards the other."""
    keep_out_of_line()
    if has_log_scale(family):
        low, high = to_log_scale(family, low), to_log_scale(family, high)
    at_low, at_high = _height(family, a, b, c, low), _height(family, a, b, c, high)
    near, top, way = (low, at_low, 1.0) if at_low > at_high else (high, at_high, -1.0)
    if top == -math.inf:
        return top
    length, total = 1.0 if is_whole(family) else 1e-15 * (abs(near) + 1), 0.0
    while length < high - low and _height(family, a, b, c, near + way * length) > top - _NEGLIGIBLE_FALL:
        length *= 2
    length = min(length, high - low)
    if is_whole(family):
        for step in range(int(length) + 1):
            total += math.exp(_height(family, a, b, c, near + way * step) - top)
        return top + math.log(total)
    for i in range(len(_NODES)):
        total += _WEIGHTS[i] * math.exp(_height(family, a, b, c, near + way * length * (1 + _NODES[i]) / 2) - top)
    return top + math.log(total * length / 2)


@inner
def log_integral(family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    """Of `log_kernel` from low to high. Not finite if the arguments describe no distribution."""
    keep_out_of_line()
    if is_flat(family):
        return math.log(mass(family, a, b, c, low, high))
    constant, inside = log_constant(family, a, b, c), mass(family, a, b, c, low, high)
    if inside < LEAST_MASS and low <= high and math.isfinite(constant):
        return _log_far_integral(family, a, b, c, low, high)
    return constant + math.log(inside)


@inlined
def truncated_log_kernel(family: int, a: float, b: float, c: float, low: float, high: float, x: float) -> float:
    """A normal's is 0 at its highest point within the bounds, or far from the mean two huge terms would cancel."""
    if family == NORMAL:
        peak = min(max(a, low), high)
        return -0.5 * ((x - peak) / b) * (((x - a) + (peak - a)) / b)
    return log_kernel(family, a, b, c, x)


@inner
def log_normaliser(family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    """What `truncated_log_kernel` must be divided by. Not finite if the arguments describe no distribution."""
    keep_out_of_line()
    if family != NORMAL or low <= a <= high:
        return log_integral(family, a, b, c, low, high)
    if not (b > 0 and low < high):
        return math.nan
    z, width = max(low - a, a - high) / b, (high - low) / b
    beyond = scaled_erfc((z + width) / math.sqrt(2)) * math.exp(-width * (z + width / 2))
    return math.log(b) + math.log(math.sqrt(math.pi / 2) * (scaled_erfc(z / math.sqrt(2)) - beyond))


@inner
def _draw_normal_tail(rng: np.random.Generator, mean: float, sd: float, low: float, high: float) -> float:
    """By rejection from an exponential (Robert 1995)."""
    keep_out_of_line()
    z = max(low - mean, mean - high) / sd
    inside = -math.expm1(-z * (high - low) / sd)
    while True:
        gap = -math.log1p(-inside * rng.random()) / z
        if not rng.standard_exponential() < gap * gap / 2:
            return min(low + sd * gap, high) if mean < low else max(high - sd * gap, low)


@inner
def quantile(family: int, a: float, b: float, c: float, low: float, high: float, share: float) -> float:
    """Bisection on the arcsinh or log scale, which spans every magnitude and needs no starting value."""
    keep_out_of_line()
    wanted = math.log(share) + log_integral(family, a, b, c, low, high)
    left, right = max(low, -1e300), min(high, 1e300)
    for _ in range(200):
        middle = 0.5 * (left + right)
        if right > 1e3 * left > 0:
            middle = math.sqrt(left) * math.sqrt(right)
        elif right - left > 1e3:
            middle = math.sinh(0.5 * (math.asinh(left) + math.asinh(right)))
        if middle <= left or middle >= right:
            break
        if log_integral(family, a, b, c, low, np.floor(middle) if is_whole(family) else middle) < wanted:
            left = middle
        else:
            right = middle
    return np.floor(right) if is_whole(family) else right


@inlined
def draw(rng: np.random.Generator, family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    if family == UNIFORM:
        return low + (high - low) * rng.random()
    if family == LOG_UNIFORM:
        return math.exp(math.log(low) + rng.random() * (math.log(high) - math.log(low)))
    if family == INTEGER:
        return np.floor(low + (high - low + 1) * rng.random())
    if family == NORMAL and max(low - a, a - high) > _FAR_SDS * b:
        return _draw_normal_tail(rng, a, b, low, high)
    # Both ways are exact, so the slow one can take over where truncation makes the quick one fail.
    for _ in range(DIRECT_TRIES):
        x = a + b * rng.standard_normal() if family == NORMAL else draw_other(rng, family, a, b, c)
        if low <= x <= high:
            return x
    return quantile(family, a, b, c, low, high, rng.random())
