"""The process that runs a model as Python, one call at a time. A crash or a hang here harms nothing else."""

import importlib
import os
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np

from abcsmc.errors import InputError, SimulatorError
from abcsmc.models import protocol
from abcsmc.models.compiling.binding import plain_function
from abcsmc.models.protocol import Reply, Request
from abcsmc.models.running.global_generators import drew_since_seeding, seed_globals
from abcsmc.models.running.observing import Observation, observe
from abcsmc.models.running.parent_watch import Dismissed, disregard_dismissal, leave_with_parent
from abcsmc.models.running.program import Program, define_routine, load_functions
from abcsmc.models.user.code import describe_failure, path_hint, watch_files


class _TimeUp(BaseException):
    """Not an Exception, so that the model's own `except Exception` lets it through."""


def _time_up(*_: Any) -> NoReturn:
    raise _TimeUp


class _Server:
    def __init__(self, program: Program, replaying: bool) -> None:
        functions = load_functions(program)
        if replaying:
            functions = {role: plain_function(function) for role, function in functions.items()}
        self._functions = list(functions.values())
        if "initial" in functions:
            functions = {**functions, "initial": self._following_latent_stream(functions["initial"])}
        self._network = program.network.link() if program.network else None
        functions = {**functions, "network_path": self._network_path}
        self._routines = {
            number: define_routine(program, number, functions) if source else partial(self._network_routine, number)
            for number, source in program.routines.items()
        }
        self._generators = [np.random.Generator(np.random.SFC64()) for _ in range(2)]
        self._latent = "steered" in functions or "log_transition" in functions
        self._code = code = program.user_code
        self.files = watch_files(code) if code else None
        if code:
            if any(b"numba" in source for source in (*code.sources.values(), code.packed.body if code.packed else b"")):
                importlib.import_module("numba")  # a call that imported it would find its generators unseeded
            sys.path.insert(0, str(code.file.parent))
            os.chdir(code.inputs.calls_start or ".")

    def _network_routine(self, number: int, rng: Any, _: Any, given: Any, io: Any, step: int, limit: float) -> float:
        assert self._network
        if number == protocol.GRADIENT:  # it is here only to explain a fault, and the likelihood has the same
            number, io = protocol.LOG_LIKELIHOOD, io[:0]
        return self._network.call(number, rng, given[0], io, step)

    def _network_path(self, rng: Any, given: Any, path: Any, first_row: int) -> None:
        self._network_routine(protocol.PATH, rng, None, given, path, first_row, np.inf)

    def _following_latent_stream(self, initial: Callable[..., Any]) -> Callable[..., Any]:
        """A chain of paths draws its initial state again and again from the latent stream, and needs the same one."""

        def wrapper(rng: np.random.Generator, *arguments: Any, **keywords: Any) -> Any:
            main, latent = self._generators
            if rng is not latent:
                return initial(rng, *arguments, **keywords)
            seed_globals(latent.bit_generator.state["state"]["state"])
            state = initial(rng, *arguments, **keywords)
            seed_globals(main.bit_generator.state["state"]["state"])
            return state

        return wrapper

    def answer(self, request: Request, context: np.ndarray, timeout: float | None, seen: Observation | None) -> Reply:
        streams = request.stream.reshape(2, -1)[: 1 + self._latent]
        for rng, words in zip(self._generators, streams, strict=False):
            state = {"bit_generator": "SFC64", "state": {"state": words}, "has_uint32": 0, "uinteger": 0}
            rng.bit_generator.state = state
        # Libraries such as scipy.stats draw from the global generators unless told otherwise.
        seed_globals(streams[0])
        position = streams[0, -1]
        routine = self._routines[request.routine]
        try:
            with observe(self._functions, seen) if seen else nullcontext(), self.files or nullcontext():
                try:
                    signal.setitimer(signal.ITIMER_REAL, timeout or 0)
                    value = routine(
                        *self._generators, (request.theta, context, 0), request.io, request.step, request.limit
                    )
                finally:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        except _TimeUp as error:
            return Reply(protocol.TIMED_OUT, 0.0, request, describe_failure(error, "it did not finish"))
        except SimulatorError as error:  # not the fault of these parameters, so never counted as a rejection
            return Reply(protocol.FATAL, 0.0, request, str(error))
        except (Exception, SystemExit) as error:
            return Reply(protocol.RAISED, 0.0, request, describe_failure(error) + path_hint(error, self._code))
        for rng, words in zip(self._generators, streams, strict=False):
            words[:] = rng.bit_generator.state["state"]["state"]
        if streams[0, -1] == position and drew_since_seeding(streams[0]):
            # Left where it is, the stream would give the next call the same seeds.
            (bits := self._generators[0].bit_generator).random_raw()
            streams[0] = bits.state["state"]["state"]
        return Reply(protocol.NO_FAULT, float(value), request)


def _answer_all(connection: Connection, parent_pipe: int) -> None:
    program, replaying = connection.recv()
    # An external command has a process group of its own, which Python must end.
    leave_with_parent(parent_pipe, gently=program.runs_command)
    server, context = _Server(program, replaying), np.empty(0)
    connection.send(None)
    while True:
        packed, new_context, timeout, seen = connection.recv()
        context = context if new_context is None else new_context
        reply = server.answer(protocol.unpack(packed), context, timeout, seen)
        opened = server.files.news() if server.files else []
        connection.send((reply.fault, reply.value, protocol.pack(reply.after), reply.failure, opened, seen))


def serve(connection: Connection, parent_pipe: int) -> None:
    signal.signal(signal.SIGALRM, _time_up)
    np.seterr(all="ignore")
    with suppress(Dismissed):
        try:
            with suppress(EOFError, OSError):
                _answer_all(connection, parent_pipe)
        except InputError as error:
            sys.exit(str(error))
        finally:
            disregard_dismissal()
