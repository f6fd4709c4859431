"""smc_abc's default, adaptive importance sampling, at tolerances where few simulations are accepted."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.sampling.importance import adaptive
from tests.support import GAUSSIAN, assert_same_draws, fit
from tests.support.abc_tasks import task_spec
from tests.support.harness import Exact, assert_evidence, assert_mean, assert_posterior

pytestmark = pytest.mark.long

GRID = np.arange(-7.9995, 8, 0.001)


def spec_of(tolerance, seeds="1-4", **options):
    return GAUSSIAN | {"algorithm": {"name": "smc_abc", "tolerance": tolerance, **options}, "seeds": seeds}


def density_at(tolerance):
    return stats.norm.pdf(GRID) * (stats.norm.cdf(1 + tolerance - GRID) - stats.norm.cdf(1 - tolerance - GRID))


def test_draws_reach_the_same_posterior_and_evidence_for_fewer_simulations():
    drawn, moved = (fit(spec_of(0.002, proposal=proposal)) for proposal in ("auto", "mixture"))
    assert_posterior(drawn, "theta", Exact(GRID, density_at(0.002)))
    assert_evidence(drawn, np.log(density_at(0.002).sum() * 0.001))
    each = [run.summary["simulations"] / run.summary["parameters"]["theta"]["ess"] for run in (drawn, moved)]
    assert each[0] < each[1] / 1.5


def test_the_draws_do_not_depend_on_the_workers():
    assert_same_draws(*(fit(spec_of(0.01, [1]), workers=workers) for workers in (1, 3)))


@pytest.mark.parametrize("budget", [40_000, 55_000, 70_000, 200_000])
def test_a_budget_that_ends_the_descent_leaves_the_posterior_at_its_tolerance(budget):
    result = fit(spec_of(1e-5, [1]) | {"budget": {"simulations": budget}})
    assert result.summary["stop_reason"] == "budget"
    assert result.summary["simulations"] <= budget
    assert_posterior(result, "theta", Exact(GRID, density_at(result.summary["tolerance"])), least_ess=200)


def test_the_ess_is_honest_and_the_tails_are_kept():
    """The normal mixture has a narrow peak on a broad base."""
    problem = {"model": "normal_mixture", "data": [0], "prior": {"theta": {"dist": "uniform", "low": -10, "high": 10}}}
    result = fit(spec_of(0.025, "1-100") | problem)
    draws, variance = result.posterior["theta"].reshape(100, -1), 0.505 + 0.025**2 / 3
    assert_mean(np.mean(draws**2, axis=1), variance)
    # Resampling to equal weights adds at most the variance of that many independent draws.
    promised = variance * (100 / result.summary["parameters"]["theta"]["ess"] + 1 / draws.shape[1])
    assert np.sum(draws.mean(axis=1) ** 2) / promised < stats.chi2.isf(1e-5, 100)


def test_a_wide_tail_with_a_tenth_of_the_mass_is_kept():
    result = fit(task_spec("wide_tail", tolerance=0.1) | {"seeds": "1-4"}, workers=1)
    grid, offsets = np.arange(-9.999, 10, 0.002), np.linspace(-0.1, 0.1, 201)[:, None]
    noise = 0.9 * stats.norm.pdf(grid + offsets, 0, 0.1) + 0.1 * stats.norm.pdf(grid + offsets, 0, 3)
    assert_posterior(result, "a", Exact(grid, (np.sqrt(np.abs(0.01 - offsets**2)) * noise).sum(axis=0)))
    assert_evidence(result, np.log(np.pi * 0.01 / 400))


def test_moves_go_on_from_draws_that_no_mixture_covers(monkeypatch):
    monkeypatch.setattr(adaptive, "_is_uncovered", lambda pool, wanted: pool.kernel.tolerance < 0.2)
    result = fit(spec_of(0.02, group_size=2), workers=1)
    assert_posterior(result, "theta", Exact(GRID, density_at(0.02)))
    assert_evidence(result, np.log(density_at(0.02).sum() * 0.001))


def test_many_draws_are_no_reason_to_stop_at_a_small_ess(monkeypatch):
    """So it is when a tail is found late: the centre has its thousands of draws, and the tail hardly any."""
    monkeypatch.setattr(adaptive, "_MOST_AT_LAST", 0.1)
    result = fit(spec_of(0.002, [1]), workers=1)
    assert_posterior(result, "theta", Exact(GRID, density_at(0.002)), least_ess=325)
