"""What `algorithm: auto` picks, and that it keeps to it."""

import pytest

from abcsmc.algorithms import auto
from abcsmc.errors import InputError
from tests.support import GAUSSIAN, assert_same_draws, cli, experiment_of, fit, write
from tests.support.small_runs import small_spec

SIMULATOR = {key: block for key, block in GAUSSIAN.items() if key != "algorithm"} | {"model": {"file": "model.py"}}


@pytest.fixture(autouse=True)
def model():
    write("model.py", "def simulate(rng, theta):\n    return theta + rng.normal()\n")


@pytest.mark.parametrize(
    ("blocks", "name"),
    [
        ({}, "learned_likelihood"),
        ({"algorithm": "auto", "budget": {"simulations": 5000}}, "learned_likelihood"),
        ({"algorithm": {"name": "auto"}, "budget": {"simulations": 10**6}}, "smc_abc"),
        ({"budget": {"seconds": 60}}, "smc_abc"),
        ({"algorithm": {"tolerance": 0.1}, "budget": {"simulations": 5000}}, "smc_abc"),
        ({"algorithm": {"share": 0.1, "simulations": 5000}}, "rejection"),
    ],
)
def test_a_simulator_goes_by_its_budget_and_options(blocks, name):
    experiment = experiment_of(SIMULATOR | blocks)
    assert experiment.resolved["algorithm"]["name"] == name
    assert experiment.sampler


@pytest.mark.parametrize(
    ("like", "options", "name"),
    [("mcmc", {}, "nuts"), ("pmmh", {}, "pmmh"), ("gimh", {}, "gimh"), ("pmmh", {"particles": 500}, "tempered_smc")],
)
def test_an_exact_method_comes_first(like, options, name):
    assert experiment_of(small_spec(like) | {"algorithm": options}).algorithm[0] == name


def test_a_whole_number_has_no_gradient():
    write("exact.py", "def log_likelihood(theta, data):\n    return -((theta - data[0]) ** 2)\n")
    prior = {"theta": {"dist": "poisson", "mean": 3}}
    assert experiment_of(SIMULATOR | {"model": {"file": "exact.py"}, "prior": prior}).algorithm[0] == "mcmc"


def test_a_misspelt_option_is_refused():
    with pytest.raises(InputError, match=r"algorithm\.tolerence.*tolerance"):
        _ = experiment_of(SIMULATOR | {"algorithm": {"tolerence": 0.1}}).algorithm


def test_the_choice_is_told_and_stored_under_its_real_name():
    options = {"tolerance": 0.5, "particles": 100}
    spec = write("spec.yaml", GAUSSIAN | {"algorithm": options})
    assert "chose smc_abc, because" in cli("check", spec).out
    assert "does not take `tolerance`" in cli("run", spec, "--out", "out").err
    chosen = fit(spec, out="out")
    assert chosen.summary["algorithm"] == "smc_abc"
    assert_same_draws(chosen, fit(GAUSSIAN | {"algorithm": {"name": "smc_abc", **options}}))


def test_a_larger_budget_extends_the_run_that_was_begun(monkeypatch):
    small = auto.Rule("rejection", "the budget is small", lambda problem: problem.most_simulations < 4000)
    monkeypatch.setattr(auto, "RULES", (small, auto.Rule("smc_abc", "it is not")))
    spec = GAUSSIAN | {"algorithm": {"particles": 100}}
    assert fit(spec | {"budget": {"simulations": 3000}}, out="out").summary["algorithm"] == "rejection"
    spec["budget"] = {"simulations": 6000}
    extended = fit(spec, out="out").summary
    assert (extended["algorithm"], extended["simulations"]) == ("rejection", 6000)
    assert fit(spec, out="out", force=True).summary["algorithm"] == "smc_abc"
