"""Priors at the limits of floating point: mass next to a bound, bounds far in a tail, and values far in a tail."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from abcsmc.priors.prior import draw_prior
from abcsmc.priors.tails import is_remote
from abcsmc.sampling.mcmc.starts import placed
from abcsmc.spec.priors import parse_prior
from tests.support.harness import assert_mean

DRAWS, LEAST_P = 4000, 1e-5


def beta(a, b, **bounds):
    return {"dist": "beta", "a": a, "b": b, **bounds}


@pytest.mark.parametrize(
    ("block", "edge", "share"),
    [
        ({"dist": "gamma", "shape": 0.001, "rate": 0.001}, 1e-300, stats.gamma.cdf(1e-303, 0.001)),
        ({"dist": "gamma", "shape": 1e-4, "rate": 1}, 1e-300, stats.gamma.cdf(1e-300, 1e-4)),
        ({"dist": "gamma", "shape": 0.001, "rate": 1, "low": 1e-300}, 1e-300, 0),
        (beta(1, 0.03), 1 - 2.0**-53, 2 ** (-53 * 0.03)),
        (beta(1e-4, 3e-4), 1e-300, stats.beta.cdf(1e-300, 1e-4, 3e-4)),
        (beta(0.002, 1e-5, high=0.5), 1e-300, np.divide(*stats.beta.cdf([1e-300, 0.5], 0.002, 1e-5))),
        (beta(1e-5, 0.02, low=0.5), 1 - 2.0**-53, np.divide(*stats.beta.cdf([2.0**-53, 0.5], 0.02, 1e-5))),
    ],
)
def test_the_value_next_to_a_bound_has_all_the_mass_beyond_it(block, edge, share):
    prior = parse_prior({"x": block}).table
    draws = draw_prior(prior, DRAWS, key=1)
    assert np.isfinite(draws.log_density).all()
    assert_mean(draws.theta[:, 0] == edge, share)
    grid = np.concatenate([np.linspace(-3e4, -800, 3000), np.linspace(-799, 799, 80_000), np.linspace(800, 3e4, 3000)])
    below = integrate.cumulative_trapezoid(np.exp(placed(prior, grid[:, None]).terms[:, 0]), grid, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(np.interp(draws.points[:, 0], grid, below), "uniform").pvalue > LEAST_P


def test_shares_with_tiny_concentrations_keep_their_means():
    prior = parse_prior({"p": {"dist": "dirichlet", "concentration": [1e-4, 2e-4, 1e-3, 7e-4]}})
    draws = draw_prior(prior.table, DRAWS, key=1)
    shares = draws.theta[:, prior.vectors["p"].columns]
    assert np.isfinite(draws.log_density).all() and shares.min() > 0 and shares.max() < 1
    np.testing.assert_allclose(shares.sum(axis=1), 1, rtol=1e-14)
    for own, mean in zip(shares.T, [0.05, 0.1, 0.5, 0.35], strict=True):
        assert_mean(own, mean)


@pytest.mark.parametrize(
    ("block", "reference", "ends"),
    [
        ({"dist": "normal", "mean": -86, "sd": 1, "low": 0}, stats.norm(-86), (0, 0.5)),
        ({"dist": "normal", "mean": 86, "sd": 1, "low": -0.01, "high": 0}, stats.norm(86), (-0.01, 0)),
        ({"dist": "lognormal", "log_mean": 0, "log_sd": 0.01, "low": 2}, stats.lognorm(0.01), (2, 2.02)),
        ({"dist": "exponential", "rate": 1, "low": 2000}, stats.expon(), (2000, 2040)),
        ({"dist": "gamma", "shape": 900, "rate": 1, "high": 10}, stats.gamma(900), (9.5, 10)),
        ({"dist": "inverse_gamma", "shape": 3, "scale": 2000, "high": 1}, stats.invgamma(3, scale=2000), (0.98, 1)),
        (beta(2, 3000, low=0.5), stats.beta(2, 3000), (0.5, 0.508)),
    ],
)
def test_a_bound_may_lie_where_the_probability_underflows(block, reference, ends):
    prior = parse_prior({"x": block}).table
    draws, grid = draw_prior(prior, 500, key=1), np.linspace(*ends, 100_001)
    x, top = draws.theta[:, 0], reference.logpdf(grid).max()
    below = integrate.cumulative_trapezoid(np.exp(reference.logpdf(grid) - top), grid, initial=0)
    density = reference.logpdf(x) - top - np.log(below[-1]) + (np.log(x) if prior.logged[0] else 0)
    np.testing.assert_allclose(draws.log_density, density, atol=1e-6)
    assert stats.kstest(np.interp(x, grid, below / below[-1]), "uniform").pvalue > LEAST_P


def test_a_count_may_be_bounded_where_the_probability_underflows():
    draws = draw_prior(parse_prior({"x": {"dist": "poisson", "mean": 2000, "high": 400}}).table, 500, key=1)
    logs = special.log_softmax(stats.poisson.logpmf(np.arange(401), 2000))
    np.testing.assert_allclose(draws.log_density, logs[draws.theta[:, 0].astype(int)], atol=1e-8)
    assert_mean(draws.theta[:, 0], np.exp(logs) @ np.arange(401))


def test_a_normal_a_billion_sds_from_its_bound_is_exponential():
    draws = draw_prior(parse_prior({"x": {"dist": "normal", "mean": -1, "sd": 1e-9, "low": 0}}).table, 500, key=1)
    np.testing.assert_allclose(draws.log_density, stats.expon(scale=1e-18).logpdf(draws.theta[:, 0]))
    assert_mean(draws.theta[:, 0], 1e-18)


def test_the_far_tails_hold_little_of_the_prior():
    block = {
        "spread": {"dist": "half_cauchy", "scale": 1},
        "count": {"dist": "poisson", "mean": 0.1},
        "chance": beta(0.01, 0.01),
        "shares": {"dist": "dirichlet", "concentration": [0.01, 2]},
        "step": {"dist": "normal", "mean": 0, "sd": "spread", "size": 20},
    }
    prior = parse_prior(block).table
    theta = draw_prior(prior, 3000, key=1).theta
    assert sum(is_remote(prior, row) for row in theta) <= stats.binom.isf(LEAST_P, len(theta), 1e-3)
    usual = theta[0]
    assert not is_remote(prior, usual)
    assert is_remote(prior, np.append(usual[:-1], 6 * usual[0]))
    assert is_remote(prior, np.append(usual[:-20], np.full(20, 2.5 * usual[0])))
