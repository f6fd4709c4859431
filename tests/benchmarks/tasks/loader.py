"""The sbibm tasks as parts of a spec, with the observations and reference draws from its package."""

import bz2
import zipfile
from pathlib import Path

import numpy as np

from tests.benchmarks.environments import sbibm_wheel

PRIOR_BOUNDS = {"two_moons": 1.0, "gaussian_mixture": 10.0}
PARAMETERS = ("theta1", "theta2")
OBSERVATIONS = (1, 2, 3)


def task_spec(task, number):
    """The `model`, `data` and `prior` of a spec for one observation."""
    bound = PRIOR_BOUNDS[task]
    return {
        "model": {"file": str(Path(__file__).resolve().with_name(f"{task}.py")), "function": "simulate"},
        "data": observation(task, number).tolist(),
        "prior": {name: {"dist": "uniform", "low": -bound, "high": bound} for name in PARAMETERS},
    }


def observation(task, number):
    return _table(task, number, "observation.csv")


def reference_draws(task, number):
    """10,000 rows of posterior draws, with columns in the order of `PARAMETERS`."""
    return _table(task, number, "reference_posterior_samples.csv.bz2")


def _table(task, number, name):
    with zipfile.ZipFile(sbibm_wheel()) as wheel:
        content = wheel.read(f"sbibm/tasks/{task}/files/num_observation_{number}/{name}")
    if name.endswith(".bz2"):
        content = bz2.decompress(content)
    return np.loadtxt(content.decode().splitlines(), delimiter=",", skiprows=1)
