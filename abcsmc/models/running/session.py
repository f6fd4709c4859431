"""Running compiled kernels on a model from one thread, and explaining what went wrong when it fails."""

import atexit
import ctypes
import functools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from abcsmc.errors import InputError, SimulatorError
from abcsmc.models import protocol
from abcsmc.models.compiling.compiler import fail_trial, is_on_trial, routine_address
from abcsmc.models.protocol import Request
from abcsmc.models.running.executable import Executable
from abcsmc.models.running.failures import failure_error, replaying, wrong_size
from abcsmc.models.running.program import Program
from abcsmc.models.running.runtime import CALLBACK, RoutineFault, Runtime, WrongSize
from abcsmc.models.running.worker import Worker
from abcsmc.numerics.jit import Integers
from abcsmc.numerics.streams import STREAM_WORDS
from abcsmc.priors.tails import is_remote
from abcsmc.priors.vectors import is_helper
from abcsmc.text import listed

_VALUES_SHOWN = 40
_CACHE_LINE_NUMBERS = 16


def _private_array(size: int, dtype: type) -> np.ndarray:
    """Padded, because threads that write to the same cache line slow each other down."""
    return np.zeros(size + 2 * _CACHE_LINE_NUMBERS, dtype)[_CACHE_LINE_NUMBERS:-_CACHE_LINE_NUMBERS]


