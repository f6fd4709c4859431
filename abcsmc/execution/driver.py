"""The one loop that takes any sampler to its end: budgets, progress, signals, checkpoints and resume."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from abcsmc.errors import InterruptedRunError, SimulatorError
from abcsmc.execution.batches import Batch, Dispatcher
from abcsmc.execution.clock import SharedClock, compile_time, working_time
from abcsmc.execution.pools import Kernel, Pool, PoolError
from abcsmc.execution.preflight import behaviour_warnings, edit_warnings
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.execution.watchdog import Watchdog
from abcsmc.models import protocol
from abcsmc.models.running.session import close_sessions
from abcsmc.numerics.streams import derive_key
from abcsmc.sampling.base import Progress, Sample, Stop
from abcsmc.spec.experiment import Experiment

_HOPELESS_SIMULATIONS = 1000
_WATCH_SECONDS = 0.1
_LARGEST_CHECKPOINT_SHARE = 0.01
_FIRST_PACE, _LARGEST_PACE, _PIECE_SECONDS = 2, 10**9, 0.5
_TIME_TO_SPARE = 0.9


class Cost(NamedTuple):
    simulations: float
    seconds: float

    def plus(self, other: "Cost", times: float = 1.0) -> "Cost":
        return Cost(self.simulations + times * other.simulations, self.seconds + times * other.seconds)


@dataclass
class Ledger:
    """All that a task has done, which is what a checkpoint holds."""

    state: Any = None
    step: int = 0
    counts: np.ndarray = field(default_factory=lambda: np.zeros(protocol.COUNTS, np.int64))
    """Up to `state`. Those of the step under way are with its batches."""
    batches: list[Batch] = field(default_factory=list)
    seconds: float = 0.0
    trace: list[Progress] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pace: int = _FIRST_PACE
    stop: Stop | None = None
    """Set once sampling has ended, so that a task interrupted after that makes no further step."""

    def position(self) -> tuple[int, ...]:
        """Grows with every piece of work that is kept."""
        return self.step, int(self.counts[protocol.SIMULATIONS]), *(batch.kept for batch in self.batches if batch.kept)

    def reopen(self, *, replay: bool = False) -> None:
        """For a spec that asks for more. The step under way was planned for the old one, and by default is dropped."""
        self.stop, self.batches = None, self.batches if replay else []


@dataclass(frozen=True)
class Surroundings:
    pool: Pool
    reporter: Reporter
    interruption: Interruption
    clock: SharedClock = field(default_factory=SharedClock)
    halt: threading.Event = field(default_factory=threading.Event)
    """Set when another task has met something that ends the whole run."""


class OutOfBudget(Exception):
    pass


def _fingerprint(value: Any) -> Any:
    """A batch's arguments without their arrays, which follow from the state and the batches before."""
    if isinstance(value, tuple):
        return [_fingerprint(item) for item in value]
    return value.shape if isinstance(value, np.ndarray) else float(value)


def _next_pace(pace: int, seconds: float) -> int:
    """Grow by a bounded factor while steps are short, and shrink at once after a long one."""
    growth = 8 if seconds < _PIECE_SECONDS / 8 else 1
    fitting = int(pace * 2 * _PIECE_SECONDS / max(seconds, 1e-9))
    return max(1, min(pace * growth, fitting, _LARGEST_PACE))


