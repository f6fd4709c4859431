"""Failing simulations, ties, bounds, scales and unreachable tolerances, for each sampler that they can touch."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import SimulatorError
from abcsmc.execution.driver import Driver
from abcsmc.models.protocol import SIMULATIONS
from tests.support import GAUSSIAN, cli, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior

pytestmark = pytest.mark.long

ABC = ["smc_abc", "pmc_abc", "rejection", "mcmc_abc"]
SEQUENTIAL = ["smc_abc", "pmc_abc"]
GRID = np.arange(-7.9995, 8, 0.001)
NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
WIDE = "import numpy as np\ndef simulate(rng, theta):\n    return np.full(1000, theta + rng.normal())"


def problem(function, data, name, prior=None, **options):
    return {
        "model": {"file": str(Path(__file__).with_name("awkward_models.py")), "function": function},
        "data": data,
        "prior": prior or {"theta": NORMAL},
        "algorithm": {"name": name, **options},
        "seeds": "1-4",
    }


def near_one(tolerance):
    """The prior N(0, 1) times the probability that N(theta, 1) falls within the tolerance of 1."""
    return stats.norm.pdf(GRID) * (stats.norm.cdf(1 + tolerance - GRID) - stats.norm.cdf(1 - tolerance - GRID))


def warnings_of(result):
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize("name", ABC)
def test_nan_and_infinity_are_rejected_and_counted(name):
    result = fit(problem("undefined_above", [1], name, tolerance=0.2))
    density = near_one(0.2) * (GRID < 1)
    assert_posterior(result, "theta", Exact(GRID, density))
    assert "gave NaN or infinity" in warnings_of(result)
    if name != "mcmc_abc":
        assert_evidence(result, np.log(density.sum() * 0.001))


@pytest.mark.parametrize("distance", ["scaled", "adaptive", "mahalanobis"])
def test_nan_stays_out_of_a_learnt_distance(distance):
    result = fit(problem("undefined_above", [1], "smc_abc", tolerance=0.05, distance=distance))
    assert_posterior(result, "theta", Exact(GRID, near_one(0.06) * (GRID < 1)))


@pytest.mark.parametrize("name", [*ABC, "synthetic_likelihood", "tempered_smc"])
def test_when_every_simulation_fails_the_run_says_so(name):
    options = {"tolerance": 0.1} if name in ABC else {}
    spec = problem("undefined_above", [1], name, {"theta": {"dist": "uniform", "low": 1.1, "high": 2}}, **options)
    finished = cli("run", write("spec.yaml", spec), "--seeds", "1")
    assert finished.status == 1
    assert "simulations failed" in finished.err
    assert "NaN or infinity" in finished.err


@pytest.mark.parametrize("name", ABC)
def test_tied_distances_reach_zero(name):
    result = fit(problem("count", [4], name, {"theta": {"dist": "gamma", "shape": 2, "rate": 1}}, tolerance=0))
    assert result.summary["tolerance"] == 0
    assert_posterior(result, "theta", Exact.of(stats.gamma(6, scale=0.5)))
    if name != "mcmc_abc":
        assert_evidence(result, stats.nbinom(2, 0.5).logpmf(4))


@pytest.mark.parametrize("name", ABC)
def test_an_integer_parameter(name):
    result = fit(problem("count", [2], name, {"theta": {"dist": "poisson", "mean": 5, "low": 1}}, tolerance=0))
    values = np.arange(1, 40)
    assert set(result.posterior["theta"].ravel()) <= set(values)
    assert_posterior(result, "theta", Exact(values, stats.poisson.pmf(values, 5) * stats.poisson.pmf(2, values)))


@pytest.mark.parametrize("name", ABC)
def test_a_posterior_piled_against_a_bound(name):
    # A negative mean would raise, so this also shows that the support is checked before simulating.
    result = fit(problem("count", [0], name, {"theta": {"dist": "exponential", "rate": 0.5}}, tolerance=0))
    assert result.posterior["theta"].min() > 0
    assert_posterior(result, "theta", Exact.of(stats.expon(scale=1 / 1.5)))


@pytest.mark.parametrize("name", [*SEQUENTIAL, "mcmc_abc", "synthetic_likelihood"])
def test_scales_of_a_billionth_and_a_million_together(name):
    prior = {"tiny": NORMAL | {"sd": 1e-9}, "huge": NORMAL | {"sd": 1e6}}
    options = {"tolerance": 0.3, "group_size": 4} if name in ABC else {"iterations": 500}
    options |= {"iterations": 10_000} if name == "mcmc_abc" else {}
    result = fit(problem("wild_scales", [1, 1], name, prior, **options))
    # A disc of radius r adds a variance of r²/4 to each coordinate.
    noise = 1 + options.get("tolerance", 0) ** 2 / 4
    for parameter, unit in (("tiny", 1e-9), ("huge", 1e6)):
        exact = Exact.of(stats.norm(unit / (1 + noise), unit * np.sqrt(noise / (1 + noise))))
        assert_posterior(result, parameter, exact)


@pytest.mark.parametrize(
    ("name", "proposal"),
    [
        ("smc_abc", "auto"),
        ("smc_abc", "random_walk"),
        ("pmc_abc", "mixture"),
        ("pmc_abc", "global"),
        ("pmc_abc", "local"),
    ],
)
def test_eight_parameters_and_ten_particles(name, proposal):
    spec = problem(
        "eight", [0] * 8, name, dict.fromkeys("abcdefgh", NORMAL), tolerance=2, particles=10, proposal=proposal
    )
    result = fit(spec)
    assert result.summary["stop_reason"] == "tolerance"
    assert all(np.isfinite(draws).all() and draws.std() > 0.2 for draws in result.posterior.values())
    assert "independent draws" in warnings_of(result)


@pytest.mark.parametrize("name", ABC)
@pytest.mark.parametrize("distance", ["scaled", "adaptive", "mahalanobis"])
def test_learnt_distances_see_past_scales_and_constants(name, distance):
    length = {"iterations": 200_000, "thin": 50} if name == "mcmc_abc" else {}
    result = fit(problem("unlike_summaries", [1, 0, 7, 0.3], name, tolerance=0.1, distance=distance, **length))
    assert "is left out: summary_3, summary_4" in warnings_of(result)
    assert_posterior(result, "theta", Exact(GRID, near_one(0.1)))


@pytest.mark.parametrize(
    "algorithm", [{"name": "rejection", "tolerance": 500}, {"name": "synthetic_likelihood", "iterations": 100}]
)
def test_a_constant_summary_is_named_under_any_distance(algorithm):
    result = fit(problem("unlike_summaries", [1, 0, 7, 0.3], **algorithm))
    assert ": summary_3, summary_4" in warnings_of(result)


@pytest.mark.parametrize("name", ABC)
def test_semi_automatic_summaries_find_the_sufficient_one(name):
    spec = problem("two_views", [2, 0], name, tolerance=0.1, summaries="semi_automatic", pilot_simulations=50_000)
    # The summary is (x1 + x2) / 3, so the tolerance adds 0.15² / 3 to the variance of their mean.
    noise = 0.5 + 0.15**2 / 3
    assert_posterior(fit(spec), "theta", Exact.of(stats.norm(1 / (1 + noise), np.sqrt(noise / (1 + noise)))))


@pytest.mark.parametrize("name", ["rejection", "mcmc_abc"])
def test_a_product_kernel_has_a_bandwidth_for_each_group(name):
    options = {"tolerance": 0.5, "kernel": "gaussian", "groups": [[1], ["summary_2"]], "bandwidths": [1, 4]}
    result = fit(problem("two_views", [2, -1], name, **options, **({"particles": 5000} if name == "rejection" else {})))
    precisions = np.array([1, 1 / (1 + 0.5**2), 1 / (1 + 2**2)])
    exact = stats.norm(precisions @ [0, 2, -1] / precisions.sum(), precisions.sum() ** -0.5)
    assert_posterior(result, "theta", Exact.of(exact))


@pytest.mark.parametrize("name", SEQUENTIAL)
def test_the_budget_holds_inside_a_generation(name):
    spec = GAUSSIAN | {"algorithm": {"name": name, "tolerance": [1, 1e-12]}, "budget": {"simulations": 5000}}
    finished = cli("run", write("spec.yaml", spec))
    summary = json.loads(cli("summary", "results/spec", "--json").out)
    assert finished.status == 3
    assert "short of 1e-12" in finished.err
    assert summary["simulations"] <= 5000
    assert summary["tolerance"] == 1
    assert_posterior(abcsmc.load("results/spec"), "theta", Exact(GRID, near_one(1)), least_ess=200)


@pytest.mark.parametrize("name", [*ABC, "synthetic_likelihood", "tempered_smc"])
@pytest.mark.parametrize("budget", [50, 3000, 40_000])
def test_no_budget_is_ever_broken(name, budget):
    algorithm = {"name": name, "group_size": 5} | ({"tolerance": 0.001} if name in ABC else {})
    algorithm |= {"particles": 200} if name == "pmc_abc" else {}
    finished = cli("run", write("spec.yaml", GAUSSIAN | {"algorithm": algorithm, "budget": {"simulations": budget}}))
    if budget == 50 and finished.status == 1:
        assert "budget" in finished.err
    else:
        assert budget / 20 < abcsmc.load("results/spec").summary["simulations"] <= budget


@pytest.mark.parametrize("name", ABC)
def test_a_budget_in_seconds_ends_the_run(name, monkeypatch):
    """On a clock that counts simulations, so that a busy machine changes nothing."""
    monkeypatch.setattr(Driver, "_seconds", lambda driver: driver._counts()[SIMULATIONS] / 100_000)
    result = fit(GAUSSIAN | {"algorithm": {"name": name, "tolerance": 1e-9}, "budget": {"seconds": 0.5}})
    assert result.summary["stop_reason"] == "budget"
    assert 0.05 < result.summary["simulations"] / 100_000 <= 0.5


@pytest.mark.parametrize("name", ABC)
@pytest.mark.parametrize(("function", "data"), [("undefined_above", 1), ("count", 2.5)], ids=["too small", "no closer"])
def test_an_unreachable_tolerance_stalls(name, function, data):
    options = {"mcmc_abc": {}, "rejection": {"min_acceptance": 1e-4}}.get(name, {"particles": 200})
    spec = problem(function, [data], name, {"theta": {"dist": "exponential", "rate": 1}}, tolerance=1e-12, **options)
    finished = cli("run", write("spec.yaml", spec), "--seeds", "1")
    summary = abcsmc.load("results/spec").summary
    assert finished.status == 3
    assert summary["stop_reason"] == "stalled"
    assert summary["tolerance"] == 0.5 if function == "count" else summary["tolerance"] < 0.01


def test_a_collapsed_sample_is_called_so_although_its_weights_look_fine():
    algorithm = {"name": "smc_abc", "particles": 500, "tolerance": 1e-3, "moves": 1, "proposal": "random_walk"}
    result = fit(GAUSSIAN | {"algorithm": algorithm})
    assert result.trace["weight_ess"][-1] > 200
    assert result.summary["parameters"]["theta"]["ess"] < 25
    assert "collapsed" in warnings_of(result)


def test_a_stuck_chain_is_called_so():
    result = fit(
        GAUSSIAN | {"algorithm": {"name": "mcmc_abc", "tolerance": 0.01, "proposal_sd": 100, "iterations": 500}}
    )
    assert "stuck" in warnings_of(result)


def test_tempering_ten_particles_in_eight_dimensions():
    result = fit(problem("eight", [0] * 8, "tempered_smc", dict.fromkeys("abcdefgh", NORMAL), particles=10))
    assert all(np.isfinite(draws).all() and draws.std() > 0.2 for draws in result.posterior.values())
    assert "independent draws" in warnings_of(result)


@pytest.mark.parametrize("name", ["synthetic_likelihood", "tempered_smc"])
def test_a_synthetic_likelihood_leaves_out_nan(name):
    length = {"iterations": 1000} if name == "synthetic_likelihood" else {}
    result = fit(problem("undefined_above", [1], name, group_size=200, **length))
    assert_posterior(result, "theta", Exact(GRID, near_one(0.001) * (GRID < 1)))
    assert "gave NaN or infinity" in warnings_of(result)


@pytest.mark.parametrize("name", [*ABC, "synthetic_likelihood", "tempered_smc"])
def test_an_error_names_the_parameters_and_the_line(name):
    # The prior reaches negative Poisson means. Only the first seed's error is raised, and each starts processes.
    with pytest.raises(SimulatorError, match=r"(?s)theta = -.*awkward_models\.py, line \d+: return rng\.poisson"):
        fit(problem("count", [1], name, **({"tolerance": 0} if name in ABC else {})), seeds=[1])


@pytest.mark.parametrize("name", [*SEQUENTIAL, "mcmc_abc"])
def test_memory_follows_the_population(name):
    write("wide.py", WIDE)
    size = {"iterations": 100} if name == "mcmc_abc" else {"particles": 50}
    spec = GAUSSIAN | {"model": {"file": "wide.py"}, "data": [0] * 1000, "budget": {"simulations": 200_000}}
    fit(spec | {"algorithm": {"name": name, "tolerance": 100, **size}})
    tracemalloc.start()
    result = fit(spec | {"algorithm": {"name": name, "tolerance": 0.004, **size}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.summary["simulations"] > 100_000
    assert peak < 0.05 * 200_000 * 1000 * 8


def test_memory_follows_what_is_kept():
    write("wide.py", WIDE)
    spec = GAUSSIAN | {"model": {"file": "wide.py"}, "data": [0] * 1000}
    fit(spec | {"algorithm": {"name": "rejection", "simulations": 100, "tolerance": 100}})
    tracemalloc.start()
    result = fit(spec | {"algorithm": {"name": "rejection", "simulations": 200_000, "tolerance": 0.004}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 5 < len(result.particles["theta"]) < 50
    assert peak < 0.05 * 200_000 * 1000 * 8


def test_a_step_that_leaves_a_few_particles_is_called_so():
    result = fit(GAUSSIAN | {"algorithm": {"name": "smc_abc", "tolerance": [5, 0.01]}})
    assert "fewer than 15 particles" in warnings_of(result)
