import arviz
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from abcsmc.numerics import chain_diagnostics
from abcsmc.numerics.mixture import covariance_factor, mixture_log_densities
from abcsmc.numerics.weights import effective_size_of_mean, systematic_resample, weighted_quantiles
from abcsmc.sampling.proposals.mixture_fit import fit_mixture


def autoregression(correlation, length):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=(4, length)))


CHAINS = {
    "independent": autoregression(0, 1000),
    "sticky": autoregression(0.95, 2001),
    "antithetic": autoregression(-0.5, 500),
    "apart": autoregression(0.5, 500) + np.arange(4)[:, None],
    "unequal spread": autoregression(0.5, 500) * np.arange(1, 5)[:, None],
    "heavy tail": np.exp(3 * autoregression(0.7, 800)),
    "tied": np.round(autoregression(0.8, 800)),
}


@pytest.mark.parametrize("name", CHAINS)
def test_chain_diagnostics_agree_with_arviz(name):
    draws = CHAINS[name]
    assert chain_diagnostics.r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-6)
    for method in ("bulk", "tail", "mean"):
        ours = getattr(chain_diagnostics, f"{method}_ess")(draws)
        assert ours == pytest.approx(arviz.ess(draws, method=method), rel=1e-6)


def test_squared_jump():
    assert chain_diagnostics.squared_jump(np.array([[0.0, 1, 1], [5, 5, 2]])) == 2.5


def test_copies_count_once_and_close_relatives_nearly_so():
    rng = np.random.default_rng(3)
    families = np.repeat(np.arange(100), 10)
    values, weights = rng.normal(size=100)[families], np.ones(1000)
    assert effective_size_of_mean(values, weights, families[:, None]) == pytest.approx(100, rel=0.02)
    lineage = np.column_stack([np.arange(1000), families])
    assert effective_size_of_mean(values + rng.normal(0, 0.01, 1000), weights, lineage) == pytest.approx(100, rel=0.02)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.sampled_from([0, 1e-300, 0.1, 1, 7]), min_size=1, max_size=30).filter(any), st.integers(1, 50))
def test_resampling_gives_each_particle_its_share_to_within_one(weights, count):
    weights = np.array(weights)
    copies = np.bincount(systematic_resample(weights, count, np.random.default_rng(count)), minlength=len(weights))
    assert copies.sum() == count
    assert (np.abs(copies - count * weights / weights.sum()) < 1 + 1e-9).all()
    assert weights[int(weighted_quantiles(np.arange(len(weights)), weights, 0.5))] > 0


@pytest.mark.parametrize("count", [1, 3, 10])
def test_a_covariance_of_few_points_on_wild_scales_is_not_singular(count):
    scales = np.logspace(-9, 6, 8)
    points = np.random.default_rng(4).normal(size=(count, 8)) * scales
    standardised = covariance_factor(points, np.ones(count), fallback=scales) / scales[:, None]
    assert np.linalg.svd(standardised, compute_uv=False).min() > 0.01


def test_a_mixture_finds_two_modes_and_knows_its_own_density():
    rng = np.random.default_rng(5)
    points = rng.normal(size=(1000, 2)) + 20 * (rng.random((1000, 1)) < 0.3)
    mixture = fit_mixture(points, np.ones(1000), np.ones(2), rng)
    shares = np.diff(mixture.cumulative, prepend=0) * (1 - mixture.prior_share)
    at = np.array([[0.0, 0.0], [20, 20], [10, 10]])
    parts = zip(shares, mixture.means, mixture.factors, strict=True)
    expected = sum(share * stats.multivariate_normal(mean, factor @ factor.T).pdf(at) for share, mean, factor in parts)
    found = np.exp(mixture_log_densities(mixture, at, np.full(3, -9.0)))
    np.testing.assert_allclose(found, expected + mixture.prior_share * np.exp(-9))
    assert found[2] < found[1] / 10