class Driver:
    """Also the `Run` that the sampler sees."""

    def __init__(
        self,
        experiment: Experiment,
        seed: int,
        ledger: Ledger,
        around: Surroundings,
        save: Callable[[Ledger], None],
        *,
        fits: bool = True,
    ) -> None:
        self.ledger = ledger
        self._experiment, self._seed, self._around, self._save = experiment, seed, around, save
        executable = experiment.model.executable._replace(is_fitted=fits)
        self._dispatcher = Dispatcher(around.pool, executable, self._tick, around.clock.tasks)
        self._watchdog = Watchdog(experiment.model.program, around.reporter)
        self._origin = around.clock.now() - ledger.seconds
        self._deadline = experiment.budget.seconds or math.inf
        self._next_checkpoint = time.monotonic() + experiment.layout.checkpoint_seconds
        self._next_watch, self._compiled_before = 0.0, compile_time()
        self._told: set[str] = set()
        self._batch = self._draws = 0
        self._resumed_at = ledger.position()
        self._paced = False

    def _seconds(self) -> float:
        return self._around.clock.now() - self._origin

    def _counts(self) -> np.ndarray:
        return sum((batch.counts for batch in self.ledger.batches[: self._batch]), self.ledger.counts)

    def _unspent(self) -> float:
        return (self._experiment.budget.simulations or math.inf) - int(self._counts()[protocol.SIMULATIONS])

    def key(self, label: str) -> int:
        return derive_key(self._seed, label)

    def rng(self) -> np.random.Generator:
        self._draws += 1
        return np.random.Generator(np.random.SFC64(derive_key(self._seed, self.ledger.step, "rng", self._draws)))

    def simulations_left(self) -> float:
        if self._deadline == math.inf or not (made := int(self._counts()[protocol.SIMULATIONS])):
            return self._unspent()
        seconds = max(self._seconds(), 1e-6)
        return min(self._unspent(), max(0.0, _TIME_TO_SPARE * (self._deadline - seconds) * made / seconds))

    def pace(self) -> int:
        self._paced = True
        return self.ledger.pace

    def warn(self, message: str) -> None:
        if message not in self.ledger.warnings:
            self.ledger.warnings.append(message)
            self._around.reporter.warning(message)

    def announce(self, work: str) -> None:
        self._around.reporter.stage(work)

    def spent(self) -> Cost:
        return Cost(float(self._counts()[protocol.SIMULATIONS]), self._seconds())

    def keep(self) -> None:
        self._checkpoint()

    def map(
        self,
        kernel: Kernel,
        count: int,
        *arguments: Any,
        rows: tuple[np.ndarray, ...] = (),
        cost: int = 0,
        key: int | None = None,
    ) -> tuple[np.ndarray, ...]:
        if count * cost > self._unspent():
            raise OutOfBudget
        if key is None:
            key = derive_key(self._seed, self.ledger.step, "batch", self._batch)
        batches = self.ledger.batches
        fingerprint = repr((kernel.__name__, key, count, _fingerprint(arguments)))
        if self._batch == len(batches) or batches[self._batch].fingerprint != fingerprint:
            batches[self._batch :] = [Batch(fingerprint)]
        batch = batches[self._batch]
        self._batch += 1

        def piece_arguments(first: int, last: int) -> tuple[Any, ...]:
            return key, first, last, *(array[first:last] for array in rows), *arguments

        self._dispatcher.run(batch, kernel, count, max(cost, 1), piece_arguments)
        if (reason := self._dispatcher.python_reason) and self._experiment.model.definition.compile:
            self._tell_once(f"The model runs as Python in worker processes, because {reason}.")
        self.require_some_finite(_HOPELESS_SIMULATIONS)
        return batch.outputs()

    def require_some_finite(self, enough: int) -> None:
        made, failed, errors, timeouts = self._counts()
        if made >= enough and failed >= made:
            causes = (
                f"{errors:,} raised an error, {timeouts:,} timed out, "
                f"and {made - errors - timeouts:,} returned NaN or infinity"
            )
            advice = self._experiment.model.explain_failures()
            raise SimulatorError(f"all {made:,} simulations failed: {causes}. {advice}")

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._around.reporter.note(message)

    def _checkpoint(self) -> None:
        started = time.monotonic()
        self.ledger.seconds = self._seconds()
        for batch in self.ledger.batches:
            if batch.pieces:
                batch.outputs()
        self._save(self.ledger)
        if self.ledger.position() > self._resumed_at:
            self._around.interruption.progressed = True
        now, layout = time.monotonic(), self._experiment.layout
        interval = layout.checkpoint_seconds
        if "checkpoint_seconds" not in layout.model_fields_set:
            interval = max(interval, (now - started) / _LARGEST_CHECKPOINT_SHARE)
        self._next_checkpoint = now + interval

    def _tick(self) -> None:
        if self._around.interruption.signal:
            self._checkpoint()
            raise self._around.interruption.error()
        if self._around.halt.is_set():
            self._checkpoint()
            raise InterruptedRunError("stopped with the rest of the run.")
        if (now := time.monotonic()) >= self._next_checkpoint:
            self._checkpoint()
        if self._seconds() >= self._deadline:
            raise OutOfBudget
        if now >= self._next_watch:
            self._next_watch = now + _WATCH_SECONDS
            self._watchdog.check(self._dispatcher.executable)
            self._report(new_step=False)
            if compile_time() - self._compiled_before > 2:
                self._tell_once("Compiling. The code is kept, so the next run starts at once.")

    def _totals(self) -> Progress:
        return self.spent()._asdict()

    def _report(self, *, new_step: bool) -> None:
        trace = self.ledger.trace
        self._around.reporter.progress(
            {**(trace[-1] if trace else {}), "step": len(trace), **self._totals()}, new_step=new_step
        )

    def _commit(self, state: Any, progress: Progress | None, *, whole: bool) -> None:
        ledger = self.ledger
        if progress is not None:
            ledger.trace.append({name: float(value) for name, value in progress.items()} | self._totals())
        ledger.state, ledger.counts, ledger.batches = state, self._counts(), []
        ledger.step += whole
        self._batch = self._draws = 0
        if progress is not None:
            self._report(new_step=True)

    def _step(self) -> None:
        started, self._paced = working_time() - self._dispatcher.delay, False
        state, progress = self._experiment.sampler.step(self, self.ledger.state)
        self._commit(state, progress, whole=progress is not None)
        if self._paced:
            self.ledger.pace = _next_pace(self.ledger.pace, working_time() - self._dispatcher.delay - started)

    def warn_of_inputs(self, routine: int) -> None:
        """The trial of the model counts neither as simulations nor against a budget of time."""
        seconds, deadline, self._deadline = self._seconds(), self._deadline, math.inf
        for message in self._experiment.table.warnings:
            self.warn(message)
        for message in behaviour_warnings(self._experiment, routine, self._dispatcher):
            self.warn(message)
        self._origin, self._deadline = self._around.clock.now() - seconds, deadline

    def _advance_to_stop(self) -> Stop:
        sampler = self._experiment.sampler
        self.warn_of_inputs(sampler.problem.routine)
        try:
            if self.ledger.state is None:
                for caution in sampler.cautions:
                    self.warn(caution)
                self._commit(sampler.start(self), None, whole=True)
            while not (stop := sampler.stop(self, self.ledger.state)):
                self._tick()
                self._step()
        except OutOfBudget:
            if self._deadline < math.inf:  # pieces may be running, and such a task has the pool to itself
                close_sessions(self._experiment.model.program)
            self._commit(self.ledger.state, None, whole=True)
            if self.ledger.state is None:
                raise SimulatorError(
                    "the budget ran out before the first sample was complete. Raise it, or ask for fewer particles."
                ) from None
            return sampler.out_of_budget(self.ledger.state)
        return stop

    def run(self) -> tuple[Sample, Stop, np.ndarray]:
        """The sample, why sampling ended, and the counts of simulations and failures."""
        try:
            stop = self.ledger.stop = self.ledger.stop or self._advance_to_stop()
            self.require_some_finite(1)
            self._checkpoint()
            self._deadline = math.inf
            sample = self._experiment.sampler.sample(self, self.ledger.state)
        except PoolError:
            self._checkpoint()
            raise
        for message in edit_warnings(self._experiment):
            self.warn(message)
        return sample, stop, self._counts()
