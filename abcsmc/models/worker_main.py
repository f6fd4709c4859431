"""The process that runs a model as Python, one call at a time. A crash or a hang here harms nothing else."""

import fcntl
import os
import random
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np

from abcsmc.errors import SimulatorError
from abcsmc.models import protocol
from abcsmc.models.binding import plain_function
from abcsmc.models.program import Program, define_routine, load_functions
from abcsmc.models.protocol import Reply, Request
from abcsmc.models.user_code import describe_failure


class _TimeUp(BaseException):
    """Not an Exception, so that the model's own `except Exception` lets it through."""


class _Dismissed(BaseException):
    pass


def _time_up(*_: Any) -> NoReturn:
    raise _TimeUp


def _dismiss(*_: Any) -> NoReturn:
    # Once only, so that a second signal does not cut the clearing up short.
    for number in (signal.SIGHUP, signal.SIGIO):
        signal.signal(number, lambda *_: None)
    raise _Dismissed


def _leave_with_parent(lifeline: int) -> None:
    """End this process, and all that it started, when the parent's end of the pipe closes."""
    # On Linux the kernel does it with SIGIO, which works even while the model holds the interpreter's lock.
    with suppress(OSError):
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    os.read(lifeline, 1)
    os.kill(os.getpid(), signal.SIGHUP)
    time.sleep(1)
    os.killpg(0, signal.SIGKILL)


class _Server:
    def __init__(self, program: Program, replaying: bool) -> None:
        functions = load_functions(program)
        if replaying:
            functions = {role: plain_function(function) for role, function in functions.items()}
        self._routines = {number: define_routine(program, number, functions, __name__) for number in program.routines}
        self._generators = [np.random.Generator(np.random.SFC64()) for _ in range(2)]
        self._latent = any("latent_rng" in source.partition("\n")[2] for source in program.routines.values())
        if program.user_code:
            sys.path.insert(0, str(program.user_code.file.parent))

    def answer(self, request: Request, context: np.ndarray, timeout: float | None) -> Reply:
        streams = request.stream.reshape(2, -1)[: 1 + self._latent]
        for rng, words in zip(self._generators, streams, strict=False):
            state = {"bit_generator": "SFC64", "state": {"state": words}, "has_uint32": 0, "uinteger": 0}
            rng.bit_generator.state = state
        # Libraries such as scipy.stats draw from the global generators unless told otherwise.
        np.random.seed(int(streams[0, 0]) >> 32)
        random.seed(int(streams[0, 1]))
        routine = self._routines[request.routine]
        try:
            try:
                signal.setitimer(signal.ITIMER_REAL, timeout or 0)
                value = routine(*self._generators, request.theta, context, request.io, request.step, request.limit)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        except _TimeUp as error:
            return Reply(protocol.TIMED_OUT, 0.0, request, describe_failure(error, "it did not finish"))
        except SimulatorError as error:  # not the fault of these parameters, so never counted as a rejection
            return Reply(protocol.FATAL, 0.0, request, str(error))
        except (Exception, SystemExit) as error:
            return Reply(protocol.RAISED, 0.0, request, describe_failure(error))
        for rng, words in zip(self._generators, streams, strict=False):
            words[:] = rng.bit_generator.state["state"]["state"]
        return Reply(protocol.NO_FAULT, float(value), request)


def serve(connection: Connection, lifeline: int) -> None:
    threading.Thread(target=_leave_with_parent, args=(lifeline,), daemon=True).start()
    # A scheduler signals every process of a job. The parent must checkpoint first, and then ends this one.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGALRM, _time_up)
    signal.signal(signal.SIGHUP, _dismiss)
    np.seterr(all="ignore")
    with suppress(EOFError, ConnectionError, _Dismissed):
        program, replaying = connection.recv()
        if not program.user_code:  # an external command has a process group of its own, which Python must end
            signal.signal(signal.SIGIO, _dismiss)
        server, context = _Server(program, replaying), np.empty(0)
        connection.send(None)
        while True:
            packed, new_context, timeout = connection.recv()
            context = context if new_context is None else new_context
            reply = server.answer(protocol.unpack(packed), context, timeout)
            connection.send((reply.fault, reply.value, protocol.pack(reply.after), reply.failure))
