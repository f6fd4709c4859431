"""Pilot runs: small SMC runs that find the posterior before chains or importance sampling begin.

Each chain gets a pilot of its own, begun afresh from the prior. Chains that started from one pilot would all
lack a mode that it had lost, and R-hat would see nothing amiss. The first pilot settles the likelihood for all.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Progress, Run, Sampler, State, Stop
from abcsmc.sampling.kernels.independent import NothingFitsError
from abcsmc.sampling.particles import distinct_points, equally_weighted_rows

_PARTICLES_PER_PARAMETER = 20  # and twice that besides: about the fewest whose two folds can each fit a Gaussian
_ATTEMPTS_EACH = 2  # a small pilot is now and then trapped, but seldom twice
_TRAPPED_LOG_EVIDENCE = 15.0  # this far below the best, a pilot sits in a mode that holds no mass
_SHARE_OF_BUDGET = 0.4  # for all the pilots together


def pilot_particles(prior: Prior) -> int:
    return _PARTICLES_PER_PARAMETER * (prior.dimension + 2)


class Pilot(Sampler[State]):
    """A sampler whose state has a `population` and a `likelihood`."""

    @abstractmethod
    def begin(self, run: Run, likelihood: Any) -> State:
        """A first state from the prior, on a likelihood that is settled."""

    @abstractmethod
    def following(self, finished: State) -> "Pilot[State]":
        """A pilot that ends at the target at which this one has ended."""


@dataclass(frozen=True)
class PilotsState:
    current: Any
    allowance: float
    """The simulations that were left at the start."""
    finished: tuple[Any, ...] = ()
    attempts: int = 1
    done: bool = False

    @property
    def leading(self) -> Any:
        """The state to show, if the run ends before the pilots have served."""
        return self.finished[-1] if self.finished else self.current

    @property
    def usable(self) -> list[Any]:
        best = max(state.population.log_evidence for state in self.finished)
        return [state for state in self.finished if state.population.log_evidence > best - _TRAPPED_LOG_EVIDENCE]


class Pilots:
    def __init__(self, first: Pilot[Any], wanted: int) -> None:
        self.first, self.wanted = first, wanted

    def start(self, run: Run) -> PilotsState:
        run.announce("finding the posterior with a pilot run for each chain")
        allowance = run.simulations_left()
        return PilotsState(self.first.start(run), allowance)

    def _can_afford_another(self, run: Run, state: PilotsState) -> bool:
        if state.allowance == math.inf:
            return True
        each = (state.allowance - run.simulations_left()) / state.attempts
        return each * (state.attempts + 1) <= _SHARE_OF_BUDGET * state.allowance

    def _begin_another(self, run: Run, state: PilotsState) -> PilotsState:
        last = state.finished[-1]
        while len(state.usable) < self.wanted and state.attempts < _ATTEMPTS_EACH * self.wanted:
            if not self._can_afford_another(run, state):
                break
            state = replace(state, attempts=state.attempts + 1)
            try:
                return replace(state, current=self.first.following(last).begin(run, last.likelihood))
            except NothingFitsError:
                continue
        return replace(state, current=None, done=True)

    def step(self, run: Run, state: PilotsState) -> tuple[PilotsState, Progress | None]:
        pilot = self.first.following(state.finished[-1]) if state.finished else self.first
        if not (stop := pilot.stop(run, state.current)):
            current, progress = pilot.step(run, state.current)
            return replace(state, current=current), progress and {"pilot": state.attempts, **progress}
        if not stop.shortfall:
            state = replace(state, finished=(*state.finished, state.current))
        state = self._begin_another(run, state)
        return state, None if state.done else {"pilot": state.attempts}

    def failure(self, run: Run, state: PilotsState) -> Stop | None:
        """Only the first pilot's shortfall ends the run. A later one that falls short is tried again."""
        stop = None if state.finished else self.first.stop(run, state.current)
        return stop if stop and stop.shortfall else None

    def pooled_points(self, state: PilotsState) -> tuple[Floats, Floats]:
        """The distinct points of all the pilots, with their weights."""
        points, weights, _ = zip(
            *(distinct_points(each.population, self.first.problem.prior) for each in state.usable), strict=True
        )
        return np.concatenate(points), np.concatenate(weights)

    def rows_by_turns(self, run: Run, state: PilotsState) -> Floats:
        """Equally weighted rows, from each pilot in turn, so that the first ones are independent starts."""
        usable, rng = state.usable, run.rng()
        if len(usable) < self.wanted:
            run.warn(
                f"Only {len(usable)} of {self.wanted} chains could start independently, so R-hat may miss a lost "
                "mode. Run several seeds" + (", or raise the budget." if state.allowance < math.inf else ".")
            )
        count = max(self.wanted, pilot_particles(self.first.problem.prior) // 2)
        rows = np.stack([equally_weighted_rows(each.population, count, rng) for each in usable], axis=1)
        return rows.reshape(-1, rows.shape[2])
