"""Each sampler against an exact posterior, under a skewed prior that matters as much as the data."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.support import CONFIGS, GAUSSIAN, fit
from tests.support.harness import Exact, assert_evidence, assert_posterior
from tests.support.skewed_prior import GRID, PMC, SMC, SPEC, exact_answer

ALGORITHMS = {
    "smc_abc": SMC,
    "smc_abc, random walk": SMC | {"proposal": "random_walk"},
    "smc_abc, groups by ESS": SMC | {"group_size": 5},
    "smc_abc, groups by living share": SMC | {"group_size": 5, "criterion": "alive"},
    "smc_abc, as published": SMC | {"moves": 1, "proposal": "random_walk", "particles": 5000, "tolerance": 0.3},
    "smc_abc, schedule": SMC | {"tolerance": [2, 0.5, 0.1]},
    "pmc_abc": PMC,
    "pmc_abc, as published": PMC | {"proposal": "global", "reuse": False, "tolerance": [2, 0.5, 0.1]},
    "pmc_abc, local": PMC | {"proposal": "local"},
    "pmc_abc, groups": PMC | {"group_size": 4},
    "rejection": {"name": "rejection", "tolerance": 0.1, "particles": 2000},
    "rejection, epanechnikov": {"name": "rejection", "tolerance": 1.5, "kernel": "epanechnikov", "simulations": 20_000},
    "rejection, gaussian, groups": {
        "name": "rejection",
        "tolerance": 1,
        "kernel": "gaussian",
        "group_size": 3,
        "particles": 5000,
    },
    "mcmc_abc": {"name": "mcmc_abc", "tolerance": 0.3},
    "mcmc_abc, gaussian, groups": {"name": "mcmc_abc", "tolerance": 1, "kernel": "gaussian", "group_size": 3},
    "synthetic_likelihood": {"name": "synthetic_likelihood", "iterations": 1000, "group_size": 400},
    "dc_abc": {"name": "dc_abc", "simulations": 150_000},
    "dc_abc, adaptive": {"name": "dc_abc", "simulations": 20_000, "proposal": "adaptive", "group_size": 3},
    "gimh": {"name": "gimh"},
    "gimh, fixed walk": {"name": "gimh", "proposal_sd": 1, "group_size": 2, "thin": 2},
    "mcwm": {"name": "mcwm", "iterations": 1000, "group_size": 300},
    "augmented_gimh": {"name": "augmented_gimh"},
    "tempered_smc": {"name": "tempered_smc", "particles": 2000},
    "tempered_smc, synthetic": {"name": "tempered_smc", "likelihood": "synthetic", "group_size": 400},
}
WITH_EVIDENCE = ("smc_abc", "pmc_abc", "rejection", "dc_abc", "tempered_smc")


@pytest.mark.parametrize("name", ALGORITHMS)
def test_exact_posterior(name):
    algorithm = ALGORITHMS[name]
    result = fit(SPEC | {"algorithm": algorithm})
    exact, log_evidence = exact_answer(result.summary["tolerance"], algorithm.get("kernel", "uniform"))
    assert_posterior(result, "theta", exact, least_ess=2000)
    if algorithm["name"] in WITH_EVIDENCE:
        assert_evidence(result, log_evidence)


@pytest.mark.parametrize("name", ["smc_abc", "pmc_abc", "rejection", "mcmc_abc"])
def test_a_budget_alone_is_spent_well(name):
    result = fit(SPEC | {"algorithm": name, "budget": {"simulations": 200_000}})
    summary = result.summary
    assert (summary["stop_reason"], summary["stopped_short"]) == ("budget", False)
    assert 0.9 * 800_000 < summary["simulations"] <= 800_000
    assert summary["tolerance"] < 0.2
    assert_posterior(result, "theta", exact_answer(summary["tolerance"])[0])
    if name == "pmc_abc":
        assert min(len(np.unique(draws)) for draws in result.posterior["theta"]) >= 1000


def test_the_closest_share():
    result = fit(SPEC | {"algorithm": {"name": "rejection", "simulations": 100_000, "share": 0.02}})
    assert result.posterior["theta"].shape == (4, 2000)
    assert_posterior(result, "theta", exact_answer(result.summary["tolerance"])[0])


@pytest.mark.parametrize("algorithm", [SMC, PMC, {"name": "gimh"}], ids=lambda block: block["name"])
def test_a_parameter_moved_on_the_log_scale(algorithm):
    prior = {"theta": {"dist": "lognormal", "log_mean": 0.3, "log_sd": 0.6}}
    result = fit(SPEC | {"prior": prior, "algorithm": algorithm})
    density = stats.lognorm(0.6, scale=np.exp(0.3)).pdf(GRID)
    assert_posterior(result, "theta", exact_answer(result.summary["tolerance"], prior=density)[0])


@pytest.mark.parametrize("name", ["smc_abc", "pmc_abc"])
def test_the_gaussian_config(name):
    result = fit(GAUSSIAN | {"algorithm": {"name": name, "particles": 2000, "tolerance": 0.01}, "seeds": "1-4"})
    assert_posterior(result, "theta", Exact.of(stats.norm(0.5, np.sqrt(0.5))), least_ess=4000)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("name", ["smc_abc", "pmc_abc"])
def test_the_normal_mixture_keeps_its_tails(name):
    text = (CONFIGS / "normal_mixture.yaml").read_text().replace("pmc_abc", name)
    Path("spec.yaml").write_text(text)
    grid = np.arange(-7.9995, 8, 0.001)
    within = sum(stats.norm.cdf(0.025, grid, sd) - stats.norm.cdf(-0.025, grid, sd) for sd in (1, 0.1))
    exact = Exact(grid, within)
    assert exact.moments(np.square)[0] == pytest.approx(0.505 + 0.025**2 / 3)
    result = fit("spec.yaml")
    assert_posterior(result, "theta", exact, least_ess=2000)
    assert_evidence(result, np.log(0.05 / 20))
