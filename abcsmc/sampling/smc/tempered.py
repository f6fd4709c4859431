"""Likelihood-tempered SMC: a population goes from the prior to the posterior through prior x estimate^power."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from abcsmc.machine import require_memory
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.weights import effective_size, normalise
from abcsmc.options import Count, Options, Share
from abcsmc.sampling.base import Progress, Run, Sample, Stop
from abcsmc.sampling.kernels.metropolis import Target
from abcsmc.sampling.kernels.metropolis_tuning import Proposal
from abcsmc.sampling.kernels.pseudo_marginal import LARGEST_TUNED_SIZE, measure_noise, resize_for_noise
from abcsmc.sampling.likelihood import Estimator, Likelihood
from abcsmc.sampling.particles import WORKING_COPIES, Population, reweighted
from abcsmc.sampling.rows import LOG_LIKELIHOOD, row_width
from abcsmc.sampling.smc.pilot_moves import MovePlan
from abcsmc.sampling.smc.pilot_runs import Pilot
from abcsmc.sampling.smc.resample_move import first_population, moved, sample_fields

_MOST_STEPS = 1000
_ESTIMATES, _PILOT_ESTIMATES = 10, 3  # for each particle and parameter: about what an easy posterior takes
_PILOT_MOVED_SHARE, _PILOT_MOST_MOVES = 0.6, 12  # a pilot need only find the posterior
_LEAST_LOG_INCREASE, _BISECTIONS = -700.0, 24  # a vague prior can need a first power of any size
_FIRST_TELLING_POWER = 0.1  # below it the particles are too far from the posterior for their noise to matter
_TOO_NOISY = 3.0  # a variance of the tempered log estimate at which most particles stick


def next_power(population: Population, power: float, share: float, size: int) -> float:
    """The largest that keeps a share of the ESS."""
    logs = population.rows[:, LOG_LIKELIHOOD] - population.rows[:, LOG_LIKELIHOOD].max()
    wanted = share * min(effective_size(population.weights), size)

    def keeps_enough(increase: float) -> bool:
        return effective_size(normalise(population.log_weight + increase * logs)) >= wanted

    if keeps_enough(1 - power):
        return 1.0
    low, high = _LEAST_LOG_INCREASE, math.log(1 - power)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(math.exp(middle)) else (low, middle)
    return power + math.exp(low)


def quieter_estimate(run: Run, target: Target, rows: Floats, least_size: int | None) -> Likelihood | None:
    """A larger estimate, if its size is ours to choose and its noise would stop the particles from moving."""
    likelihood = target.likelihood
    if least_size is None or likelihood.size >= LARGEST_TUNED_SIZE or target.power < _FIRST_TELLING_POWER:
        return None
    variance = measure_noise(run, likelihood, rows) or 0.0
    return resize_for_noise(likelihood, variance, 1.0, least_size) if target.power**2 * variance > _TOO_NOISY else None


class TemperingSettings(Options):
    particles: Annotated[Count, Field(ge=2)] = 1000
    """The size of the population."""
    alpha: Share = 0.5
    """The share of the ESS that each step keeps."""
    moves: Literal["auto"] | Count = "auto"
    """Move at each step until `moved_share` is met, or this many times."""
    moved_share: Share = 0.8
    """The share of the particles, and of each parameter's variance, that automatic moves renew."""
    max_moves: Count = 100
    """The most automatic moves in one step."""
    proposal: Proposal = "auto"
    """Independent draws from a fitted mixture, a random walk, or both in the proportion that works."""


@dataclass(frozen=True)
class TemperedState:
    population: Population
    likelihood: Likelihood
    power: float = 0.0
    steps: int = 0


class TemperedSmc(Pilot[TemperedState]):
    extendable: ClassVar = {"paths": "up"}

    def __init__(
        self,
        settings: TemperingSettings,
        estimator: Estimator,
        search: int | None = None,
        cautions: tuple[str, ...] = (),
    ) -> None:
        """As a pilot, it begins with a `search` of the prior."""
        super().__init__(estimator.problem, cautions)
        self.settings, self.estimator, self.search, self.is_pilot = settings, estimator, search or 0, search is not None
        require_memory("algorithm.particles", WORKING_COPIES * settings.particles * row_width(self.problem.prior, 5))

    def rough_simulations(self) -> tuple[float, bool]:
        each = (_PILOT_ESTIMATES if self.is_pilot else _ESTIMATES) * (self.problem.prior.dimension + 1)
        estimates = each * self.settings.particles + self.search
        ends = self.estimator.opening_cost + (0 if self.is_pilot else self.estimator.closing_cost)
        return estimates * self.estimator.rough_cost + ends, True

    def begin(self, run: Run, likelihood: Likelihood) -> TemperedState:
        particles, proposal = self.settings.particles, self.settings.proposal
        population = first_population(run, self.estimator, likelihood, particles, proposal, self.search)
        return TemperedState(population, likelihood)

    def following(self, finished: TemperedState) -> "TemperedSmc":
        return self

    def start(self, run: Run) -> TemperedState:
        return self.begin(run, self.estimator.build(run))

    def step(self, run: Run, state: TemperedState) -> tuple[TemperedState, Progress]:
        settings, before = self.settings, state.population
        power = next_power(before, state.power, settings.alpha, settings.particles)
        population = reweighted(before, (power - state.power) * before.rows[:, LOG_LIKELIHOOD])
        exactly = None if settings.moves == "auto" else settings.moves
        stay, reserve = 1 - settings.moved_share, self.estimator.closing_cost
        plan = MovePlan(settings.particles, stay, exactly, settings.max_moves, reserve=reserve)
        target = Target(self.problem.prior, state.likelihood, power)
        population = moved(run, self.estimator, target, population, before, plan)
        after = TemperedState(population, state.likelihood, power, state.steps + 1)
        progress = {"power": power, **population.progress(), "estimate_size": float(state.likelihood.size)}
        # Changing the estimate midway would bias the evidence, so the run begins again.
        larger = quieter_estimate(run, target, population.rows, self.estimator.least_size)
        return (self.begin(run, larger) if larger else after), progress

    def stop(self, run: Run, state: TemperedState) -> Stop | None:
        if state.power == 1:
            return Stop("completed")
        if state.steps >= _MOST_STEPS:
            return Stop("stalled", self._unfinished(state, f"{_MOST_STEPS} steps did not reach it"))
        if run.simulations_left() - self.estimator.closing_cost < 2 * state.population.unpaid:
            return self.out_of_budget(state)
        return None

    def _unfinished(self, state: TemperedState, cause: str) -> str:
        return f"These draws are not the posterior, but a wider distribution: {cause} (power {state.power:.3g} of 1)."

    def out_of_budget(self, state: TemperedState) -> Stop:
        return Stop("budget", self._unfinished(state, "the budget ran out, so raise it and run again"))

    def sample(self, run: Run, state: TemperedState) -> Sample:
        fields = sample_fields(state.population, with_evidence=state.power == 1)
        finish = self.estimator.finish if state.power == 1 and not self.is_pilot else self.estimator.unfinished
        return finish(run, state.likelihood, state.population.rows, draws=self.settings.particles, **fields)


def tempered_pilot(estimator: Estimator, particles: int, search: int) -> TemperedSmc:
    """Its `search` of the prior is wide, for narrow modes."""
    settings = TemperingSettings(particles=particles, moved_share=_PILOT_MOVED_SHARE, max_moves=_PILOT_MOST_MOVES)
    return TemperedSmc(settings, estimator, search)
