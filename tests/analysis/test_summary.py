import csv
import io
import json

import h5py
import numpy as np
import pytest

import abcsmc
from abcsmc.errors import InputError
from tests.support import GAUSSIAN, cli, fit, write

SWEEP = GAUSSIAN | {"sweep": {"algorithm.particles": [20, 100]}}


def test_json_and_csv():
    fit(GAUSSIAN | {"name": "toy", "seeds": [1, 2]}, out="out")
    summary = json.loads(cli("summary", "out", "--json").out)
    expected = {
        "name": "toy",
        "algorithm": "smc_abc",
        "seeds": [1, 2],
        "stop_reason": "tolerance",
        "tolerance": 0.1,
        "warnings": [],
    }
    assert {key: summary[key] for key in expected} == expected
    assert summary["simulations"] > 600 and summary["seconds"] > 0 and summary["log_evidence"] < 0
    row = summary["parameters"]["theta"]
    assert list(row) == ["mean", "sd", "q2.5", "median", "q97.5", "ess", "mcse"]
    assert row["mcse"] == pytest.approx(row["sd"] / np.sqrt(row["ess"]))
    (line,) = csv.DictReader(io.StringIO(cli("summary", "out", "--csv").out))
    assert {key: float(line[key]) for key in row} == row


def test_a_sweep_is_a_list():
    result = fit(SWEEP, out="out")
    assert [each["variant"] for each in json.loads(cli("summary", "out", "--json").out)] == [
        "particles=20",
        "particles=100",
    ]
    assert result.variants == abcsmc.load("out").variants
    assert result["particles=100"].posterior["theta"].shape == (1, 100)
    with pytest.raises(InputError, match="Pick one"):
        _ = result.posterior


def test_seeds_that_disagree_raise_a_warning_and_lower_the_ess():
    honest = fit(GAUSSIAN | {"seeds": "1-4"}, out="out").summary
    with h5py.File("out/seed-3.h5", "r+") as file:
        file["particles/theta"][...] += 0.5
    summary = abcsmc.load("out").summary
    assert honest["warnings"] == []
    assert "seeds disagree on theta" in summary["warnings"][0]
    assert summary["parameters"]["theta"]["ess"] < honest["parameters"]["theta"]["ess"] / 5


def test_heavy_tails_and_undefined_values():
    derived = {"ratio": "1 / theta^2", "root": "sqrt(theta)", "never": "log(-1)", "same": "2"}
    summary = fit(GAUSSIAN | {"derived": derived, "seeds": "1-4"}).summary
    assert "ratio has so heavy a tail" in summary["notes"][0]
    assert [message.split()[0] for message in summary["warnings"]] == ["root", "never"]
    assert summary["parameters"]["never"]["mean"] is None
    assert summary["parameters"]["same"]["sd"] == 0
    json.dumps(summary, allow_nan=False)


def test_run_from_python_takes_arrays_and_raises_its_warnings():
    spec = GAUSSIAN | {"data": np.array([1.0]), "algorithm": GAUSSIAN["algorithm"] | {"particles": np.int64(20)}}
    with pytest.warns(UserWarning, match="independent draws"):
        result = abcsmc.run(spec, progress=False)
    assert result.observed_data == {"x": [1.0]}
    with pytest.raises(InputError, match=r"spec\.yaml, line"):
        abcsmc.run(write("spec.yaml", GAUSSIAN | {"seed": 1}))
