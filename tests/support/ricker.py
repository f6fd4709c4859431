"""Ricker models for tests, and loops that call them many times."""

import numpy as np

from abcsmc.models.running.runtime import call
from abcsmc.models.running.session import borrow_session
from abcsmc.numerics.jit import compiled
from abcsmc.numerics.streams import STREAM_WORDS, rekey
from tests.support import experiment_of

TRUTH = {"log_r": 3.8, "sigma": 0.3, "phi": 10.0}
PRIOR = {
    "log_r": {"dist": "uniform", "low": 2, "high": 6},
    "sigma": {"dist": "log_uniform", "low": 0.1, "high": 1},
    "phi": {"dist": "gamma", "shape": 7.5, "rate": 1},
}


def spec_of(data, algorithm=None, **options):
    algorithm = algorithm or {"name": "rejection", "simulations": 100}
    return {"model": {"name": "ricker", **options}, "data": data, "prior": PRIOR, "algorithm": algorithm}


def model_of(data, **options):
    return experiment_of(spec_of(data, **options)).model


@compiled
def _repeat(runtime, key, routine, theta, step, count):
    values, io = np.empty(count), np.zeros((count, 1))
    for i in range(len(theta)):
        runtime.theta[i] = theta[i]
    for i in range(count):
        rekey(runtime.stream, key, 2 * i)
        rekey(runtime.stream[STREAM_WORDS:], key, 2 * i + 1)
        values[i] = call(runtime, routine, io[i], step, np.inf)
    return values, io[:, 0]


def steer(model, routine, theta, group_size, count):
    """Log weights, and the values proposed."""
    with borrow_session(model.executable) as session:
        return session.execute(_repeat, 1, routine, np.array(theta, float), group_size, count)[0]


def plain_paths(rng, log_r, sigma, burn_in, length, count):
    """N, as paths by times."""
    sizes = [np.ones(count)]
    for _ in range(burn_in + length):
        sizes.append(sizes[-1] * np.exp(log_r - sizes[-1] + sigma * rng.standard_normal(count)))
    return np.transpose(sizes[1 + burn_in :])