class Session:
    def __init__(self, executable: Executable) -> None:
        self.executable = executable
        self._program = program = executable.program
        self._worker = Worker(program)
        self._callback = CALLBACK(self._on_call)
        # Every routine starts as the callback, which compiles it on first use.
        address = ctypes.cast(self._callback, ctypes.c_void_p).value
        self.runtime = Runtime(
            routines=np.full(protocol.ROUTINE_COUNT + 1, address, np.int64),
            context=executable.context.copy() if program.network else executable.context,
            theta=_private_array(len(program.parameters), np.float64),
            stream=_private_array(2 * STREAM_WORDS, np.uint64),
            tally=_private_array(protocol.TALLY_SIZE, np.int64),
        )
        self.runtime.tally[protocol.STOP_ON_ERROR] = program.stop_on_error
        self._network: Any = None
        self._abandoned, self._calls_before = False, 0
        self._cause: BaseException | tuple[Request, str] | None = None

    def execute(self, kernel: Callable[..., Any], *arguments: Any) -> tuple[Any, Integers]:
        """Call `kernel(runtime, *arguments)`. Returns its result, and the counts of what it simulated."""
        tally = self.runtime.tally
        tally[: protocol.COUNTS], self._cause = 0, None
        self._calls_before = int(tally[protocol.CALLS])
        try:
            return kernel(self.runtime, *arguments), tally[: protocol.COUNTS].copy()
        except WrongSize:
            got, wanted = tally[[protocol.RETURNED_SIZE, protocol.LAST_SIZE]] - self.executable.reports
            problem = wrong_size(self.executable, got, wanted)
            raise InputError(f"the simulation at {self.position()} {problem}") from None
        except RoutineFault:
            cause, self._cause, tally[protocol.FAULT] = self._cause, None, protocol.NO_FAULT
            if isinstance(cause, BaseException):
                raise cause from None
            assert cause
            raise failure_error(self.executable, self.position(), *cause) from None
        finally:
            tally[protocol.BOARD + protocol.WANTED] = 0

    @property
    def helpers_wanted(self) -> int:
        """How many more threads could take part in the filter that this one is running."""
        board = self.runtime.tally[protocol.BOARD :]
        return int(board[protocol.WANTED] - board[protocol.HELPERS])

    def has_called(self) -> bool:
        """Whether the kernel in hand has called the model. One that trains a network never does."""
        return bool(self.runtime.tally[protocol.CALLS] != self._calls_before)

    def position(self) -> str:
        values = zip(self._program.parameters, self.runtime.theta, strict=True)
        # Single numbers come first, so that a long vector does not crowd them out.
        shown = sorted((pair for pair in values if not is_helper(pair[0])), key=lambda pair: not pair[0].isidentifier())
        return listed([f"{name} = {value:.6g}" for name, value in shown], _VALUES_SHOWN)

    def describe_hang(self) -> str:
        """Where the call in hand is stuck, found by running it again. For another thread to ask."""
        routine, step, size = self.runtime.tally[[protocol.LAST_ROUTINE, protocol.LAST_STEP, protocol.LAST_SIZE]]
        request = Request(int(routine), self.runtime.stream, self.runtime.theta, np.zeros(size), int(step), math.inf)
        with replaying(self.executable) as worker:
            return f"{self.position()}: {worker.ask(request, self.runtime.context, 1.0).failure or 'it did not finish'}"

    def _is_wild(self) -> bool:
        """Whether a sampler has proposed parameters at which nobody meant the model to work."""
        prior = self.executable.prior
        return self.executable.is_fitted and prior is not None and is_remote(prior, self.runtime.theta)

    def _link_network(self, *, with_gradient: bool) -> None:
        if (network := self._program.network) and (not self._network or with_gradient > self._network.has_gradient):
            self._network = network.link(self.runtime.stream, with_gradient=with_gradient)
            self.runtime.context[protocol.SIMULATOR] = self._network.address

    def _on_call(self, *arguments: Any) -> float:
        tally = self.runtime.tally
        routine = int(tally[protocol.LAST_ROUTINE])
        try:
            if self._abandoned:
                raise SimulatorError("the run was stopped")
            if tally[protocol.FAULT] == protocol.RAISED and self._is_wild():
                tally[protocol.FAULT], self._cause = protocol.NO_FAULT, None
                return math.nan
            if tally[protocol.FAULT]:
                self._cause = self._cause or (self._request(routine, arguments, copy=True), "")
                return math.nan
            self._link_network(with_gradient=routine == protocol.GRADIENT)
            address = routine_address(self._program, routine)
            if address is None:
                return self._ask_worker(self._request(routine, arguments, copy=False))
            if self._is_on_trial:
                return self._try_compiled(routine, address, arguments)
            self.runtime.routines[routine] = address
            return CALLBACK(address)(*arguments)
        except BaseException as error:  # it cannot pass through the compiled caller
            self._cause, tally[protocol.FAULT] = error, protocol.FATAL
            return math.nan

    @functools.cached_property
    def _is_on_trial(self) -> bool:
        return is_on_trial(self._program)

    def _try_compiled(self, routine: int, address: int, arguments: tuple[Any, ...]) -> float:
        """The first call that gives a finite value, compiled or else as Python, settles how the routine runs."""
        request, tally = self._request(routine, arguments, copy=False), self.runtime.tally
        before = request.stream.copy(), request.io.copy()
        value = CALLBACK(address)(*arguments)
        if tally[protocol.FAULT] == protocol.RAISED:
            request.stream[:], request.io[:] = before
            value = self._ask_worker(request)
            if tally[protocol.FAULT] == protocol.NO_FAULT:
                fail_trial(self._program, routine)
        elif math.isfinite(value):
            self.runtime.routines[routine] = address
        return value

    def _request(self, routine: int, arguments: tuple[Any, ...], *, copy: bool) -> Request:
        _, _, _, address, _, limit = arguments
        size, step = self.runtime.tally[[protocol.LAST_SIZE, protocol.LAST_STEP]].tolist()
        io = np.frombuffer((ctypes.c_double * size).from_address(address)) if size else np.empty(0)
        return Request(routine, self.runtime.stream, self.runtime.theta, io.copy() if copy else io, step, limit)

    def _ask_worker(self, request: Request) -> float:
        reply = self._worker.ask(request, self.runtime.context, self._program.timeout)
        request.stream[:], request.io[:] = reply.after.stream, reply.after.io
        self.runtime.tally[protocol.FAULT] = reply.fault
        if reply.fault == protocol.RAISED and self._program.stop_on_error:
            self._cause = request._replace(io=request.io.copy()), reply.failure
        return reply.value

    def close(self) -> None:
        """End the worker process. A kernel still running on this session leaves at its next call."""
        self._abandoned = True
        self.runtime.routines[:] = self.runtime.routines[-1]
        self._worker.close()


_lock = threading.Lock()
_idle: dict[str, list[Session]] = {}
_busy: set[Session] = set()


@contextmanager
def borrow_session(executable: Executable) -> Iterator[Session]:
    """A session that no other thread is using. They are kept, because a worker process is slow to start."""
    with _lock:
        idle = _idle.setdefault(executable.program.token, [])
        session = idle.pop() if idle else Session(executable)
        session.executable = executable
        _busy.add(session)
    try:
        yield session
    finally:
        with _lock:
            if session in _busy:
                _busy.remove(session)
                _idle.setdefault(executable.program.token, []).append(session)


def busy_sessions(program: Program) -> list[Session]:
    with _lock:
        return [session for session in _busy if session.executable.program.token == program.token]


@atexit.register
def close_sessions(program: Program | None = None) -> None:
    """Close a program's sessions, or all."""
    with _lock:
        every = [*_busy, *(session for idle in _idle.values() for session in idle)]
        closing = [s for s in every if program is None or s.executable.program.token == program.token]
        for session in closing:
            _busy.discard(session)
            _idle.pop(session.executable.program.token, None)
    for session in closing:
        session.close()
