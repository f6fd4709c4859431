"""What happens to runs on shared machines. Kills and full disks are in test_kills.py."""

import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import abcsmc
from abcsmc.execution import locks
from abcsmc.execution.signals import NoProgressError
from abcsmc.execution.studies import open_pool
from tests.support import GAUSSIAN, ROOT, assert_same_draws, cli, fit, write
from tests.support.execution import QUICK, FinePool, interrupt, run_on

MODEL = "from shift import shift\n\ndef simulate(rng, theta):\n    return theta + shift() + rng.normal()\n"
HELPER = "def shift():\n    return 0.0\n"


@pytest.fixture
def project():
    write("project/model.py", MODEL)
    write("project/shift.py", HELPER)
    write("project/data.csv", "x\n1.0\n")
    return write("project/spec.yaml", GAUSSIAN | {"model": {"file": "model.py"}, "data": "data.csv"})


def test_resume_after_moving_the_folder_editing_comments_and_changing_workers(project):
    unbroken = fit(project, workers=1)
    assert interrupt(project, "project/out", steps=5)
    for name in ("spec.yaml", "model.py", "shift.py", "data.csv"):
        write(f"project/{name}", "# A comment.\n" + Path("project", name).read_text())
    Path("project").rename("moved")
    finished = cli("run", "moved/spec.yaml", "--out", "moved/out", "--workers", "3")
    assert finished.status == 0 and "going on from step 5" in finished.err
    assert_same_draws(unbroken, abcsmc.load("moved/out"))


@pytest.mark.parametrize("steps", [3, None], ids=["unfinished", "finished"])
@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("spec.yaml", "sd: 1", "sd: 2", "prior.theta was"),
        ("data.csv", "1.0", "1.5", "the data have changed"),
        ("model.py", "theta +", "theta -", "the model's code has changed"),
        ("shift.py", "0.0", "1.0", "the model's code has changed"),
    ],
)
def test_resume_after_a_real_change_is_refused(project, steps, name, old, new, message):
    interrupt(project, "out", steps=steps)
    files = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    write(f"project/{name}", Path("project", name).read_text().replace(old, new))
    for seeds in ["1"] if steps else ["1", "2"]:
        finished = cli("run", project, "--out", "out", "--seeds", seeds)
        assert finished.status == 2 and message in finished.err and "--force" in finished.err
    assert files == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


def test_an_edited_helper_runs_and_not_the_cached_one(project):
    fit(project, out="out")
    write("project/shift.py", HELPER.replace("0.0", "3.0"))
    theta = fit(project, out="out", force=True).summary["parameters"]["theta"]
    assert abs(theta["mean"] + 1) < 4 * theta["mcse"]


def test_a_forced_run_that_is_interrupted_goes_on_without_force():
    fit(QUICK | {"seeds": [1, 2]}, out="out")
    other = GAUSSIAN | {"seeds": [1, 2]}
    assert "Leave out --force" in str(interrupt(other, "out", steps=2, force=True))
    assert_same_draws(fit(other, out="out"), fit(other))


def test_a_job_that_got_no_further_does_not_ask_to_be_requeued(monkeypatch):
    monkeypatch.setenv("ABCSMC_REQUEUE", "1")
    assert interrupt(GAUSSIAN, "out", steps=2, received=signal.SIGUSR1).exit_status == 75
    while True:  # steps that simulate nothing may come first
        try:
            assert interrupt(GAUSSIAN, "out", pieces=1, received=signal.SIGUSR1)
        except NoProgressError as error:
            assert error.exit_status == 1
            break
    assert "resources.time" in cli("status", "out").out


def test_a_lock_from_another_machine_holds_while_it_is_touched_and_then_is_taken_over(monkeypatch):
    lock = write("out/checkpoints/seed-1.lock", json.dumps({"machine": "node7", "pid": os.getpid(), "birth": "1"}))
    spec, stopped = write("spec.yaml", QUICK), threading.Event()

    def beat():
        while not stopped.wait(0.02):
            lock.touch()

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        assert "1 running" in cli("status", "out").out
        assert "running in another process" in cli("run", spec, "--out", "out").err
    finally:
        stopped.set()
        heart.join()
    monkeypatch.setattr(locks, "SILENCE_SECONDS", 0.3)
    assert cli("run", spec, "--out", "out").status == 0
    assert not lock.exists()


def test_a_lock_that_was_never_written_is_taken_over():
    os.utime(write("out/checkpoints/seed-1.lock", ""), (0, time.time() - 10))
    assert fit(QUICK, out="out").summary["seeds"] == [1]


