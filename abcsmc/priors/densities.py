"""The prior families: densities, probabilities and draws, each with up to three arguments.

| Family | a | b | c |
|---|---|---|---|
| UNIFORM, LOG_UNIFORM, INTEGER | (their bounds say all) | | |
| NORMAL, LOGNORMAL | mean | sd | |
| STUDENT_T | location | scale | degrees of freedom |
| GAMMA | shape | rate | |
| INVERSE_GAMMA | shape | scale | |
| BETA, and ODDS for x / (1 - x) of one | a | b | |
| POISSON | mean | | |
| FIXED | the value | | |
| SMOOTHED, SMOOTHED_INTEGER | (only bounds: see `smoothed`) | | |

Every family but ODDS is restricted to [low, high], which lies within its support.
"""

import math

import numpy as np
from llvmlite import binding
from numba.core import types
from numba.extending import get_cython_function_address

from abcsmc.numerics.jit import inlined, inner, keep_out_of_line

UNIFORM, LOG_UNIFORM, INTEGER, NORMAL, LOGNORMAL, GAMMA, INVERSE_GAMMA, BETA, POISSON, STUDENT_T, ODDS = range(11)
FIXED, SMOOTHED, SMOOTHED_INTEGER = range(11, 14)
WHOLE = (INTEGER, POISSON, SMOOTHED_INTEGER)


def _from_scipy(name: str, arguments: int) -> types.ExternalFunction:
    """Linked by name, because compiled code that holds an address cannot be cached."""
    binding.add_symbol(f"abcsmc_{name}", get_cython_function_address("scipy.special.cython_special", name))
    return types.ExternalFunction(f"abcsmc_{name}", types.float64(*[types.float64] * arguments, types.int64))


_gamma_below = _from_scipy("gammainc", 2)
_gamma_above = _from_scipy("gammaincc", 2)
_beta_below = _from_scipy("__pyx_fuse_0betainc", 3)
scaled_erfc = _from_scipy("__pyx_fuse_1erfcx", 1)


@inlined
def is_whole(family: int) -> bool:
    return family in WHOLE


@inner
def _tail(family: int, a: float, b: float, c: float, x: float, upper: bool) -> float:
    """P(X > x) or P(X <= x). Each is computed directly, so that both keep their precision when tiny."""
    keep_out_of_line()
    if family == NORMAL or family == LOGNORMAL:  # noqa: SIM109
        z = ((x if family == NORMAL else math.log(x)) - a) / b
        return 0.5 * math.erfc((z if upper else -z) / math.sqrt(2))
    if family == STUDENT_T:
        z = (x - a) / b
        beyond = 0.5 * _beta_below(c / 2, 0.5, c / (c + z * z), 0)
        return beyond if upper == (z > 0) else 1 - beyond
    if family == BETA:
        return _beta_below(b, a, 1 - x, 0) if upper else _beta_below(a, b, x, 0)
    if family == ODDS:
        return _beta_below(b, a, 1 / (1 + x), 0) if upper else _beta_below(a, b, 1 / (1 + 1 / x), 0)
    if family == POISSON:
        if x < 0 or x == math.inf:
            return 1.0 if upper == (x < 0) else 0.0
        shape, x, upper = np.floor(x) + 1, a, not upper
    elif family == INVERSE_GAMMA:
        shape, x, upper = a, b / x, not upper
    else:
        shape, x = a, x * b
    return _gamma_above(shape, x, 0) if upper else _gamma_below(shape, x, 0)


@inner
def mass(family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    """P(low <= X <= high) before truncation."""
    keep_out_of_line()
    lowest = -math.inf if family == NORMAL or family == STUDENT_T else 0.0  # noqa: SIM109
    if low == lowest and high == (1.0 if family == BETA else math.inf):
        return 1.0
    if family == POISSON:
        low -= 1
    above = _tail(family, a, b, c, low, True)
    if above < 0.5:
        return above - _tail(family, a, b, c, high, True)
    return _tail(family, a, b, c, high, False) - _tail(family, a, b, c, low, False)


@inlined
def log_constant(family: int, a: float, b: float, c: float) -> float:
    """What `log_kernel` must be divided by before truncation. Not for a flat family."""
    if family == NORMAL or family == LOGNORMAL:  # noqa: SIM109
        return math.log(b * math.sqrt(2 * math.pi))
    if family == STUDENT_T:
        return math.log(b * math.sqrt(c * math.pi)) + math.lgamma(c / 2) - math.lgamma((c + 1) / 2)
    if not (a > 0 and (b > 0 or family == POISSON)):
        return math.nan
    if family == POISSON:
        return a
    if family == BETA or family == ODDS:  # noqa: SIM109
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.lgamma(a) - a * math.log(b)


@inlined
def log_kernel(family: int, a: float, b: float, c: float, x: float) -> float:
    if family == UNIFORM or family == INTEGER:  # noqa: SIM109
        return 0.0
    if family == NORMAL:
        return -0.5 * ((x - a) / b) ** 2
    if family == POISSON:
        return x * math.log(a) - math.lgamma(x + 1)
    if family == GAMMA and a == 1:
        return -b * x
    if family == STUDENT_T:
        return -0.5 * (c + 1) * math.log1p(((x - a) / b) ** 2 / c)
    log_x = math.log(x)
    if family == LOG_UNIFORM:
        return -log_x
    if family == LOGNORMAL:
        return -0.5 * ((log_x - a) / b) ** 2 - log_x
    if family == GAMMA:
        return (a - 1) * log_x - b * x
    if family == INVERSE_GAMMA:
        return -(a + 1) * log_x - b / x
    if family == ODDS:
        return (a - 1) * log_x - (a + b) * math.log1p(x)
    return (a - 1) * log_x + (b - 1) * math.log1p(-x)


@inlined
def has_log_scale(family: int) -> bool:
    return family in (LOGNORMAL, GAMMA, INVERSE_GAMMA, BETA, ODDS)


@inlined
def to_log_scale(family: int, x: float) -> float:
    """The logarithm of x, or for BETA of its odds."""
    return math.log(x) - math.log1p(-x) if family == BETA else math.log(x)


@inner
def log_scale_kernel(family: int, a: float, b: float, u: float) -> float:
    """The kernel of u = `to_log_scale(x)`, for a family that has that scale. It holds where x would round away."""
    if family == LOGNORMAL:
        return -0.5 * ((u - a) / b) ** 2
    if family == GAMMA:
        return a * u - b * math.exp(u)
    if family == INVERSE_GAMMA:
        return -a * u - b * math.exp(-u)
    return (a * u if u < 0 else -b * u) - (a + b) * math.log1p(math.exp(-abs(u)))


@inner
def draw_other(rng: np.random.Generator, family: int, a: float, b: float, c: float) -> float:
    """Before truncation, from a family that is neither flat, NORMAL nor ODDS."""
    keep_out_of_line()
    if family == LOGNORMAL:
        return math.exp(a + b * rng.standard_normal())
    if family == BETA:
        return rng.beta(a, b)
    if family == POISSON:
        return float(rng.poisson(a))
    x = rng.standard_gamma(c / 2 if family == STUDENT_T else a)
    if family == STUDENT_T:
        return a + b * rng.standard_normal() * math.sqrt(c / (2 * x))
    return x / b if family == GAMMA else b / x
