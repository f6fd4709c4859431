"""Starting, asking and ending a worker process."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing import Pipe
from pathlib import Path

import numpy as np

from abcsmc.errors import SimulatorError
from abcsmc.machine import THREAD_VARIABLES
from abcsmc.models import protocol
from abcsmc.models.protocol import Reply, Request
from abcsmc.models.running.observing import Observation
from abcsmc.models.running.parent_watch import DISMISSAL
from abcsmc.models.running.program import Program

# Not multiprocessing's own start-up, which would run the caller's script again and fails inside Dask workers.
# A scheduler signals every process of a job. The parent must checkpoint first, and then ends this one. The signals
# are caught and not ignored, because an external command would inherit that.
_START = """
import signal, sys
for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGHUP"):
    signal.signal(getattr(signal, name), lambda *_: None)
from multiprocessing.connection import Connection
connection = Connection(int(sys.argv[1]))
try:
    sys.path[:] = connection.recv()
except (EOFError, OSError):
    sys.exit()
from abcsmc.models.running.worker_main import serve
serve(connection, int(sys.argv[2]))
"""
_GRACE_SECONDS = 1.0
_STANDARD_ERROR = 2
_thread = threading.local()


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


@dataclass
class Witness:
    """What was seen of a thread's calls. Compiled ones leave nothing here."""

    seen: list[Observation] = field(default_factory=list)
    worker: "Worker | None" = None

    def restart(self) -> None:
        """Have the next call made in a new process."""
        if self.worker:
            self.worker.close()


@contextmanager
def witnessed() -> Iterator[Witness]:
    _thread.witness = Witness()
    try:
        yield _thread.witness
    finally:
        _thread.witness = None


class Worker:
    """Started on first use, and again after a crash."""

    def __init__(self, program: Program, *, replaying: bool = False) -> None:
        self._greeting = program, replaying
        self._process: subprocess.Popen[bytes] | None = None
        self._context: np.ndarray | None = None

    def _start(self) -> None:
        self._connection, far_end = Pipe()
        # Nothing is ever written to this pipe: it closes when this process ends, however that happens.
        watched, self._parent_pipe = Pipe(duplex=False)
        with far_end, watched:
            descriptors = far_end.fileno(), watched.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *map(str, descriptors)],
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
                start_new_session=True,
            )
        self._context = None
        try:
            self._connection.send([str(Path(folder).absolute()) for folder in sys.path])
            self._connection.send(self._greeting)
            self._connection.recv()
        except (EOFError, OSError):
            self.close()
            raise SimulatorError("the model could not be loaded in a worker process; see above") from None

    def ask(self, request: Request, context: np.ndarray, timeout: float | None) -> Reply:
        if self._process is None:
            self._start()
        witness = getattr(_thread, "witness", None)
        try:
            new_context = None if context is self._context else context
            self._connection.send((protocol.pack(request), new_context, timeout, witness and Observation()))
            self._context = context
            if timeout and not self._connection.poll(timeout + _GRACE_SECONDS):
                self.close()
                return Reply(protocol.TIMED_OUT, 0.0, request, "it did not finish")
            fault, value, after, failure, opened, seen = self._connection.recv()
        except (EOFError, OSError):
            return Reply(protocol.RAISED, 0.0, request, f"its process {describe_exit(self.close())}")
        if opened and (code := self._greeting[0].user_code):
            code.inputs.add_opened(opened)
        if witness:
            witness.seen, witness.worker = [*witness.seen, seen], self
        if fault == protocol.FATAL:
            raise SimulatorError(failure)
        return Reply(fault, value, protocol.unpack(after), failure)

    def close(self) -> int:
        """End the process and whatever it started. Returns its exit status."""
        process, self._process = self._process, None
        if process is None:
            return 0
        process.send_signal(DISMISSAL)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        self._connection.close()
        self._parent_pipe.close()
        return process.wait()
