"""External commands, and Python simulators that raise, exit, crash or hang."""

import json
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from abcsmc import limits
from abcsmc.errors import InputError, SimulatorError
from abcsmc.execution import pools, watchdog
from abcsmc.models.user.command import run_command
from tests.support import COMMAND, CONFIGS, GAUSSIAN, assert_same_draws, cli, experiment_of, fit, write
from tests.support.execution import has_ended, wait_until

pytestmark = pytest.mark.long

BASE = {
    "data": [0.5],
    "prior": {"theta": {"dist": "uniform", "low": 0, "high": 1}},
    "algorithm": {"name": "rejection", "simulations": 40, "tolerance": 10},
}
FAULTY = """
import ctypes, os, subprocess, sys, time

def simulate(rng, theta, fault, above=0.9):
    if theta > above:
        if fault == "raise":
            raise ValueError("too large")
        if fault == "exit":
            sys.exit(4)
        if fault == "crash":
            os.kill(os.getpid(), 11)
        with open("pids", "a") as file:
            print(os.getpid(), subprocess.Popen(["sleep", "600"]).pid, file=file)
        if fault == "hang":
            time.sleep(600)
        # Deaf to every signal but SIGIO, and holding the GIL.
        ctypes.PyDLL(None).sigsuspend(b"\\xff" * 3 + b"\\xef" + b"\\xff" * 124)
    return theta
"""
SCRIPT = """
case $2 in 0.9*)
    case $1 in
        exit) echo "too large" >&2; exit 4;;
        crash) kill -11 $$;;
        words) echo "oh dear"; exit;;
        hang) sleep 600 & echo $$ $! >> pids; wait;;
    esac
esac
echo $2
"""


def python_spec(fault, **options):
    return BASE | {"model": {"file": write("faulty.py", FAULTY), "compile": False, "fault": fault, **options}}


def command_spec(fault, **options):
    write("faulty.sh", SCRIPT)
    return BASE | {"model": {"command": ["sh", "faulty.sh", fault, "{theta}"], **options}}


def assert_no_orphans():
    pids = [int(word) for word in Path("pids").read_text().split()]
    assert pids
    wait_until(lambda: all(map(has_ended, pids)), 30)


def call(*words, data=(0.0,), **values):
    return run_command(np.random.default_rng(1), (".", *words), np.array(data), **values)


@pytest.mark.parametrize(
    ("make", "fault", "message"),
    [
        (python_spec, "raise", r"ValueError: too large\n.*faulty\.py, line 6"),
        (python_spec, "exit", r"SystemExit: 4\n.*faulty\.py, line 8"),
        (python_spec, "crash", "killed by signal 11"),
        (command_spec, "exit", "exited with status 4. too large"),
    ],
)
def test_a_failure_stops_the_task_and_names_the_parameters(make, fault, message):
    with pytest.raises(SimulatorError, match=rf"at theta = 0\.9\d*: .*{message}"):
        fit(make(fault), out="out", workers=1)
    assert json.loads(cli("status", "out", "--json").out)["failed"] == 1


def first_draws():
    """Of the prior, with seed 1."""
    return fit(BASE | {"model": "gaussian"}).particles["theta"]


@pytest.mark.parametrize(
    ("make", "fault", "options", "fate"),
    [
        (python_spec, "exit", {"on_error": "reject"}, "raised an error"),
        (python_spec, "hang", {"timeout": 0.3}, "timed out"),
        (command_spec, "crash", {"on_error": "reject"}, "raised an error"),
        (command_spec, "hang", {"timeout": 1}, "timed out"),
    ],
)
def test_failures_can_be_counted_as_rejected(make, fault, options, fate):
    draws, result = first_draws(), fit(make(fault, **options), workers=1)
    np.testing.assert_array_equal(result.particles["theta"], draws[draws <= 0.9])
    (warning,) = [each for each in result.summary["warnings"] if "biases" in each]
    assert f"{sum(draws > 0.9)} of 40 simulations {fate}" in warning
    if fault == "hang":
        assert_no_orphans()


@pytest.mark.parametrize(("fault", "options"), [("crash", {"on_error": "reject"}), ("freeze", {"timeout": 0.3})])
def test_a_worker_that_is_lost_is_replaced(fault, options):
    draws = first_draws()
    result = fit(python_spec(fault, above=float(np.sort(draws)[-2]), **options), workers=1)
    np.testing.assert_array_equal(result.particles["theta"], draws[draws < draws.max()])
    if fault == "freeze":
        assert_no_orphans()


