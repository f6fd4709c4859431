import math

import numpy as np
import pytest
import yaml
from scipy import stats

from abcsmc.errors import SimulatorError
from abcsmc.likelihoods.particle_filter import filter_for
from tests.support import CONFIGS, assert_same_draws, experiment_of, fit
from tests.support.harness import Exact, assert_evidence, assert_moments, assert_posterior, assert_within_error
from tests.support.kalman import SERIES, linear_gaussian_posterior
from tests.support.state_space import GAPS, LINEAR, NUTRIA, counter_spec, pair_spec, run_filters

pytestmark = pytest.mark.long

SHORT = {"pmmh": {"name": "pmmh", "iterations": 300}, "tempered_smc": {"name": "tempered_smc", "particles": 200}}


@pytest.mark.parametrize(
    "algorithm", [{"name": "pmmh"}, {"name": "tempered_smc", "particles": 4000}], ids=lambda block: block["name"]
)
@pytest.mark.parametrize(("kind", "data"), [("guided", SERIES), ("bootstrap", GAPS)])
def test_linear_gaussian_parameters_and_states(algorithm, kind, data):
    exact = linear_gaussian_posterior(data)
    result = fit(LINEAR | {"data": data, "algorithm": algorithm | {"filter": kind}})
    assert_posterior(result, "theta", exact.theta)
    if algorithm["name"] == "tempered_smc":
        assert_evidence(result, exact.log_evidence)
    paths = result.states["x"]
    assert paths.shape == (400, 10)
    # The paths come from rows so far apart that they are as good as independent.
    for t, (mean, sd) in enumerate(zip(exact.state_means, exact.state_sds, strict=True)):
        assert_within_error(paths[:, t].mean(), mean, sd / 20, f"state {t}")
        squares = (paths[:, t] - mean) ** 2
        assert_within_error(squares.mean(), sd**2, stats.sem(squares), f"the variance of state {t}")


def test_a_path_goes_with_its_parameters():
    """With nothing seen after the first time, a path is all but theta^t times its start."""
    model = {"name": "linear_gaussian", "process_sd": 1e-9}
    states = fit(LINEAR | {"model": model, "data": [8.0, None], "algorithm": SHORT["pmmh"]}).states
    np.testing.assert_allclose(states["x"][:, 1], states["x"][:, 0] * states["path_parameters"][:, 0], atol=1e-7)


@pytest.mark.parametrize("name", ["pmmh", "tempered_smc"])
def test_nutria(name):
    spec = yaml.safe_load((CONFIGS / "nutria.yaml").read_text()) | {"data": NUTRIA, "algorithm": name}
    result = fit(spec)
    assert not result.summary["warnings"]
    exact = nutria_moments(np.log(result.observed_data["abundance"]))
    published = {"b0": (0.0132, 0.0092), "x0": (-0.605, 0.101), "process_sd": (0.1001, 0.0069)}
    for parameter, (mean, sd) in (published | {"observation_sd": (0.0108, 0.0080)}).items():
        assert exact[parameter] == pytest.approx((mean, sd), abs=0.02 * sd)
        assert_moments(result, parameter, *exact[parameter])
    if name == "tempered_smc":
        assert_evidence(result, 91.23, reference_error=0.005)


