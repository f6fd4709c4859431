"""The one driver of Markov chains: pilots, a burn-in that is tuned in windows, and then draws.

After the burn-in nothing changes, so the chains are exact. Windows end where the settings and the budget say. Only
the pieces within one follow the clock. A subclass says what an iteration is, and how it is tuned.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Problem, Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import affordable, ran_out
from abcsmc.sampling.mcmc.length import FEWEST_DRAWS, ChainLength, Lengths
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.rows import layout_of
from abcsmc.sampling.smc.pilot_runs import Pilot, Pilots, PilotsState

ChainState = TypeVar("ChainState")
"""The chains as they stand, with their tuning."""
_MOST_BLOCKS = 64


@dataclass(frozen=True)
class McmcState:
    pilots: PilotsState | None
    current: Any = None
    burn_in: int = 0
    iteration: int = 0
    window_end: int = 0
    recent: tuple[Floats, ...] = ()  # the burn-in since the last tuning
    kept: tuple[Floats, ...] = ()  # blocks of (chain, draw, row)

    @property
    def draws(self) -> int:
        return sum(block.shape[1] for block in self.kept)


def _appended(blocks: tuple[Floats, ...], block: Floats) -> tuple[Floats, ...]:
    blocks = (*blocks, block)
    return blocks if len(blocks) < _MOST_BLOCKS else (np.concatenate(blocks, axis=1),)


class Chains(Sampler[McmcState], Generic[ChainState]):
    extendable: ClassVar = {"iterations": "up"}
    closing_cost = 0

    def __init__(
        self,
        settings: ChainLength,
        problem: Problem,
        pilot: Pilot[Any] | None,
        recorded_payload: int,
        default_burn_in: int | None = None,
    ) -> None:
        super().__init__(problem)
        self.chains, self.thin, self.layout = settings.chains, settings.thin, layout_of(problem.prior)
        self.pilots = Pilots(pilot, settings.chains) if pilot else None
        self.lengths, self._asked = Lengths(settings, problem, default_burn_in), settings.iterations
        self.lengths.require_room(self.layout.payload.start + recorded_payload)

    @abstractmethod
    def launch(self, run: Run, pilots: Any) -> ChainState: ...

    @abstractmethod
    def iteration_cost(self, current: ChainState) -> int:
        """The most simulations in one iteration of one chain."""

    def usual_iteration_cost(self, current: ChainState) -> int:
        """By which the burn-in is fitted into a budget."""
        return self.iteration_cost(current)

    @abstractmethod
    def tuning_points(self, burn_in: int) -> list[int]:
        """The iterations after which to tune, in order."""

    @abstractmethod
    def advance(self, run: Run, current: ChainState, window: Window) -> tuple[ChainState, Floats]:
        """And the rows that were recorded, as (chain, draw, row)."""

    @abstractmethod
    def close_window(
        self, run: Run, current: ChainState, tuning: int | None, recent: Any
    ) -> tuple[ChainState, Progress]:
        """At a tuning point, `tuning` is its number, and `recent` the rows since the one before."""

    @abstractmethod
    def finish(self, run: Run, current: ChainState, rows: Floats) -> Sample: ...

    @abstractmethod
    def unfinished(self, run: Run, state: McmcState) -> Sample:
        """What to store if the run ends before the chains have draws."""

    def _affordable(self, run: Run, current: ChainState, iterations: float) -> int:
        return affordable(run, iterations, self.chains * self.iteration_cost(current), self.closing_cost)

    def _launched(self, run: Run, pilots: PilotsState | None) -> McmcState:
        current = self.launch(run, pilots)
        cost = self.chains * self.usual_iteration_cost(current)
        burn_in = self.lengths.burn_in(lambda wanted: affordable(run, wanted, cost, self.closing_cost))
        return McmcState(pilots, current, burn_in)

    def start(self, run: Run) -> McmcState:
        return McmcState(self.pilots.start(run)) if self.pilots else self._launched(run, None)

    def _window_end(self, run: Run, state: McmcState) -> int:
        ends = [*self.tuning_points(state.burn_in), state.burn_in, state.burn_in + self.lengths.iterations]
        length = next(end for end in ends if end > state.iteration) - state.iteration
        if state.iteration >= state.burn_in:
            length = min(length, self.lengths.window(state.iteration))
        return state.iteration + max(1, self._affordable(run, state.current, length))

    def _run_window(self, run: Run, state: McmcState) -> tuple[McmcState, Progress | None]:
        if state.iteration == state.window_end:
            state = replace(state, window_end=self._window_end(run, state))
        burning, length = state.iteration < state.burn_in, min(state.window_end - state.iteration, run.pace())
        window = Window(state.iteration - state.burn_in, length, 1 if burning else self.thin, state.burn_in)
        current, rows = self.advance(run, state.current, window)
        recent, kept = (_appended(state.recent, rows), ()) if burning else ((), _appended(state.kept, rows))
        state = replace(state, current=current, iteration=state.iteration + length, recent=recent, kept=kept)
        if state.iteration < state.window_end:
            return state, None
        if state.iteration in (points := self.tuning_points(state.burn_in)):
            history, recent = np.concatenate(recent, axis=1), ()
            current, progress = self.close_window(run, current, points.index(state.iteration), history)
        else:
            current, progress = self.close_window(run, current, None, None)
        return replace(state, current=current, recent=recent), {"iteration": window.start + length, **progress}

    def step(self, run: Run, state: McmcState) -> tuple[McmcState, Progress | None]:
        if self.pilots and state.pilots and not state.pilots.done:
            pilots, progress = self.pilots.step(run, state.pilots)
            return McmcState(pilots), progress
        return (self._launched(run, state.pilots), None) if state.current is None else self._run_window(run, state)

    def stop(self, run: Run, state: McmcState) -> Stop | None:
        if state.current is None:
            return self.pilots.failure(run, state.pilots) if self.pilots and state.pilots else None
        if state.iteration >= state.burn_in + self.lengths.iterations:
            return Stop("completed")
        if state.iteration == state.window_end and not self._affordable(run, state.current, 1):
            return self.out_of_budget(state)
        return None

    def out_of_budget(self, state: McmcState) -> Stop:
        if state.draws >= FEWEST_DRAWS:
            return ran_out(state.draws * self.thin, self._asked, "iterations")
        if not (self.pilots and state.pilots):
            return Stop("budget", "The budget ran out in the burn-in, so these are only the chains' last positions.")
        pilot = "" if state.pilots.finished else self.pilots.first.out_of_budget(state.pilots.current).shortfall
        text = f"The budget ran out before the chains had begun, so these are the pilot's draws. {pilot}"
        return Stop("budget", text.strip())

    def sample(self, run: Run, state: McmcState) -> Sample:
        if state.draws < FEWEST_DRAWS:
            return self.unfinished(run, state)
        history = np.concatenate(state.kept, axis=1)
        return self.finish(run, state.current, history.reshape(-1, history.shape[2]))

    def rough_pilot(self) -> float:
        """About how many simulations one pilot run makes."""
        return self.pilots.first.rough_simulations()[0] if self.pilots else 0.0
