"""Cutting a batch into pieces for a pool. How it is cut follows the clock, and never changes a result."""

import bisect
import math
import queue
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from abcsmc.execution.clock import working_time
from abcsmc.execution.pools import Kernel, Piece, Pool
from abcsmc.models import protocol
from abcsmc.models.running.executable import Executable

_POLL_SECONDS = 0.1
_PIECES_REMEMBERED = 16
_SLOW_SECONDS = 0.05  # an item that takes this long is a piece of its own, so that none waits behind a straggler
_MOST_PIECES_A_SECOND = 1000  # that one process can hand out


class Finished(NamedTuple):
    first: int
    last: int
    outputs: tuple[np.ndarray, ...]
    counts: np.ndarray


@dataclass
class Batch:
    """What is finished of a batch. A checkpoint holds those of the step under way, so a long step can resume."""

    fingerprint: str
    done: int = 0
    pieces: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    counts: np.ndarray = field(default_factory=lambda: np.zeros(protocol.COUNTS, np.int64))
    ahead: list[Finished] = field(default_factory=list)
    """Pieces that overtook an earlier one. They count only once that is in, so being quick is no advantage."""

    @property
    def kept(self) -> int:
        return self.done + sum(piece.last - piece.first for piece in self.ahead)

    def add(self, piece: Finished) -> None:
        bisect.insort(self.ahead, piece, key=lambda each: each.first)
        while self.ahead and self.ahead[0].first == self.done:
            _, self.done, outputs, counts = self.ahead.pop(0)
            self.pieces.append(outputs)
            self.counts = self.counts + counts

    def gaps(self, count: int) -> list[tuple[int, int]]:
        """The ranges of items that are still to run. An empty batch runs once, for the shapes of its outputs."""
        starts = [self.done, *(piece.last for piece in self.ahead)]
        ends = [*(piece.first for piece in self.ahead), count]
        return [
            (first, last)
            for first, last in zip(starts, ends, strict=True)
            if first < last or not (count or self.pieces)
        ]

    def outputs(self) -> tuple[np.ndarray, ...]:
        if len(self.pieces) > 1:
            self.pieces = [tuple(np.concatenate(arrays) for arrays in zip(*self.pieces, strict=True))]
        return self.pieces[0]


class _Timings:
    """How long a kernel's latest pieces took."""

    def __init__(self) -> None:
        self.pieces = 0
        self._seconds: deque[float] = deque(maxlen=_PIECES_REMEMBERED)
        self._work: deque[int] = deque(maxlen=_PIECES_REMEMBERED)

    def note(self, seconds: float, work: int) -> None:
        self.pieces += 1
        self._seconds.append(max(seconds, 2e-5))
        self._work.append(work)

    @property
    def seconds_each(self) -> float:
        """One slow piece is believed at once, and one quick piece is not."""
        return max(sum(self._seconds) / sum(self._work), self._seconds[-1] / self._work[-1])


class Dispatcher:
    def __init__(self, pool: Pool, executable: Executable, tick: Callable[[], None], tasks: Callable[[], int]) -> None:
        """`tick` is called often while waiting, and may raise to give the batch up. `tasks` counts the pool's users."""
        self._pool, self.executable, self.tick, self._tasks = pool, executable, tick, tasks
        self._timings: dict[Kernel, _Timings] = defaultdict(_Timings)
        self.python_reason: str | None = None
        self.delay = 0.0
        """The seconds that batches took beyond their own work, as in a queue behind another task's."""

    def _piece_size(self, kernel: Kernel, work: int, left: int) -> int:
        """Pieces shrink towards the end of a batch, so that this task's share of the workers finish together."""
        timings, workers = self._timings[kernel], self._pool.size
        if timings.pieces < workers:  # the first to come back are the quickest
            return 1
        if (each := timings.seconds_each * work) >= max(_SLOW_SECONDS, workers / _MOST_PIECES_A_SECOND):
            return 1
        shortest, longest = (seconds / each for seconds in self._pool.piece_seconds)
        share = math.ceil(workers / self._tasks())
        return max(1, math.floor(min(longest, max(shortest, left / (2 * share - 1)))))

    def run(
        self, batch: Batch, kernel: Kernel, count: int, work: int, arguments: Callable[[int, int], tuple[Any, ...]]
    ) -> None:
        """Finish `batch`. `work` is the relative cost of an item, and `arguments` gives those of a piece."""
        running: dict[Future[Piece], tuple[int, int]] = {}
        finished: queue.SimpleQueue[Future[Piece]] = queue.SimpleQueue()
        gaps, left = deque(batch.gaps(count)), count - batch.kept
        started, worked = working_time(), 0.0
        try:
            while gaps or running:
                while gaps and len(running) < 2 * self._pool.size:
                    first, end = gaps.popleft()
                    if (last := min(end, first + self._piece_size(kernel, work, left))) < end:
                        gaps.appendleft((last, end))
                    future = self._pool.submit(self.executable, kernel, arguments(first, last))
                    running[future], left = (first, last), left - (last - first)
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    self.tick()
                    continue
                # First, because a signal may also have killed the simulators that this piece was running.
                self.tick()
                (first, last), piece = running.pop(future), future.result()
                self._timings[kernel].note(piece.seconds, max(1, last - first) * work)
                worked += piece.seconds
                self.python_reason = self.python_reason or piece.python_reason
                if piece.files and (code := self.executable.program.user_code):
                    code.inputs.adopt(piece.files)
                batch.add(Finished(first, last, piece.outputs, piece.counts))
            self.delay += max(0.0, working_time() - started - worked)
        finally:
            # The last first, so that a thread that is set free does not start on another of them.
            for future in reversed(running):
                future.cancel()
