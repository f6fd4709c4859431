"""Running abcsmc for a benchmark: warm, and on the same cores that a peer gets."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import abcsmc
from abcsmc.numerics.weights import effective_size_of_mean
from abcsmc.spec.study import load_study
from benchmarks.environments import ROOT
from tests.support import experiment_of
from tests.support.harness import assert_within_error

_SCRATCH = tempfile.TemporaryDirectory(prefix="abcsmc-bench-")
# A process of its own measures, because a child's peak memory starts from that of the process it was forked from.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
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
    path.write_text(yaml.safe_dump(spec, sort_keys=False, default_flow_style=None))
    return path


def command(*arguments):
    return [sys.executable, "-m", "abcsmc", *map(str, arguments)]


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def _variables(cache):
    return os.environ | ({"ABCSMC_CACHE": str(cache)} if cache else {})


def measure_command(*arguments, cache=None):
    """The wall time and the peak memory of a command line. `cache` is a folder for its compiled code."""
    measuring = [sys.executable, "-c", _MEASURE, *command(*arguments)]
    finished = subprocess.run(measuring, capture_output=True, text=True, env=_variables(cache))
    if finished.returncode:
        raise RuntimeError(f"abcsmc {arguments[0]} failed:\n{finished.stderr}")
    output, _, figures = finished.stdout.rstrip().rpartition("\n")
    return Measured(*map(float, figures.split()), output)


def seconds_to_first_step(spec, cache=None):
    start, arguments = time.perf_counter(), command("run", spec, "--out", new_folder())
    with subprocess.Popen(
        arguments, env=_variables(cache), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        seconds = next(time.perf_counter() - start for line in process.stderr if "step 1 " in line)
        process.kill()
    return seconds


def network_model(block, point, times, columns):
    """The model of a network with these columns of data, and its parameters at `point`."""
    data, rows = new_folder() / "synthetic.csv", np.column_stack([times, *columns.values()])
    np.savetxt(data, rows, fmt="%.17g", delimiter=",", header=",".join(["time", *columns]), comments="")
    prior = {name: {"dist": "uniform", "low": value / 2, "high": value} for name, value in point.items()}
    spec = {
        "model": block,
        "data": {"file": str(data), "time": "time", "start": 0},
        "prior": prior,
        "algorithm": "mcmc" if block.get("method") == "ode" else "pmmh",
    }
    model = experiment_of(spec).model
    return model, np.array([point[name] for name in model.parameters])


def checked_ess(values, weights, mean, sd, reference_error=0.0):
    """A peer's ESS for the mean, by the estimate that ours gets, once that mean is seen to be right."""
    values, weights = np.asarray(values), np.asarray(weights)
    ess = effective_size_of_mean(values, weights, np.arange(len(values))[:, None])
    assert_within_error(np.average(values, weights=weights), mean, np.hypot(sd / np.sqrt(ess), reference_error))
    return ess