def nutria_moments(logs):
    """Given both sds the model is a Gaussian regression on (x0, b0), which leaves a grid of two dimensions."""
    times = np.arange(1, len(logs) + 1)
    scales, basis = np.linalg.eigh(np.minimum.outer(times, times))
    design, values = basis.T @ np.column_stack([np.ones(len(logs)), times]), basis.T @ logs
    process, observation = (
        each.ravel() for each in np.meshgrid(np.arange(0.06, 0.15, 2e-3), np.arange(5e-4, 0.07, 1e-3))
    )
    precisions = 1 / (process[:, None] ** 2 * scales + observation[:, None] ** 2)
    covariances = np.linalg.inv(np.eye(2) + np.einsum("gt,ti,tj->gij", precisions, design, design))
    pulls = (precisions * values) @ design
    means = np.einsum("gij,gj->gi", covariances, pulls)
    twice_log = np.log(precisions).sum(1) + np.linalg.slogdet(covariances)[1] - precisions @ values**2
    twice_log += (pulls * means).sum(1) - process**2 - observation**2
    weights = np.exp((twice_log - twice_log.max()) / 2)
    given_sds = {
        "x0": (means[:, 0], covariances[:, 0, 0]),
        "b0": (means[:, 1], covariances[:, 1, 1]),
        "process_sd": (process, 0),
        "observation_sd": (observation, 0),
    }
    moments = {}
    for name, (centres, variances) in given_sds.items():
        mean = np.average(centres, weights=weights)
        moments[name] = mean, math.sqrt(np.average(variances + (centres - mean) ** 2, weights=weights))
    return moments


def test_the_filter_is_tuned_to_a_variance_near_one():
    spec = LINEAR | {"model": {"name": "linear_gaussian", "observation_sd": 0.3}}
    result = fit(spec | {"algorithm": {"name": "pmmh", "filter": "bootstrap", "iterations": 50}})
    size = int(result.trace["estimate_size"][-1])
    assert size > 128
    assert 0.3 < run_filters(spec, [0.85], size, 500)[1].var() < 3


@pytest.mark.parametrize("name", SHORT)
def test_draws_and_paths_do_not_depend_on_the_workers(name):
    spec = LINEAR | {"algorithm": SHORT[name]}
    one, three = fit(spec, workers=1), fit(spec, workers=3)
    assert one.states["x"].shape == (400, 10)
    assert_same_draws(one, three)


@pytest.mark.parametrize("name", SHORT)
def test_a_budget_covers_the_paths(name):
    algorithm = {"name": name} | ({"particles": 100} if name == "tempered_smc" else {})
    result = fit(LINEAR | {"algorithm": algorithm, "budget": {"simulations": 9000}})
    assert result.summary["simulations"] <= 9000
    assert len(result.states["x"]) == 400


def test_filters_that_often_die_still_give_the_exact_posterior():
    result = fit(counter_spec([1, 1, 2, 3]) | {"algorithm": {"name": "pmmh", "filter_particles": 3}})
    grid = np.linspace(0, 0.9, 9001)
    assert_posterior(result, "p", Exact(grid, grid**3 * (1 - grid)))
    assert (result.states["x"] == [1, 1, 2, 3]).all()


def test_impossible_data_end_the_search_for_a_start():
    with pytest.raises(SimulatorError, match="every likelihood estimate was 0"):
        fit(counter_spec([1, 5]))


def test_weights_that_are_not_numbers_are_reported():
    prior = {"p": {"dist": "uniform", "low": 0, "high": 1}}
    result = fit(counter_spec([1, 2]) | {"prior": prior, "algorithm": SHORT["pmmh"]})
    assert any("gave NaN" in warning for warning in result.summary["warnings"])


def test_a_model_that_runs_as_python_gets_paths():
    algorithm = {"name": "pmmh", "chains": 1, "burn_in": 0, "iterations": 20, "filter_particles": 8}
    states = fit(pair_spec(compile=False) | {"algorithm": algorithm}).states
    assert states["a"].shape == states["b"].shape == (400, 5)
    assert np.isfinite(states["b"]).all()


def test_evidences_on_different_scales_have_different_bases():
    prior = {"b0": 0, "x0": 0, "process_sd": 1, "observation_sd": 1}
    bases = []
    for scale in ("log", "natural"):
        block = {"name": "population", "observation_scale": scale}
        model = experiment_of(LINEAR | {"model": block, "data": [1, 2], "prior": prior}).model
        bases.append(filter_for(model, guided=True, size=2).basis(model))
    assert bases[0] != bases[1]
