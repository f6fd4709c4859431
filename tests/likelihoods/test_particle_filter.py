import math

import numpy as np
import pytest
from scipy import stats

from abcsmc.likelihoods.particle_filter_weights import add_log_weights, choose_parents, weigh
from abcsmc.models import protocol
from abcsmc.models.compiling.compiler import python_reason
from abcsmc.numerics.jit import compiled
from tests.support import experiment_of
from tests.support.harness import assert_mean, assert_within_error
from tests.support.kalman import SERIES, kalman
from tests.support.state_space import GAPS, LINEAR, NUTRIA, PAIR_DATA, counter_spec, pair_spec, run_filters

pytestmark = pytest.mark.long

FILTERS = pytest.mark.parametrize("guided", [False, True], ids=["bootstrap", "guided"])


def assert_unbiased(log_estimates, exact, largest_error, rounding=0.0):
    ratios = np.exp(log_estimates - exact)
    assert stats.sem(ratios) < largest_error
    assert_mean(ratios, 1.0, rounding, "the likelihood over the exact one")


@FILTERS
@pytest.mark.parametrize("data", [SERIES, GAPS], ids=["whole", "gaps"])
def test_small_filters_are_unbiased_and_so_are_their_weighted_paths(guided, data):
    exact = kalman(data, 0.9)
    paths, log_estimates = run_filters(LINEAR | {"data": data}, [0.9], 7, 20_000, guided)
    assert_unbiased(log_estimates, exact.log_likelihood, 0.015)
    ratios = np.exp(log_estimates - exact.log_likelihood)
    for t, gaps in enumerate(paths[:, :, 0].T - exact.means[:, None]):
        assert_mean(ratios * gaps, 0.0, what=f"state {t}")
        assert_mean(ratios * (gaps**2 - exact.variances[t]), 0.0, what=f"the variance of state {t}")


def test_the_oracle_has_the_published_value():
    assert kalman(SERIES, 0.9).log_likelihood == pytest.approx(-33.665, abs=5e-4)


def nutria_spec(growth, coefficients, observation_sd=0.05):
    prior = coefficients | {"x0": -0.6, "process_sd": 0.1, "observation_sd": observation_sd}
    spec = {"model": {"name": "population", "growth": growth}, "data": NUTRIA, "prior": prior, "algorithm": "pmmh"}
    return spec, list(prior.values())


@pytest.mark.parametrize(
    ("growth", "coefficients", "reference"),
    [
        ("exponential", {"b0": 0.01}, 98.746),
        ("ricker", {"b0": 0.05, "b1": -0.02}, 100.351),
        ("theta_logistic", {"b0": 0.15, "b2": -0.125, "b3": 0.1}, 100.218),
        ("mate_limited", {"b0": 0.1, "b1": -0.02, "b4": 0.05}, 100.490),
        ("flexible_allee", {"b5": 0.02, "b6": 0.01, "b7": -0.005}, 101.851),
    ],
)
def test_nutria_likelihoods(growth, coefficients, reference):
    _, log_estimates = run_filters(*nutria_spec(growth, coefficients), 500, 1000, guided=True)
    assert_unbiased(log_estimates, reference, 0.015, rounding=5e-4)


def test_the_bootstrap_filter_is_unbiased_on_nutria():
    spec, theta = nutria_spec("exponential", {"b0": 0.01}, observation_sd=0.15)
    logs = np.log(experiment_of(spec).model.definition.data)
    exact = kalman(logs, 1.0, -0.59, 0.1, 0.1, 1.0, 0.15, drift=0.01).log_likelihood
    assert_unbiased(run_filters(spec, theta, 1500, 500)[1], exact, 0.03)


def grid_log_likelihood(grid, first, following, process_sd, densities):
    """The forward recursion by quadrature. `first` is the first state's density, and `following` each mean."""
    moves = stats.norm.pdf(grid[None, :], following[:, None], process_sd)
    step, density = grid[1] - grid[0], first * densities[0]
    for observed in densities[1:]:
        density = step * (density @ moves) * observed
    return math.log(step * density.sum())


