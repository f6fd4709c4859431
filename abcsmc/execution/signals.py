"""Turning SIGINT, SIGTERM and SIGUSR1 into a request to checkpoint and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Interruption:
    def __init__(self) -> None:
        self.signal: signal.Signals | None = None

    def _note(self, number: int, _: Any) -> None:
        if number == self.signal == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C will not wait
        self.signal = self.signal or signal.Signals(number)


@contextmanager
def catching_signals() -> Iterator[Interruption]:
    interruption = Interruption()
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, interruption._note) for number in _SIGNALS if in_main_thread}
    try:
        yield interruption
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
