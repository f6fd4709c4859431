"""Unbiased estimates of the probability of a Ricker series' zeros, maximum and sum.

Given the hidden path, the sum is Poisson(phi * sum N), and the counts are multinomial whatever phi is. Most of
the noise comes from the path, and most of the cost from the multinomial part. So a group's paths come in blocks,
and that part is estimated for one path of each block, picked by a rough guess at its weight.
"""

import math

import numpy as np

from abcsmc.models.builtin.ricker.multinomial import (
    deviance,
    draw_index,
    largest_of,
    log_poisson,
    log_probability,
    log_total_of,
)
from abcsmc.models.builtin.ricker.paths import LANES, log_path, log_paths
from abcsmc.numerics.jit import Floats, Integers, inlined, inner, model_function
from abcsmc.numerics.vector_math import fast_exp

# Every path has this chance beside the best one's, so that a poor guess cannot make a weight huge.
_LEAST_CHANCE = 0.02
_PROPOSED = -1.0  # in place of phi


@inlined
def _log_sum_weight(phi: float, log_size: float, total: int) -> float:
    """The sum's probability. Over the density of the conjugate proposal it is 1 / sum N, whatever phi is drawn."""
    return -log_size if phi == _PROPOSED else log_poisson(total, math.log(phi) + log_size)


@inner
def _guess(path: Floats, phi: float, target: Integers, scratch: Floats) -> float:
    """Roughly the log weight of a path, up to a constant."""
    zeros, maximum, total = target[0], target[1], target[2]
    log_size = log_total_of(path, scratch)
    guess = _log_sum_weight(phi, log_size, total)
    if total:
        top_mean = total * math.exp(largest_of(path) - log_size)
        for t in range(len(path)):
            scratch[t] = fast_exp(-top_mean * scratch[t])
        excess, variance = -float(zeros), 0.5
        for chance in scratch:
            excess += chance
            variance += chance * (1 - chance)
        # A maximum above every mean has many cells to come from.
        guess -= deviance(maximum, math.log(top_mean / maximum)) * (1.0 if top_mean > maximum else 0.5)
        guess -= excess**2 / (2 * variance)
    return guess if guess > -1e300 else -1e300


@model_function
def _pick_path(rng: np.random.Generator, paths: Floats, phi: float, target: Integers) -> tuple[Floats, float]:
    """One of the rows, and the log of its chance."""
    guesses, chances, scratch = np.empty(len(paths)), np.empty(len(paths)), np.empty(paths.shape[1])
    for i in range(len(paths)):
        guesses[i] = _guess(paths[i], phi, target, scratch)
    log_total_of(guesses, chances)
    for i in range(len(paths)):
        chances[i] += _LEAST_CHANCE
    index, log_chance = draw_index(rng, chances)
    return paths[index], log_chance


@model_function
def _group(
    rng: np.random.Generator,
    latent_rng: np.random.Generator,
    log_r: float,
    sigma: float,
    phi: float,
    burn_in: int,
    length: int,
    target: Integers,
    group_size: int,
) -> tuple[float, float]:
    """The log of the group's mean weight, and log(sum N) of a path drawn from it in proportion to the weights."""
    blocks = (group_size + LANES - 1) // LANES
    log_weights, log_sizes, scratch = np.empty(blocks), np.empty(blocks), np.empty(max(length, blocks))
    for block in range(blocks):
        members = min(LANES, group_size - block * LANES)
        if members == 1:
            path, log_chance = log_path(latent_rng, log_r, sigma, burn_in, length), 0.0
        else:
            paths = log_paths(latent_rng, log_r, sigma, burn_in, length)
            path, log_chance = _pick_path(rng, paths[:members], phi, target)
        log_sizes[block], log_weights[block] = log_total_of(path, scratch), -math.inf
        if math.isfinite(log_sizes[block]):
            log_weights[block] = _log_sum_weight(phi, log_sizes[block], target[2]) - log_chance
            log_weights[block] += log_probability(rng, path, target[0], target[1], target[2])
    if largest_of(log_weights) == -math.inf:
        return -math.inf, 0.0
    log_mean = log_total_of(log_weights, scratch) - math.log(group_size)
    return log_mean, log_sizes[draw_index(rng, scratch[:blocks])[0]]


@model_function
def steered(
    rng: np.random.Generator,
    latent_rng: np.random.Generator,
    log_r: float,
    sigma: float,
    phi: float,
    burn_in: int,
    length: int,
    target: Integers,
    group_size: int,
) -> float:
    """`target` is the number of zeros, the maximum and the sum."""
    return _group(rng, latent_rng, log_r, sigma, phi, burn_in, length, target, group_size)[0]


@model_function
def steered_proposing(
    rng: np.random.Generator,
    latent_rng: np.random.Generator,
    log_r: float,
    sigma: float,
    burn_in: int,
    length: int,
    target: Integers,
    group_size: int,
) -> tuple[float, float]:
    """With phi drawn from Gamma(sum + 1, sum N)."""
    log_weight, log_size = _group(rng, latent_rng, log_r, sigma, _PROPOSED, burn_in, length, target, group_size)
    return log_weight, rng.standard_gamma(target[2] + 1.0) * math.exp(-log_size)


@model_function
def steered_proposing_singly(
    rng: np.random.Generator,
    latent_rng: np.random.Generator,
    log_r: float,
    sigma: float,
    burn_in: int,
    length: int,
    target: Integers,
) -> tuple[float, float]:
    """For sparse data, which a path with hardly any animals can explain by a huge phi.

    Such a path would be the pick of its group, unless each member's phi first meets the prior.
    """
    one: int = np.int64(1)  # type: ignore[assignment]  # a literal would compile the callee again
    return steered_proposing(rng, latent_rng, log_r, sigma, burn_in, length, target, one)
