"""Exact answers for a scalar linear Gaussian state-space model."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.support.harness import Exact

SERIES = [11.2, 3.9, 14.6, 9.1, -2.3, 6.8, 12.4, 17.0, 8.5, 13.7]
PRIOR = {"theta": {"dist": "normal", "mean": 1, "sd": 2}}


class Smoothed(NamedTuple):
    log_likelihood: np.ndarray
    means: np.ndarray
    """Of the states given all the data, by time first."""
    variances: np.ndarray


def kalman(data, theta, initial_mean=4.0, initial_sd=3.0, process_sd=3.0, gain=2.0, observation_sd=5.0, drift=0.0):
    """X' = theta X + drift + noise and Y = gain X + noise, for one theta or an array. None or NaN is a gap."""
    theta = np.asarray(theta, dtype=float)
    mean, variance, total = initial_mean + 0 * theta, initial_sd**2 + 0 * theta, 0 * theta
    means, variances = [], []
    for y in np.array(data, dtype=float):
        if not np.isnan(y):
            spread = gain**2 * variance + observation_sd**2
            total = total + stats.norm.logpdf(y, gain * mean, np.sqrt(spread))
            mean, variance = mean + gain * variance / spread * (y - gain * mean), variance * observation_sd**2 / spread
        means.append(mean)
        variances.append(variance)
        mean, variance = theta * mean + drift, theta**2 * variance + process_sd**2
    for t in range(len(means) - 2, -1, -1):
        predicted = theta**2 * variances[t] + process_sd**2
        pull = theta * variances[t] / predicted
        means[t] = means[t] + pull * (means[t + 1] - theta * means[t] - drift)
        variances[t] = variances[t] + pull**2 * (variances[t + 1] - predicted)
    return Smoothed(total, np.array(means), np.array(variances))


class Posterior(NamedTuple):
    theta: Exact
    log_evidence: float
    state_means: np.ndarray
    state_sds: np.ndarray


def linear_gaussian_posterior(data=SERIES, **constants):
    """Under PRIOR, with theta integrated out of the states."""
    grid, step = np.linspace(-4, 4, 8001, retstep=True)
    smoothed = kalman(data, grid, **constants)
    density = np.exp(smoothed.log_likelihood) * stats.norm.pdf(grid, 1, 2)
    weights = density / density.sum()
    means = smoothed.means @ weights
    sds = np.sqrt((smoothed.variances + smoothed.means**2) @ weights - means**2)
    return Posterior(Exact(grid, density), float(np.log(density.sum() * step)), means, sds)
