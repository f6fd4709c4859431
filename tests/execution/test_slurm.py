"""A real one-node Slurm, which .ci/with-slurm starts."""

import os
import re
import subprocess
from pathlib import Path

import pytest

import abcsmc
from tests.execution.support import at_the_gate, gated_spec, wait_until
from tests.support import assert_same_draws, cli, fit, write

pytestmark = pytest.mark.skipif(
    not os.environ.get("ABCSMC_TEST_SLURM"),
    reason="Slurm is absent, so its test is skipped. Run .ci/run, or .ci/with-slurm make test.",
)


def slurm(*words):
    return subprocess.check_output(words, text=True)


def test_an_array_is_signalled_requeued_cancelled_resubmitted_and_merged():
    resources = {"time": "1h", "memory": "1G", "throttle": 2}
    spec = write("spec.yaml", gated_spec(seeds=[1, 2], resources=resources))
    out, local, gate = Path("100%j sure"), fit(spec, workers=1), write("gate", "")
    submit = "submit", spec, "--out", out
    array = re.match(r"Job (\d+) runs tasks 0-1", cli(*submit).out)[1]
    first, second = (out / f"jobs/abcsmc-spec-{array}_{index}.log" for index in range(2))
    wait_until(lambda: len(at_the_gate()) == 2 or not slurm("squeue", "--noheader"))
    assert "2 running" in cli("status", out).out
    assert "Job" not in cli(*submit).out

    # The same signal, to the same process, as before a time limit.
    slurm("scancel", "--batch", "--signal=USR1", f"{array}_0")
    slurm("scancel", f"{array}_1")
    wait_until(lambda: "SIGUSR1" in first.read_text() and "SIGTERM" in second.read_text())
    gate.unlink()
    wait_until(lambda: slurm("squeue", "-h", "-t", "all", "-j", f"{array}_1", "-o", "%T") == "CANCELLED\n")
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", f"{array}_0"))
    assert "runs task 1:" in cli(*submit).out

    wait_until(lambda: not slurm("squeue", "--noheader"))
    assert "going on from step" in first.read_text()
    assert "going on" not in second.read_text()
    assert cli("status", out).out == "2 tasks: 2 done\n"
    assert_same_draws(local, abcsmc.load(out / "posterior.h5"))
