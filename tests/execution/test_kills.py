"""Real signals, and writes that fail."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import abcsmc
from abcsmc.execution.pools import ThreadPool
from tests.execution.support import at_the_gate, gated_spec, has_ended, wait_until
from tests.support import COMMAND, GAUSSIAN, ROOT, assert_same_draws, cli, fit, write


@pytest.mark.parametrize("fate", ["kills", "failed_writes"])
def test_no_file_is_unreadable_and_no_finished_work_is_lost(fate):
    finished = subprocess.run(
        [sys.executable, "-m", "tests.execution.killed_runs", fate],
        env=os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert (finished.returncode, finished.stderr) == (0, "")


@pytest.mark.parametrize("received", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_leaves_a_checkpoint_and_status_75(received, monkeypatch):
    spec, submit, pieces = write("spec.yaml", GAUSSIAN), ThreadPool.submit, []

    def submit_and_signal(*arguments):
        pieces.append(arguments)
        if len(pieces) == 5:
            signal.raise_signal(received)
            signal.raise_signal(received)  # as `timeout` does
        return submit(*arguments)

    monkeypatch.setattr(ThreadPool, "submit", submit_and_signal)
    finished = cli("run", spec)
    assert finished.status == 75 and received.name in finished.err
    assert "going on from" in cli("run", spec).err
    assert_same_draws(abcsmc.load("results/spec"), fit(GAUSSIAN))


def test_a_running_task_is_left_alone_and_a_killed_one_is_taken_over():
    spec = write("spec.yaml", gated_spec(checkpoint_seconds=0.01))
    unbroken = fit(spec, workers=1)
    assert cli("run", spec, "--seeds", "2", "--workers", "1").status == 0
    Path("gate").touch()
    with subprocess.Popen([*COMMAND, "run", spec, "--workers", "1"], stderr=subprocess.DEVNULL) as process:
        try:
            (worker,) = wait_until(at_the_gate)
            assert "2 tasks: 1 done, 1 running" in cli("status", "results/spec").out
            assert json.loads(cli("summary", "results/spec", "--json").out)["seeds"] == [2]
            for options in ([], ["--force"]):
                second = cli("run", spec, *options)
                assert second.status == 1 and "running in another process" in second.err
            assert process.poll() is None
        finally:
            process.kill()
    wait_until(lambda: has_ended(worker))
    assert "seed 1: unfinished (checkpoint at step" in cli("status", "results/spec").out
    Path("gate").unlink()
    assert cli("run", spec, "--workers", "1").status == 0
    assert_same_draws(unbroken, abcsmc.load("results/spec/seed-1.h5"))
