"""Files that a failing disk or a broken copy has damaged."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import abcsmc
from abcsmc.results.damage import is_damaged
from abcsmc.results.seals import check_seal
from tests.support import GAUSSIAN, assert_same_draws, cli, fit, write
from tests.support.execution import QUICK, interrupt
from tests.support.small_runs import small_spec

SPEC = QUICK | {"seeds": [1, 2]}


def flip(path, offset):
    content = bytearray(Path(path).read_bytes())
    content[offset] ^= 0x10
    Path(path).write_bytes(content)


DAMAGE = {
    "emptied": lambda path: os.truncate(path, 0),
    "cut short": lambda path: os.truncate(path, Path(path).stat().st_size - 200),
    "zeroed": lambda path: Path(path).write_bytes(bytes(Path(path).stat().st_size)),
    "one bit": lambda path: flip(path, Path(path).stat().st_size // 2),
}
every_damage = pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)


def states():
    return [task["state"] for task in json.loads(cli("status", "out", "--json").out)["tasks"]]


def stamp(name):
    return Path("out", name).stat().st_mtime_ns


@every_damage
def test_a_damaged_result_is_shown_refused_and_rebuilt_from_its_checkpoint(damage):
    spec = write("spec.yaml", SPEC)
    whole, kept = fit(spec, out="out"), stamp("seed-1.h5")
    damage("out/seed-2.h5")
    assert states() == ["done", "damaged"]
    for command in ("merge", "summary", "export"):
        finished = cli(command, "out")
        assert finished.status == 2 and "seed-2.h5 is damaged" in finished.err and "rebuild seed 2" in finished.err
    assert "tasks=(1)" in cli("submit", spec, "--out", "out", "--scheduler", "lsf", "--dry-run").out
    finished = cli("run", spec, "--out", "out")
    assert finished.status == 0 and "seed-2.h5 is damaged, and is rebuilt from its checkpoint" in finished.err
    assert states() == ["done", "done"] and stamp("seed-1.h5") == kept
    assert_same_draws(whole, abcsmc.load("out/posterior.h5"))


@pytest.mark.parametrize("checkpoints", [True, False])
def test_chains_and_states_are_rebuilt_too(checkpoints):
    whole = fit(small_spec("pmmh"), out="out")
    if not checkpoints:
        shutil.rmtree("out/checkpoints")
    for name in ("seed-1.h5", "posterior.h5"):
        os.truncate(f"out/{name}", 5000)
    assert_same_draws(whole, fit(small_spec("pmmh"), out="out"))
    assert Path("out/checkpoints/seed-1.damaged").stat().st_size == 5000


@every_damage
def test_a_damaged_merged_file_is_shown_and_merged_again(damage):
    whole = fit(SPEC, out="out")
    damage("out/posterior.h5")
    assert "posterior.h5 is damaged" in cli("status", "out").out
    assert "abcsmc merge" in cli("summary", "out/posterior.h5").err
    assert cli("merge", "out").status == 0
    assert cli("status", "out").out == "2 tasks: 2 done\n"
    assert_same_draws(whole, abcsmc.load("out/posterior.h5"))


@every_damage
def test_the_remedy_for_a_damaged_checkpoint_keeps_the_other_seeds(damage):
    spec = write("spec.yaml", GAUSSIAN | {"seeds": [1, 2]})
    interrupt(spec, "out", task=0)
    interrupt(spec, "out", task=1, steps=2)
    kept, checkpoint = stamp("seed-1.h5"), Path("out/checkpoints/seed-2.npz")
    damage(checkpoint)
    assert states() == ["done", "damaged"]
    finished = cli("run", spec, "--out", "out")
    assert finished.status == 2 and f"{checkpoint} is damaged" in finished.err
    assert "Delete that file" in finished.err and "--force" not in finished.err
    checkpoint.unlink()
    assert_same_draws(fit(spec, out="out"), fit(spec))
    assert stamp("seed-1.h5") == kept


def test_a_finished_task_needs_its_checkpoint_only_to_be_extended():
    spec = write("spec.yaml", QUICK)
    fit(spec, out="out")
    os.truncate("out/checkpoints/seed-1.npz", 500)
    assert states() == ["done"] and "seed-1.npz is damaged" in cli("status", "out").out
    assert cli("run", spec, "--out", "out").status == 0
    finished = cli("run", spec, "--out", "out", "--set", "algorithm.simulations=4000")
    assert finished.status == 2 and "delete out/seed-1.h5 and the checkpoint" in finished.err


def test_force_says_what_it_discards():
    fit(SPEC, out="out")
    assert "--force discards 2 finished tasks" in cli("run", write("spec.yaml", SPEC), "--out", "out", "--force").err


def test_any_changed_bit_is_noticed_but_an_edit_through_hdf5_is_no_damage():
    fit(QUICK, out="out")
    path = Path("out/seed-1.h5")
    for offset in np.random.default_rng(1).integers(path.stat().st_size - 21, size=50):
        flip(path, offset)
        assert is_damaged(path)
        flip(path, offset)
    assert check_seal(path)
    with h5py.File(path, "r+") as file:
        file["posterior/theta"][0, 0] = 0.5
    assert not check_seal(path) and not is_damaged(path)
    assert abcsmc.load(path).posterior["theta"][0, 0] == 0.5


def test_status_judges_a_file_without_a_seal_by_its_length(monkeypatch):
    fit(QUICK, out="out")
    path = Path("out/seed-1.h5")
    flip(path, -15)  # in the seal's mark
    assert states() == ["done"]
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = "edited"
    with monkeypatch.context() as patched:
        patched.delattr("abcsmc.results.reading.read_file")
        assert not check_seal(path) and states() == ["done"]
    os.truncate(path, path.stat().st_size - 1)
    assert states() == ["damaged"]


def test_a_file_of_another_program_is_not_replaced():
    Path("out").mkdir()
    h5py.File("out/seed-1.h5", "w").close()
    finished = cli("run", write("spec.yaml", QUICK), "--out", "out")
    assert finished.status == 2 and "not a result file of abcsmc" in finished.err
