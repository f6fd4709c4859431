"""Rows that share a time, and rows at the steady state."""

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError
from tests.support import experiment_of, write

FILLING = {
    "compartments": {"X": 4},
    "reactions": {"make": "-> X at 6", "loss": "X -> at k * X"},
    "observe": {"x": {"dist": "normal", "mean": "X", "sd": 0.2}},
    "method": "ode",
}
COUNTING = """
def initial(rng):
    return 0.0

def transition(rng, state, k):
    return state + k

def log_observation(y, state):
    return -((y - state) ** 2)

def observe(rng, state):
    return state
"""


def spec_of(rows, model=FILLING, covariates=None, **data):
    spec = {"model": model, "data": {"file": str(write("data.csv", rows)), **data}, "prior": {"k": 0.5}}
    return spec | ({"covariates": covariates} if covariates else {})


def filled(times):
    return 12 - 8 * np.exp(-0.5 * np.array(times))


@pytest.mark.parametrize("changes", [{}, {"max_dt": 0.3}])
@pytest.mark.parametrize("times", [[1, 1, 1, 2, 2, 4], [0, 0, 0, 1], [0.5, 1, np.inf], [1, np.inf, np.inf], [np.inf]])
def test_replicates_and_steady_states_have_the_exact_likelihood(times, changes):
    seen = filled(times).round(1) + 0.1 * np.arange(len(times))
    rows = "time,x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, seen, strict=True))
    found = abcsmc.likelihood(spec_of(rows, FILLING | changes, start=0, replicates=True))["log_likelihood"]
    assert found == pytest.approx(stats.norm.logpdf(seen, filled(times), 0.2).sum(), abs=1e-4)


def test_a_steady_state_comes_after_the_last_event_and_covariate():
    model = FILLING | {"reactions": {"make": "-> X at flow"}, "observe": {"x": "k * X"}}
    model["events"] = [{"at": 50, "set": {"X": "2 * X"}}]
    spec = spec_of("time,x\n1,1\ninf,1\n", model, {"time": [0, 4], "flow": [2, 0]}, start=0)
    np.testing.assert_allclose(abcsmc.simulate(spec)["x"], [5.75 / 2, 8], rtol=1e-6)


def test_replicates_see_one_count_and_their_own_covariates():
    model = FILLING | {"observe": {"x": "make / dt + size"}, "events": [{"at": [1.5, 2], "set": {"X": 0}}]}
    rows = "time,size,x\n1,10,1\n1,NA,NA\n1,30,1\n3,40,1\n3,50,1\n"
    spec = spec_of(rows, model, {"columns": ["size"]}, replicates=True)
    np.testing.assert_allclose(abcsmc.simulate(spec)["x"], [16, 16, 36, 46, 56])


def test_replicates_of_a_random_network_see_one_state():
    spec = {"model": FILLING | {"method": "exact", "observe": {"x": "make"}}, "prior": {"k": 0.5}}
    spec["data"] = {"time": [10, 10, 20, 20], "x": [1, 1, 1, 1], "replicates": True}
    first, again, second, last = abcsmc.simulate(spec, seed=1)["x"]
    assert first == again > 0
    assert second == last > 0


def test_replicates_of_a_python_model_keep_what_accumulates():
    model = {"file": str(write("model.py", COUNTING)), "compile": False, "states": ["n"], "accumulate": ["n"]}
    spec = spec_of("time,x\n1,1\n1,2\n2,3\n2,0\n", model, replicates=True)
    assert abcsmc.simulate(spec)["x"].tolist() == [0.5] * 4
    assert abcsmc.likelihood(spec, particles=4, repeats=2)["log_likelihood"] == pytest.approx(-9)


@pytest.mark.parametrize(
    ("rows", "changes", "words"),
    [
        ("1,1\n1,2\n", {}, "repeats.*`replicates: true`"),
        ("1,1\ninf,2\n", {"method": "exact"}, "steady state.*`method: ode`"),
        ("-inf,1\n1,2\n", {}, "cannot be a time"),
        ("1,1\ninf,2\n", {"observe": {"x": "make"}}, "a count up to the time `inf`"),
    ],
)
def test_what_cannot_be_is_refused_by_name(rows, changes, words):
    with pytest.raises(InputError, match=words):
        experiment_of(spec_of(f"time,x\n{rows}", FILLING | changes, start=0) | {"algorithm": "rejection"})


def test_a_covariate_can_be_carried_back():
    model = FILLING | {"compartments": {"X": 100}, "reactions": {"loss": "X -> at k * crcl / 500 * X"}}
    spec = spec_of("time,crcl,x\n0,100,1\n10,50,1\n20,20,1\n", model, {"columns": ["crcl"], "between": "backward"})
    spec["data"]["start"] = 0
    np.testing.assert_allclose(abcsmc.simulate(spec, states=True)["X"], [100, 60.65, 49.66], atol=0.01)


@pytest.mark.parametrize(
    ("states", "sd", "seen", "expected"),
    [
        ({"variables": {"X": {"first": -65, "rate": "k * (-50 - X)"}}}, 1, [-59, -55.5], -1.843),
        ({"compartments": {"X": 1, "B": 9}, "reactions": {"r": "X <-> B at 0.3 * X - k * B"}}, 0.1, [3.9, 5.2], 2.758),
    ],
)
def test_rows_of_a_negative_state_and_of_a_net_rate(states, sd, seen, expected):
    model = states | {"observe": {"x": {"dist": "normal", "mean": "X", "sd": sd}}, "method": "ode"}
    spec = {"model": model, "data": {"time": [1, 2], "x": seen}, "prior": {"k": 0.5}}
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(expected, abs=1e-3)
