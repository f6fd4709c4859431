"""gibbs, hybrid_mh and interacting_mh, against the Kalman filter and smoother."""

from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError, SimulatorError
from abcsmc.execution.driver import Driver
from tests.support import assert_same_draws, experiment_of, fit
from tests.support.harness import Exact, assert_mean, assert_moments, assert_posterior
from tests.support.kalman import PRIOR, SERIES, kalman, linear_gaussian_posterior

pytestmark = pytest.mark.long

NAMES = ["gibbs", "hybrid_mh", "interacting_mh"]
GAPS = [None, *SERIES[1:4], None, None, *SERIES[6:9], None]
SECOND = [9.0, 12.5, 10.1, None, None, 21.0, 19.4, 30.2, 27.7, 35.0]
GRID = np.linspace(-6, 6, 6000)


def linear(name, data=SERIES, prior=PRIOR, **options):
    return {"model": "linear_gaussian", "data": data, "prior": prior, "algorithm": {"name": name, **options}}


def own(name, model=None, **options):
    file = Path(__file__).with_name("two_states.py")
    return {
        "model": {"file": str(file), "states": ["a", "b"], "spread": 1.0, "largest_theta": 99.0} | (model or {}),
        "data": [list(row) for row in zip(GAPS, SECOND, strict=True)],
        "prior": {"drift": {"dist": "gamma", "shape": 2, "rate": 1}, **PRIOR},
        "algorithm": {"name": name, **options},
    }


def assert_states(paths, means, sds):
    """The stored paths are tens of iterations apart, and so as good as independent."""
    for t, values in enumerate(paths.T):
        assert_mean(values, means[t], what=f"state {t}")
        assert_mean((values - means[t]) ** 2, sds[t] ** 2, what=f"state {t}'s variance")


@pytest.mark.parametrize("data", [SERIES, GAPS], ids=["whole", "gaps"])
@pytest.mark.parametrize("name", NAMES)
def test_the_parameter_and_the_states_are_exact(name, data):
    result, exact = fit(linear(name, data, iterations=20_000) | {"seeds": [1, 2, 3]}), linear_gaussian_posterior(data)
    assert_posterior(result, "theta", exact.theta, least_ess=5000)
    if data is SERIES:
        assert_moments(result, "theta", 0.8739, 0.2462, rounding=5e-5)
    assert_states(result.states["x"], exact.state_means, exact.state_sds)
    assert 600 <= len(result.states["x"]) <= 1200
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("half_life", [None, 500])
def test_full_interaction_does_not_shrink_the_posterior(half_life):
    options = {"chains": 50, "iterations": 3000, "interaction": 1, "interaction_half_life": half_life}
    result, exact = fit(linear("interacting_mh", **options)), linear_gaussian_posterior()
    assert_posterior(result, "theta", exact.theta, least_ess=10_000)
    assert_states(result.states["x"], exact.state_means, exact.state_sds)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({"dist": "lognormal", "log_mean": -1, "log_sd": 0.7}, stats.lognorm(0.7, scale=np.exp(-1)).pdf),
        ({"dist": "normal", "mean": 0, "sd": 0.3, "high": 0.5}, lambda x: stats.norm.pdf(x, 0, 0.3) * (x < 0.5)),
    ],
    ids=["lognormal", "truncated"],
)
def test_gibbs_is_exact_under_a_prior_that_is_not_conjugate(prior, density):
    result = fit(linear("gibbs", prior={"theta": prior}))
    assert_posterior(result, "theta", Exact(GRID, density(GRID) * np.exp(kalman(SERIES, GRID).log_likelihood)))


@pytest.mark.parametrize("name", NAMES)
def test_a_users_model_with_vector_states_a_random_start_and_gaps(name):
    result = fit(own(name, iterations=10_000))
    first = kalman(GAPS, GRID, initial_mean=4 * GRID)
    second = kalman(SECOND, 1 + 0 * GRID, initial_mean=4 * GRID, initial_sd=5.0, drift=GRID)
    for parameter, state, smoothed, prior in (
        ("theta", "a", first, stats.norm(1, 2)),
        ("drift", "b", second, stats.gamma(2)),
    ):
        exact = Exact(GRID, np.exp(smoothed.log_likelihood) * prior.pdf(GRID))
        assert_posterior(result, parameter, exact)
        means = smoothed.means @ exact.mass
        sds = np.sqrt((smoothed.variances + smoothed.means**2) @ exact.mass - means**2)
        assert_states(result.states[state], means, sds)
    assert result.summary["warnings"] == []