@FILTERS
def test_the_natural_scale_with_a_zero(guided):
    data, grid = [1.2, 0.7, 0.0, 0.5, 2.0], np.linspace(-5, 3, 801)
    prior = {"b0": 0.1, "x0": 0.0, "process_sd": 0.6, "observation_sd": 0.2}
    spec = LINEAR | {"model": {"name": "population", "observation_scale": "natural"}, "data": data, "prior": prior}
    densities = [stats.norm.pdf(y, np.exp(grid), 0.2) for y in data]
    exact = grid_log_likelihood(grid, stats.norm.pdf(grid, 0.1, 0.6), grid + 0.1, 0.6, densities)
    assert_unbiased(run_filters(spec, list(prior.values()), 200, 3000, guided)[1], exact, 0.02)


@FILTERS
def test_fishery(guided):
    data, grid = [4.5, 3.1, 5.2, 2.9], np.linspace(-4, 9, 801)
    densities = [stats.norm.pdf(y, grid, math.sqrt(0.5)) for y in data]
    exact = grid_log_likelihood(grid, stats.norm.pdf(grid, 4, 1), grid + 1.5 - 0.02 * np.exp(grid), 1, densities)
    assert_unbiased(run_filters(LINEAR | {"model": "fishery", "data": data}, [1.5], 50, 4000, guided)[1], exact, 0.01)


@pytest.mark.parametrize(
    ("form", "compile_it", "repeats"),
    [("", True, 5000), ("np.array", True, 5000), ("", False, 300), ("list", False, 300)],
)
def test_vector_states_and_partly_missing_rows(form, compile_it, repeats):
    spec = pair_spec(form, compile=compile_it)
    exact = [kalman(column, 0.9) for column in zip(*PAIR_DATA, strict=True)]
    log_likelihood = exact[0].log_likelihood + exact[1].log_likelihood
    paths, log_estimates = run_filters(spec, [0.9], 30, repeats)
    assert_unbiased(log_estimates, log_likelihood, 1 / math.sqrt(repeats))
    for k in range(2):
        assert_mean(np.exp(log_estimates - log_likelihood) * (paths[:, 2, k] - exact[k].means[2]), 0.0)


@pytest.mark.parametrize("form", ["", "np.array"])
def test_vector_states_compile(form):
    model = experiment_of(pair_spec(form)).model
    model.call(protocol.BOOTSTRAP_STEP, [0.9], np.zeros(12), 0, 1)
    assert python_reason(model.program) is None


def test_filters_that_die_give_zero_and_stay_unbiased():
    paths, log_estimates = run_filters(counter_spec([1, 1, 2, 3]), [0.3], 3, 20_000)
    living = log_estimates > -np.inf
    assert not np.isnan(log_estimates).any()
    share = (1 - 0.7**3) ** 3 * (1 - 0.3**3)
    assert_within_error(living.mean(), share, math.sqrt(share * (1 - share) / len(living)))
    assert_unbiased(log_estimates, math.log(0.3**3 * 0.7), 0.02)
    assert (paths[living, :, 0] == [1, 1, 2, 3]).all()


def test_a_population_that_overflows_has_zero_likelihood():
    spec, theta = nutria_spec("ricker", {"b0": 5.0, "b1": 3.0})
    assert (run_filters(spec, theta, 16, 3, guided=True)[1] < -1e3).all()


@compiled
def resample(increments, uniform):
    count = len(increments)
    log_weights, shares, parents = np.zeros(count), np.zeros(count, np.int64), np.zeros(count + 2, np.int64)
    largest, dead, invalid = add_log_weights(log_weights, increments)
    total, mean, size = weigh(log_weights, largest, shares)
    choose_parents(shares, total, uniform, parents)
    return largest + math.log(mean), size, dead, invalid, parents[:count]


@pytest.mark.parametrize("count", [2, 33, 1024, 1025, 100_000])
@pytest.mark.parametrize("spread", [0.0, 1.0, 300.0])
def test_weights_and_resampling_against_numpy(count, spread):
    rng = np.random.default_rng(count)
    increments = spread * rng.standard_normal(count) - 700
    if spread:
        increments[-1] = rng.choice([np.nan, np.inf])
    weights = np.where(np.isfinite(increments), increments, -np.inf)
    weights = np.exp(weights - (largest := weights.max()))
    log_mean, size, dead, invalid, parents = resample(increments, rng.random())
    assert log_mean == pytest.approx(largest + math.log(weights.mean()), abs=1e-9)
    assert size == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    assert dead == invalid == bool(spread)
    offspring = np.bincount(parents, minlength=count)
    assert (np.abs(offspring - count * weights / weights.sum()) < 1 + 1e-6).all()
    assert not offspring[weights == 0].any()
