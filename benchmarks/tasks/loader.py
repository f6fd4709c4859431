"""The sbibm tasks as parts of a spec, with the observations and reference draws from its package."""

import bz2
import zipfile
from pathlib import Path

import numpy as np

from benchmarks.environments import sbibm_wheel


def _uniform(count, bound):
    return {f"theta{i + 1}": {"dist": "uniform", "low": -bound, "high": bound} for i in range(count)}


PRIORS = {
    "two_moons": _uniform(2, 1.0),
    "gaussian_mixture": _uniform(2, 10.0),
    "gaussian_linear_uniform": _uniform(10, 1.0),
    "slcp": _uniform(5, 3.0),
    "lotka_volterra": {
        name: {"dist": "lognormal", "log_mean": log_mean, "log_sd": 0.5}
        for name, log_mean in {"alpha": -0.125, "beta": -3.0, "gamma": -0.125, "delta": -3.0}.items()
    },
}
_SECOND_DIFFERENCES = np.linalg.matrix_power(np.eye(9) - np.eye(9, k=-1), 2) + np.diag(np.sqrt(np.arange(9) / 9))
_SMOOTH = np.linalg.inv(_SECOND_DIFFERENCES.T @ _SECOND_DIFFERENCES)
RAW_PRIORS = {
    "bernoulli_glm_raw": {
        "offset": {"dist": "normal", "mean": 0, "sd": 2**0.5},
        "weights": {"dist": "multivariate_normal", "mean": [0] * 9, "covariance": ((_SMOOTH + _SMOOTH.T) / 2).tolist()},
    },
    "slcp_distractors": PRIORS["slcp"],
}
"""Of the tasks with 100 raw outputs. Each is a variant of another, and shares its folder in the package."""
OBSERVATIONS = (1, 2, 3)


def task_spec(task, number):
    """The `model`, `data` and `prior` of a spec for one observation."""
    return {
        "model": {"file": str(Path(__file__).resolve().with_name(f"{task}.py")), "function": "simulate"},
        "data": observation(task, number).tolist(),
        "prior": (PRIORS | RAW_PRIORS)[task],
    }


def observation(task, number):
    return _table(
        task, number, f"observation_{task.rpartition('_')[2]}.csv" if task in RAW_PRIORS else "observation.csv"
    )


def reference_draws(task, number):
    """10,000 rows of posterior draws, with columns in the order of the prior."""
    return _table(task, number, "reference_posterior_samples.csv.bz2")


def _table(task, number, name):
    task = task.rpartition("_")[0] if task in RAW_PRIORS else task
    with zipfile.ZipFile(sbibm_wheel()) as wheel:
        content = wheel.read(f"sbibm/tasks/{task}/files/num_observation_{number}/{name}")
    if name.endswith(".bz2"):
        content = bz2.decompress(content)
    return np.loadtxt(content.decode().splitlines(), delimiter=",", skiprows=1)
