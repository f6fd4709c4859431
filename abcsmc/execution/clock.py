"""A clock that stands still while numba compiles, so that budgets and reported times are about sampling."""

import threading
import time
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
