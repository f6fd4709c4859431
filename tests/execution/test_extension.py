"""A finished run goes further without --force, and without doing any work twice."""

import json
from pathlib import Path

import numpy as np
import pytest

import abcsmc
from abcsmc.errors import InputError
from tests.support import GAUSSIAN, assert_same_draws, cli, fit
from tests.support.execution import QUICK, FinePool, interrupt, run_on

CHAINS = GAUSSIAN | {"algorithm": {"name": "mcmc_abc", "tolerance": 0.4, "iterations": 250, "burn_in": 50}}
SCHEDULE = GAUSSIAN | {"algorithm": {"name": "pmc_abc", "particles": 200, "tolerance": [2, 1]}}


def with_options(spec, **options):
    return spec | {"algorithm": spec["algorithm"] | options}


def extend(first, second):
    before = fit(first, out="out")
    pool = run_on(FinePool(2), second, "out")
    after = abcsmc.load("out")
    assert pool.simulations() == after.summary["simulations"] - before.summary["simulations"]
    steps = len(before.trace["seconds"])
    np.testing.assert_array_equal(after.trace["seconds"][:steps], before.trace["seconds"])
    return before, after


def test_more_seeds():
    _, after = extend(QUICK, QUICK | {"seeds": [1, 2, 3]})
    assert_same_draws(after, fit(QUICK | {"seeds": [1, 2, 3]}))


def test_more_iterations():
    before, after = extend(CHAINS, with_options(CHAINS, iterations=600))
    assert after.posterior["theta"].shape == (4, 600)
    np.testing.assert_array_equal(after.posterior["theta"][:, :250], before.posterior["theta"])


def test_more_simulations():
    before, after = extend(QUICK, with_options(QUICK, simulations=9000))
    assert after.summary["simulations"] == before.summary["simulations"] + 6000
    assert after.summary["tolerance"] < before.summary["tolerance"]


def test_a_larger_budget():
    before, after = extend(GAUSSIAN | {"budget": {"simulations": 2000}}, GAUSSIAN | {"budget": {"simulations": 10**6}})
    assert (before.summary["stop_reason"], after.summary["stop_reason"]) == ("budget", "tolerance")


@pytest.mark.parametrize(("spec", "tolerance"), [(GAUSSIAN, 0.05), (SCHEDULE, 0.05), (SCHEDULE, [2, 1, 0.3, 0.05])])
def test_a_lower_tolerance(spec, tolerance):
    _, after = extend(spec, with_options(spec, tolerance=tolerance))
    assert after.summary["tolerance"] == 0.05
    theta = after.summary["parameters"]["theta"]
    assert abs(theta["mean"] - 0.5) < 4 * theta["mcse"]


def test_derived_quantities_can_be_changed_without_simulating():
    before, after = extend(GAUSSIAN | {"derived": {"x": "theta + 1"}}, GAUSSIAN | {"derived": {"x": "2 * theta"}})
    np.testing.assert_array_equal(after.posterior["x"], 2 * before.posterior["theta"])


@pytest.mark.parametrize(
    ("spec", "change"),
    [
        (GAUSSIAN, {"tolerance": 0.2}),
        (GAUSSIAN, {"particles": 400}),
        (CHAINS, {"iterations": 100}),
        (SCHEDULE, {"tolerance": [3, 1, 0.5]}),
    ],
)
def test_other_changes_are_refused(spec, change):
    fit(spec, out="out")
    with pytest.raises(InputError, match=f"algorithm.{next(iter(change))} was .* `force=True`"):
        fit(with_options(spec, **change), out="out")


def test_an_interrupted_extension_is_unfinished_and_keeps_the_earlier_result():
    before = fit(GAUSSIAN, out="out")
    assert interrupt(with_options(GAUSSIAN, tolerance=0.01), "out", steps=2)
    assert json.loads(cli("status", "out", "--json").out)["unfinished"] == 1
    assert_same_draws(before, abcsmc.load("out"))
    fit(with_options(GAUSSIAN, tolerance=0.01), out="out")
    assert json.loads(cli("status", "out", "--json").out)["done"] == 1


def test_without_its_checkpoint_a_run_is_finished_but_cannot_be_extended():
    before = fit(GAUSSIAN, out="out")
    Path("out/checkpoints/seed-1.npz").unlink()
    assert_same_draws(before, fit(GAUSSIAN, out="out"))
    with pytest.raises(InputError, match="cannot be extended"):
        fit(with_options(GAUSSIAN, tolerance=0.05), out="out")
