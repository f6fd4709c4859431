"""Draws that are forced into a range, with the probability that a free draw falls there."""

import math

import numpy as np

from abcsmc.numerics.jit import inlined, inner
from abcsmc.numerics.vector_math import fast_exp

_NEGLIGIBLE = 1e-18


@inlined
def multiplied(product: float, log_scale: float, factor: float) -> tuple[float, float]:
    """A running product, kept as product × e^log_scale so that it seldom needs a logarithm."""
    if product * factor > 1e-200:
        return product * factor, log_scale
    return 1.0, log_scale + math.log(product) + math.log(factor)


@inlined
def exponential_below(rng: np.random.Generator, bound: float) -> tuple[float, float]:
    """A standard exponential draw given that it is below `bound`, and the probability of that."""
    if bound < 1e-3:
        probability = -math.expm1(-bound)
        return -math.log1p(-probability * rng.random()), probability
    # The exponential has no memory, so its remainder has the truncated law, and costs no logarithm.
    draw, bound = rng.standard_exponential(), min(bound, 1e300)
    return max(0.0, draw - bound * np.floor(draw / bound)), 1 - fast_exp(-bound)


@inner
def poisson_log_probability(count: float, mean: float) -> float:
    return count * math.log(mean) - mean - math.lgamma(count + 1) if count else -mean


@inner
def _sum_outwards(mean: float, peak: int, most: int, target: float) -> tuple[int, float]:
    """Add Poisson probabilities, as shares of the peak's, until `target`. Gives the last count and the sum."""
    total, count, term = 1.0, peak, 1.0
    while total < target and count > 0 and term > _NEGLIGIBLE:
        term *= count / mean
        count -= 1
        total += term
    if total >= target:
        return count, total
    count, term = peak, 1.0
    while total < target and count < most and term > _NEGLIGIBLE:
        count += 1
        term *= mean / count
        total += term
    return count, total


@inner
def poisson_at_most(rng: np.random.Generator, mean: float, most: int) -> tuple[int, float]:
    """A Poisson draw given that it is at most `most`, and the log probability of that."""
    if most > mean + 10 * math.sqrt(mean) + 20:  # the probability is 1 to the last digit
        return min(rng.poisson(mean), most), 0.0
    peak = int(min(mean, most))
    total = _sum_outwards(mean, peak, most, math.inf)[1]
    count = _sum_outwards(mean, peak, most, total * rng.random())[0]
    return count, poisson_log_probability(peak, mean) + math.log(total)
