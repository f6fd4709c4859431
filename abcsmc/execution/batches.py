"""Cutting a batch into pieces for a pool. How it is cut follows the clock, and never changes a result."""

import math
import queue
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abcsmc.execution.pools import Kernel, Piece, Pool
from abcsmc.models import protocol
from abcsmc.models.running.executable import Executable

_POLL_SECONDS = 0.1


@dataclass
class Batch:
    """The finished start of a batch. A checkpoint holds those of the step under way, so a long step can resume."""

    fingerprint: str
    done: int = 0
    pieces: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    counts: np.ndarray = field(default_factory=lambda: np.zeros(protocol.COUNTS, np.int64))

    def outputs(self) -> tuple[np.ndarray, ...]:
        if len(self.pieces) > 1:
            self.pieces = [tuple(np.concatenate(arrays) for arrays in zip(*self.pieces, strict=True))]
        return self.pieces[0]


class Dispatcher:
    def __init__(self, pool: Pool, executable: Executable, tick: Callable[[], None]) -> None:
        """`tick` is called often while waiting, and may raise to give the batch up."""
        self._pool, self._executable, self._tick = pool, executable, tick
        self._seconds_each: dict[Kernel, float] = {}
        self.python_reason: str | None = None

    def _piece_size(self, kernel: Kernel, work: int, left: int) -> int:
        """Pieces shrink towards the end of a batch, so that all workers finish together."""
        if kernel not in self._seconds_each:
            return 1
        shortest, longest = (seconds / (self._seconds_each[kernel] * work) for seconds in self._pool.piece_seconds)
        share = left / (2 * self._pool.size - 1)
        return max(1, min(left, math.floor(min(longest, max(shortest, share)))))

    def run(
        self, batch: Batch, kernel: Kernel, count: int, work: int, arguments: Callable[[int, int], tuple[Any, ...]]
    ) -> None:
        """Finish `batch`. `work` is the relative cost of an item, and `arguments` gives those of a piece."""
        running: dict[Future[Piece], tuple[int, int]] = {}
        waiting: dict[int, tuple[int, Piece]] = {}
        finished: queue.SimpleQueue[Future[Piece]] = queue.SimpleQueue()
        issued = batch.done
        try:
            while batch.done < count or not batch.pieces:
                while len(running) < 2 * self._pool.size and (issued < count or not (count or running)):
                    last = min(count, issued + self._piece_size(kernel, work, count - issued))
                    future = self._pool.submit(self._executable, kernel, arguments(issued, last))
                    running[future], issued = (issued, last), last
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    self._tick()
                    continue
                # First, because a signal may also have killed the simulators that this piece was running.
                self._tick()
                (first, last), piece = running.pop(future), future.result()
                self._seconds_each[kernel] = max(piece.seconds, 2e-5) / (max(1, last - first) * work)
                self.python_reason = self.python_reason or piece.python_reason
                if piece.files and (code := self._executable.program.user_code):
                    code.inputs.adopt(piece.files)
                waiting[first] = last, piece
                while batch.done in waiting:
                    batch.done, piece = waiting.pop(batch.done)
                    batch.pieces.append(piece.outputs)
                    batch.counts = batch.counts + piece.counts
        finally:
            # The last first, so that a thread that is set free does not start on another of them.
            for future in reversed(running):
                future.cancel()
