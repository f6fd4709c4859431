"""What the commands say about a data file. All data here are synthetic."""

import html
from pathlib import Path

import pytest

from tests.support import cli, write

MODEL = """
import numpy as np

def simulate(rng, rate, length):
    return rng.poisson(rate, length)

def summaries(values):
    return np.sum(values)
"""


def spec_for(data):
    write("counts.py", MODEL)
    write("d.csv", data)
    spec = {
        "model": {"file": "counts.py", "compile": False},
        "data": "d.csv",
        "prior": {"rate": {"dist": "uniform", "low": 0, "high": 10}},
        "algorithm": {"name": "rejection", "particles": 100, "simulations": 500},
    }
    return write("spec.yaml", spec)


def test_check_shows_the_data_and_the_advice_when_the_model_does_not_fit_them():
    finished = cli("check", spec_for("onset_day,cases,notes\n1,4,\n2,9,late\n3,5,\n4,2,\nAltogether,20,\n"))
    assert finished.status == 2
    for shown in ("Skipped line 6", "onset_day: 1, 2, 3, 4", "cases: 4, 9, 5, 2", "not used: notes"):
        assert shown in finished.out
    assert "columns: [cases]" in finished.err
    assert "narrow the prior" not in finished.err


def test_check_shows_how_a_file_was_read_when_its_values_are_refused():
    finished = cli("check", spec_for("week;cases\n1;4\n2;<5\n"))
    assert finished.status == 2
    assert "separated by semicolons" in finished.out
    assert "line 3: '<5'" in finished.err


@pytest.mark.long
def test_a_gap_in_the_times_and_the_typed_name_reach_every_command():
    title, warning = "Cases (confirmed)/100k %", "is an uneven step after"
    spec = spec_for(f"week,{title}\n1,4\n2,9\n3,5\n5,2\n6,3\n")
    checked = cli("check", spec)
    assert (checked.status, checked.err.count(warning)) == (0, 1)
    assert title in checked.out
    read, ran = "5 rows, 1 to 2 apart.", cli("run", spec)
    assert warning in ran.err
    assert read in checked.out and read in ran.err
    assert warning in cli("summary", "results/spec").err
    assert cli("report", "results/spec").status == 0
    page = html.unescape(Path("results/spec/report.html").read_text(encoding="utf-8"))
    assert warning in page
    assert read in page
    assert title in page
    assert "_confirmed_" not in page
