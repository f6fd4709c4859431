"""The one check of a sampler against an exact answer.

Every bound is Z Monte Carlo standard errors, worked out from the exact distribution and the sample's effective
size. A sampler that overstates its ESS narrows its own bounds, and one that understates it misses `least_ess`.
tests/algorithms/test_harness.py shows that wrong samplers fail.
"""

import math

import numpy as np

from abcsmc.analysis.estimates import seed_sizes, split_by_seed
from abcsmc.analysis.posterior import load_posterior

# A correct sampler fails one comparison in 150,000.
Z = 4.5
LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


class Exact:
    """A distribution on a fine grid, or on all the values of an integer parameter."""

    def __init__(self, grid, density):
        self.grid = np.asarray(grid, dtype=float)
        self.mass = np.asarray(density) / np.sum(density)

    @classmethod
    def of(cls, distribution):
        """From a continuous scipy.stats distribution."""
        return cls(distribution.ppf((np.arange(40_000) + 0.5) / 40_000), np.ones(40_000))

    def moments(self, function):
        values = function(self.grid).astype(float)
        mean = self.mass @ values
        return mean, math.sqrt(self.mass @ (values - mean) ** 2)

    def cut(self, level):
        """A point between two of the grid's, with about this share below it."""
        index = min(np.searchsorted(np.cumsum(self.mass), level), len(self.grid) - 2)
        return (self.grid[index] + self.grid[index + 1]) / 2


def assert_within_error(found, expected, error, what="value"):
    assert abs(found - expected) <= Z * error, (
        f"{what} is {found:.6g}, and should be {expected:.6g} +/- {error:.2g}: "
        f"{abs(found - expected) / error:.1f} standard errors away"
    )


def assert_mean(values, expected, reference_error=0.0, what="mean"):
    """For independent draws, such as a likelihood's estimates."""
    values = np.asarray(values, dtype=float)
    error = math.hypot(values.std(ddof=1) / math.sqrt(len(values)), reference_error)
    assert_within_error(values.mean(), expected, error, what)


def _average(result, name, function):
    posterior = load_posterior(result.path)
    values = function(posterior.values(name)).astype(float)
    sizes = seed_sizes(posterior, split_by_seed(posterior, values))
    return posterior.weights @ values, len(sizes) ** 2 / np.sum(1 / sizes)


def _require_ess(result, name, least_ess):
    ess = result.summary["parameters"][name]["ess"]
    assert ess >= least_ess, f"{name} has an ESS of {ess:.0f}, too small to tell right from wrong"


def assert_posterior(result, name, exact, least_ess=1000):
    """The mean, the variance, and the probability below seven quantiles, so that lost tails show."""
    _require_ess(result, name, least_ess)
    centre, _ = exact.moments(lambda x: x)
    functions = {"mean": lambda x: x, "variance": lambda x: (x - centre) ** 2}
    functions |= {f"share below its {level} quantile": lambda x, level=level: x < exact.cut(level) for level in LEVELS}
    for what, function in functions.items():
        expected, sd = exact.moments(function)
        found, ess = _average(result, name, function)
        assert_within_error(found, expected, sd / math.sqrt(max(ess, least_ess / 4)), f"{name}'s {what}")


def assert_moments(result, name, mean, sd, least_ess=400, reference_draws=math.inf, rounding=0.0):
    """Against a published mean and sd, known from so many draws and rounded to within `rounding`."""
    _require_ess(result, name, least_ess)
    found, ess = _average(result, name, lambda x: x)
    error = sd * math.sqrt(1 / ess + 1 / reference_draws) + rounding / Z
    assert_within_error(found, mean, error, f"{name}'s mean")
    variance, ess = _average(result, name, lambda x: (x - found) ** 2)
    fourth, _ = _average(result, name, lambda x: (x - found) ** 4)
    error = math.sqrt((fourth - variance**2) * (1 / ess + 1 / reference_draws)) / (2 * sd) + rounding / Z
    assert_within_error(math.sqrt(variance), sd, error, f"{name}'s sd")


def assert_evidence(result, log_evidence, largest_error=0.1, reference_error=0.0):
    error = result.summary["log_evidence_error"]
    assert error <= largest_error, f"the evidence's error of {error:.2g} is too large to tell right from wrong"
    assert_within_error(
        result.summary["log_evidence"], log_evidence, math.hypot(error, reference_error), "log evidence"
    )
