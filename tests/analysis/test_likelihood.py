"""`abcsmc likelihood` against exact values."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abcsmc.analysis import likelihood
from tests.support import GAUSSIAN, cli, write
from tests.support.kalman import PRIOR, SERIES, kalman

LINEAR = {"model": "linear_gaussian", "data": SERIES, "prior": PRIOR}


def value_of(spec, *options):
    finished = cli("likelihood", write("spec.yaml", spec), "--json", *options)
    assert finished.status == 0, finished.err
    return json.loads(finished.out)


def test_a_filter_meets_the_kalman_likelihood_with_an_honest_error_on_any_workers():
    value = value_of(LINEAR, "--at", "theta=0.8", "--repeats", 200, "--workers", 1)
    assert (value["kind"], value["particles"], value["warnings"]) == ("filter", 1000, [])
    assert value["log_likelihood"] == pytest.approx(kalman(SERIES, 0.8).log_likelihood, abs=4 * value["error"])
    assert value["error"] == pytest.approx(np.std(value["estimates"]) / np.sqrt(200), rel=0.1)
    assert value["estimates"] == value_of(LINEAR, "--at", "theta=0.8", "--repeats", 200, "--workers", 3)["estimates"]


def test_the_worst_rows_are_those_least_likely_given_the_rows_before():
    data = [*SERIES[:2], None, *SERIES[3:7], 45.0, *SERIES[8:]]
    exact = np.diff([kalman(data[:rows], 0.8).log_likelihood for rows in range(11)])
    rows = value_of(LINEAR | {"data": data, "prior": {"theta": 0.8}}, "--particles", 20000)["worst_rows"]
    assert [row["row"] for row in rows[:3]] == list(np.argsort(exact)[:3] + 1)
    assert list(rows[0]["data"].values()) == [45.0]
    assert rows[0]["log_likelihood"] == pytest.approx(exact.min(), abs=0.2)
    assert "rows that fit worst" in cli("likelihood", "spec.yaml").out


@pytest.mark.long
def test_the_seconds_of_an_exact_likelihood_are_those_of_one_later_call(monkeypatch):
    """The clock counts calls, of which the first takes a second and each other one a millisecond."""
    source = "def log_likelihood(theta):\n    with open('calls', 'a') as log:\n        log.write('x')\n    return -1.0"
    write("mine.py", source)
    calls = Path("calls")
    monkeypatch.setattr(likelihood, "working_time", lambda: 1 + calls.stat().st_size / 1000 if calls.exists() else 0)
    spec = {"model": {"file": "mine.py", "compile": False}, "data": [1], "prior": {"theta": 1.0}}
    assert value_of(spec, "--workers", 1)["seconds"] == pytest.approx(0.001)


def test_a_sweep_gives_a_slice():
    thetas = [0.5, 0.8, 1.1]
    values = value_of(LINEAR | {"sweep": {"prior.theta": thetas}}, "--repeats", 50)
    assert [value["parameters"]["theta"] for value in values] == thetas
    for value, exact in zip(values, kalman(SERIES, thetas).log_likelihood, strict=True):
        assert value["log_likelihood"] == pytest.approx(exact, abs=4 * value["error"])
    assert "theta=1.1" in cli("likelihood", "spec.yaml").out
    assert "sweeps this parameter" in cli("likelihood", "spec.yaml", "--at", "theta=1").err


@pytest.mark.long
def test_a_synthetic_likelihood_of_a_normal_summary_is_its_density():
    value = value_of(GAUSSIAN, "--at", "theta=0.3", "--kind", "synthetic", "--particles", 20000)
    assert value["log_likelihood"] == pytest.approx(stats.norm.logpdf(1.0, 0.3), abs=4 * value["error"])


def test_a_panel_takes_vectors_and_elements_and_needs_no_value_for_their_mean():
    write("model.py", "def log_likelihood(data, effect):\n    return -0.5 * (data - effect) ** 2\n")
    write("sites.csv", "site,y\nnorth,1\nnorth,2\nsouth,3\nsouth,9\n")
    spec = {
        "model": {"file": "model.py", "compile": False},
        "data": {"file": "sites.csv", "unit": "site"},
        "prior": {"mu": PRIOR["theta"], "effect": {"dist": "normal", "mean": "mu", "sd": 1, "size": "unit"}},
    }
    value = value_of(spec, "--at", "effect=[1,0]", "--at", "effect[south]=4")
    assert (value["kind"], value["log_likelihood"], value["error"]) == ("exact", -13.5, 0)
    assert value["parameters"] == {"effect[north]": 1, "effect[south]": 4}
    assert [value["worst_rows"][0][key] for key in ("row", "unit")] == [4, "south"]
    assert "a value for effect[north]." in cli("likelihood", "spec.yaml", "--at", "effect[south]=4").err


def test_too_few_particles_are_warned_of():
    spec = LINEAR | {"data": SERIES * 20, "algorithm": {"name": "pmmh", "filter": "bootstrap", "filter_particles": 2}}
    assert "Use more particles" in value_of(spec, "--at", "theta=0.8")["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "needs a value for theta"),
        (("--at", "thta=1"), "Did you mean 'theta'"),
        (("--at", "theta=1", "--kind", "steered"), "linear_gaussian offers: filter"),
        (("--at", "theta=1", "--kind", "filtre"), "Did you mean 'filter'"),
        (("--at", "theta=1", "--particles", 1), "--particles: "),
    ],
)
def test_slips_are_explained(options, message):
    finished = cli("likelihood", write("spec.yaml", LINEAR), *options)
    assert finished.status == 2
    assert message in finished.err
