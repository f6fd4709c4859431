"""A real one-node Grid Engine, which .ci/with-sge starts."""

import json
import os
import re
import signal
from pathlib import Path

import abcsmc
from tests.support import assert_same_draws, cli, fit, write
from tests.support.execution import QUICK, at_the_gate, gated_spec, wait_until
from tests.support.schedulers import beside, output_of

pytestmark = beside("Grid Engine", "sge")


def submit(spec):
    finished = cli("submit", spec, "--scheduler", "sge", "--out", "out")
    assert finished.status == 0, finished.err
    return finished.out


def has_left_the_queue(submitted):
    held = re.findall(r"^ *(\d+) ", output_of("qstat"), re.MULTILINE)
    return not set(held) & set(re.findall(r"Job (\d+)", submitted))


def logs():
    return "".join(path.read_text() for path in sorted(Path("out/jobs").glob("*.o*")))


def test_an_array_of_a_project_is_throttled_signalled_resubmitted_and_merged():
    resources = {"cpus": 2, "time": "1h", "memory": "500M", "account": "lab", "throttle": 1}
    spec = write("spec.yaml", gated_spec(seeds=[1, 2], resources=resources))
    local, gate = fit(spec, workers=1), write("gate", "")
    submitted = submit(spec)
    array = re.match(r"Job (\d+) runs tasks 0-1", submitted)[1]
    wait_until(lambda: at_the_gate() or has_left_the_queue(submitted))
    assert "1 running, 1 missing" in cli("status", "out").out, logs()
    assert re.search(r"^project: +lab$", output_of("qstat", "-j", array), re.MULTILINE)
    assert "not submitted again: 1 of" in submit(spec)

    # The same signal, to the same processes, as at the soft time limit.
    holder = json.loads(Path("out/checkpoints/seed-1.lock").read_text())["pid"]
    os.killpg(os.getpgid(holder), signal.SIGUSR1)
    wait_until(lambda: "SIGUSR1" in logs())
    gate.unlink()
    wait_until(lambda: has_left_the_queue(submitted))
    assert "1 of 2 tasks are not done" in logs()

    submitted = submit(spec)
    assert "runs task 0:" in submitted
    wait_until(lambda: has_left_the_queue(submitted))
    assert "going on from step" in logs()
    assert cli("status", "out").out == "2 tasks: 2 done\n"
    assert_same_draws(local, abcsmc.load("out/posterior.h5"))


def test_a_job_finds_the_programs_and_variables_of_its_submitter(monkeypatch):
    write("conda/simulator", '#!/bin/sh\ntest "$LICENCE" = mine && echo "$1"\n').chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('conda').resolve()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("LICENCE", "mine")
    changes = {
        "model": {"command": ["simulator", "{theta}"]},
        "algorithm": {"name": "rejection", "simulations": 200, "particles": 100},
        "resources": {"account": "no-project"},
    }
    spec = write("spec.yaml", QUICK | changes)
    submitted = submit(spec)
    wait_until(lambda: has_left_the_queue(submitted))
    assert cli("status", "out").out == "1 task: 1 done\n", logs()
    assert_same_draws(fit(spec), abcsmc.load("out/posterior.h5"))
