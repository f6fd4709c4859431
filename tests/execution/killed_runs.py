"""Run by test_kills.py in a process of its own, where forking is safe and a file size limit harms nothing else."""

import json
import os
import random
import resource
import signal
import sys
import time
from pathlib import Path

import pytest

import abcsmc
from abcsmc.execution.checkpoints import read_checkpoint
from abcsmc.results.reading import read_file
from tests.support import GAUSSIAN, assert_same_draws, cli, fit, write

# Checkpoints follow each other so closely that many kills fall inside a write.
SPEC = GAUSSIAN | {"seeds": [1, 2], "checkpoint_seconds": 0.001}


def work_kept(out):
    """Reads every file in full. A finished task is known by its file, and another by its steps."""
    for path in out.glob("*.h5"):
        assert read_file(path)
    for path in out.glob("*.json"):
        assert json.loads(path.read_text())
    steps = {path.name: read_checkpoint(path).step for path in out.glob("checkpoints/*.npz")}
    return steps | {path.name: path.stat().st_mtime_ns for path in out.glob("seed-*.h5")}


def assert_nothing_lost(before, after):
    for name, value in before.items():
        assert after[name] == value if name.endswith(".h5") else after[name] >= value


def run_forked(out, kill_after=None):
    """Returns whether the run ended by itself."""
    if not (pid := os.fork()):
        try:
            fit(SPEC, out=out, workers=2)
            os._exit(0)
        finally:
            os._exit(1)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(pid, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status == 0


def kills(unbroken):
    started = time.monotonic()
    assert run_forked("timed")
    seconds, moments = time.monotonic() - started, random.Random(1)
    out, kept, killed, resumed = Path("run-0"), {}, 0, 0
    while killed < 50 or kept:
        if run_forked(out, moments.uniform(0, 0.6 * seconds) if killed < 50 else None):
            assert_nothing_lost(kept, work_kept(out))
            assert_same_draws(unbroken, abcsmc.load(out))
            assert not list(out.rglob(".seed-*.partial"))
            out, kept = Path(f"{out}0"), {}
        else:
            assert_nothing_lost(kept, kept := work_kept(out))
            killed, resumed = killed + 1, resumed + bool(kept)
    assert resumed


def limited(size, *arguments):
    """Writing beyond the size fails, as it does on a full disk."""
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        return cli(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


def failed_writes(unbroken):
    spec, out = write("spec.yaml", SPEC), Path("full")
    # The first limit stops a checkpoint, and the second a result.
    for size in (12_000, Path(unbroken.path.parent, "seed-1.h5").stat().st_size - 1000):
        kept = work_kept(out)
        finished = limited(size, "run", spec, "--out", out, "--seeds", "1")
        assert finished.status == 1 and "cannot write" in finished.err, finished
        assert_nothing_lost(kept, work_kept(out))
        assert not list(out.rglob("*.partial"))
    assert work_kept(out)
    assert_same_draws(unbroken, fit(SPEC, out=out))

    merged = (out / "posterior.h5").read_bytes()
    for share in (0.05, 0.6, 0.8, 0.99):
        finished = limited(int(share * len(merged)), "merge", out)
        assert finished.status == 1 and "cannot write" in finished.err, finished
        assert (out / "posterior.h5").read_bytes() == merged
        assert not list(out.rglob("*.partial"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: os.close(-1))  # a network disk may report a failure only now
        assert cli("merge", out).status == 1
    assert (out / "posterior.h5").read_bytes() == merged


if __name__ == "__main__":
    {"kills": kills, "failed_writes": failed_writes}[sys.argv[1]](fit(SPEC, workers=1))
