"""Ending a worker process, and all that it started, when its parent says so or is gone."""

import fcntl
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

# No terminal or scheduler sends this one, so it can only be the parent's word.
DISMISSAL = signal.SIGVTALRM
_SHELL_WATCH = "trap '' HUP INT TERM USR1 USR2; read line; sleep 1; kill -s KILL 0"


class Dismissed(BaseException):
    """Not an Exception, so that the model's own `except Exception` lets it through."""


def disregard_dismissal() -> None:
    """For a process that is leaving already, whose clearing up a signal would cut short."""
    for number in (DISMISSAL, signal.SIGIO):
        signal.signal(number, lambda *_: None)


def _dismiss(*_: Any) -> NoReturn:
    disregard_dismissal()
    raise Dismissed


def _watch(parent_pipe: int) -> None:
    os.read(parent_pipe, 1)
    os.kill(os.getpid(), DISMISSAL)
    time.sleep(1)
    os.killpg(0, signal.SIGKILL)


def _watch_from_outside(parent_pipe: int) -> None:
    """A thread cannot act while the model holds the interpreter's lock. Linux's SIGIO can, and so can a shell."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            fcntl.fcntl(parent_pipe, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(parent_pipe, fcntl.F_SETFL, os.O_ASYNC)
            return
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        subprocess.Popen(["/bin/sh", "-c", _SHELL_WATCH], stdin=parent_pipe, stdout=quiet, stderr=quiet)


def leave_with_parent(parent_pipe: int, *, gently: bool) -> None:
    """Raise `Dismissed` when the parent's end of the pipe closes. Unless `gently`, the process may just be ended."""
    signal.signal(DISMISSAL, _dismiss)
    if gently:
        signal.signal(signal.SIGIO, _dismiss)
    _watch_from_outside(parent_pipe)
    threading.Thread(target=_watch, args=(parent_pipe,), daemon=True).start()
