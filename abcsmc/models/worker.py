"""Starting, asking and ending a worker process."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe

import numpy as np

from abcsmc.errors import SimulatorError
from abcsmc.machine import THREAD_VARIABLES
from abcsmc.models import protocol
from abcsmc.models.program import Program
from abcsmc.models.protocol import Reply, Request

# Not multiprocessing's own start-up, which would run the caller's script again and fails inside Dask workers.
_START = """
import sys
from multiprocessing.connection import Connection
connection = Connection(int(sys.argv[1]))
sys.path[:] = connection.recv()
from abcsmc.models.worker_main import serve
serve(connection, int(sys.argv[2]))
"""
_GRACE_SECONDS = 1.0
_STANDARD_ERROR = 2


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


class Worker:
    """Started on first use, and again after a crash."""

    def __init__(self, program: Program, *, replaying: bool = False) -> None:
        self._greeting = program, replaying
        self._process: subprocess.Popen[bytes] | None = None
        self._context: np.ndarray | None = None

    def _start(self) -> None:
        self._connection, far_end = Pipe()
        # Nothing is ever written to this pipe: it closes when this process ends, however that happens.
        watched, self._lifeline = Pipe(duplex=False)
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
            self._connection.send(sys.path)
            self._connection.send(self._greeting)
            self._connection.recv()
        except (EOFError, OSError):
            self.close()
            raise SimulatorError("the model could not be loaded in a worker process; see above") from None

    def ask(self, request: Request, context: np.ndarray, timeout: float | None) -> Reply:
        if self._process is None:
            self._start()
        try:
            self._connection.send((protocol.pack(request), None if context is self._context else context, timeout))
            self._context = context
            if timeout and not self._connection.poll(timeout + _GRACE_SECONDS):
                self.close()
                return Reply(protocol.TIMED_OUT, 0.0, request, "it did not finish")
            fault, value, after, failure = self._connection.recv()
        except (EOFError, OSError):
            return Reply(protocol.RAISED, 0.0, request, f"its process {describe_exit(self.close())}")
        if fault == protocol.FATAL:
            raise SimulatorError(failure)
        return Reply(fault, value, protocol.unpack(after), failure)

    def close(self) -> int:
        """End the process and whatever it started. Returns its exit status."""
        process, self._process = self._process, None
        if process is None:
            return 0
        process.send_signal(signal.SIGHUP)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        self._connection.close()
        self._lifeline.close()
        return process.wait()
