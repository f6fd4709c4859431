"""Failures, integers, bounds, scales and budgets, for the samplers that estimate a likelihood."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import SimulatorError
from tests.support import cli, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior

pytestmark = pytest.mark.long

STEERED = {
    "dc_abc": {"name": "dc_abc", "simulations": 20_000},
    "dc_abc, adaptive": {"name": "dc_abc", "simulations": 20_000, "proposal": "adaptive"},
    "gimh": {"name": "gimh"},
    "mcwm": {"name": "mcwm", "iterations": 1000, "group_size": 100},
    "augmented_gimh": {"name": "augmented_gimh"},
    "tempered_smc": {"name": "tempered_smc", "likelihood": "steered"},
}
ALL = STEERED | {"pmmh": {"name": "pmmh"}, "tempered_smc, filter": {"name": "tempered_smc", "likelihood": "filter"}}
WITHOUT_LATENTS = [name for name in STEERED if name != "augmented_gimh"]
GRID = np.arange(-7.9995, 8, 0.001)
NORMAL = {"dist": "normal", "mean": 0}


def awkward(algorithm, nan_above=99.0, raises_above=99.0):
    file = str(Path(__file__).with_name("awkward_likelihoods.py"))
    return {
        "model": {"file": file, "nan_above": nan_above, "raises_above": raises_above},
        "data": [1],
        "prior": {"tiny": NORMAL | {"sd": 1e-9}, "huge": NORMAL | {"sd": 1e6}},
        "algorithm": algorithm,
        "seeds": "1-2",
    }


def counts(algorithm, data, prior):
    return {"model": "poisson", "data": data, "prior": {"theta": prior}, "algorithm": algorithm, "seeds": "1-2"}


def warnings_of(result):
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize("name", ALL)
def test_nan_is_rejected_and_counted_on_scales_of_a_billionth_and_a_million(name):
    result = fit(awkward(ALL[name], nan_above=1.0))
    density = stats.norm.pdf(GRID) * stats.norm.pdf(1 - GRID)
    assert_posterior(result, "tiny", Exact(GRID * 1e-9, density * (GRID < 1)))
    assert_posterior(result, "huge", Exact(GRID * 1e6, density))
    assert "NaN" in warnings_of(result)
    if name.startswith(("dc_abc", "tempered_smc")):
        assert_evidence(result, np.log(density[GRID < 1].sum() * density.sum() * 1e-6))


@pytest.mark.parametrize("name", ALL)
def test_when_every_estimate_is_nan_the_run_says_so(name):
    finished = cli("run", write("spec.yaml", awkward(ALL[name], nan_above=-99.0)), "--seeds", "1")
    assert finished.status == 1
    assert "NaN" in finished.err


@pytest.mark.parametrize("name", ALL)
def test_an_error_names_the_parameters_and_the_line(name):
    with pytest.raises(SimulatorError, match=r"(?s)tiny = .*too large.*awkward_likelihoods\.py, line 11"):
        fit(awkward(ALL[name], raises_above=0.9), seeds=[1])


@pytest.mark.parametrize("name", WITHOUT_LATENTS)
def test_an_integer_parameter(name):
    result = fit(counts(STEERED[name], [2], {"dist": "poisson", "mean": 5, "low": 1}))
    values = np.arange(1, 40)
    assert set(result.posterior["theta"].ravel()) <= set(values)
    assert_posterior(result, "theta", Exact(values, stats.poisson.pmf(values, 5) * stats.poisson.pmf(2, values)))


@pytest.mark.parametrize("name", WITHOUT_LATENTS)
def test_a_posterior_piled_against_a_bound(name):
    result = fit(counts(STEERED[name], [0], {"dist": "exponential", "rate": 0.5}))
    assert result.posterior["theta"].min() > 0
    assert_posterior(result, "theta", Exact.of(stats.expon(scale=1 / 1.5)))


def test_augmented_gimh_serves_an_integer_and_a_bound():
    spec = awkward(ALL["augmented_gimh"])
    spec["prior"] = {"units": {"dist": "integer", "low": -1, "high": 3}, "tiny": "units * 1e-9"}
    spec["prior"]["huge"] = {"dist": "exponential", "rate": 2e-6}
    result, values, positive = fit(spec), np.arange(-1, 4), GRID[GRID > 0]
    assert_posterior(result, "units", Exact(values, stats.norm.pdf(1 - values)))
    assert_posterior(result, "huge", Exact(positive * 1e6, np.exp(-2 * positive) * stats.norm.pdf(1 - positive)))


@pytest.mark.parametrize("name", ["pmmh", "tempered_smc, filter", "hybrid_mh", "interacting_mh"])
def test_state_space_samplers_serve_an_integer_and_a_bound(name):
    # Only the second row is seen: X1 ~ N(4, 3²), X2 ~ N(theta X1, 3²) and y ~ N(2 X2, 5²).
    def likelihood(theta):
        return stats.norm.pdf(3, 8 * theta, np.sqrt(36 * theta**2 + 61))

    spec = {"model": "linear_gaussian", "data": [None, 3], "algorithm": ALL.get(name, name), "seeds": "1-2"}
    values, positive = np.arange(-3, 4), GRID[GRID > 0]
    result = fit(spec | {"prior": {"theta": {"dist": "integer", "low": -3, "high": 3}}})
    assert_posterior(result, "theta", Exact(values, likelihood(values)))
    result = fit(spec | {"prior": {"theta": {"dist": "exponential", "rate": 2}}})
    assert_posterior(result, "theta", Exact(positive, np.exp(-2 * positive) * likelihood(positive)))


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("budget", [50, 3000])
def test_no_budget_is_ever_broken(name, budget):
    spec = awkward(ALL[name]) | {"budget": {"simulations": budget}, "seeds": [1]}
    finished = cli("run", write("spec.yaml", spec))
    if budget == 50 and finished.status in (1, 2):
        assert "budget" in finished.err
    else:
        assert budget / 20 < abcsmc.load("results/spec").summary["simulations"] <= budget


@pytest.mark.parametrize("name", ["gimh", "mcwm", "augmented_gimh", "pmmh"])
def test_a_stuck_chain_is_called_so(name):
    assert "stuck" in warnings_of(
        fit(awkward({"name": name, "proposal_sd": 1e7, "iterations": 300}, raises_above=1e30))
    )


def test_weights_that_rest_on_a_few_draws_are_called_so():
    result = fit(counts({"name": "dc_abc", "simulations": 2000}, [50], {"dist": "uniform", "low": 0, "high": 1e4}))
    assert "independent draws" in warnings_of(result)
