"""Where the pieces of a batch run."""

import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from abcsmc.errors import AbcsmcError
from abcsmc.execution.clock import working_time
from abcsmc.execution.watchdog import note_piece
from abcsmc.models.compiling.compiler import python_reason
from abcsmc.models.running.blocks import compile_helping, help_with_blocks
from abcsmc.models.running.executable import Executable
from abcsmc.models.running.session import borrow_session, busy_sessions

Kernel = Callable[..., tuple[np.ndarray, ...]]
_LOOK_SECONDS = 0.002  # how often one of the idle threads looks for a filter to help with


class PoolError(AbcsmcError):
    """The pool can run nothing more, through no fault of the model."""


class Piece(NamedTuple):
    outputs: tuple[np.ndarray, ...]
    counts: np.ndarray
    """Of simulations and of their failures."""
    seconds: float
    python_reason: str | None
    files: Mapping[str, str] | None = None
    """Those that the model has read where the piece ran."""


def run_piece(executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Piece:
    with borrow_session(executable) as session:
        note_piece(session)
        started = working_time()
        outputs, counts = session.execute(kernel, *arguments)
        files = code.inputs.digests if (code := executable.program.user_code) else None
        return Piece(outputs, counts, working_time() - started, python_reason(executable.program), files)


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many pieces can run at once."""

    @property
    def pending(self) -> int:
        """How many are running or waiting."""

    @property
    def piece_seconds(self) -> tuple[float, float]:
        """The shortest piece that is worth handing over, and the longest that is wise."""

    def submit(self, executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Future[Piece]: ...

    def close(self) -> None: ...


class _Job(Future[Piece]):
    """A thread cannot be stopped. Cancelling a job that is running gives its thread up, and starts another."""

    def __init__(self, arguments: tuple[Any, ...], replace_thread: Callable[[], None]) -> None:
        super().__init__()
        self.executable: Executable = arguments[0]
        self._arguments, self._replace_thread = arguments, replace_thread
        self._settled = threading.Lock()  # taken by the end of the job or by its cancellation, whichever is first

    def run(self) -> bool:
        """Returns whether this thread is still wanted."""
        if not self.set_running_or_notify_cancel():
            return True
        try:
            self.set_result(run_piece(*self._arguments))
        except BaseException as error:
            self.set_exception(error)
        return self._settled.acquire(blocking=False)

    def cancel(self) -> bool:
        if not (cancelled := super().cancel()) and self._settled.acquire(blocking=False):
            self._replace_thread()
        return cancelled


class ThreadPool:
    """Its threads are daemons, unlike the standard library's, so that a simulator that hangs cannot block exit.

    A thread without a piece helps with another's filter, until a piece is waiting.
    """

    piece_seconds = (5e-4, 0.2)

    def __init__(self, size: int) -> None:
        self.size = size
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._compiling = threading.Lock()
        self._running: set[_Job] = set()
        self._waiting, self._counting = np.zeros(1, np.int64), threading.Lock()  # an array, for compiled code to read
        for _ in range(size):
            self._add_thread()

    @property
    def pending(self) -> int:
        return len(self._running) + int(self._waiting[0])

    def _add_thread(self) -> None:
        threading.Thread(target=self._work, daemon=True).start()

    def _count_waiting(self, change: int) -> None:
        with self._counting:
            self._waiting[0] += change

    def _help(self) -> None:
        programs = {job.executable.program.token: job.executable.program for job in self._running.copy()}
        busy = [session for program in programs.values() for session in busy_sessions(program)]
        if (other := max(busy, key=lambda session: session.helpers_wanted, default=None)) and other.helpers_wanted > 0:
            with borrow_session(other.executable) as session:
                with self._compiling:
                    if not self._waiting[0]:
                        session.execute(compile_helping)
                if not self._waiting[0]:
                    session.execute(help_with_blocks, other.runtime, self._waiting)

    def _next_job(self) -> _Job | None:
        while True:
            if self._jobs.empty():
                self._help()
            with suppress(queue.Empty):
                job = self._jobs.get(timeout=_LOOK_SECONDS * (self.size - 1) or None)
                self._count_waiting(-1)
                return job

    def _work(self) -> None:
        wanted = True
        while wanted and (job := self._next_job()):
            self._running.add(job)
            wanted = job.run()
            self._running.discard(job)

    def _put(self, job: _Job | None) -> None:
        self._count_waiting(1)
        self._jobs.put(job)

    def submit(self, executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Future[Piece]:
        job = _Job((executable, kernel, arguments), self._add_thread)
        self._put(job)
        return job

    def close(self) -> None:
        for _ in range(self.size):
            self._put(None)
        with self._compiling:  # a process that ends while a thread compiles may crash
            pass
