"""A real one-node Slurm, which .ci/with-slurm starts."""

import re
from pathlib import Path

import pytest
from dask_jobqueue import SLURMCluster

import abcsmc
from tests.support import assert_same_draws, cli, fit, write
from tests.support.execution import QUICK, at_the_gate, gated_spec, wait_until
from tests.support.schedulers import beside, output_of

pytestmark = beside("Slurm", "slurm")


def test_an_array_is_signalled_requeued_cancelled_resubmitted_and_merged():
    resources = {"time": "1h", "memory": "1G", "throttle": 2}
    spec = write("spec.yaml", gated_spec(seeds=[1, 2], resources=resources))
    out, local, gate = Path("100%j sure"), fit(spec, workers=1), write("gate", "")
    submit = "submit", spec, "--out", out
    array = re.match(r"Job (\d+) runs tasks 0-1", cli(*submit).out)[1]
    first, second = (out / f"jobs/abcsmc-spec-{array}_{index}.log" for index in range(2))
    wait_until(
        lambda: len(at_the_gate()) == 2 or not output_of("squeue", "--noheader", "--name=abcsmc-spec,abcsmc-spec-merge")
    )
    assert "2 running" in cli("status", out).out
    assert "Job" not in cli(*submit).out

    # The same signal, to the same process, as before a time limit.
    output_of("scancel", "--batch", "--signal=USR1", f"{array}_0")
    output_of("scancel", f"{array}_1")
    wait_until(lambda: "SIGUSR1" in first.read_text() and "SIGTERM" in second.read_text())
    gate.unlink()
    wait_until(lambda: output_of("squeue", "-h", "-t", "all", "-j", f"{array}_1", "-o", "%T") == "CANCELLED\n")
    wait_until(lambda: "Restarts=1" in output_of("scontrol", "show", "job", f"{array}_0"))
    assert "runs task 1:" in cli(*submit).out

    wait_until(lambda: not output_of("squeue", "--noheader", "--name=abcsmc-spec,abcsmc-spec-merge"))
    assert "going on from step" in first.read_text()
    assert "going on" not in second.read_text()
    assert cli("status", out).out == "2 tasks: 2 done\n"
    assert_same_draws(local, abcsmc.load(out / "posterior.h5"))


@pytest.mark.parametrize("protocol", ["tcp://", "tls://"])
def test_dask_jobqueue(protocol):
    with SLURMCluster(
        cores=1,
        processes=1,
        memory="2GB",
        walltime="00:10:00",
        protocol=protocol,
        security=True if protocol == "tls://" else None,
        shared_temp_directory=str(Path.cwd()),
        scheduler_options={"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        assert cluster.scheduler_address.startswith(f"{protocol}127.0.0.1:")
        cluster.scale(jobs=1)
        cluster.wait_for_workers(1, timeout=180)
        # A compiled model, and one that runs in processes of the worker's own.
        for spec in (QUICK, gated_spec()):
            assert_same_draws(fit(spec, workers=1), fit(spec, dask=cluster))
