"""Pseudo-marginal tuning: sizing a likelihood estimate to the variance of its logarithm (Doucet et al. 2015)."""

import math
from typing import TypeVar

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.metropolis import estimate_again
from abcsmc.sampling.likelihood import Likelihood
from abcsmc.sampling.rows import LOG_LIKELIHOOD

Sized = TypeVar("Sized", bound=Likelihood)
LARGEST_TUNED_SIZE = 5_000  # beyond this the user should decide
_NOISE_POINTS, _NOISE_REPEATS = 8, 12  # they give the variance to within about a quarter
_NOISY_QUANTILE = 0.75  # chains stick at the noisier points
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 8.0  # the variance falls as 1/size, but far from the target that is only a guide
_QUIETEST, _NOISIEST = 0.6, 1.4  # within these shares of the target, a new size would only chase the measuring error


def variance_of_logs(logs: Floats) -> Floats:
    """Along the last axis. Estimates of 0 have no logarithm: their odds are the relative variance that they add."""
    living = logs > -np.inf
    count = living.sum(axis=-1)
    mean = np.where(living, logs, 0).sum(axis=-1) / np.maximum(count, 1)
    squares = (np.where(living, logs - mean[..., None], 0) ** 2).sum(axis=-1)
    return squares / np.maximum(count - 1, 1) + logs.shape[-1] / np.maximum(count, 0.5) - 1


def measure_noise(run: Run, likelihood: Likelihood, rows: Floats) -> float | None:
    """The variance of the log estimate at the noisier of `rows`, or None if the budget is short."""
    count = _NOISE_POINTS * _NOISE_REPEATS
    if affordable(run, 10 * count, likelihood.cost) < 10 * count:
        return None
    chosen = rows[np.repeat(run.rng().integers(len(rows), size=_NOISE_POINTS), _NOISE_REPEATS)]
    logs = estimate_again(run, likelihood, chosen)[:, LOG_LIKELIHOOD].reshape(_NOISE_POINTS, _NOISE_REPEATS)
    return float(np.quantile(variance_of_logs(logs), _NOISY_QUANTILE))


def is_near(variance: float, target: float) -> bool:
    return _QUIETEST < variance / target < _NOISIEST


def resize_for_noise(likelihood: Sized, variance: float, target: float, least: int) -> Sized:
    size = math.ceil(likelihood.size * min(max(variance / target, _LEAST_GROWTH), _MOST_GROWTH))
    return likelihood.resized(min(max(size, least), LARGEST_TUNED_SIZE))
