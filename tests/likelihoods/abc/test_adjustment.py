"""Regression adjustment: whole runs, and then hard cases on accepted draws made for them."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from abcsmc.analysis.posterior import load_posterior
from abcsmc.likelihoods.abc.adjustment import adjusted
from abcsmc.likelihoods.abc.kernel import euclidean_kernel
from abcsmc.sampling.base import Problem, Sample
from abcsmc.spec.priors import parse_prior
from tests.support import GAUSSIAN, fit
from tests.support.harness import Exact, Z, assert_posterior

FLAT = {"dist": "uniform", "low": -10, "high": 10}
UNBOUNDED = {"dist": "normal", "mean": 0, "sd": 10}


@pytest.mark.parametrize(
    "algorithm",
    [
        {"name": "rejection", "particles": 6000, "adjust": "linear"},
        {"name": "rejection", "particles": 6000, "adjust": "heteroscedastic", "kernel": "epanechnikov"},
        {"name": "smc_abc", "particles": 6000, "adjust": "linear", "group_size": 3},
        {"name": "pmc_abc", "particles": 6000, "adjust": "linear"},
        {"name": "mcmc_abc", "iterations": 10_000, "adjust": "linear"},
    ],
    ids=lambda algorithm: f"{algorithm['name']}-{algorithm['adjust']}",
)
def test_a_wide_tolerance_gives_the_exact_posterior(algorithm):
    result = fit(GAUSSIAN | {"algorithm": algorithm | {"tolerance": 2.0}})
    assert_posterior(result, "theta", Exact.of(stats.norm(0.5, 0.5**0.5)))
    assert result.summary["warnings"] == []
    groups = load_posterior(result.path).seeds[0].groups
    stored = groups["sample_stats" if algorithm["name"] == "mcmc_abc" else "particles"]
    assert stored["unadjusted_theta"].std() > 0.8
    assert ("r_hat" in result.summary["parameters"]["theta"]) == (algorithm["name"] == "mcmc_abc")


def adjust(prior, theta, summaries, observed, method="linear", log_weight=None):
    """Accepted draws, adjusted. Returns the sample and the warnings."""
    parsed, warnings = parse_prior(prior), []
    theta, summaries = (np.column_stack(columns).astype(float) for columns in (theta, summaries))
    count = summaries.shape[1]
    model = SimpleNamespace(parameters=parsed.names, summary_names=[f"s{i}" for i in range(count)])
    abc = euclidean_kernel(np.array(observed, float))
    details = {"distance": np.linalg.norm(abc.gaps(summaries), axis=1), "summaries": summaries}
    sample = Sample(theta, np.zeros(len(theta)) if log_weight is None else log_weight, details=details)
    run = SimpleNamespace(warn=warnings.append)
    return adjusted(run, Problem(model, parsed.table), abc, sample, method), " ".join(warnings)


def assert_distribution(values, cdf):
    """The Kolmogorov distance, at about the harness's level."""
    assert stats.kstest(values, cdf).statistic < Z / 2 / np.sqrt(len(values))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_a_positive_parameter_is_regressed_on_the_log_scale(rng):
    gaps = rng.uniform(-1.5, 1.5, 4000)
    theta = rng.gamma(3, size=4000) * np.exp(gaps)
    sample, warnings = adjust({"a": {"dist": "exponential", "rate": 0.01}}, [theta], [gaps], [0])
    assert_distribution(sample.theta[:, 0], stats.gamma(3).cdf)
    assert not warnings


def test_heteroscedastic_corrects_the_spread(rng):
    gaps = rng.uniform(-1, 1, 4000)
    theta = gaps + rng.normal(size=4000) * np.exp(1.5 * gaps)
    sample, _ = adjust({"a": UNBOUNDED}, [theta], [gaps], [0], "heteroscedastic")
    assert_distribution(sample.theta[:, 0], stats.norm.cdf)
    assert adjust({"a": UNBOUNDED}, [theta], [gaps], [0])[0].theta.std() > 1.5


@pytest.mark.parametrize("data", [0.0, 7.0, -9.47])
def test_a_sharp_peak_on_a_broad_base_survives_the_bounds(rng, data):
    simulated = data + rng.uniform(-0.4, 0.4, 4000)
    theta = simulated + rng.normal(size=4000) * rng.choice([0.1, 1.0], 4000)
    inside = np.abs(theta) < 10
    sample, _ = adjust({"a": FLAT}, [theta[inside]], [simulated[inside]], [data])

    def mass(x):
        return stats.norm.cdf(x, data, 0.1) + stats.norm.cdf(x, data, 1)

    assert_distribution(sample.theta[:, 0], lambda x: (mass(x) - mass(-10)) / (mass(10) - mass(-10)))


