"""Where the pieces of a batch run."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

import numpy as np

from abcsmc.execution.clock import working_time
from abcsmc.models.compiling import python_reason
from abcsmc.models.session import Executable, borrow_session

Kernel = Callable[..., tuple[np.ndarray, ...]]


class Piece(NamedTuple):
    outputs: tuple[np.ndarray, ...]
    counts: np.ndarray
    """Of simulations and of their failures."""
    seconds: float
    python_reason: str | None


def run_piece(executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Piece:
    with borrow_session(executable) as session:
        started = working_time()
        outputs, counts = session.execute(kernel, *arguments)
        return Piece(outputs, counts, working_time() - started, python_reason(executable.program))


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many pieces can run at once."""

    @property
    def piece_seconds(self) -> tuple[float, float]:
        """The shortest piece that is worth handing over, and the longest that is wise."""

    def submit(self, executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Future[Piece]: ...

    def close(self) -> None: ...


class ThreadPool:
    """Its threads are daemons, unlike the standard library's, so that a simulator that hangs cannot block exit."""

    piece_seconds = (5e-4, 0.2)

    def __init__(self, size: int) -> None:
        self.size = size
        self._jobs: queue.SimpleQueue[tuple[Future[Piece], Any] | None] = queue.SimpleQueue()
        for _ in range(size):
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while job := self._jobs.get():
            future, arguments = job
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(run_piece(*arguments))
                except BaseException as error:
                    future.set_exception(error)

    def submit(self, executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Future[Piece]:
        future: Future[Piece] = Future()
        self._jobs.put((future, (executable, kernel, arguments)))
        return future

    def close(self) -> None:
        for _ in range(self.size):
            self._jobs.put(None)
