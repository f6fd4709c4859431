"""Every prior against scipy.stats, whole and truncated."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from abcsmc.numerics.streams import generator
from abcsmc.priors.prior import constrain_theta, draw_prior
from abcsmc.spec.distributions import PRIORS
from abcsmc.spec.priors import parse_prior

DRAWS = 4000
LEAST_P = 1e-5
ROUNDED = stats.rv_discrete(values=(range(40), np.diff(stats.norm(2, 3).cdf(np.arange(40) + 0.5), prepend=0)))
CASES = [
    ({"dist": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
    ({"dist": "log_uniform", "low": 1e-9, "high": 1e6}, stats.loguniform(1e-9, 1e6)),
    ({"dist": "normal", "mean": 2, "sd": 3}, stats.norm(2, 3)),
    ({"dist": "normal", "mean": 0.198, "sd": 0.067, "low": 0}, stats.norm(0.198, 0.067)),
    ({"dist": "normal", "mean": 0, "sd": 1, "low": 9}, stats.norm()),
    ({"dist": "normal", "mean": 0, "sd": 1e-9, "high": -5e-9}, stats.norm(0, 1e-9)),
    ({"dist": "half_normal", "sd": 2}, stats.halfnorm(0, 2)),
    ({"dist": "student_t", "df": 3.5, "location": 2, "scale": 3}, stats.t(3.5, 2, 3)),
    ({"dist": "student_t", "df": 4, "scale": 2, "low": 30, "high": 90}, stats.t(4, 0, 2)),
    ({"dist": "cauchy", "location": -1, "scale": 0.5, "high": -2}, stats.cauchy(-1, 0.5)),
    ({"dist": "laplace", "location": 1, "scale": 2}, stats.laplace(1, 2)),
    ({"dist": "laplace", "location": 1, "scale": 2, "low": 9, "high": 12}, stats.laplace(1, 2)),
    ({"dist": "log_laplace", "log_location": 1, "log_scale": 0.25}, stats.loglaplace(4, scale=math.e)),
    ({"dist": "half_cauchy", "scale": 5}, stats.halfcauchy(0, 5)),
    ({"dist": "lognormal", "log_mean": 1, "log_sd": 0.5}, stats.lognorm(0.5, scale=math.e)),
    ({"dist": "lognormal", "log_mean": 1, "log_sd": 0.5, "high": 0.5}, stats.lognorm(0.5, scale=math.e)),
    ({"dist": "gamma", "shape": 2.5, "rate": 4}, stats.gamma(2.5, scale=0.25)),
    ({"dist": "gamma", "shape": 0.3, "scale": 4}, stats.gamma(0.3, scale=4)),
    ({"dist": "gamma", "shape": 2, "scale": 1, "low": 20, "high": 22}, stats.gamma(2)),
    ({"dist": "inverse_gamma", "shape": 3, "scale": 2}, stats.invgamma(3, scale=2)),
    ({"dist": "inverse_gamma", "shape": 3, "scale": 2, "low": 10}, stats.invgamma(3, scale=2)),
    ({"dist": "exponential", "rate": 0.1, "low": -5}, stats.expon(scale=10)),
    ({"dist": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
    ({"dist": "beta", "a": 2, "b": 5, "low": 0.8}, stats.beta(2, 5)),
    ({"dist": "integer", "low": -2, "high": 4}, stats.randint(-2, 5)),
    ({"dist": "poisson", "mean": 3.5}, stats.poisson(3.5)),
    ({"dist": "poisson", "mean": 3.5, "low": 10, "high": 12.5}, stats.poisson(3.5)),
    ({"dist": "binomial", "trials": 12, "chance": 0.3}, stats.binom(12, 0.3)),
    ({"dist": "binomial", "trials": 12, "chance": 0.3, "low": 9}, stats.binom(12, 0.3)),
    ({"dist": "negative_binomial", "mean": 6, "shape": 0.7, "high": 4}, stats.nbinom(0.7, 0.7 / 6.7)),
    ({"dist": "negative_binomial", "mean": 6, "shape": 0.7, "low": 40}, stats.nbinom(0.7, 0.7 / 6.7)),
    ({"dist": "rounded_normal", "mean": 2, "sd": 3, "low": 1}, ROUNDED),
]


@numba.njit
def placed(prior, point, theta, stream):
    return constrain_theta(prior, point, theta, generator(stream), False)


def test_every_distribution_has_a_case():
    assert {block["dist"] for block, _ in CASES} == set(PRIORS) - {"dirichlet", "multivariate_normal", "random_walk"}


@pytest.mark.parametrize(("block", "reference"), CASES, ids=lambda case: case["dist"] if isinstance(case, dict) else "")
def test_draws_and_densities(block, reference):
    prior = parse_prior({"x": block}).table
    draws = draw_prior(prior, DRAWS, key=1)
    x, discrete = draws.theta[:, 0], hasattr(reference, "pmf")
    low, high = block.get("low", -np.inf), block.get("high", np.inf)
    assert low <= x.min() and x.max() <= high
    mass = reference.sf(low - discrete) - reference.sf(high)
    density = reference.logpmf(x) if discrete else reference.logpdf(x)
    jacobian = np.log(x) if prior.logged[0] else 0
    np.testing.assert_allclose(draws.log_density, density - np.log(mass) + jacobian, atol=1e-7)
    above = reference.sf(x) + (np.random.default_rng(1).random(DRAWS) * reference.pmf(x) if discrete else 0)
    assert stats.kstest((above - reference.sf(high)) / mass, "uniform").pvalue > LEAST_P


def test_a_dependent_truncated_prior_is_normalised_for_each_value_that_it_depends_on():
    block = {
        "top": {"dist": "gamma", "shape": 2, "rate": 1},
        "half": "top / 2",
        "x": {"dist": "normal", "mean": "half", "sd": 1, "low": 0, "high": "top"},
    }
    prior = parse_prior(block).table
    draws = draw_prior(prior, DRAWS, key=2)
    top, half, x = draws.theta.T
    given_top = stats.truncnorm(-top / 2, top / 2, loc=top / 2)
    np.testing.assert_array_equal(half, top / 2)
    np.testing.assert_allclose(draws.log_density, stats.gamma(2).logpdf(top) + given_top.logpdf(x), atol=1e-8)
    assert stats.kstest(given_top.cdf(x), "uniform").pvalue > LEAST_P
    for outside in ([1.0, 1.1], [1.0, -0.1], [-1.0, 0.0]):
        assert placed(prior, np.array(outside), np.zeros(3), np.ones(4, np.uint64)) == -np.inf
