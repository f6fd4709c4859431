"""The draws whose versions in numba go wrong, or never return, for extreme arguments that numpy serves.

Each takes the same random numbers as numpy's, and arguments that have been checked.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload, register_jitable

_LARGEST_INTEGER = 2**63 - 1
_TINY_SHAPE = 3e-103  # below it, hardly a draw lies between the smallest float and the largest below 1
_TINY_CHANCE = 1e-8  # below it, 1 - p has lost half of the digits of p
_INVERTED_MEAN = 30  # up to which numpy and numba draw a binomial by inversion
_STEEPEST_ZIPF = 1025  # from which 2**(a - 1) overflows


@register_jitable
def beta(rng: Any, a: float, b: float) -> float:
    """Johnk's method for small shapes. numba draws again when both powers underflow, which biases the result."""
    if a > 1 or b > 1:
        first = rng.standard_gamma(np.float64(a))
        return first / (first + rng.standard_gamma(np.float64(b)))
    if a < _TINY_SHAPE and b < _TINY_SHAPE:
        return 1.0 if (a + b) * rng.random() < a else 0.0
    while True:
        u, v = rng.random(), rng.random()
        x, y = u ** (1 / a), v ** (1 / b)
        if x + y <= 1 and u + v > 0:
            if x > 0 and y > 0:
                return x / (x + y)
            log_odds = np.log(u) / a - np.log(v) / b
            return math.exp(min(log_odds, 0.0) - math.log1p(math.exp(-abs(log_odds))))


@register_jitable
def binomial(rng: Any, n: int, p: float) -> int:
    if not (0 < p < _TINY_CHANCE and 0 < n * p <= _INVERTED_MEAN):
        return rng.binomial(n, p)
    while True:
        left, chance, count = rng.random(), math.exp(n * math.log1p(-p)), 0
        while left > chance > 0:
            left, count = left - chance, count + 1
            chance *= (n - count + 1) * p / (count * (1 - p))
        if chance > 0:  # else rounding has left some of the uniform draw over
            return count


@register_jitable
def geometric(rng: Any, p: float) -> int:
    if p >= 1 / 3:
        return int(rng.geometric(p))
    trials = np.ceil(-rng.standard_exponential() / math.log1p(-p))
    return int(trials) if trials < 2.0**63 else _LARGEST_INTEGER


@register_jitable
def wald(rng: Any, mean: float, scale: float) -> float:
    """The smaller root of Michael, Schucany and Haas, written without a difference that could cancel."""
    half = mean / scale * rng.standard_normal() ** 2 / 2
    ratio = 1 + half + math.sqrt(half) * math.sqrt(half + 2)
    return mean / ratio if rng.random() * (1 + 1 / ratio) <= 1 else mean * ratio


@register_jitable
def zipf(rng: Any, a: float) -> int:
    return 1 if a >= _STEEPEST_ZIPF else int(rng.zipf(a))


def _with_size(draw: Callable[..., Any], result: type) -> Callable[..., Any]:
    def one(rng: Any, size: Any, arguments: Any) -> Any:
        return draw(rng, *arguments)

    def many(rng: Any, size: Any, arguments: Any) -> Any:
        out: Any = np.empty(size, result)
        for i in range(out.size):
            out.flat[i] = draw(rng, *arguments)
        return out

    def choose(rng: Any, size: Any, arguments: Any) -> Any:
        if not all(isinstance(kind, types.Integer | types.Float) for kind in arguments):
            return None
        return one if isinstance(size, types.NoneType | types.Omitted) else many

    overload(one)(choose)
    return one


EXTREME_DRAWS = {draw.__name__: _with_size(draw, np.float64) for draw in (beta, wald)}
EXTREME_DRAWS |= {draw.__name__: _with_size(draw, np.int64) for draw in (binomial, geometric, zipf)}
"""By the method's name. Each takes numba's own generator, the `size`, and a tuple of the other arguments."""
