"""Posteriors with mass next to a bound or in several modes, and models that fail far out in the prior's tails."""

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError, SimulatorError
from tests.support import experiment_of, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior, assert_within_error

pytestmark = pytest.mark.long

# One model serves every case, so that it is compiled once.
MODEL = """
import numpy as np

def log_likelihood(data, x, a, kind):
    if kind == 0:
        return np.sum(data * np.log(x) + (10 - data) * np.log1p(-x))
    if kind == 1:
        return np.sum(data * np.log(x) - x)
    near = -0.5 * np.sum((data - x) ** 2)
    if kind == 2:
        return near + np.logaddexp(-0.5 * ((a - 2) / 0.02) ** 2 + np.log(10), -0.5 * ((a + 2) / 0.2) ** 2)
    if kind > 2 and abs(a) > kind:
        raise ValueError("a is too large")
    return near
"""
BINOMIAL, POISSON, TWO_MODES, NORMAL = 0, 1, 2, -1
STANDARD = {"dist": "normal", "mean": 0, "sd": 1}
NOISY = np.array([1.0, -0.5, 0.3, 2.0])


def spec_of(kind, data, prior, algorithm="mcmc"):
    prior = prior | {"x": prior["x"] | {"size": 4}, "kind": float(kind)}
    model = {"file": str(write("model.py", MODEL))}
    return {"model": model, "data": [float(y) for y in data], "prior": prior, "algorithm": algorithm}


def margins(first, second, density):
    return Exact(first, density.sum(axis=1)), Exact(second, density.sum(axis=0))


def quantiles(distribution, count=600):
    return distribution.ppf((np.arange(count) + 0.5) / count)


LONGER, TEMPERED = {"name": "mcmc", "iterations": 15_000}, {"name": "tempered_smc", "particles": 6000}


@pytest.mark.parametrize("algorithm", [LONGER, TEMPERED], ids=["mcmc", "tempered_smc"])
def test_chances_that_round_to_one_keep_their_mass(algorithm):
    data, a, k = [10, 10, 3, 10], quantiles(stats.uniform()), quantiles(stats.lognorm(1))
    prior = {
        "a": {"dist": "uniform", "low": 0, "high": 1},
        "k": {"dist": "lognormal", "log_mean": 0, "log_sd": 1},
        "x": {"dist": "beta", "a": "a * k", "b": "(1 - a) * k"},
    }
    result = fit(spec_of(BINOMIAL, data, prior, algorithm))
    density = np.prod([stats.betabinom.pmf(y, 10, np.outer(a, k), np.outer(1 - a, k)) for y in data], axis=0)
    for name, exact in zip("ak", margins(a, k, density), strict=True):
        assert_posterior(result, name, exact)
    if algorithm is TEMPERED:
        assert_evidence(result, np.log(density.mean() / 120))  # the model leaves out 10 choose 3


@pytest.mark.parametrize("shape", [1, 0.1])
def test_rates_that_underflow_keep_their_mass(shape):
    data, a, b = [0, 0, 3, 0], quantiles(stats.gamma(shape), 3000), quantiles(stats.expon())
    prior = {
        "a": {"dist": "gamma", "shape": shape, "rate": 1},
        "b": {"dist": "exponential", "rate": 1},
        "x": {"dist": "gamma", "shape": "a", "rate": "b"},
    }
    result = fit(spec_of(POISSON, data, prior, LONGER))
    density = np.prod([stats.nbinom.pmf(y, a[:, None], b / (1 + b)) for y in data], axis=0)
    for name, exact in zip("ab", margins(a, b, density), strict=True):
        assert_posterior(result, name, exact)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("algorithm", ["rejection", "smc_abc", "pmc_abc", "mcmc_abc"])
def test_abc_keeps_the_mass_next_to_a_bound(algorithm):
    model = write("coin.py", "def simulate(rng, p):\n    return rng.binomial(10, p)")
    prior = {"b": {"dist": "uniform", "low": 0, "high": 0.2}, "p": {"dist": "beta", "a": 0.1, "b": "b"}}
    size = {"iterations": 30_000} if algorithm == "mcmc_abc" else {"particles": 5000}
    algorithm = {"name": algorithm, "tolerance": 0.5, **size}
    result = fit({"model": {"file": str(model)}, "data": [10], "prior": prior, "algorithm": algorithm})
    b = quantiles(stats.uniform(0, 0.2), 2000)
    assert_posterior(result, "b", Exact(b, stats.betabinom.pmf(10, 10, 0.1, b)))


