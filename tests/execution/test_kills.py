"""Real signals, and writes that fail."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import abcsmc
from abcsmc.execution.pools import ThreadPool
from abcsmc.execution.signals import catching_signals
from tests.support import COMMAND, GAUSSIAN, ROOT, assert_same_draws, cli, fit, write
from tests.support.execution import at_the_gate, gated_spec, has_ended, wait_until

ON_ITS_OWN_TERMINAL = """
import os, signal
from abcsmc.cli.main import main
signal.signal(signal.SIGHUP, signal.SIG_DFL)
os.login_tty(os.dup(0))
main()
"""


@pytest.mark.long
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


@pytest.mark.parametrize("received", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP])
def test_a_signal_leaves_a_checkpoint_and_status_75(received, monkeypatch):
    spec, submit, pieces = write("spec.yaml", GAUSSIAN), ThreadPool.submit, []

    def submit_and_signal(*arguments):
        pieces.append(arguments)
        if len(pieces) == 5:
            signal.raise_signal(received)
            signal.raise_signal(received)  # as `timeout` does
        return submit(*arguments)

    monkeypatch.setattr(ThreadPool, "submit", submit_and_signal)
    monkeypatch.setattr(signal, "getsignal", lambda _: signal.SIG_DFL)  # the tests may run under nohup
    finished = cli("run", spec)
    assert finished.status == 75 and received.name in finished.err
    assert "going on from" in cli("run", spec).err
    assert_same_draws(abcsmc.load("results/spec"), fit(GAUSSIAN))


def test_a_run_under_nohup_outlives_a_hang_up():
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with catching_signals() as interruption:
            signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, earlier)
    assert interruption.signal is None


@pytest.mark.long
def test_a_closed_terminal_leaves_a_checkpoint_and_status_75():
    spec, gate = write("spec.yaml", gated_spec()), write("gate", "")
    window, terminal = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    # The system itself sends the signal, and every later write to the terminal fails.
    command = [sys.executable, "-c", ON_ITS_OWN_TERMINAL, "run", spec, "--workers", "1"]
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **streams) as process:
        try:
            os.close(terminal)
            os.set_blocking(window, False)

            def is_held():
                with suppress(OSError):
                    os.read(window, 65536)
                return at_the_gate() or process.poll() is not None

            wait_until(is_held)
            os.close(window)
            assert process.wait(120) == 75
        finally:
            process.kill()
    (task,) = json.loads(cli("status", "results/spec", "--json").out)["tasks"]
    assert task["state"] == "unfinished" and task["seconds"] is not None
    gate.unlink()
    assert "going on from" in cli("run", spec, "--workers", "1").err
    assert_same_draws(fit(spec, workers=1), abcsmc.load("results/spec"))


@pytest.mark.long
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
