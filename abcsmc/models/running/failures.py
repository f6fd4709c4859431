"""Advice on a model's failure. It depends on whether the model fails everywhere, which is found by trying it."""

import math
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from abcsmc.errors import AbcsmcError, InputError, SimulatorError
from abcsmc.models import protocol
from abcsmc.models.compiling.values import ColumnError, ReturnError
from abcsmc.models.protocol import Reply, Request
from abcsmc.models.running.executable import Executable
from abcsmc.models.running.worker import Worker
from abcsmc.numerics.streams import STREAM_WORDS
from abcsmc.priors.prior import draw_prior

_PROBES, _PROBE_SECONDS, _REPLAY_SECONDS = 30, 5.0, 20.0
_FILTER_STEPS = (protocol.BOOTSTRAP_STEP, protocol.GUIDED_STEP)
# No choice of parameters excuses these.
_SLIPS = ("NameError: ", "AttributeError: ", "TypeError: ", "ImportError: ", "ModuleNotFoundError: ")
_REJECT = "set `on_error: reject` in `model` to count such runs as rejected"
_COMPILED_ONLY = (
    "it raised an exception, in compiled code only. The usual causes are an integer power that is too large (write "
    "10.0**k for 10**k) and a covariance that is not positive semi-definite. `compile: false` runs it as Python."
)


def _plain(cause: str) -> str:
    return cause.removeprefix(f"{ColumnError.__name__}: ").removeprefix(f"{ReturnError.__name__}: ")


def _ask(worker: Worker, executable: Executable, request: Request) -> Reply:
    """A filter is run from its start up to the step, since its states depend on the parameters."""
    steps = range(request.step + 1) if request.routine in _FILTER_STEPS else [request.step]
    columns, deadline = executable.program.columns, time.monotonic() + _PROBE_SECONDS
    for step in steps:
        reply = worker.ask(request._replace(step=step), executable.context, max(0.01, deadline - time.monotonic()))
        if reply.fault:
            break
        if request.routine in _FILTER_STEPS and columns:
            size = len(columns.states)
            block = size * (len(request.io) // (2 * size + 2))
            request = reply.after
            request.io[:block] = request.io[block : 2 * block]
    return reply


def _probe(worker: Worker, executable: Executable, routine: int, io: np.ndarray, step: int) -> Iterator[Reply]:
    """A routine's replies at parameters drawn from the prior, for a few seconds at most."""
    if executable.prior is None:
        return
    deadline = math.inf
    for index, theta in enumerate(draw_prior(executable.prior, _PROBES, 0).theta):
        stream = np.random.SeedSequence(index).generate_state(2 * STREAM_WORDS, np.uint64).astype(np.uint64)
        yield _ask(worker, executable, Request(routine, stream, theta, io, step, math.inf))
        deadline = min(deadline, time.monotonic() + _PROBE_SECONDS)
        if time.monotonic() > deadline:
            return


def _advice(worker: Worker, executable: Executable, cause: str, request: Request) -> str:
    if cause.startswith(_SLIPS) or request.routine == protocol.DISTANCE:
        return "Mend the model."
    failed = 0
    for reply in _probe(worker, executable, request.routine, request.io, request.step):
        if reply.fault == protocol.NO_FAULT:
            return f"It does not fail at every call. Mend the model, narrow the prior, or {_REJECT}."
        failed += reply.fault == protocol.RAISED
    if failed:
        return f"It failed at each of {failed} more draws from the prior too. Mend the model, or check the prior."
    return "Mend the model, or narrow the prior."


def replaying(executable: Executable) -> closing[Worker]:
    """A process of its own, in which even compiled functions run as Python and so can tell their line."""
    return closing(Worker(executable.program, replaying=True))


def failure_error(executable: Executable, position: str, request: Request, cause: str) -> AbcsmcError:
    """`cause` is empty if the call failed in compiled code, which cannot tell it."""
    with replaying(executable) as worker:
        cause = cause or worker.ask(request, executable.context, _REPLAY_SECONDS).failure or _COMPILED_ONLY
        return _explained(worker, executable, position, request, cause)


def _explained(worker: Worker, executable: Executable, position: str, request: Request, cause: str) -> AbcsmcError:
    if (request.routine, request.step) == (protocol.SUMMARISE, protocol.OBSERVED_SUMMARIES):
        return InputError(f"the model's `summaries` failed on the data: {_plain(cause)}")
    if cause.startswith(ColumnError.__name__):
        return InputError(f"the model does not fit the data: at {position} {_plain(cause)}")
    if cause.startswith(ReturnError.__name__):
        return SimulatorError(f"the model failed at {position}: {_plain(cause)}")
    advice = _advice(worker, executable, cause, request)
    return SimulatorError(f"the model failed at {position}: {cause}\n{executable.hint}{advice}")


def wrong_size(executable: Executable, got: int, wanted: int) -> str:
    """The end of a sentence about a simulation."""
    columns = executable.program.columns
    layout = f" ({columns.describe()})" if columns and len(columns.names) > 1 else ""
    return (
        f"has {got} values to compare, and the data have {wanted}{layout}. Make the two lengths agree, or give the "
        "model a `summaries` function of fixed length. If a simulation ends early, as a solver may, return NaN."
    )


def first_failure(executable: Executable, routine: int, size: int, step: int) -> str:
    """Why a routine fails at parameters drawn from the prior, where failures were only counted, if it does."""
    with replaying(executable) as worker:
        for reply in _probe(worker, executable, routine, np.zeros(size), step):
            if reply.fault == protocol.RAISED:
                return f"One of them failed thus: {_plain(reply.failure)}\n"
            if routine == protocol.SUMMARISE and not reply.fault and reply.value >= 0 and reply.value != size:
                got, wanted = int(reply.value) - executable.reports, size - executable.reports
                return f"One of them {wrong_size(executable, got, wanted)}\n"
    return ""
