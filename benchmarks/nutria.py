"""The two nutria problems that every package is given, and the exact posterior of the second.

x is log abundance. It starts at `x0`, one step before the first observation, and each step adds
N(0, process_sd²). The log count is x + N(0, observation_sd²).

Filter: theta-logistic growth, x + b0 + b2·exp(b3·x), at `FILTER_POINT`.
PMMH: exponential growth, x + b0, with b0 ~ N(0, 1), process_sd ~ half-normal(1) and the rest fixed.
That model is linear Gaussian, so a Kalman filter gives its likelihood.
"""

from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[1] / "data" / "nutria.csv"

X0 = -0.6

FILTER_POINT = {"b0": 0.15, "b2": -0.125, "b3": 0.1, "process_sd": 0.1}
FILTER_OBSERVATION_SD = 0.05
# The estimates are unbiased for the likelihood, so their logs fall short: by about 10 at 150 particles.
FILTER_LOG_LIKELIHOOD = 100.218

# At 0.15 the log-likelihood from 150 bootstrap particles has an sd near 1. At 0.05 chains stick for
# hundreds of iterations, and their draws could not be checked.
PMMH_OBSERVATION_SD = 0.15
# Chains start at the posterior with a random walk of its size, so none needs a burn-in or adaptation.
PMMH_START = {"b0": 0.013, "process_sd": 0.087}
PMMH_STEP_SD = {"b0": 0.013, "process_sd": 0.018}


def log_counts():
    rows = [line for line in DATA.read_text().splitlines() if not line.startswith("#")]
    return np.log(np.loadtxt(rows, delimiter=",", skiprows=1, usecols=1))


def exponential_log_likelihood(b0, process_sd):
    """The exact log-likelihood of exponential growth, for numbers or arrays."""
    mean, variance, total = X0, 0.0, 0.0
    for observed in log_counts():
        mean, variance = mean + b0, variance + process_sd**2
        spread = variance + PMMH_OBSERVATION_SD**2
        total = total - 0.5 * (np.log(2 * np.pi * spread) + (observed - mean) ** 2 / spread)
        gain = variance / spread
        mean, variance = mean + gain * (observed - mean), variance * (1 - gain)
    return total


def pmmh_posterior():
    """Each parameter's exact posterior mean and sd, on a grid that spans over 7 sds each way."""
    b0, process_sd = np.meshgrid(np.linspace(-0.07, 0.1, 171), np.linspace(0.001, 0.2, 200))
    log_density = exponential_log_likelihood(b0, process_sd) - 0.5 * (b0**2 + process_sd**2)
    weights = np.exp(log_density - log_density.max())
    moments = {}
    for name, grid in {"b0": b0, "process_sd": process_sd}.items():
        mean = np.average(grid, weights=weights)
        moments[name] = float(mean), float(np.sqrt(np.average((grid - mean) ** 2, weights=weights)))
    return moments
