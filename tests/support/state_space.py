"""State-space specs and models that several test files share, so that each is compiled once."""

import numpy as np

from abcsmc.likelihoods.particle_filter import filter_for, replay_paths
from abcsmc.models.running.session import borrow_session
from tests.support import DATA, experiment_of, write
from tests.support.kalman import PRIOR, SERIES

GAPS = [None, *SERIES[1:4], None, None, *SERIES[6:9], None]
LINEAR = {"model": "linear_gaussian", "data": SERIES, "prior": PRIOR, "algorithm": "pmmh"}
NUTRIA = str(DATA / "nutria.csv")

# Two independent copies of linear_gaussian. The state is a tuple, or an array where `FORM` makes it one.
_PAIR = """
import math
import numpy as np

def initial(rng):
    return FORM((0, 0.0))

def transition(rng, state, t, noise, theta):
    first, second = (theta * state[0], theta * state[1]) if t else (4.0, 4.0)
    return FORM((first + 3 * noise, second + rng.normal(0, 3)))

def log_observation(y, state):
    total = 0.0
    for k in range(2):
        if not math.isnan(y[k]):
            total -= (y[k] - 2 * state[k]) ** 2 / 50 + 0.5 * math.log(50 * math.pi)
    return total

def observe(rng, state):
    return rng.normal(2 * state[0], 5), rng.normal(2 * state[1], 5)
"""
PAIR_DATA = [[None, None], [3.9, 9.0], [14.6, None], [None, 1.5], [9.1, 4.0]]

# A count that goes up by one with probability p, and is seen exactly.
COUNTER = """
import math

def initial(rng):
    return 0

def transition(rng, state, t, p, data):
    if t and state != data[t - 1]:
        raise ValueError("this particle was impossible")
    return state + (rng.random() < p)

def log_observation(y, state, p):
    if p > 0.95:
        return math.nan
    return 0.0 if y == state else -math.inf
"""


def pair_spec(form="", **options):
    file = write("pair.py", _PAIR.replace("FORM", form))
    return LINEAR | {"model": {"file": str(file), "states": ["a", "b"], **options}, "data": PAIR_DATA}


def counter_spec(data):
    prior = {"p": {"dist": "uniform", "low": 0, "high": 0.9}}
    return {"model": {"file": str(write("counter.py", COUNTER))}, "data": data, "prior": prior, "algorithm": "pmmh"}


def run_filters(spec, theta, size, repeats, guided=False):
    """Independent filters at one point: a path from each, and its log estimate."""
    model = experiment_of(spec).model
    thetas, keys = np.tile(np.array(theta, float), (repeats, 1)), np.arange(1.0, repeats + 1)
    record = filter_for(model, guided=guided, size=size)
    with borrow_session(model.executable) as session:
        return session.execute(replay_paths, 0, 0, repeats, thetas, keys, record)[0]
