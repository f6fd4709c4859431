"""Against exact answers, in models whose sufficient statistics the summaries must find."""

import math

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError
from abcsmc.likelihoods.summaries import wording
from tests.support import cli, experiment_of, fit, write
from tests.support.execution import FinePool, run_on
from tests.support.harness import Exact, assert_posterior
from tests.support.small_runs import assert_same_run, interrupt_until_done

pytestmark = pytest.mark.long
MODELS = """
import numpy as np

def level(rng, theta, length):
    return rng.normal(theta, 2.0, length)

def square(rng, theta, length):
    return rng.normal(theta * theta, 2.0, length)

def needle(rng, theta, length):
    values = rng.standard_t(2, length)
    values[1234] = rng.normal(theta, 0.5)
    return values

def noise(rng, theta, length):
    return rng.normal(0.0, 2.0, length)
"""
SIZE, GRID = 64, np.linspace(-5, 5, 10_001)
VALUES = stats.norm(1, 2).ppf((np.random.default_rng(1).permutation(SIZE) + 0.5) / SIZE)
LEARNED = {"name": "learned_likelihood", "draws": 2000}


def spec(function, algorithm, simulations=None, data=None):
    return {
        "model": {"file": str(write("outputs.py", MODELS)), "function": function},
        "data": VALUES.tolist() if data is None else data,
        "prior": {"theta": {"dist": "normal", "mean": 0, "sd": 1}},
        "algorithm": algorithm,
        "budget": {"simulations": simulations},
    }


def exact(mean_at):
    return Exact(GRID, stats.norm.pdf(GRID) * stats.norm(mean_at(GRID), 2 / math.sqrt(SIZE)).pdf(VALUES.mean()))


@pytest.mark.parametrize(("function", "power", "is_sample"), [("level", 1, True), ("square", 2, False)])
def test_the_learned_likelihood_learns_summaries_of_too_many_numbers(function, power, is_sample):
    result = fit(spec(function, LEARNED, 3000, {"sample": True, "x": VALUES.tolist()} if is_sample else None))
    assert_posterior(result, "theta", exact(lambda theta: theta**power), least_ess=100)
    assert (result.summary["simulations"], result.summary["warnings"]) == (3000, [])
    assert result.summary["log_evidence"] is None
    assert f"learned from the {SIZE} numbers" in result.summary["notes"][0]


def test_too_few_simulations_bring_a_warning():
    summary = fit(spec("level", LEARNED, 600)).summary
    assert summary["parameters"]["theta"]["ess"] < 100
    assert any("Allow more simulations" in warning for warning in summary["warnings"])
    assert "`summaries: model`" in summary["notes"][0]


def test_one_number_is_found_among_thousands():
    data = np.random.default_rng(2).standard_t(2, 3000)
    data[1234] = 1.0
    result = fit(spec("needle", LEARNED, 1500, data.tolist()))
    assert_posterior(result, "theta", Exact.of(stats.norm(0.8, math.sqrt(0.2))), least_ess=150)
    assert "serve as the summaries: summary_1235." in result.summary["notes"][0]


def test_abc_on_learned_summaries():
    algorithm = {"name": "smc_abc", "summaries": "learned", "tolerance": 0.15, "particles": 300}
    result = fit(spec("level", algorithm | {"pilot_simulations": 4000}))
    assert_posterior(result, "theta", exact(lambda theta: theta), least_ess=150)
    assert result.particles["summaries"].shape[1] == 1
    assert not result.summary["warnings"]
    assert "summaries.learned_1" in cli("export", result.path, "--table", "particles").out


@pytest.mark.parametrize("algorithm", [LEARNED, {"name": "rejection", "summaries": "learned", "particles": 200}])
def test_a_table_of_raw_outputs(algorithm):
    rng, names = np.random.default_rng(3), [f"x{i}" for i in range(SIZE)]
    theta = np.sort(rng.normal(size=(8000, 1)), axis=0)
    table = np.hstack([theta, rng.normal(theta, 2, (len(theta), SIZE))])
    np.savetxt("sims.csv", table, fmt="%.5f", delimiter=",", header=",".join(["theta", *names]))
    data = dict(zip(names, VALUES.tolist(), strict=True))
    result = fit(spec("level", algorithm, data=data) | {"model": {"table": "sims.csv"}})
    assert_posterior(result, "theta", exact(lambda theta: theta), least_ess=100)


@pytest.mark.parametrize(
    "algorithm", [LEARNED | {"draws": 100}, {"name": "smc_abc", "particles": 100, "pilot_simulations": 1000}]
)
def test_the_draws_are_those_of_an_unbroken_run_on_one_worker(algorithm):
    whole = spec("level", algorithm | {"summaries": "learned"}, 2500 if "particles" in algorithm else 400)
    unbroken = fit(whole, workers=1)
    assert unbroken.summary["simulations"] <= whole["budget"]["simulations"]
    pieces = run_on(FinePool(3), whole, "fine").pieces
    assert_same_run(unbroken, abcsmc.load("fine"))
    assert interrupt_until_done(whole, "broken", "pieces", 2 + pieces / 8)
    assert_same_run(unbroken, abcsmc.load("broken"))


@pytest.mark.parametrize(
    ("function", "data", "warning"),
    [("noise", VALUES - 1, wording.NOTHING_FOUND), ("level", 1 + 30 * (VALUES - 1), wording.STRANGE)],
)
@pytest.mark.parametrize("algorithm", [LEARNED | {"draws": 100}, {"name": "rejection", "summaries": "learned"}])
def test_summaries_that_cannot_be_trusted_bring_a_warning(function, data, warning, algorithm):
    result = fit(spec(function, algorithm, 1000, data.tolist()))
    assert any(warning in each for each in result.summary["warnings"])


@pytest.mark.parametrize(
    ("algorithm", "simulations", "message"),
    [
        ({"name": "smc_abc", "distance": "mahalanobis"}, 5000, "scaled already"),
        ({"name": "smc_abc", "pilot_simulations": 5000}, 5000, "leaves none to fit"),
        ({"name": "smc_abc", "pilot_simulations": 20}, 5000, "fewer than 100"),
        ({"name": "synthetic_likelihood"}, 5000, "serves learned_likelihood"),
    ],
)
def test_what_cannot_be_learned_is_refused(algorithm, simulations, message):
    with pytest.raises(InputError, match=message):
        _ = experiment_of(spec("level", algorithm | {"summaries": "learned"}, simulations)).sampler


@pytest.mark.parametrize(
    ("options", "simulations", "name"),
    [
        ({}, 5000, "learned_likelihood"),
        ({"summaries": "learned"}, 5000, "learned_likelihood"),
        ({"summaries": "learned"}, 10**6, "smc_abc"),
        ({"summaries": "semi_automatic"}, 5000, "smc_abc"),
    ],
)
def test_what_auto_chooses(options, simulations, name):
    assert experiment_of(spec("level", options, simulations)).algorithm[0] == name


def test_the_option_is_sent_to_its_block_unless_the_model_takes_that_name():
    whole = spec("level", "learned_likelihood")
    for stray in ({"summaries": "learned"}, {"model": whole["model"] | {"summaries": "learned"}}):
        with pytest.raises(InputError, match="belongs under `algorithm`"):
            experiment_of(whole | stray)
    source = "def learned(rng, theta, length, summaries):\n    return rng.normal(theta, len(summaries), length)\n"
    own = {"file": str(write("own.py", source)), "function": "learned", "summaries": "learned"}
    assert experiment_of(whole | {"model": own}).model.definition.constants["summaries"] == "learned"