def test_dependent_bounds_hold_and_fixed_expressions_follow(rng):
    gaps = rng.uniform(-1, 3, 2000)
    birth = np.exp(gaps + 0.3 * rng.normal(size=2000))
    death = birth / 2 * rng.random(2000)
    prior = {
        "birth": {"dist": "exponential", "rate": 0.1},
        "half": "birth / 2",
        "death": {"dist": "uniform", "low": 0, "high": "half"},
    }
    sample, warnings = adjust(prior, [birth, birth / 2, death], [gaps], [0])
    new_birth, half, new_death = sample.theta.T
    np.testing.assert_allclose(half, new_birth / 2)
    assert_distribution(new_death / half, stats.uniform.cdf)
    np.testing.assert_array_equal(sample.details["unadjusted_death"], death)
    assert "death lies against a bound" in warnings


def test_a_posterior_many_decades_above_a_log_uniform_bound_is_not_against_it(rng):
    gaps = rng.uniform(-1, 1, 2000)
    rate = 10 ** (-8 + gaps + 0.5 * rng.normal(size=2000))
    sample, warnings = adjust({"rate": {"dist": "log_uniform", "low": 1e-13, "high": 1e-3}}, [rate], [gaps], [0])
    assert not warnings
    assert_distribution(np.log10(sample.theta[:, 0]), stats.norm(-8, 0.5).cdf)


def test_integers_stay_and_so_do_draws_that_they_would_put_outside_the_prior(rng):
    gaps = rng.uniform(-1, 3, 2000)
    top = 5 + gaps + rng.random(2000)
    count = np.floor(top * rng.random(2000))
    prior = {
        "top": {"dist": "uniform", "low": 1, "high": 20},
        "k": {"dist": "integer", "low": 0, "high": "top"},
    }
    sample, warnings = adjust(prior, [top, count], [gaps], [0])
    np.testing.assert_array_equal(sample.theta[:, 1], count)
    assert (sample.theta[:, 1] <= sample.theta[:, 0]).all()
    assert "integer parameters unadjusted: k" in warnings
    assert "as they were" in warnings


def test_constant_and_collinear_summaries_change_nothing_but_the_warnings(rng):
    gaps = rng.uniform(-1, 1, 2000)
    theta = gaps + 0.3 * rng.normal(size=2000)
    sample, warnings = adjust({"a": UNBOUNDED}, [theta], [gaps, 1e6 * gaps, gaps * 0 + 3], [0, 0, 3])
    assert_distribution(sample.theta[:, 0], stats.norm(0, 0.3).cdf)
    assert "collinear" in warnings
    assert "constant over the accepted simulations: s2" in warnings


def test_noise_free_summaries_are_named(rng):
    first, second = rng.uniform(-1, 1, (2, 2000))
    sample, warnings = adjust({"a": FLAT, "b": FLAT}, [first, second], [first + second], [0])
    assert "noise-free" in warnings
    assert np.abs(sample.theta.sum(axis=1)).max() < 0.01


def test_extrapolation_warns_stays_in_the_support_and_lowers_the_ess(rng):
    gaps = rng.uniform(5, 6, 2000)
    theta = rng.beta(20, 20, 2000) + 0.3 * (5.5 - gaps)
    sample, warnings = adjust({"a": {"dist": "beta", "a": 2, "b": 2}}, [theta], [gaps], [0])
    assert "extrapolate" in warnings
    assert ((sample.theta > 0) & (sample.theta < 1)).all()
    assert sample.ess_limit < 10


@pytest.mark.parametrize(("count", "spread", "cause"), [(8, 1.0, "too few draws"), (500, 0.0, "constant")])
def test_nothing_moves_without_a_regression(rng, count, spread, cause):
    theta = rng.normal(size=count)
    sample, warnings = adjust({"a": UNBOUNDED}, [theta], [spread * rng.normal(size=count)], [0])
    np.testing.assert_array_equal(sample.theta[:, 0], theta)
    np.testing.assert_array_equal(sample.details["unadjusted_a"], theta)
    assert cause in warnings


def test_particles_without_weight_are_ignored(rng):
    gaps = rng.uniform(-1, 1, 2000)
    theta, log_weight = gaps + 0.3 * rng.normal(size=2000), np.zeros(2000)
    gaps[:500], log_weight[:500] = np.nan, -np.inf
    sample, _ = adjust({"a": UNBOUNDED}, [theta], [gaps], [0], log_weight=log_weight)
    assert_distribution(sample.theta[500:, 0], stats.norm(0, 0.3).cdf)
    np.testing.assert_array_equal(sample.log_weight, log_weight)
