"""The one driver of Markov chains: pilots, a burn-in that is tuned in windows, and then draws.

After the burn-in nothing changes, so the chains are exact. Windows end where the settings and the budget say. Only
the pieces within one follow the clock. A subclass says what an iteration is, and how it is tuned.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.sampling.adaptation.chain_length import FEWEST_DRAWS, ChainLength, Lengths
from abcsmc.sampling.adaptation.pilots import Pilot, Pilots, PilotsState
from abcsmc.sampling.base import Cost, Problem, Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import affordable, ran_out
from abcsmc.sampling.rows import layout_of

Walkers = TypeVar("Walkers")
"""The chains as they stand, with their tuning."""
_MOST_BLOCKS = 64
_REHEARSED_TUNINGS, _REHEARSED_WINDOW = 3, 20  # a size grows eightfold at most in each, which is then enough
_TELLING_SECONDS, _TELLING_SHARE = 0.2, 0.05  # a stretch that takes this long, or this share of the run, shows its pace


class Leg(NamedTuple):
    start: int
    """Iterations are numbered from the end of the burn-in, so that thinning starts there."""
    length: int
    thin: int
    burn_in: int


@dataclass(frozen=True)
class ChainState:
    pilots: PilotsState | None
    walkers: Any = None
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


class Chains(Sampler[ChainState], Generic[Walkers]):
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
    def launch(self, run: Run, pilots: Any) -> Walkers: ...

    @abstractmethod
    def iteration_cost(self, walkers: Walkers) -> int:
        """The most simulations in one iteration of one chain."""

    @abstractmethod
    def tuning_points(self, burn_in: int) -> list[int]:
        """The iterations after which to tune, in order."""

    @abstractmethod
    def advance(self, run: Run, walkers: Walkers, leg: Leg) -> tuple[Walkers, Floats]:
        """And the rows that were recorded, as (chain, draw, row)."""

    @abstractmethod
    def close_window(self, run: Run, walkers: Walkers, tuning: int | None, recent: Any) -> tuple[Walkers, Progress]:
        """At a tuning point, `tuning` is its number, and `recent` the rows since the one before."""

    @abstractmethod
    def finish(self, run: Run, walkers: Walkers, rows: Floats) -> Sample: ...

    @abstractmethod
    def unfinished(self, run: Run, state: ChainState) -> Sample:
        """What to store if the run ends before the chains have draws."""

    def _affordable(self, run: Run, walkers: Walkers, iterations: float) -> int:
        return affordable(run, iterations, self.chains * self.iteration_cost(walkers), self.closing_cost)

    def _launched(self, run: Run, pilots: PilotsState | None) -> ChainState:
        walkers = self.launch(run, pilots)
        return ChainState(pilots, walkers, self.lengths.burn_in(lambda wanted: self._affordable(run, walkers, wanted)))

    def start(self, run: Run) -> ChainState:
        return ChainState(self.pilots.start(run)) if self.pilots else self._launched(run, None)

    def _window_end(self, run: Run, state: ChainState) -> int:
        ends = [*self.tuning_points(state.burn_in), state.burn_in, state.burn_in + self.lengths.iterations]
        length = next(end for end in ends if end > state.iteration) - state.iteration
        if state.iteration >= state.burn_in:
            length = min(length, self.lengths.window(state.iteration))
        return state.iteration + max(1, self._affordable(run, state.walkers, length))

    def _run_window(self, run: Run, state: ChainState) -> tuple[ChainState, Progress | None]:
        if state.iteration == state.window_end:
            state = replace(state, window_end=self._window_end(run, state))
        burning, length = state.iteration < state.burn_in, min(state.window_end - state.iteration, run.pace())
        leg = Leg(state.iteration - state.burn_in, length, 1 if burning else self.thin, state.burn_in)
        walkers, rows = self.advance(run, state.walkers, leg)
        recent, kept = (_appended(state.recent, rows), ()) if burning else ((), _appended(state.kept, rows))
        state = replace(state, walkers=walkers, iteration=state.iteration + length, recent=recent, kept=kept)
        if state.iteration < state.window_end:
            return state, None
        if state.iteration in (points := self.tuning_points(state.burn_in)):
            history, recent = np.concatenate(recent, axis=1), ()
            walkers, progress = self.close_window(run, walkers, points.index(state.iteration), history)
        else:
            walkers, progress = self.close_window(run, walkers, None, None)
        return replace(state, walkers=walkers, recent=recent), {"iteration": leg.start + length, **progress}

    def step(self, run: Run, state: ChainState) -> tuple[ChainState, Progress | None]:
        if self.pilots and state.pilots and not state.pilots.done:
            pilots, progress = self.pilots.step(run, state.pilots)
            return ChainState(pilots), progress
        return (self._launched(run, state.pilots), None) if state.walkers is None else self._run_window(run, state)

    def stop(self, run: Run, state: ChainState) -> Stop | None:
        if state.walkers is None:
            return self.pilots.failure(run, state.pilots) if self.pilots and state.pilots else None
        if state.iteration >= state.burn_in + self.lengths.iterations:
            return Stop("completed")
        if state.iteration == state.window_end and not self._affordable(run, state.walkers, 1):
            return self.out_of_budget(state)
        return None

    def out_of_budget(self, state: ChainState) -> Stop:
        if state.draws >= FEWEST_DRAWS:
            return ran_out(state.draws * self.thin, self._asked, "iterations")
        if not (self.pilots and state.pilots):
            return Stop("budget", "The budget ran out in the burn-in, so these are only the chains' last positions.")
        pilot = "" if state.pilots.finished else self.pilots.first.out_of_budget(state.pilots.current).shortfall
        text = f"The budget ran out before the chains had begun, so these are the pilot's draws. {pilot}"
        return Stop("budget", text.strip())

    def sample(self, run: Run, state: ChainState) -> Sample:
        if state.draws < FEWEST_DRAWS:
            return self.unfinished(run, state)
        history = np.concatenate(state.kept, axis=1)
        return self.finish(run, state.walkers, history.reshape(-1, history.shape[2]))

    def rough_rehearsal(self) -> float:
        return self.pilots.first.rough_simulations()[0] if self.pilots else 0.0

    def rehearse(self, run: Run, spent: Callable[[], Cost]) -> Cost | None:
        """Only at the posterior are an estimate's size and time, and the share of moves that need one, the run's."""
        pilots = self.pilots.rehearsed(run) if self.pilots else None
        if self.pilots and not pilots:
            return None
        one_pilot, walkers = spent(), self.launch(run, pilots)
        burn_in = self.lengths.burn_in(lambda wanted: wanted)
        for tuning in range(_REHEARSED_TUNINGS if burn_in else 0):
            leg = Leg((tuning - _REHEARSED_TUNINGS) * _REHEARSED_WINDOW, _REHEARSED_WINDOW, 1, burn_in)
            walkers, rows = self.advance(run, walkers, leg)
            walkers, _ = self.close_window(run, walkers, tuning, rows)
        opening, iterations = spent().plus(one_pilot, self.chains - 1), burn_in + self.lengths.iterations
        leg = Leg(0, _REHEARSED_WINDOW, self.thin, burn_in)
        while True:
            before = spent()
            walkers, _ = self.advance(run, walkers, leg)
            stretch = spent().plus(before, -1)
            if stretch.seconds > _TELLING_SECONDS or leg.length > _TELLING_SHARE * iterations:
                break
            leg = leg._replace(start=leg.start + leg.length, length=2 * leg.length)
        return opening.plus(stretch, iterations / leg.length + self.closing_cost / max(stretch.simulations, 1))
