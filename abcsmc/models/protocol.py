"""The numbers by which samplers, compiled routines and worker processes talk to each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# The routines that a model may offer. A routine is a few lines around the model's own functions.
SUMMARISE, DISTANCE, STEER, STEER_PROPOSING, NEXT_VALUE = range(5)
BOOTSTRAP_STEP, GUIDED_STEP, PATH = range(5, 8)
START_PATH, PATH_DENSITY, OFFER_STATES, METROPOLIS_SWEEP, GIBBS_SWEEP, GAUSSIAN_TERMS = range(8, 14)
LOG_LIKELIHOOD = 14
# Like LOG_LIKELIHOOD, whose value it returns. It adds the unit's derivative by each column of theta to `io`.
GRADIENT = 15
ROUTINE_COUNT = 16

# The place in the context for the address of a network's simulator, which each thread has of its own.
SIMULATOR = 1
BLOCK = 500  # particles; enough to spread a block's fixed costs, and few enough to stay in the nearest cache
MOST_PARTICLES = BLOCK + 4  # in one step of a filter, since blocks begin at multiples of 4

# Values of SUMMARISE's `step`. The second needs a model with `summaries`: `Model.observed` serves any model.
SIMULATED_SUMMARIES, OBSERVED_SUMMARIES, SIMULATED_OUTCOME = range(3)

# Places in a thread's tally. The first COUNTS are added up over a task; the rest describe the call in hand.
SIMULATIONS, NOT_FINITE, ERRORS, TIMEOUTS = range(4)
COUNTS = 4
CALLS, FAULT, LAST_ROUTINE, LAST_STEP, LAST_SIZE, RETURNED_SIZE, STOP_ON_ERROR = range(COUNTS, COUNTS + 7)
# A cache line further on is the board, on which a thread offers parts of a filter's step to others.
BOARD, TALLY_SIZE = 24, 40
# The board begins with how many helpers the latest step could use, and how many there are.
WANTED, HELPERS = range(2)

# Values of FAULT.
NO_FAULT, RAISED, TIMED_OUT, FATAL = range(4)


class Request(NamedTuple):
    """One call of a routine, as sent to a worker process."""

    routine: int
    stream: NDArray[np.uint64]
    theta: NDArray[np.float64]
    io: NDArray[np.float64]
    step: int
    limit: float


class Reply(NamedTuple):
    fault: int
    value: float
    after: Request
    """With the arrays as the routine left them."""
    failure: str = ""


def pack(request: Request) -> tuple:
    """Bytes cross a pipe several times as fast as arrays do."""
    routine, stream, theta, io, step, limit = request
    return routine, stream.tobytes(), theta.tobytes(), io.tobytes(), step, limit


def unpack(packed: tuple) -> Request:
    routine, stream, theta, io, step, limit = packed
    words = np.frombuffer(bytearray(stream), np.uint64)
    return Request(routine, words, np.frombuffer(bytearray(theta)), np.frombuffer(bytearray(io)), step, limit)
