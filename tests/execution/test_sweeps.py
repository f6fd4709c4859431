"""Sweeps and single tasks, and the commands that look after their folders."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import abcsmc
from abcsmc.results.reading import read_file
from abcsmc.spec.study import load_study
from tests.support import GAUSSIAN, assert_same_draws, cli, fit, write
from tests.support.execution import QUICK, interrupt
from tests.support.small_runs import small_spec

SWEEP = QUICK | {"seeds": [4, 7], "sweep": {"model.sd": [1, 2.5]}}


def results():
    return sorted(str(path.relative_to("out")) for path in Path("out").rglob("*.h5"))


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("sweep", "labels"),
    [
        ({"algorithm.group_size": [1, 20]}, ["group_size=1", "group_size=20"]),
        ({"model.sd": [1, 2], "algorithm.particles": [5]}, ["sd=1,particles=5", "sd=2,particles=5"]),
        ({"model.sd": [1], "prior.theta.sd": [2]}, ["model.sd=1,prior.theta.sd=2"]),
        ({"algorithm": [{"name": "rejection"}, "smc_abc"]}, ["algorithm=rejection", "algorithm=smc_abc"]),
        ({"data": ["../a b.csv", "$(c).csv"]}, ["data=a_b.csv", "data=__c_.csv"]),
    ],
)
def test_labels(sweep, labels):
    assert [variant.label for variant in load_study(QUICK | {"sweep": sweep}).variants] == labels


def test_values_that_read_alike_get_folders_of_their_own():
    variants = load_study(QUICK | {"sweep": {"data": ["a/x.csv", "b/x.csv", "X.csv", [1], [2]]}}).variants
    assert len({variant.label.lower() for variant in variants}) == 5


def test_a_variant_is_the_spec_that_it_stands_for_and_a_new_value_reruns_nothing():
    swept = fit(SWEEP, out="out")
    assert_same_draws(swept["sd=2.5"], fit(QUICK | {"seeds": [4, 7], "model": {"name": "gaussian", "sd": 2.5}}))
    finished = cli("run", write("spec.yaml", SWEEP | {"sweep": {"model.sd": [0.5, 1, 2.5]}}), "--out", "out")
    assert "4 of 6 tasks are finished already" in finished.err


@pytest.mark.parametrize("specs", [(SWEEP, QUICK), (QUICK, SWEEP)])
def test_results_with_and_without_a_sweep_do_not_share_a_folder(specs):
    fit(specs[0], out="out")
    finished = cli("run", write("spec.yaml", specs[1]), "--out", "out")
    assert finished.status == 2 and "--out" in finished.err


def test_tasks_run_one_by_one_merge_to_the_whole_run():
    spec = write("spec.yaml", SWEEP)
    assert cli("run", spec, "--out", "out", "--task", "2").status == 0
    assert results() == ["sd=2.5/seed-4.h5"]
    assert "3 of 4 tasks are not done" in cli("merge", "out").err
    for task in (3, 0, 1):
        assert cli("run", spec, "--out", "out", "--task", task).status == 0
    assert cli("merge", "out")[::2] == (0, "")
    for label in (whole := fit(SWEEP)).variants:
        assert_same_draws(whole[label], abcsmc.load(f"out/{label}/posterior.h5"))
    assert cli("run", spec, "--task", "4").status == 2


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("SLURM_ARRAY_TASK_ID", "1"),
        ("PBS_ARRAY_INDEX", "1"),
        ("PBS_ARRAYID", "1"),
        ("SGE_TASK_ID", "2"),
        ("LSB_JOBINDEX", "2"),
    ],
)
def test_an_array_index_picks_the_task_unless_one_is_given(variable, value, monkeypatch):
    spec = write("spec.yaml", SWEEP)
    monkeypatch.setenv(variable, value)
    cli("run", spec, "--out", "out")
    cli("run", spec, "--out", "out", "--task", "2")
    assert results() == ["sd=1/seed-7.h5", "sd=2.5/seed-4.h5"]
    monkeypatch.setenv(variable, "9")
    finished = cli("run", spec)
    assert finished.status == 2 and variable in finished.err


def test_outside_an_array_sge_and_lsf_run_everything(monkeypatch):
    monkeypatch.setenv("SGE_TASK_ID", "undefined")
    monkeypatch.setenv("LSB_JOBINDEX", "0")
    cli("run", write("spec.yaml", SWEEP), "--out", "out")
    assert len(results()) == 6


def test_status_tells_the_states_apart():
    spec = GAUSSIAN | {"seeds": [1, 2], "sweep": {"budget.simulations": [10**6, 10**7]}}
    interrupt(spec, "out", task=0)
    interrupt(spec, "out", task=1, steps=3)
    write("out/simulations=10000000/checkpoints/seed-1.failed", "it broke \x1b[31m")
    found = json.loads(cli("status", "out", "--json").out)
    assert [task["state"] for task in found["tasks"]] == ["done", "unfinished", "failed", "missing"]
    assert [found[state] for state in ("done", "running", "failed", "unfinished", "missing")] == [1, 0, 1, 1, 1]
    assert found["tasks"][1]["step"] == 3
    assert "simulations=10000000, seed 1: failed: it broke \\x1b[31m" in cli("status", "out").out
    assert cli("status", "out/simulations=10000000").out.startswith("2 tasks: 1 failed, 1 missing")


def test_status_imports_nothing_heavy():
    fit(QUICK, out="out")
    script = "import sys; from abcsmc.cli.main import invoke; invoke(['status', 'out']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "done" in words and not {"numba", "h5py", "scipy"} & set(words)


@pytest.mark.parametrize("command", ["status", "merge", "export"])
@pytest.mark.parametrize("path", ["nowhere", "empty", "notes.txt"])
def test_a_path_without_results_is_bad_input(command, path):
    Path("empty").mkdir()
    write("notes.txt", "text")
    finished = cli(command, path)
    assert finished.status == 2 and path in finished.err


@pytest.mark.parametrize("name", ["smc_abc", "rejection", "pmmh"])
def test_a_merged_file_holds_what_its_seeds_hold(name, monkeypatch):
    monkeypatch.setattr("abcsmc.results.merging._BLOCK_BYTES", 2000)
    stale = write("out/.posterior.h5.0123.partial", "left by a kill")
    os.utime(stale, (0, 0))
    fit(small_spec(name), out="out", seeds=[1, 2, 10])
    assert not stale.exists()
    for merged in read_file(Path("out/posterior.h5")):
        (own,) = read_file(Path(f"out/seed-{merged.ending.seed}.h5"))
        assert merged.ending == own.ending
        for group, arrays in own.groups.items():
            assert list(merged.groups[group]) == list(arrays)
            for key in set(arrays) - {"lineage"}:
                np.testing.assert_array_equal(merged.groups[group][key], arrays[key])


def test_export_keeps_every_digit():
    result = fit(QUICK | {"seeds": [3, 5]}, out="out")
    assert cli("export", "out").out.split() == ["out/draws.csv", "out/particles.csv", "out/trace.csv"]
    draws, particles, trace = (table(Path(f"out/{name}.csv").read_text()) for name in ("draws", "particles", "trace"))
    assert [float(row["theta"]) for row in draws] == result.posterior["theta"].ravel().tolist()
    assert [float(row["summaries.mean"]) for row in particles] == result.particles["summaries"][:, 0].tolist()
    assert [int(row["seed"]) for row in trace] == result.trace["seed"].tolist()
    assert table(cli("export", "out/posterior.h5", "--table", "draws").out) == draws
    assert cli("export", "out/seed-3.h5", "--table", "trace", "--out", "csv").out == "csv/seed-3-trace.csv\n"
    assert cli("export", "out", "--table", "states").status == 2
    assert "Did you mean 'draws'" in cli("export", "out", "--table", "draw").err


def test_export_of_chains_and_states():
    result = fit(small_spec("pmmh"), out="out")
    draws, states = (table(cli("export", "out", "--table", name).out) for name in ("draws", "states"))
    assert (draws[305]["chain"], draws[305]["draw"]) == ("1", "5")
    assert float(draws[305]["theta"]) == result.posterior["theta"][1, 5]
    assert (states[8]["path"], states[8]["time"], float(states[8]["x"])) == ("1", "2", result.states["x"][1, 2])


def test_export_of_a_sweep_pools_the_columns():
    fit(QUICK | {"derived": {"variant": "theta"}, "sweep": {"derived.twice": [None, "2 * theta"]}}, out="out")
    rows = table(cli("export", "out", "--table", "draws").out)
    assert list(rows[0]) == ["variant_", "seed", "chain", "draw", "theta", "variant", "twice"]
    assert {(row["variant_"], row["twice"] == "NA") for row in rows} == {
        ("twice=null", True),
        ("twice=2___theta", False),
    }