def test_a_hang_without_a_timeout_is_an_error_and_the_next_task_still_runs(monkeypatch):
    monkeypatch.setattr(watchdog, "PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(watchdog, "_TIMES_THE_USUAL", 1)
    spec = python_spec("hang")
    spec["model"]["file"] = "faulty.py"
    finished = cli("run", write("spec.yaml", spec | {"sweep": {"model.above": [0.9, 2]}}), "--workers", "1")
    assert finished.status == 1
    assert "seems to hang" in finished.err and "theta = 0.9" in finished.err and "time.sleep(600)" in finished.err
    assert "2 tasks: 1 done, 1 failed" in cli("status", "results/spec").out
    assert_no_orphans()


def test_a_thread_that_is_stuck_in_compiled_code_is_replaced(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(pools, "run_piece", lambda executable, stuck, _: release.wait() if stuck else "done")
    executable = experiment_of(GAUSSIAN).model.executable
    with closing(pools.ThreadPool(1)) as pool:
        stuck = pool.submit(executable, True, ())
        wait_until(stuck.running)
        stuck.cancel()
        assert pool.submit(executable, False, ()).result(60) == "done"
        release.set()


@pytest.mark.parametrize(("make", "fault"), [(command_spec, "hang"), (python_spec, "freeze")])
def test_nothing_outlives_a_run_that_is_killed(make, fault):
    if fault == "freeze" and sys.platform != "linux":
        pytest.skip("only Linux can end a process that holds the GIL when its parent dies")
    spec = write("spec.yaml", json.loads(json.dumps(make(fault), default=str)))
    with subprocess.Popen([*COMMAND, "run", spec, "--workers", "1"], stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: Path("pids").exists() and Path("pids").read_text())
        finally:
            process.kill()
    assert_no_orphans()


def test_a_command_gets_its_values_as_words_and_as_json_and_no_shell_sees_them():
    script = 'cat > input; printf "%s\\n" "$@" > words; echo "[1, 2.5e0]"'
    numbers = call(
        "sh", "-c", script, "-", "{n}:{x}", "{label}", "{seed}", "{{x}}", n=3, x=0.1 + 0.2, label="$(touch a)"
    )
    assert numbers.tolist() == [1, 2.5]
    given = json.loads(Path("input").read_text())
    assert given == {"n": 3, "x": 0.1 + 0.2, "label": "$(touch a)", "seed": given["seed"]}
    assert Path("words").read_text().splitlines() == ["3:0.30000000000000004", "$(touch a)", str(given["seed"]), "{x}"]
    assert not Path("a").exists()


def test_what_a_command_prints():
    assert call("printf", "1;2\\n3\\t4\\r\\n", data=np.zeros((2, 2))).tolist() == [[1, 2], [3, 4]]
    assert np.isnan(call("echo", "NA", data=[1.0, 2.0])).all()
    with pytest.raises(InputError, match="only numbers, and printed 'oh dear"):
        call("echo", "oh dear")
    with pytest.raises(SimulatorError, match="3 numbers for data with 2 columns"):
        call("echo", "1 2 3", data=np.zeros((2, 2)))


def test_output_is_bounded():
    with pytest.raises(InputError, match=f"limit of {limits.COMMAND_OUTPUT_BYTES:,} bytes"):
        call("yes", "1")
    with pytest.raises(InputError, match=r"the end$") as failure:
        call("sh", "-c", "head -c 3000000 /dev/zero >&2; echo the end >&2; exit 1")
    assert len(str(failure.value)) < 1100


def test_what_a_command_leaves_running_is_neither_waited_for_nor_left():
    assert call("sh", "-c", "sleep 600 & echo $! > pids; echo 1").tolist() == [1]
    assert_no_orphans()


def test_a_program_that_cannot_start_is_never_counted_as_rejected():
    write("simulator", "echo 1").chmod(0o755)
    with pytest.raises(SimulatorError, match=r"could not be started.*#! line"):
        fit(BASE | {"model": {"command": ["./simulator"], "on_error": "reject"}}, workers=1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["echo {theta}"], "cannot find a program"),
        (["echo", "{thetta}"], "Did you mean 'theta'"),
        ("echo 1", "should be a list"),
    ],
)
def test_a_bad_command_is_refused_before_sampling(command, message):
    with pytest.raises(InputError, match=message):
        fit(BASE | {"model": {"command": command}})


def test_a_command_gives_the_same_draws_on_any_number_of_workers_and_its_script_is_part_of_the_spec():
    script = write("outbreak.awk", (CONFIGS / "models/household_outbreak.awk").read_text())
    words = ["awk", "-v", "risk={theta}", "-v", "households=20", "-v", "seed={seed}", "-f", script.name]
    spec = BASE | {"model": {"command": words}, "data": [7, 4, 4, 5]}
    assert_same_draws(fit(spec, workers=1, out="out"), fit(spec, workers=2))
    write(script, script.read_text().replace("= 3", "= 2"))
    with pytest.raises(InputError, match="code has changed"):
        fit(spec, out="out")
