"""`status` and `merge` over 1,000 tasks, and what checkpoints cost: python -m tests.benchmarks.many_tasks"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import h5py

from abcsmc.execution.driver import Driver
from abcsmc.execution.folders import TaskFiles, record_tasks
from tests.benchmarks.timing import stopwatch
from tests.support import COMMAND, GAUSSIAN, fit

TASKS = 1000
# A process starts with its parent's peak memory, so the command is started from one that is small.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def copies_of_one_task(folder, particles):
    """A real task's files under 1,000 seeds. What `status` and `merge` cost does not depend on the draws."""
    fit(GAUSSIAN | {"algorithm": GAUSSIAN["algorithm"] | {"particles": particles}}, out=folder)
    first = TaskFiles(folder, 1)
    for seed in range(2, TASKS + 1):
        files = TaskFiles(folder, seed)
        files.checkpoint.hardlink_to(first.checkpoint)
        with h5py.File(shutil.copy(first.result, files.result), "r+") as file:
            file.attrs["seed"] = file["seeds/seed"][0] = seed
    record_tasks(folder, [""], range(1, TASKS + 1))


def measured(*arguments):
    with stopwatch() as figures:
        peak = int(subprocess.check_output([sys.executable, "-c", _MEASURE, *COMMAND, *arguments]))
    return figures | {"peak_megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3)}


def status_and_merge(particles):
    with tempfile.TemporaryDirectory() as name:
        copies_of_one_task(folder := Path(name), particles)
        figures = {"status": measured("status", folder), "merge": measured("merge", folder)}
        figures["merged_megabytes"] = (folder / "posterior.h5").stat().st_size / 1e6
        for result in folder.glob("*.h5"):
            result.unlink()
        return figures | {"status_of_unfinished_tasks": measured("status", folder)}


def checkpoint_share(algorithm):
    """At the default interval, on one core, with a model so cheap that the state is large for the time spent."""
    spent, checkpoint = [], Driver._checkpoint

    def timed(driver):
        started, cpu_started = time.perf_counter(), time.thread_time()
        checkpoint(driver)
        spent.append((time.perf_counter() - started, time.thread_time() - cpu_started))

    with tempfile.TemporaryDirectory() as name:
        fit(GAUSSIAN | {"algorithm": algorithm, "budget": {"simulations": 10**6}}, out=f"{name}/warm", workers=1)
        with patch.object(Driver, "_checkpoint", timed), stopwatch() as run:
            fit(GAUSSIAN | {"algorithm": algorithm}, out=name, workers=1)
        size = TaskFiles(Path(name), 1).checkpoint.stat().st_size
    seconds, cpu_seconds = map(sum, zip(*spent, strict=True))
    return run | {
        "checkpoints": len(spent),
        "checkpoint_megabytes": size / 1e6,
        "share": seconds / run["seconds"],
        "cpu_share": cpu_seconds / run["cpu_seconds"],
    }


def measure():
    return {
        "1,000 tasks of 1,000 particles": status_and_merge(1000),
        "1,000 tasks of 10,000 particles": status_and_merge(10_000),
        "smc_abc": checkpoint_share({"name": "smc_abc", "particles": 100_000, "tolerance": 0.005}),
        "mcmc_abc": checkpoint_share({"name": "mcmc_abc", "tolerance": 0.1, "iterations": 10**7, "thin": 100}),
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
