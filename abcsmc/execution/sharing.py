"""Running several tasks at once on one pool, so that one's tuning and stragglers overlap with another's simulations.

Each task has a thread that only steers it. Its draws are keyed by its seed, so its neighbours change nothing in them.
"""

import contextvars
import queue
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from threadpoolctl import ThreadpoolController

from abcsmc.errors import AbcsmcError, InputError, InterruptedRunError
from abcsmc.execution.driver import Surroundings
from abcsmc.execution.pools import PoolError
from abcsmc.execution.signals import NoProgressError
from abcsmc.execution.tasks import Task, run_task
from abcsmc.machine import available_memory
from abcsmc.models.compiling.compiler import python_reason
from abcsmc.models.running.session import close_sessions
from abcsmc.spec.experiment import Experiment

_USUAL_TASKS = 4  # more are started only while workers are idle, so that the first results come early
_LOOK_SECONDS = 0.05
_IDLE_LOOKS = 4  # in a row, which the gap between two batches does not explain
_MEMORY_SHARE = 0.25  # that tasks may count on together, since some grow as they go
_PROCESS_BYTES = 200e6  # of a worker process, before the model adds to it
_SWITCH_SECONDS = 2e-4


@dataclass(eq=False)
class VariantTasks:
    experiment: Experiment
    waiting: deque[Task]
    bytes_each: float
    running: int = 0
    has_failed: bool = False
    """A failed task may leave a call behind that never ends. It is ended once the variant's other tasks are."""

    @property
    def runs_as_python(self) -> bool:
        program = self.experiment.model.program
        return bool(program.python_reason or python_reason(program))


@contextmanager
def _quick_turns() -> Iterator[None]:
    """A worker needs the interpreter between two pieces, and would wait 5 ms for a task that is tuning."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SWITCH_SECONDS))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


@dataclass
class SharedRun:
    """Starts tasks in their order, as the pool and the memory allow."""

    around: Surroundings
    on_begin: Callable[[VariantTasks], None]
    on_end: Callable[[VariantTasks], None]
    _open: list[VariantTasks] = field(default_factory=list)
    _ended: queue.SimpleQueue[tuple[VariantTasks, Task, BaseException | None]] = field(
        default_factory=queue.SimpleQueue
    )
    _failures: list[AbcsmcError] = field(default_factory=list)
    _stops: list[tuple[Task, BaseException]] = field(default_factory=list)
    _libraries: ThreadpoolController = field(default_factory=ThreadpoolController)
    _idle_looks: int = 0

    def _fits_in_memory(self, variant: VariantTasks) -> bool:
        needed = variant.bytes_each + sum(each.running * each.bytes_each for each in self._open)
        if variant not in self._open:
            # A variant of the user's own model may have a process for each worker, so only two overlap.
            own = [each for each in (*self._open, variant) if each.experiment.model.program.user_code]
            if len(own) > 2:
                return False
            needed += self.around.pool.size * _PROCESS_BYTES * any(each.runs_as_python for each in own)
        return needed <= _MEMORY_SHARE * available_memory()

    def _may_start(self, variant: VariantTasks) -> bool:
        if not (running := sum(each.running for each in self._open)):
            return True
        if (workers := self.around.pool.size) == 1 or variant.has_failed or self.around.interruption.signal:
            return False
        # A budget in seconds buys the whole pool for that long.
        if any(each.experiment.budget.seconds for each in (*self._open, variant)):
            return False
        is_wanted = running < _USUAL_TASKS or (running < workers + 2 and self._idle_looks >= _IDLE_LOOKS)
        return is_wanted and self._fits_in_memory(variant)

    def _steer(self, variant: VariantTasks, task: Task) -> None:
        failure = None
        try:
            self._libraries.limit(limits=1)  # OpenMP keeps a limit for each thread
            run_task(task, variant.experiment, self.around)
        except BaseException as error:
            failure = error
        self._ended.put((variant, task, failure))

    def _start(self, variant: VariantTasks, *, alone: bool) -> None:
        task = variant.waiting.popleft()
        variant.running += 1
        self._idle_looks = 0
        if alone:
            self._steer(variant, task)
        else:
            steer = contextvars.copy_context().run
            threading.Thread(target=steer, args=(self._steer, variant, task), daemon=True).start()

    def _settle(self, variant: VariantTasks, task: Task, error: BaseException | None) -> None:
        variant.running -= 1
        if isinstance(error, AbcsmcError) and not isinstance(
            error, InputError | InterruptedRunError | NoProgressError | PoolError
        ):
            self.around.reporter.error(f"{task} failed: {error}")
            self._failures.append(error)
            variant.has_failed = True
        elif error:
            self._stops.append((task, error))
            self.around.halt.set()
        if variant.has_failed and not variant.running:
            close_sessions(variant.experiment.model.program)
            variant.has_failed = False
        if not (variant.running or variant.waiting or any(task.variant is own.variant for own, _ in self._stops)):
            self._close(variant)

    def _close(self, variant: VariantTasks) -> None:
        self._open.remove(variant)
        close_sessions(variant.experiment.model.program)
        self.on_end(variant)

    def _wait(self) -> None:
        """Briefly, because Python handles a signal only in this thread."""
        try:
            ended = self._ended.get(timeout=_LOOK_SECONDS)
        except queue.Empty:
            self._idle_looks = self._idle_looks + 1 if self.around.pool.pending < self.around.pool.size else 0
        else:
            self._settle(*ended)

    def _drain(self) -> None:
        while any(variant.running for variant in self._open):
            self._wait()

    def _cause_of_stop(self) -> BaseException:
        error, interruption = self._stops[0][1], self.around.interruption
        if not interruption.progressed:
            return error
        # Whether a job got anywhere is known only once all of its tasks have saved their work.
        for task, own in self._stops:
            if isinstance(own, NoProgressError):
                with suppress(OSError):
                    task.files.failure.unlink()
        return interruption.error() if isinstance(error, NoProgressError) else error

    def _run(self, variants: Sequence[VariantTasks]) -> None:
        alone = sum(len(variant.waiting) for variant in variants) == 1
        for variant in variants:
            if not variant.waiting:
                self.on_begin(variant)
                self.on_end(variant)
            while variant.waiting:
                if self._stops:
                    return
                if not self._may_start(variant):
                    self._wait()
                    continue
                if variant not in self._open:
                    self._open.append(variant)
                    self.on_begin(variant)
                self._start(variant, alone=alone)

    def run(self, variants: Sequence[VariantTasks]) -> list[AbcsmcError]:
        """Returns the failures of single tasks. What stops them all is raised once each has saved its work."""
        self.around = replace(self.around, halt=threading.Event())
        # Our own threads use every core, and sums over several BLAS threads would depend on their number.
        with self._libraries.limit(limits=1), _quick_turns():
            try:
                self._run(variants)
                self._drain()
            except Exception:
                self.around.halt.set()
                self._drain()
                raise
            finally:
                self.around.halt.set()  # a second Ctrl-C does not wait for the tasks
                for variant in self._open:
                    close_sessions(variant.experiment.model.program)
        if self._stops:
            raise self._cause_of_stop()
        return self._failures
