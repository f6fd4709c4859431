"""The hidden population of the Ricker model, as log N: N itself underflows after a large peak."""

import math

import numpy as np

from abcsmc.numerics.jit import Floats, inlined, model_function
from abcsmc.numerics.vector_math import fast_exp, fill_normal

LANES = 8


@inlined
def next_log_size(log_size: float, size: float, log_r: float, shock: float) -> float:
    """`size` is exp(`log_size`): the C library's is sooner done for one path, and ours for many."""
    return (log_size + (log_r + shock)) - size


@model_function
def log_path(rng: np.random.Generator, log_r: float, sigma: float, burn_in: int, length: int) -> Floats:
    """From N = 1, the `length` values that follow the first `burn_in` steps."""
    path = np.empty(burn_in + length)
    fill_normal(rng, path)
    log_size = 0.0
    for t in range(len(path)):
        log_size = path[t] = next_log_size(log_size, math.exp(log_size), log_r, sigma * path[t])
    return path[burn_in:]


@model_function
def log_paths(rng: np.random.Generator, log_r: float, sigma: float, burn_in: int, length: int) -> Floats:
    """`LANES` independent paths, as rows. Each step waits for the last, so together they cost little more than one."""
    steps = np.zeros((1 + burn_in + length) * LANES)
    fill_normal(rng, steps[LANES:])
    for i in range(len(steps) - LANES):
        steps[i + LANES] = next_log_size(steps[i], fast_exp(steps[i]), log_r, sigma * steps[i + LANES])
    paths, observed = np.empty((LANES, length)), steps[(1 + burn_in) * LANES :]
    for lane in range(LANES):
        for t in range(length):
            paths[lane, t] = observed[t * LANES + lane]
    return paths
