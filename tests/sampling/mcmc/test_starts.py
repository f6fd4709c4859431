"""Chains that begin at given values."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError, SimulatorError
from tests.support import GAUSSIAN, fit
from tests.support.harness import Exact, assert_posterior
from tests.support.normal_rows import ROWS, SEEN
from tests.support.ridge import RIDGE, ridge_margin
from tests.support.small_runs import SERIES

pytestmark = pytest.mark.long


@pytest.mark.parametrize("start", [{"b": 0.1}, {"a": 1, "b": 1, "c": 1}])
def test_a_ridge_is_found_and_explored_with_no_pilot(start):
    result = fit(RIDGE | {"algorithm": {"name": "mcmc", "start": start}})
    assert not result.summary["warnings"]
    assert "pilot" not in result.trace
    assert_posterior(result, "b", ridge_margin())


def test_a_prior_a_million_times_too_wide_does_no_harm():
    prior = {"theta": {"dist": "normal", "mean": 0, "sd": 1e6}}
    result = fit(ROWS | {"prior": prior, "algorithm": {"name": "mcmc", "start": {"theta": 0}}})
    assert_posterior(result, "theta", Exact.of(stats.norm(SEEN.mean(), 0.5)))


def test_abc_chains_begin_there_at_their_tolerance():
    result = fit(GAUSSIAN | {"algorithm": {"name": "mcmc_abc", "tolerance": 0.3, "start": {"theta": 1}}})
    grid = np.linspace(-5, 5, 10_001)
    within = stats.norm.cdf(1.3 - grid) - stats.norm.cdf(0.7 - grid)
    assert_posterior(result, "theta", Exact(grid, stats.norm.pdf(grid) * within), least_ess=400)


@pytest.mark.parametrize(("spec", "name"), [(ROWS, "mcmc"), (SERIES, "pmmh"), (SERIES, "hybrid_mh")])
def test_the_first_draws_are_near_the_start(spec, name):
    options = {"name": name, "start": {"theta": -3}, "burn_in": 0, "iterations": 4}
    assert fit(spec | {"algorithm": options}).posterior["theta"][:, 0] == pytest.approx(-3, abs=0.6)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"aa": 2}, "no such parameter. Did you mean 'a'"),
        ({"a": 2, "b": 7}, "the prior does not allow b = 7"),
        ({"c": 0.5}, "fixed or follows from other parameters"),
        ({"a": [2, 3]}, "give one number"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        fit(RIDGE | {"prior": RIDGE["prior"] | {"c": 0.1}, "algorithm": {"name": "mcmc", "start": start}})


def test_a_start_that_cannot_give_the_data_is_refused():
    options = {"name": "mcmc_abc", "tolerance": 0.1, "start": {"theta": -9}}
    with pytest.raises(SimulatorError, match="tries at `start`"):
        fit(GAUSSIAN | {"algorithm": options})
