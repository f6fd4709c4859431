"""One filter on several threads."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import SimulatorError
from abcsmc.execution.pools import ThreadPool
from abcsmc.likelihoods.particle_filter import filter_by_row, filter_for
from abcsmc.models import protocol
from abcsmc.models.running import session
from abcsmc.models.running.blocks import compile_helping
from tests.support import experiment_of, write
from tests.support.harness import assert_mean

pytestmark = pytest.mark.long

# A random walk in many small steps, so that it is worth sharing. It fails if it strays beyond `edge`.
WALK = """
def initial(rng):
    return 0.0, 0.0

def transition(rng, state, noise, edge):
    x = state[0] + 0.6 * noise
    for _ in range(64):
        x += 0.1 * rng.standard_normal()
    if abs(x) > edge:
        raise ValueError("strayed")
    return x, state[0]

def log_observation(y, state):
    return -0.5 * (y - state[0]) ** 2 - 0.9189385332046727
"""
DATA = [0.3, 1.1, None, 0.2, -0.9, -1.5]


def filtered(threads, edge, size=2003, repeats=30, **options):
    """The piece, and how many threads called the model."""
    model = {"file": str(write("walk.py", WALK)), "states": ["x", "before"], **options}
    prior = {"edge": {"dist": "uniform", "low": 0, "high": 100}}
    model = experiment_of({"model": model, "data": DATA, "prior": prior, "algorithm": "pmmh"}).model
    with session.borrow_session(model.executable) as own:
        own.execute(compile_helping)
    pool, arguments = ThreadPool(threads), (1, 0, repeats, np.array([edge]), filter_for(model, guided=False, size=size))
    try:
        piece = pool.submit(model.executable, filter_by_row, arguments).result()
        every = [*session.busy_sessions(model.program), *session._idle[model.program.token]]
        return piece, sum(each.runtime.tally[protocol.CALLS] > 0 for each in set(every))
    finally:
        pool.close()
        session.close_sessions(model.program)


def test_helpers_take_part_and_change_nothing_and_the_estimate_is_unbiased():
    (alone, one), (helped, several) = (filtered(threads, 100.0, repeats=100) for threads in (1, 3))
    assert one == 1 < several <= 3
    np.testing.assert_array_equal(alone.outputs[0], helped.outputs[0])
    times = np.array([t + 1 for t, y in enumerate(DATA) if y is not None])
    exact = stats.multivariate_normal(cov=np.minimum.outer(times, times) + np.eye(5)).logpdf(np.array(DATA)[times - 1])
    assert_mean(np.exp(alone.outputs[0][:, -1] - exact), 1.0)


def test_failures_are_counted_alike_on_any_threads():
    alone, helped = (filtered(threads, 6.5, on_error="reject")[0] for threads in (1, 3))
    assert 0 < alone.counts[protocol.ERRORS] < 30
    np.testing.assert_array_equal(alone.counts, helped.counts)
    np.testing.assert_array_equal(alone.outputs[0], helped.outputs[0])


def test_a_failure_in_any_block_is_explained():
    with pytest.raises(SimulatorError, match="strayed"):
        filtered(3, 6.5)
