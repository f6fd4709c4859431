"""Nothing costs unseen: `check` foresees a run, progress names its stages, and paths are drawn only when wanted."""

import re

import numpy as np
import pytest

from tests.support import GAUSSIAN, cli, fit, write
from tests.support.kalman import PRIOR, SERIES

PMMH = {"name": "pmmh", "iterations": 200, "burn_in": 200}
LINEAR = {"model": "linear_gaussian", "data": SERIES, "prior": PRIOR, "algorithm": PMMH}


def with_options(**options):
    return LINEAR | {"algorithm": PMMH | options}


def test_progress_names_the_pilot_the_paths_and_the_check_of_fit():
    shown = cli("run", write("spec.yaml", LINEAR)).err
    assert re.search(r"(?s)a pilot run for each chain.*pilot 1 .*drawing 400 state paths.*checking the fit", shown)


@pytest.mark.parametrize("name", ["pmmh", pytest.param("hybrid_mh", marks=pytest.mark.long)])
def test_paths_are_as_many_as_asked_for_and_change_no_draw(name):
    none, some = (fit(with_options(name=name, paths=paths)) for paths in (0, 7))
    assert not none.states
    assert len(some.states["seed"]) == 7
    assert some.summary["simulations"] - none.summary["simulations"] == (7 if name == "pmmh" else 0)
    np.testing.assert_array_equal(none.posterior["theta"], some.posterior["theta"])
    assert none.summary["warnings"] == some.summary["warnings"]


def test_paths_can_be_added_to_a_finished_run():
    fit(with_options(paths=0), out="results")
    added, afresh = fit(with_options(paths=7), out="results"), fit(with_options(paths=7))
    for name, values in afresh.states.items():
        np.testing.assert_array_equal(added.states[name], values)


@pytest.mark.parametrize("algorithm", [PMMH | {"burn_in": 5000}, "tempered_smc"])
def test_no_path_is_drawn_from_an_unfinished_fit(algorithm):
    result = fit(LINEAR | {"algorithm": algorithm, "budget": {"simulations": 8000}})
    assert result.summary["stopped_short"]
    assert not result.states


@pytest.mark.parametrize(
    "spec",
    [
        with_options(iterations=1000),
        pytest.param(GAUSSIAN | {"algorithm": PMMH | {"name": "synthetic_likelihood"}}, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("rehearsed", [True, False])
def test_check_foresees_the_simulations_of_short_chains(spec, rehearsed, monkeypatch):
    monkeypatch.setattr("abcsmc.execution.trial._ENOUGH_SIMULATIONS", 1)
    monkeypatch.setattr("abcsmc.cli.check._REHEARSAL_SECONDS", 600 * rehearsed)
    foreseen = re.search(r"(?:about|at least) ([\d,]+)  ", cli("check", write("spec.yaml", spec)).out)[1]
    assert 0.5 < int(foreseen.replace(",", "")) / fit(spec).summary["simulations"] < 2
