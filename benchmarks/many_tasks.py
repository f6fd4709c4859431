"""`status` and `merge` over 1,000 tasks, and what checkpoints cost."""

import shutil
from unittest.mock import patch

import h5py

from abcsmc.execution.driver import Driver
from abcsmc.execution.folders import TaskFiles, record_tasks
from benchmarks.figures import Figure
from benchmarks.ours import measure_command, new_folder
from benchmarks.timing import stopwatch
from tests.support import GAUSSIAN, fit

TASKS = 1000
REPEATS = 3
MOST_SECONDS, MOST_MEGABYTES = 10, 200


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


def _time_and_memory(what, *arguments):
    seconds, megabytes, _ = zip(*(measure_command(*arguments) for _ in range(REPEATS)), strict=True)
    yield Figure(what, list(seconds), " s", at_most=MOST_SECONDS)
    yield Figure(f"{what}: memory", list(megabytes), " MB", at_most=MOST_MEGABYTES)


def _status_and_merge(particles):
    copies_of_one_task(folder := new_folder(), particles)
    yield from _time_and_memory(f"`status`, {particles:,} particles each", "status", folder)
    yield from _time_and_memory(f"`merge`, {particles:,} particles each", "merge", folder)
    for result in folder.glob("*.h5"):
        result.unlink()
    yield from _time_and_memory(f"`status` of unfinished tasks, {particles:,} particles each", "status", folder)


def _checkpoint_percent(algorithm):
    """At the default interval, on one core, with a model so cheap that the state is large for the time spent."""
    spent, checkpoint = [], Driver._checkpoint

    def timed(driver):
        with stopwatch() as one:
            checkpoint(driver)
        spent.append(one["seconds"])

    spec = GAUSSIAN | {"algorithm": algorithm}
    fit(spec | {"budget": {"simulations": 10**6}}, out=new_folder(), workers=1)  # so that nothing is left to compile
    with patch.object(Driver, "_checkpoint", timed), stopwatch() as run:
        fit(spec, out=new_folder(), workers=1)
    return 100 * sum(spent) / run["seconds"]


def many_tasks():
    """`status` and `merge` over 1,000 tasks, as wall time and peak memory."""
    yield from _status_and_merge(1000)


def many_large_tasks():
    """The same, with ten times the particles in each task."""
    yield from _status_and_merge(10_000)


def checkpoints():
    """The share of a run that goes on checkpoints."""
    for algorithm in (
        {"name": "smc_abc", "particles": 100_000, "tolerance": 0.005},
        {"name": "mcmc_abc", "tolerance": 0.1, "iterations": 10**7, "thin": 100},
    ):
        yield Figure(f"Checkpoints of `{algorithm['name']}`", [_checkpoint_percent(algorithm)], "%", at_most=2)