def test_readers_do_not_disturb_a_writer_on_a_file_system_without_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    spec = GAUSSIAN | {"seeds": [1, 2], "checkpoint_seconds": 0.001}
    unbroken, seen = fit(spec), []
    fit(spec, out="out", seeds=[1])

    def look(number):
        if number % 50 == 1:
            seen.append((cli("status", "out").out.splitlines()[0], cli("summary", "out").status))

    # HDF5 takes its own locks in C. It would fail on a file that another holds locked, if it took any.
    with Path("out/seed-1.h5").open("r+b") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        for name in ("flock", "lockf"):
            monkeypatch.setattr(fcntl, name, refuse)
        run_on(FinePool(2, look), spec, "out")
    assert set(seen) == {("2 tasks: 1 done, 1 running", 0)}
    assert_same_draws(unbroken, abcsmc.load("out"))


def test_a_folder_that_cannot_be_written_is_known_before_sampling():
    finished = cli("run", write("spec.yaml", QUICK), "--out", write("a-file", "") / "results")
    assert finished.status == 2 and "cannot be written" in finished.err and "sampling" not in finished.err


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"])
def test_two_cores_of_a_large_node_mean_two_threads(variable, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr("abcsmc.machine._OWN_PROCESS", Path("nowhere"))
    monkeypatch.setenv(variable, "2")
    with closing(open_pool()) as pool:
        assert pool.size == 2


def test_blas_has_one_thread_while_sampling():
    threads = set()

    def look(number):
        if number == 1:
            threads.update(library["num_threads"] for library in threadpool_info())

    run_on(FinePool(2, look), QUICK, "out")
    assert threads == {1}


# The tasks are forked from one process that has imported everything and compiled nothing of the model.
COLD_START = """
import os, sys, traceback
import abcsmc.execution.studies, abcsmc.analysis.summary
from abcsmc.cli.main import invoke
from abcsmc.numerics import cache
from tests.support import fit
from tests.support.execution import QUICK

fit(QUICK)
os.environ.update(ABCSMC_CACHE=sys.argv[1], XDG_CACHE_HOME="", HOME=sys.argv[1])
cache.tempfile.tempdir = os.path.abspath("temporary")
os.mkdir("temporary")
cache.cache_folder.cache_clear()
failures, running = 0, 0
for task in range(100):
    if not os.fork():
        try:
            os._exit(invoke(["run", "project/spec.yaml", "--task", str(task), "--workers", "1", "--out", "out"]))
        finally:
            traceback.print_exc()
            os._exit(1)
    if (running := running + 1) == 3:
        failures, running = failures + bool(os.wait()[1]), running - 1
sys.exit(failures + sum(bool(os.wait()[1]) for _ in range(running)))
"""


@pytest.mark.long
def test_a_hundred_tasks_on_one_cold_cache_with_a_home_that_cannot_be_written(project):
    write(project, QUICK | {"model": {"file": "model.py"}, "seeds": "1-100"})
    package = {path: path.stat().st_mtime_ns for path in ROOT.glob("abcsmc/**/*.nb[ic]")}
    finished = subprocess.run(
        [sys.executable, "-B", "-c", COLD_START, write("a-file", "") / "home"],
        env=os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert finished.returncode == 0, finished.stderr[-3000:]
    assert "as Python" not in finished.stderr
    assert list(Path("temporary").glob("abcsmc-cache-*/*"))
    assert package == {path: path.stat().st_mtime_ns for path in ROOT.glob("abcsmc/**/*.nb[ic]")}
    assert sorted(path.name for path in project.parent.iterdir()) == ["data.csv", "model.py", "shift.py", "spec.yaml"]
    assert cli("status", "out").out == "100 tasks: 100 done\n"
    assert cli("merge", "out").status == 0
    merged = abcsmc.load("out/posterior.h5").posterior["theta"]
    np.testing.assert_array_equal(merged[[0, 99]], fit(project, seeds=[1, 100]).posterior["theta"])


def test_merging_a_seed_twice_or_different_specs_is_refused():
    fit(QUICK, out="out")
    merged = Path("out/posterior.h5").read_bytes()
    shutil.copy("out/seed-1.h5", "out/seed-2.h5")
    finished = cli("merge", "out")
    assert finished.status == 2 and "both hold seed 1" in finished.err
    fit(QUICK | {"data": [2.0]}, out="other", seeds=[2])
    shutil.copy("other/seed-2.h5", "out")
    finished = cli("merge", "out")
    assert finished.status == 2 and "the data have changed" in finished.err
    assert Path("out/posterior.h5").read_bytes() == merged