def test_a_wrong_conditional_for_the_states_is_found_out():
    result = fit(own("gibbs", {"spread": 0.7}, iterations=1000))
    assert any("`conditional_state` do not fit" in warning for warning in result.summary["warnings"])


def test_a_model_runs_as_python_as_it_does_compiled():
    options = {"chains": 2, "iterations": 20, "burn_in": 20, "start": "prior"}
    for name in ("gibbs", "interacting_mh"):
        python, compiled = (fit(own(name, {"compile": flag}, **options), workers=1) for flag in (False, True))
        np.testing.assert_allclose(python.states["b"], compiled.states["b"], rtol=1e-6)


def test_a_failure_names_the_users_line_or_counts_as_rejected():
    with pytest.raises(SimulatorError, match=r"(?s)theta is too large.*two_states.py|two_states.py.*theta is too"):
        fit(own("hybrid_mh", {"largest_theta": 0.9}))
    result = fit(own("hybrid_mh", {"largest_theta": 0.9, "on_error": "reject"}, iterations=500))
    assert result.posterior["theta"].max() <= 0.9
    assert any("raised an error" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("name", NAMES)
def test_draws_depend_on_neither_workers_nor_pace_nor_extension(name, monkeypatch):
    options = {"chains": 5, "burn_in": 100, "thin": 3}
    whole = fit(own(name, iterations=600, **options), workers=1)
    assert_same_draws(whole, fit(own(name, iterations=600, **options), workers=3))
    paces = cycle([1, 7, 2, 50])
    monkeypatch.setattr(Driver, "pace", lambda _: next(paces))
    fit(own(name, iterations=200, **options), out="extended")
    extended = fit(own(name, iterations=600, **options), out="extended")
    np.testing.assert_array_equal(whole.posterior["theta"], extended.posterior["theta"])
    np.testing.assert_array_equal(whole.states["a"], extended.states["a"])


def test_the_ess_of_interacting_chains_is_honest():
    seeds = range(1, 41)
    result = fit(linear("interacting_mh", iterations=1500, interaction=1) | {"seeds": list(seeds)}, workers=1)
    means = result.posterior["theta"].reshape(len(seeds), -1).mean(axis=1)
    claimed = result.summary["parameters"]["theta"]["mcse"] ** 2 * len(seeds)
    low, high = stats.chi2(len(seeds) - 1).ppf([1e-4, 1 - 1e-4]) / (len(seeds) - 1)
    assert low < means.var(ddof=1) / claimed < high


@pytest.mark.parametrize("name", NAMES)
def test_a_budget_is_spent_and_holds(name):
    summary = fit(linear(name) | {"budget": {"simulations": 9000}}).summary
    assert 8000 < summary["simulations"] <= 9000
    assert (summary["stop_reason"], summary["stopped_short"]) == ("budget", False)


def test_a_budget_that_ends_in_the_burn_in_falls_short():
    summary = fit(linear("hybrid_mh", burn_in=1000) | {"budget": {"simulations": 500}}).summary
    assert summary["stopped_short"]
    assert "in the burn-in" in summary["warnings"][0]


def test_states_that_cannot_move_are_named():
    spec = linear("hybrid_mh", iterations=1000) | {"model": {"name": "linear_gaussian", "observation_sd": 1e-3}}
    assert any("hardly ever changes" in warning for warning in fit(spec).summary["warnings"])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (linear("gibbs") | {"model": "fishery"}, "conditional_state"),
        (linear("hybrid_mh", [1.0]) | {"model": "gaussian"}, "log_transition"),
        (linear("interacting_mh", chains=1), "two or more"),
    ],
)
def test_what_cannot_work_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        experiment_of(spec).sampler  # noqa: B018 - making the sampler checks it
