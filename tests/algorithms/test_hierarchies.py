"""Hierarchies and panels, written the natural way and run at the default options, against exact answers."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import abcsmc
from abcsmc.errors import InputError, SimulatorError
from abcsmc.sampling.mcmc.blockwise.kernel import passes
from abcsmc.sampling.mcmc.blockwise.sampler import BlockwiseChains
from abcsmc.sampling.mcmc.metropolis_hastings import MetropolisChains
from tests.support import CONFIGS, DATA, experiment_of, fit, write
from tests.support.execution import FinePool, run_on
from tests.support.harness import Exact, assert_posterior
from tests.support.ponds import exact_margins, ponds_spec, synthetic_ponds
from tests.support.small_runs import assert_same_run, interrupt_until_done

pytestmark = pytest.mark.long

SCHOOLS = yaml.safe_load((CONFIGS / "eight_schools.yaml").read_text(encoding="utf-8"))
SCHOOLS["model"]["file"] = str(CONFIGS / SCHOOLS["model"]["file"])
ERRORS = np.array(SCHOOLS["model"]["standard_error"], float)
SHORT = {"chains": 3, "iterations": 60, "burn_in": 60}


def schools(errors=ERRORS, **changes):
    return SCHOOLS | {"model": SCHOOLS["model"] | {"standard_error": errors.tolist()}} | changes


def schools_margins(errors):
    """Given tau all is Gaussian, so one quadrature is enough."""
    tau, y = np.exp(np.linspace(-9, 6, 3000)), np.array(SCHOOLS["data"], float)
    precisions = 1 / (errors**2 + tau[:, None] ** 2)
    variance = 1 / (precisions.sum(axis=1) + 1 / 25)
    mean = variance * (precisions @ y)
    log_likelihood = 0.5 * (np.log(precisions).sum(axis=1) + np.log(variance) - precisions @ y**2 + mean**2 / variance)
    weights = np.exp(log_likelihood - log_likelihood.max()) * tau * stats.cauchy.pdf(tau, 0, 5)
    pooling = errors[0] ** 2 * precisions[:, 0]

    def mixed(means, variances):
        grid = np.linspace((means - 7 * variances**0.5).min(), (means + 7 * variances**0.5).max(), 3000)
        return Exact(grid, stats.norm.pdf(grid[:, None], means, variances**0.5) @ weights)

    first = mixed(y[0] + pooling * (mean - y[0]), pooling * tau**2 + pooling**2 * variance)
    return {"tau": Exact(tau, weights), "mu": mixed(mean, variance), "effect[0]": first}


def assert_margins(result, margins):
    assert not result.summary["warnings"]
    assert max(row["r_hat"] for row in result.summary["parameters"].values()) <= 1.01
    for name, exact in margins.items():
        assert_posterior(result, name, exact)


@pytest.mark.parametrize("shrinking", [1, 0.5, 0.01])
def test_eight_schools_whether_the_data_say_little_or_much(shrinking):
    assert_margins(fit(schools(shrinking * ERRORS)), schools_margins(shrinking * ERRORS))


@pytest.mark.parametrize(
    "effect",
    [
        {"dist": "gamma", "shape": "mu", "rate": "tau"},
        {"dist": "inverse_gamma", "shape": "mu + 2", "scale": "tau"},
        {"dist": "beta", "a": "mu", "b": "tau"},
        {"dist": "lognormal", "log_mean": "mu", "log_sd": "tau / 3"},
        {"dist": "half_normal", "sd": "mu * tau"},
        {"dist": "uniform", "low": "-mu", "high": "tau"},
        {"dist": "normal", "mean": "mu", "sd": "tau", "low": 0},
        {"dist": "poisson", "mean": "mu * tau"},
    ],
    ids=lambda effect: effect["dist"],
)
def test_data_that_say_nothing_give_back_the_prior_of_any_family(effect):
    prior = {"mu": {"dist": "uniform", "low": 1, "high": 4}, "tau": {"dist": "gamma", "shape": 8, "rate": 4}}
    result = fit(schools(1e9 * ERRORS, prior=prior | {"effect": effect | {"size": 8}}))
    assert_margins(result, {"mu": Exact.of(stats.uniform(1, 3)), "tau": Exact.of(stats.gamma(8, scale=0.25))})


def test_a_start_may_give_a_vector_an_element_or_nothing():
    start = {"effect": 3, "effect[1]": -40, "tau": 20}
    sampler = experiment_of(schools(algorithm={"name": "mcmc", "start": start})).sampler
    assert sampler.given == {1: 20} | dict.fromkeys(range(2, 10), 3) | {3: -40}
    assert_margins(fit(schools(algorithm={"name": "mcmc", "start": start})), schools_margins(ERRORS))


@pytest.mark.parametrize(
    ("options", "kind"),
    [({}, BlockwiseChains), ({"updates": "joint"}, MetropolisChains), ({"proposal_sd": 1}, MetropolisChains)],
)
def test_a_hierarchy_is_updated_in_turn_unless_told_otherwise(options, kind):
    assert isinstance(experiment_of(schools(algorithm={"name": "mcmc", **options})).sampler, kind)


def test_options_of_joint_moves_are_refused_for_separate_ones():
    with pytest.raises(InputError, match="no use for this"):
        fit(schools(algorithm={"name": "mcmc", "updates": "separate", "proposal_sd": 1}))


@pytest.mark.parametrize("burn_in", [0, 1, 9, 12])
def test_any_burn_in_leaves_the_chains_that_were_asked_for(burn_in):
    result = fit(schools(algorithm={"name": "mcmc", "chains": 2, "iterations": 10, "burn_in": burn_in}))
    assert result.posterior["effect"].shape == (2, 10, 8)


@pytest.mark.parametrize("simulations", [300, 100_000])
def test_a_budget_is_kept(simulations):
    summary = fit(schools(budget={"simulations": simulations})).summary
    assert 0.3 * simulations < summary["simulations"] <= simulations


def test_impossible_data_are_named():
    with pytest.raises(SimulatorError, match="found no parameters that could have given the data"):
        fit(schools(data=[1e200] * 8))


def test_a_sweep_estimates_each_unit_as_often_however_many_there_are():
    plans = [experiment_of(ponds_spec(write(f"{n}.csv", synthetic_ponds(n).csv()))).sampler.plan for n in (20, 200)]
    few, many = (passes(plan.table, np.ones(len(plan.table)), plan.units) for plan in plans)
    assert few == many
    assert len(plans[1].columns) <= 10 * len(plans[0].columns)


def test_a_panel_under_pmmh_meets_its_exact_posterior():
    ponds, file = synthetic_ponds(20), DATA / "ponds_synthetic.csv"
    assert file.read_text(encoding="utf-8") == ponds.csv()
    result = fit(ponds_spec(file))
    assert_margins(result, exact_margins(ponds))
    assert np.isfinite(result.states["algae"]).all()


def test_a_panel_has_the_same_draws_on_any_workers_interrupted_or_not():
    spec = ponds_spec(write("ponds.csv", synthetic_ponds(4).csv()), algorithm={"name": "pmmh", "paths": 10, **SHORT})
    unbroken, pieces = fit(spec, workers=1), run_on(FinePool(2), spec, "on-2").pieces
    assert interrupt_until_done(spec, "inside", "pieces", 2 + pieces / 15)
    assert interrupt_until_done(spec, "between", "steps", 1)
    for folder in ("on-2", "inside", "between"):
        assert_same_run(unbroken, abcsmc.load(Path(folder)))
