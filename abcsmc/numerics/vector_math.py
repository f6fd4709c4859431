"""exp, log and random numbers in forms that the compiler turns into vector instructions.

A call to the C library's exp or log keeps a loop scalar. These are branch-free polynomials, good to a few
units in the last place, and a loop over them runs several times as fast.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.numerics.streams import GOLDEN, draw_key, scramble

# Highest power first.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_EXPM1_SERIES = _EXP_SERIES[:-1]
_STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
_SINE_SERIES = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(19, 0, -2))
_COSINE_SERIES = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(20, -1, -2))

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.2250738585072014e-308


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, written out. A loop would be unrolled too late for the one around it to be vectorised."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, *rest = (builder.extract_value(values[0], i) for i in range(len(coefficients)))
        kinds = [total.type]
        multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", kinds, ir.FunctionType(total.type, 3 * kinds))
        for coefficient in rest:
            total = builder.call(multiply_add, [total, values[1], coefficient])
        return total

    return coefficients.dtype(coefficients, coefficients.dtype), emit


@inlined
def fast_exp(x: float) -> float:
    """e^x. It gives 0 below -708 and infinity above 709."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    series = polynomial(_EXP_SERIES, x - power * _LOG2_HIGH - power * _LOG2_LOW)
    value: float = series * np.int64((np.float64(shifted).view(np.int64) << 52) + _BITS_OF_ONE).view(np.float64)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inlined
def fast_log(x: float) -> float:
    """The natural logarithm. Numbers below 2.2e-308 count as 0."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value: float = np.int32(power) * math.log(2) + ratio * polynomial(_ATANH_SERIES, ratio * ratio)
    value = -math.inf if x < _SMALLEST_NORMAL else value
    value = x if x == math.inf else value
    return value if x >= 0.0 else math.nan


@inlined
def fast_log1p(x: float) -> float:
    """log(1 + x), for a finite x above -1. What rounding takes from the sum is put back."""
    whole = 1.0 + x
    return fast_log(whole) + (x - (whole - 1.0)) / whole


@inlined
def fast_power(x: float, y: float) -> float:
    """x^y. It is exact for whole numbers of a moderate size, so that 8 - 2^3 is not below 0."""
    value = fast_exp(y * fast_log(abs(x)))
    whole = y == np.floor(y)
    value = np.rint(value) if whole & (y > 0.0) & (x == np.floor(x)) else value
    signed = value if 0.5 * y == np.floor(0.5 * y) else -value
    value = (signed if whole else math.nan) if x < 0.0 else value
    value = x if y == 1.0 else value
    return 1.0 if (y == 0.0) | (x == 1.0) else value


@inlined
def chance_within(hazard: float) -> float:
    """1 - e^-hazard, for a hazard of at least 0, to full precision however small it is."""
    shifted = hazard * (-1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = -hazard - power * _LOG2_HIGH - power * _LOG2_LOW
    scale: float = np.int64((np.float64(shifted).view(np.int64) << 52) + _BITS_OF_ONE).view(np.float64)
    return 1.0 if hazard > 40.0 else (1.0 - scale) - scale * rest * polynomial(_EXPM1_SERIES, rest)


@inlined
def stirling_rest(x: float) -> float:
    """What Stirling's formula leaves of log(gamma(x)). Good to 1e-13 from x = 8 on."""
    inverse = 1.0 / x
    return inverse * polynomial(_STIRLING_SERIES, inverse * inverse)


@inlined
def fast_log_gamma(x: float) -> float:
    """log(gamma(x)) for a positive x. A small one is first raised by 8."""
    rising = (x * (x + 1.0)) * ((x + 2.0) * (x + 3.0)) * (((x + 4.0) * (x + 5.0)) * ((x + 6.0) * (x + 7.0)))
    rising, x = (rising if x < 8.0 else 1.0), (x + 8.0 if x < 8.0 else x)
    return (x - 0.5) * fast_log(x) - x + 0.5 * math.log(2 * math.pi) + stirling_rest(x) - fast_log(rising)


@inlined
def exp_floor(x: float) -> float:
    """Up to 1.2% below e^x, for x <= 0, from the bits of a float and one correction. 0 below -700."""
    scaled = x * (1 / math.log(2))
    fraction = scaled - np.floor(scaled)
    bits = np.int64((scaled + 1023 - (0.357 * fraction * (1 - fraction) + 0.004)) * 2.0**52)
    return np.int64(bits).view(np.float64) if x > -700 else 0.0


@inlined
def log_floor(x: float) -> float:
    """Up to 0.012 below the logarithm, in the same way."""
    scaled = np.float64(x).view(np.int64) * 2.0**-52 - 1023
    fraction = scaled - np.floor(scaled)
    return (scaled + 0.346 * fraction * (1 - fraction) - 0.008) * math.log(2) if x > 1e-300 else -math.inf


@inlined
def _open_uniform(word: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return np.uint64((word >> np.uint64(12)) | np.uint64(_BITS_OF_ONE)).view(np.float64) - (1.0 - 2.0**-53)


@inlined
def _word(key: np.uint64, index: int) -> np.uint64:
    # SplitMix64 is a function of its counter, so no draw waits for the one before.
    return scramble(key + np.uint64(index) * GOLDEN)


@inner
def fill_uniform(rng: np.random.Generator, out: Floats) -> None:
    """Fill `out` with uniform draws strictly between 0 and 1, for one draw from `rng`."""
    key = scramble(np.uint64(draw_key(rng)))
    for i in range(len(out)):
        out[i] = _open_uniform(_word(key, i))


@inlined
def normal_pair(key: np.uint64, index: int) -> tuple[float, float]:
    """Box-Muller on half the circle, where the series converge fast; a spare bit picks the half."""
    radius = math.sqrt(-2.0 * fast_log(_open_uniform(_word(key, 2 * index))))
    word = _word(key, 2 * index + 1)
    angle = math.pi * (_open_uniform(word) - 0.5)
    cosine = polynomial(_COSINE_SERIES, angle * angle)
    sine = angle * polynomial(_SINE_SERIES, angle * angle)
    return radius * (cosine if word & np.uint64(1) else -cosine), radius * sine


@inner
def fill_normal(rng: np.random.Generator, out: Floats) -> None:
    """Fill `out` with standard normal draws, for one draw from `rng`."""
    key = scramble(np.uint64(draw_key(rng)))
    half = len(out) // 2
    first, second = out[:half], out[half:]
    for i in range(half):
        first[i], second[i] = normal_pair(key, i)
    if len(out) % 2:
        out[-1] = normal_pair(key, half)[0]
