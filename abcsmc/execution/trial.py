"""Trying a model for `abcsmc check`: the start of a real run, cut short and not kept."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import median_low

from abcsmc.errors import SimulatorError
from abcsmc.execution.driver import Cost, Driver, Ledger, OutOfBudget, Surroundings
from abcsmc.execution.rehearsal import rehearse
from abcsmc.models import protocol
from abcsmc.models.compiling.compiler import python_reason
from abcsmc.models.running.session import close_sessions
from abcsmc.sampling.mcmc.chains import Chains
from abcsmc.spec.experiment import Experiment

_ENOUGH_SECONDS, _ENOUGH_SIMULATIONS = 0.5, 200_000
_FEWEST_LAPS, _SLOW_SECONDS = 7, 3.0  # enough laps to outvote those that load code, unless they take this much longer


class _Enough(Exception):
    pass


@dataclass(frozen=True)
class Trial:
    simulations: int
    failed: int
    seconds: float
    seconds_each: float
    python_reason: str | None
    whole_task: Cost | None = None
    """What a rehearsal says that a task will cost, if there was time for one."""


def _counts(ledger: Ledger) -> list[int]:
    return sum((batch.counts for batch in ledger.batches), ledger.counts).tolist()


class _Stopwatch:
    """Ends a trial after so many seconds or simulations, and times it in laps, of which some also load code."""

    def __init__(self, experiment: Experiment, seconds: float, simulations: float = math.inf) -> None:
        self._seconds, self._simulations, self._stored = seconds, simulations, experiment.model.definition.stored
        self._last, self._laps = Cost(0, 0.0), list[float]()

    @property
    def seconds_each(self) -> float:
        return median_low(self._laps) if self._laps else 0.0

    def look(self, ledger: Ledger) -> None:
        now = Cost(_counts(ledger)[protocol.SIMULATIONS], ledger.seconds)
        if (lap := now.plus(self._last, -1)).simulations > 0:
            self._last = now
            self._laps.append(lap.seconds / lap.simulations)
        is_timed = len(self._laps) >= _FEWEST_LAPS and now.seconds > self._seconds
        is_slow = (self._laps or self._stored) and now.seconds > self._seconds + _SLOW_SECONDS
        if is_timed or is_slow or now.simulations >= self._simulations:
            raise _Enough


def _driver(experiment: Experiment, ledger: Ledger, around: Surroundings, stopwatch: _Stopwatch) -> Driver:
    # The driver offers to checkpoint at short intervals, which is where the trial can leave.
    brief = replace(experiment, layout=experiment.layout.model_copy(update={"checkpoint_seconds": 0.05}))
    return Driver(brief, 0, ledger, around, stopwatch.look)


def _rehearse(experiment: Experiment, around: Surroundings, seconds: float, seconds_each: float) -> Cost | None:
    sampler = experiment.sampler
    if not (isinstance(sampler, Chains) and sampler.rough_pilot() * seconds_each < seconds):
        return None
    driver = _driver(experiment, Ledger(), around, _Stopwatch(experiment, seconds))
    with suppress(_Enough, OutOfBudget):
        return rehearse(driver, sampler)
    return None


def try_experiment(experiment: Experiment, around: Surroundings, rehearsal_seconds: float = 0.0) -> Trial:
    """Raises what a run would raise in its first moments."""
    ledger, stopwatch, whole_task = Ledger(), _Stopwatch(experiment, _ENOUGH_SECONDS, _ENOUGH_SIMULATIONS), None
    try:
        with experiment.variant.document.located():
            with suppress(_Enough):
                driver = _driver(experiment, ledger, around, stopwatch)
                driver.run()
                whole_task = driver.spent()
            made, failed = (_counts(ledger)[kind] for kind in (protocol.SIMULATIONS, protocol.NOT_FINITE))
            if failed >= made >= 100:
                advice = experiment.model.explain_failures()
                raise SimulatorError(f"all {made:,} simulations failed or gave NaN. {advice}")
            each = stopwatch.seconds_each
            whole_task = whole_task or _rehearse(experiment, around, rehearsal_seconds, each)
    finally:
        close_sessions(experiment.model.program)
    return Trial(made, failed, ledger.seconds, each, python_reason(experiment.model.program), whole_task)
