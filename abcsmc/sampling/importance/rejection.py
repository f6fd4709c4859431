"""Draws from the prior, of which those within a tolerance, or the closest, are kept."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from abcsmc.errors import SimulatorError, SpecError
from abcsmc.machine import require_memory
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.weights import effective_size
from abcsmc.options import Count, NonNegative, Options, Share
from abcsmc.sampling.base import Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import LARGEST_ROUND, affordable, is_hopeless, next_round
from abcsmc.sampling.likelihood import ToleranceEstimator, ToleranceKernel
from abcsmc.sampling.rows import row_width

_DEFAULT_PARTICLES = 1000
_FIRST_ROUND = 100
# Until something is accepted the closest few are kept, so that a run which finds nothing still shows where it got.
_CONSOLATION = 100


class RejectionSettings(Options):
    tolerance: NonNegative | None = None
    """The kernel's bandwidth; 0 for exact matching. Without it, the closest draws are kept."""
    simulations: Count | None = None
    """How many draws to make from the prior."""
    particles: Count | None = None
    """How many to keep. With `tolerance`, drawing stops when they are found. By default 1,000 where needed."""
    share: Share | None = None
    """Keep this share of the draws, the closest, in place of `tolerance` or `particles`."""
    min_acceptance: Share = 1e-7
    """When drawing until `particles` are found, stop as stalled below this rate."""


@dataclass(frozen=True)
class RejectionState:
    rows: Floats
    """Every draw so far that lies within the kernel's tolerance."""
    kernel: ToleranceKernel
    drawn: int = 0


