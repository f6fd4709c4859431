"""Piecewise ABC, against conjugate posteriors and the exact likelihood of INAR(1)."""

import numpy as np
import pytest
import yaml
from scipy import stats

from abcsmc.errors import InputError
from abcsmc.numerics.factor_estimates import fit_gaussian, kernel_correction
from tests.support import CONFIGS, DATA, assert_same_draws, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior
from tests.support.oracles import inar_log_likelihood

pytestmark = pytest.mark.long

MODEL = """
def next_value(rng, previous, t, rate, share, blur):
    noise = blur * rng.standard_normal()
    return rng.poisson(rate * (1 + round(previous[1]))) + noise, rng.binomial(2 + t % 2, share)
"""
ROWS = np.array([[0, 1], [2, 2], [4, 0], [1, 1], [3, 1], [1, 3], [6, 1], [2, 0], [2, 1], [1, 2], [5, 0]])
PRIOR = {"rate": {"dist": "gamma", "shape": 4, "rate": 5}, "share": {"dist": "beta", "a": 2, "b": 5}}
RATE = stats.gamma(4 + ROWS[1:, 0].sum(), scale=1 / (5 + (1 + ROWS[:-1, 1]).sum()))
SHARE = stats.beta(2 + ROWS[1:, 1].sum(), 5 + 25 - ROWS[1:, 1].sum())


def own(data=ROWS, blur=0.0, **options):
    return {
        "model": {"file": str(write("markov.py", MODEL)), "blur": blur},
        "data": np.asarray(data).tolist(),
        "prior": PRIOR,
        "algorithm": {"name": "piecewise_abc", **options},
    }


def test_a_users_model_with_vector_rows_meets_its_conjugate_posterior():
    result = fit(own(particles=15_000))
    assert_posterior(result, "rate", Exact.of(RATE))
    assert_posterior(result, "share", Exact.of(SHARE))
    assert result.summary["warnings"] == []
    assert (result.summary["stop_reason"], result.summary["tolerance"]) == ("completed", 0)


@pytest.mark.parametrize("estimate", ["kernel", "gaussian"])
def test_inar_meets_its_exact_posterior(estimate):
    spec = yaml.safe_load((CONFIGS / "inar.yaml").read_text())
    algorithm = {"name": "piecewise_abc", "estimate": estimate, "particles": 14_000 if estimate == "kernel" else 7000}
    result = fit(spec | {"data": str(DATA / "inar_synthetic.csv"), "algorithm": algorithm, "seeds": [1]})
    survival, arrivals = np.linspace(0.4, 0.95, 300), np.linspace(0.3, 2.5, 300)
    log_likelihood = inar_log_likelihood(result.observed_data["count"], survival[:, None], arrivals)
    density = np.exp(log_likelihood) * stats.beta.pdf(survival, 2, 2)[:, None] * stats.gamma.pdf(arrivals, 2)
    assert_posterior(result, "survival", Exact(survival, density.sum(axis=1)), least_ess=150)
    assert_posterior(result, "arrivals", Exact(arrivals, density.sum(axis=0)), least_ess=150)
    assert any("approximation" in warning for warning in result.summary["warnings"]) == (estimate == "gaussian")


def test_a_vague_prior_far_from_the_data_is_left_behind():
    vague = {"rate": {"dist": "lognormal", "log_mean": -5, "log_sd": 4}, "share": 0.4}
    result = fit(own(particles=16_000) | {"prior": vague})
    grid = np.linspace(0.3, 3, 3000)
    likelihood = stats.gamma.pdf(grid, 1 + ROWS[1:, 0].sum(), scale=1 / (1 + ROWS[:-1, 1]).sum())
    assert_posterior(result, "rate", Exact(grid, likelihood * stats.lognorm.pdf(grid, 4, scale=np.exp(-5))))


def test_two_modes_are_not_passed_off_as_a_posterior():
    prior = {"root": {"dist": "normal", "mean": 0, "sd": 2}, "rate": "root * root", "share": 0.4}
    warnings = fit(own(particles=3000) | {"prior": prior}).summary["warnings"]
    assert any("not to be trusted" in warning for warning in warnings)


def test_the_ess_is_honest():
    seeds = range(1, 21)
    result = fit(own(particles=400) | {"seeds": list(seeds)}, workers=1)
    low, high = stats.chi2(len(seeds) - 1).ppf([1e-4, 1 - 1e-4]) / (len(seeds) - 1)
    for name in PRIOR:
        claimed = result.summary["parameters"][name]["mcse"] ** 2 * len(seeds)
        assert low < result.posterior[name].mean(axis=1).var(ddof=1) / claimed < high


def test_the_same_draws_on_one_and_three_workers():
    assert_same_draws(*(fit(own(particles=500), workers=workers) for workers in (1, 3)))


@pytest.mark.parametrize(("blur", "particles"), [(0.0, None), (0.0, 10_000), (0.05, None), (0.05, 300)])
def test_a_budget_holds_and_sets_what_was_left_open(blur, particles):
    spec = own(ROWS + np.array([blur, 0]), blur, particles=particles) | {"budget": {"simulations": 400_000}}
    result = fit(spec)
    assert 350_000 < result.summary["simulations"] <= 400_000
    assert result.summary["stopped_short"] == (particles == 10_000)
    assert (result.summary["tolerance"] > 0) == (blur > 0)
    if not blur:
        assert_posterior(result, "rate", Exact.of(RATE), least_ess=100)


def test_a_budget_too_small_for_one_round_says_what_the_draws_are():
    summary = fit(own() | {"budget": {"simulations": 2000}}).summary
    assert summary["simulations"] <= 2000
    assert summary["stopped_short"]
    assert "not the posterior" in summary["warnings"][0]


def test_an_impossible_transition_stalls_and_is_named():
    summary = fit(own([[0, 1], [2, 2], [1, 7], [1, 1]], min_acceptance=1e-4)).summary
    assert summary["stop_reason"] == "stalled"
    assert "matched row 3" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": [[0, 1], [2, 2], [None, 1], [1, 1]]}, "row 3 has a missing value"),
        ({"data": [[0, 1], [2.5, 2]]}, "give `tolerance`"),
        ({"prior": PRIOR | {"rate": {"dist": "poisson", "mean": 2}}}, "integer parameter"),
        ({"model": "gaussian", "data": [1.0], "prior": {"theta": PRIOR["rate"]}}, "next_value"),
    ],
)
def test_what_cannot_work_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        experiment_of(own() | change).sampler  # noqa: B018 - making the sampler checks it


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_kernel_estimate_keeps_the_mean_and_covariance(dimension):
    draws = np.random.default_rng(1).gamma(30, size=(20_000, dimension)).cumsum(axis=1)
    gaussian, axis = fit_gaussian(draws), np.linspace(-5, 5, 41)
    standard = np.column_stack([part.ravel() for part in np.meshgrid(*[axis] * dimension)])
    mass = np.exp(kernel_correction(draws, gaussian.restore(standard), 0.4) - 0.5 * np.sum(standard**2, axis=1))
    mass /= mass.sum()
    # Within a tenth of the draws' own error, which the many factors of a product do not share.
    np.testing.assert_allclose(mass @ standard, 0, atol=0.1 / 20_000**0.5 * 4.5)
    np.testing.assert_allclose((standard.T * mass) @ standard, np.eye(dimension), atol=0.1 / 10_000**0.5 * 4.5)
