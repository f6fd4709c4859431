"""Running abcsmc for a benchmark: warm, and on the same cores that a peer gets."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml

import abcsmc
from abcsmc.numerics.weights import effective_size_of_mean
from abcsmc.spec.study import load_study
from tests.benchmarks.environments import ROOT
from tests.support.harness import assert_within_error

_SCRATCH = tempfile.TemporaryDirectory(prefix="abcsmc-bench-")
# A process of its own measures, because a child's peak memory starts from that of the process it was forked from.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def new_folder():
    return Path(tempfile.mkdtemp(dir=_SCRATCH.name))


def bundled(name, **blocks):
    """A bundled config as a mapping, with some blocks replaced."""
    spec = load_study(ROOT / "configs" / f"{name}.yaml").document.values
    data = str(ROOT / "configs" / spec["data"]) if isinstance(spec["data"], str) else spec["data"]
    return spec | {"data": data} | blocks


@contextmanager
def on_cores(cores):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def run_seeds(spec, seeds, cores):
    """One result for each seed. Their `seconds` are sampling time, which leaves out compiling."""
    out = new_folder()
    with on_cores(cores), warnings.catch_warnings(action="ignore"):
        abcsmc.run(spec, out=out, seeds=list(seeds), workers=cores, progress=False)
    return abcsmc.load(out), [abcsmc.load(out / f"seed-{seed}.h5") for seed in seeds]


def spec_file(spec):
    path = new_folder() / "spec.yaml"
    path.write_text(yaml.safe_dump(spec, sort_keys=False))
    return path


def command(*arguments):
    return [sys.executable, "-m", "abcsmc", *map(str, arguments)]


def measure_command(*arguments):
    """The wall seconds and the peak megabytes of a command line."""
    finished = subprocess.run([sys.executable, "-c", _MEASURE, *command(*arguments)], capture_output=True, check=True)
    return tuple(map(float, finished.stdout.split()))


def seconds_to_first_step(spec):
    start = time.perf_counter()
    arguments = command("run", spec, "--out", new_folder())
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        seconds = next(time.perf_counter() - start for line in process.stderr if "step 1 " in line)
        process.stderr.read()
    return seconds


def checked_ess(values, weights, mean, sd, reference_error=0.0):
    """A peer's ESS for the mean, by the estimate that ours gets, once that mean is seen to be right."""
    values, weights = np.asarray(values), np.asarray(weights)
    ess = effective_size_of_mean(values, weights, np.arange(len(values))[:, None])
    assert_within_error(np.average(values, weights=weights), mean, np.hypot(sd / np.sqrt(ess), reference_error))
    return ess