class AcceptReject(Sampler[RejectionState]):
    extendable: ClassVar = {"tolerance": "down", "simulations": "up", "min_acceptance": "down"}

    def __init__(self, settings: RejectionSettings, estimator: ToleranceEstimator) -> None:
        super().__init__(problem := estimator.problem, estimator.cautions)
        self.settings, self.estimator = settings, estimator
        self._radius = None if settings.tolerance is None else settings.tolerance * estimator.reach
        self._draws = settings.simulations or math.inf
        self._until = None  # the number accepted at which drawing stops
        if settings.share and (settings.tolerance is not None or (settings.particles and settings.simulations)):
            raise SpecError(
                "algorithm.share", "this takes the place of `tolerance`, and goes with `simulations` or `particles`"
            )
        if settings.share and settings.particles:
            self._draws = math.ceil(settings.particles / settings.share)
        self._draws = min(self._draws, estimator.available)
        if settings.tolerance is not None:
            has_end = settings.simulations or problem.has_budget or estimator.available < math.inf
            self._until = settings.particles or (None if has_end else _DEFAULT_PARTICLES)
        elif self._draws == math.inf and not problem.has_budget:
            raise SpecError(
                "algorithm", "say when to stop: give `tolerance` or `simulations` here, or a `budget` for the spec"
            )
        self._width = row_width(problem.prior, estimator.payload_size)
        kept = settings.particles or (settings.share or 0) * (settings.simulations or 0)
        require_memory("algorithm.particles" if settings.particles else "algorithm.share", 4 * kept * self._width)

    def rough_simulations(self) -> tuple[float, bool]:
        draws = self._draws if self._draws < math.inf else self._until or _DEFAULT_PARTICLES
        return draws * self.estimator.rough_cost + self.estimator.opening_cost, self._draws == math.inf

    def start(self, run: Run) -> RejectionState:
        return RejectionState(np.empty((0, self._width)), self.estimator.build(run))

    def _accepted(self, state: RejectionState) -> int:
        radius = math.inf if self._radius is None else self._radius
        return int(np.sum(state.kernel.closest(state.rows) <= radius))

    def _quota(self, draws: float) -> float:
        """How many of the closest to keep, out of so many draws."""
        if self.settings.share:
            return max(1.0, np.round(self.settings.share * draws))
        return self.settings.particles or max(1, min(_DEFAULT_PARTICLES, draws / 10))

    def _narrowed(self, state: RejectionState, keep: float, floor: float) -> RejectionState:
        """Keep the closest, with any that tie with the last of them, and all within `floor`."""
        closest = state.kernel.closest(state.rows)
        radius = np.partition(closest, int(keep) - 1)[int(keep) - 1] if keep <= len(closest) else state.kernel.tolerance
        radius = max(radius, floor)
        return RejectionState(state.rows[closest <= radius], state.kernel.at(radius), state.drawn)

    def step(self, run: Run, state: RejectionState) -> tuple[RejectionState, Progress]:
        wanted = min(max(_FIRST_ROUND, 3 * state.drawn), LARGEST_ROUND)
        if self._until:
            accepted = self._accepted(state)
            wanted = next_round(self._until - accepted, accepted, state.drawn)
        count = max(1, affordable(run, min(wanted, self._draws - state.drawn), state.kernel.cost))
        rows = self.estimator.draw(run, state.kernel, state.drawn, count)
        if not state.drawn:
            self.estimator.screen(run, rows)
        require_memory("algorithm.tolerance", 4 * (rows.size + state.rows.size))
        state = RejectionState(np.concatenate([state.rows, rows]), state.kernel, state.drawn + count)
        if self._radius is None:
            planned = min(self._draws, state.drawn + 2 * run.simulations_left() / state.kernel.cost)
            state = self._narrowed(state, self._quota(planned), 0.0)
        else:
            state = self._narrowed(state, 1 if self._accepted(state) else _CONSOLATION, self._radius)
        kept = float(self._accepted(state))
        tolerance = (
            self.settings.tolerance if self._radius is not None else state.kernel.tolerance / self.estimator.reach
        )
        return state, {
            "tolerance": tolerance or 0.0,
            "ess": kept,
            "acceptance_rate": kept / state.drawn,
            "distinct": kept,
        }

    def _finished(self, state: RejectionState, reason: str, shortfall: str = "") -> Stop:
        if self._radius is not None and not self._accepted(state):
            shortfall = (
                f"None of {state.drawn:,} draws came within tolerance {self.settings.tolerance:g}. The closest "
                "are kept in their place. Raise the tolerance, or use smc_abc."
            )
        return Stop("stalled" if shortfall and reason == "completed" else reason, shortfall)

    def stop(self, run: Run, state: RejectionState) -> Stop | None:
        accepted, least = self._accepted(state), self.settings.min_acceptance
        if state.drawn >= self._draws or accepted >= (self._until or math.inf):
            return self._finished(state, "completed")
        if not affordable(run, 1, state.kernel.cost):
            return self.out_of_budget(state)
        if self._draws == math.inf and self._until and is_hopeless(accepted, state.drawn, least):
            cause = (
                f"Only {accepted} of {state.drawn:,} draws were accepted. Raise `tolerance`, or lower `min_acceptance`."
            )
            return self._finished(state, "stalled", cause)
        return None

    def out_of_budget(self, state: RejectionState) -> Stop:
        asked = self._radius is not None and (self._until or self.settings.simulations)
        kept = f"{self._accepted(state):,} of {state.drawn:,}"
        shortfall = f"The budget ran out with {kept} draws kept. Raise it and run again to go on."
        return self._finished(state, "budget", shortfall if asked else "")

    def sample(self, run: Run, state: RejectionState) -> Sample:
        if not len(state.rows):
            raise SimulatorError(f"none of {state.drawn:,} draws gave a finite simulation, so there is no sample")
        if self._radius is None:
            state = self._narrowed(state, min(len(state.rows), self._quota(state.drawn)), 0.0)
        elif self._accepted(state):
            state = self._narrowed(state, 1, self._radius)
        else:
            state = self._narrowed(state, min(len(state.rows), _CONSOLATION), 0.0)
        kernel, weights = self.estimator.smoothed(run, state.kernel, state.rows)
        if not weights.any():  # all lie on the kernel's very edge
            kernel, weights = state.kernel, np.ones(len(weights))
        kept = np.flatnonzero(weights)[: self._until]
        return self.estimator.finish(
            run,
            kernel,
            state.rows[kept],
            log_weight=np.log(weights[kept]),
            log_evidence=math.log(weights.sum() / state.drawn),
            log_evidence_error=math.sqrt(max(0.0, 1 / effective_size(weights) - 1 / state.drawn)),
        )
