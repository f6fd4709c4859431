"""A clock that stands still while numba compiles, so that budgets and reported times are about sampling."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _CompileTimer(event.Listener):
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.depth, self.since, self.total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        with self.lock:
            self.since = self.since if self.depth else time.monotonic()
            self.depth += 1

    def on_end(self, _: Any) -> None:
        with self.lock:
            self.depth -= 1
            self.total += 0.0 if self.depth else time.monotonic() - self.since


_timer = _CompileTimer()
event.register("numba:compiler_lock", _timer)


def working_time() -> float:
    with _timer.lock:
        return (_timer.since if _timer.depth else time.monotonic()) - _timer.total


def compile_time() -> float:
    return time.monotonic() - working_time()


class SharedClock:
    """Working time, divided among the tasks that run at once, so that their times add up to the run's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks, self._reading, self._read_at = 0, 0.0, working_time()

    def tasks(self) -> int:
        return max(1, self._tasks)

    def _advance(self, joining: int) -> float:
        with self._lock:
            now = working_time()
            self._reading += (now - self._read_at) / self.tasks()
            self._tasks, self._read_at = self._tasks + joining, now
            return self._reading

    def now(self) -> float:
        return self._advance(0)

    @contextmanager
    def shared(self) -> Iterator[None]:
        self._advance(1)
        try:
            yield
        finally:
            self._advance(-1)