def test_piecewise_abc_refuses_a_prior_whose_mass_it_would_lose():
    prior = {"survival": {"dist": "beta", "a": 1, "b": 0.03}, "arrivals": 1.0}
    with pytest.raises(InputError, match="too near a bound for piecewise_abc"):
        fit({"model": "inar", "data": [2, 3, 4], "prior": prior, "algorithm": "piecewise_abc"})


def test_a_fixed_walk_says_which_scale_it_is_on():
    prior = {"a": {"dist": "exponential", "rate": 1}, "x": {"dist": "gamma", "shape": "a", "rate": 1}}
    (caution,) = experiment_of(spec_of(POISSON, [0] * 4, prior, {"name": "mcmc", "proposal_sd": 1})).sampler.cautions
    assert "on the log scale" in caution and "for x," in caution


def test_a_hierarchy_of_truncated_normals():
    a, t = quantiles(stats.norm(0, 2)), quantiles(stats.halfnorm())
    prior = {
        "a": {"dist": "normal", "mean": 0, "sd": 2},
        "t": {"dist": "half_normal", "sd": 1},
        "x": {"dist": "normal", "mean": "a", "sd": "t", "low": 0},
    }
    result, m, variance = fit(spec_of(NORMAL, NOISY, prior, LONGER)), a[:, None], 1 + t**2
    logs = sum(
        stats.norm.logpdf(y, m, variance**0.5)
        + stats.norm.logcdf((m + y * t**2) / (t * variance**0.5))
        - stats.norm.logcdf(m / t)
        for y in NOISY
    )
    for name, exact in zip("at", margins(a, t, np.exp(logs)), strict=True):
        assert_posterior(result, name, exact)


def test_every_chain_that_updates_in_turn_visits_a_narrow_mode_and_a_wide_one():
    prior = {"a": STANDARD | {"sd": 3}, "tau": {"dist": "half_normal", "sd": 1}, "x": STANDARD | {"sd": "tau"}}
    a = np.linspace(-4, 3, 20_000)
    exact = Exact(a, stats.norm.pdf(a, 0, 3) * (stats.norm.pdf(a, 2, 0.02) + stats.norm.pdf(a, -2, 0.2)))
    for seed in range(1, 5):
        result = fit(spec_of(TWO_MODES, NOISY, prior) | {"seeds": [seed]})
        assert_posterior(result, "a", exact)
        for chain in result.posterior["a"]:
            assert_within_error(np.mean(chain > 0), 0.5, 0.5 / np.sqrt(1000), "a chain's share in the narrow mode")


@pytest.mark.parametrize("algorithm", ["mcmc", {"name": "mcmc", "updates": "separate"}, "tempered_smc"], ids=str)
def test_an_error_far_out_in_the_prior_is_rejected_and_counted(algorithm):
    prior = {"a": STANDARD, "x": STANDARD}
    result = fit(spec_of(4.2, NOISY, prior, TEMPERED if algorithm == "tempered_smc" else algorithm))
    assert_posterior(result, "a", Exact.of(stats.truncnorm(-4.2, 4.2)))
    assert any("raised an error far out in the prior's tails" in warning for warning in result.summary["warnings"])


def test_an_error_in_the_bulk_of_the_prior_or_at_given_values_still_stops():
    with pytest.raises(SimulatorError, match="a is too large"):
        fit(spec_of(2.5, NOISY, {"a": STANDARD, "x": STANDARD}))
    with pytest.raises(SimulatorError, match="a is too large"):
        abcsmc.likelihood(spec_of(4.2, NOISY, {"a": STANDARD, "x": STANDARD}), at={"a": 50, "x": 0})


def test_a_solver_that_stops_early_far_out_in_the_prior_is_rejected():
    source = "def simulate(rng, a):\n    return rng.normal(a, 1.0, 1 if a > 3.6 else 2)"
    algorithm = {"name": "rejection", "simulations": 100_000, "tolerance": 1e6}
    model = {"file": str(write("early.py", source))}
    result = fit({"model": model, "data": [0.0, 0.0], "prior": {"a": STANDARD}, "algorithm": algorithm})
    assert_posterior(result, "a", Exact.of(stats.truncnorm(-np.inf, 3.6)))
    assert any("far out in the prior's tails" in warning for warning in result.summary["warnings"])
