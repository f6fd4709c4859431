"""The logarithms and exponential of `vector_math.py` in single precision, good to 5 parts in 10 million.

Twice as many fit in a vector, and the series are half as long. They are for drawing random times, where such an error
changes one comparison in millions, and they do not look for infinities or NaN.
"""

import math

import numpy as np

from abcsmc.numerics.jit import inlined
from abcsmc.numerics.vector_math import polynomial

_ONE, _LOG2, _PER_LOG2 = np.float32(1), np.float32(math.log(2)), np.float32(1 / math.log(2))
_LOG2_HIGH, _LOG2_LOW = np.float32(0.693359375), np.float32(math.log(2) - 0.693359375)
# Highest power first.
_ATANH_SERIES = tuple(np.float32(2 / k) for k in range(7, 0, -2))
_EXPM1_SERIES = tuple(np.float32(1 / math.factorial(k)) for k in range(7, 0, -1))
_BITS_OF_ONE, _BITS_OF_ROOT_HALF, _FRACTION_BITS = 0x3F800000, 0x3F3504F3, 23


@inlined
def single_log(x: np.float32) -> np.float32:
    """For a finite x of at least 1.2e-38."""
    bits = np.float32(x).view(np.int32)
    power = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS)
    mantissa = np.int32(bits - (power << _FRACTION_BITS)).view(np.float32)
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    return np.float32(np.float32(power) * _LOG2 + ratio * polynomial(_ATANH_SERIES, ratio * ratio))


@inlined
def single_log1p(x: np.float32) -> np.float32:
    """log(1 + x), for a finite x of at least 0. What rounding takes from the sum is put back."""
    whole = _ONE + x
    return single_log(whole) + (x - (whole - _ONE)) / whole


@inlined
def single_expm1(x: np.float32) -> np.float32:
    """e^x - 1, for x from 0 to 80."""
    power = np.rint(x * _PER_LOG2)
    rest = x - power * _LOG2_HIGH - power * _LOG2_LOW
    scale = np.int32((np.int32(power) << _FRACTION_BITS) + _BITS_OF_ONE).view(np.float32)
    return np.float32((scale - _ONE) + scale * rest * polynomial(_EXPM1_SERIES, rest))
