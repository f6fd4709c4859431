"""Every algorithm gives the same draws on any number of workers, interrupted or not."""

from pathlib import Path

import pytest

import abcsmc
from tests.support import fit
from tests.support.execution import FinePool, run_on
from tests.support.small_runs import (
    SAMPLERS,
    SERIES,
    assert_same_run,
    interrupt_until_done,
    small_spec,
)

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name == "learned_likelihood")) for name in SAMPLERS]
)
def test_the_draws_are_those_of_an_unbroken_run_on_one_worker(name):
    spec = small_spec(name)
    unbroken = fit(spec, workers=1)
    assert bool(unbroken.states) == (spec["model"] == SERIES["model"])
    for workers in (2, 3):
        pieces = run_on(FinePool(workers), spec, f"on-{workers}").pieces
        assert_same_run(unbroken, abcsmc.load(f"on-{workers}"))

    inside = interrupt_until_done(spec, "inside", "pieces", 2 + pieces / 25)
    assert any(batch.done for ledger in inside for batch in ledger.batches)
    assert_same_run(unbroken, abcsmc.load("inside"))

    between = interrupt_until_done(spec, "between", "steps", 1 + len(unbroken.trace["seconds"]) / 12)
    assert any(ledger.trace and not ledger.batches for ledger in between)
    assert_same_run(unbroken, abcsmc.load("between"))


@pytest.mark.parametrize("name", ["smc_abc", "pmc_abc", "pmmh"])
def test_a_run_that_its_budget_ends_is_resumed_exactly_too(name):
    spec = small_spec(name)
    spec["budget"] = {"simulations": int(0.7 * fit(spec).summary["simulations"])}
    pieces = run_on(FinePool(2), spec, "unbroken").pieces
    assert interrupt_until_done(spec, "broken", "pieces", 2 + pieces / 10)
    assert_same_run(abcsmc.load("unbroken"), abcsmc.load("broken"))

    # As if it had been killed after its last step, before its result was written.
    for result in Path("broken").glob("*.h5"):
        result.unlink()
    assert_same_run(abcsmc.load("unbroken"), fit(spec, out="broken"))
