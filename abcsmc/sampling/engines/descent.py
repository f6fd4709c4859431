"""A population that follows a falling tolerance: reweight, and now and then resample and move."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from abcsmc.machine import require_memory
from abcsmc.numerics.weights import effective_size
from abcsmc.sampling.adaptation.descent_plan import FEWEST_PARENTS, DescentSettings, next_tolerance, plan_moves
from abcsmc.sampling.adaptation.pilots import Pilot
from abcsmc.sampling.adaptation.tolerances import Descent, Goal
from abcsmc.sampling.base import Progress, Run, Sample, Stop
from abcsmc.sampling.engines.population import first_population, moved, sample_fields
from abcsmc.sampling.likelihood import ToleranceEstimator, ToleranceKernel
from abcsmc.sampling.moves.metropolis import Target
from abcsmc.sampling.particles import WORKING_COPIES, Population, reweighted
from abcsmc.sampling.rows import LOG_LIKELIHOOD, row_width


@dataclass(frozen=True)
class DescentState:
    population: Population
    likelihood: ToleranceKernel
    descent: Descent


def _restricted(population: Population, kernel: ToleranceKernel) -> Population | None:
    """The population under a narrower kernel, or None if no particle lives."""
    with np.errstate(divide="ignore"):
        log_likelihood = np.log(kernel.hits(population.rows).mean(axis=1))
    if not (living := log_likelihood > -np.inf).any():
        return None
    population = reweighted(population, log_likelihood - population.rows[:, LOG_LIKELIHOOD])
    population.rows[:, LOG_LIKELIHOOD] = log_likelihood[living]
    return population


class DescendingPopulation(Pilot[DescentState]):
    extendable: ClassVar = {"tolerance": "down", "min_acceptance": "down", "max_steps": "up"}

    def __init__(
        self, settings: DescentSettings, estimator: ToleranceEstimator, reserve_share: float = 0.0, search: int = 0
    ) -> None:
        """As a pilot, it leaves `reserve_share` of the budget alone, and begins with a `search` of the prior."""
        super().__init__(estimator.problem)
        self.settings, self.estimator, self.reserve_share, self.search = settings, estimator, reserve_share, search
        self.goal = Goal(settings, self.problem.has_budget)
        width = row_width(self.problem.prior, estimator.payload_size)
        require_memory("algorithm.particles", WORKING_COPIES * settings.particles * (width + 4))

    def rough_simulations(self) -> tuple[float, bool]:
        return 20 * self.settings.particles * self.estimator.rough_cost + self.estimator.opening_cost, True

    def start(self, run: Run) -> DescentState:
        state = self.begin(run, self.estimator.build(run))
        self.estimator.screen(run, state.population.rows)
        return state

    def begin(self, run: Run, likelihood: ToleranceKernel) -> DescentState:
        kernel, particles, proposal = likelihood.at(math.inf), self.settings.particles, self.settings.proposal
        population = first_population(run, self.estimator, kernel, particles, proposal, self.search)
        # Simulations that failed within a group have lowered its estimate from the start.
        return DescentState(reweighted(population, population.rows[:, LOG_LIKELIHOOD]), kernel, Descent())

    def following(self, finished: DescentState) -> "DescendingPopulation":
        least = min(self.settings.min_acceptance, DescentSettings.model_fields["min_acceptance"].default)
        changes = {"tolerance": finished.likelihood.tolerance, "min_acceptance": least}
        return DescendingPopulation(self.settings.model_copy(update=changes), self.estimator, search=self.search)

    def step(self, run: Run, state: DescentState) -> tuple[DescentState, Progress | None]:
        settings, before = self.settings, state.population
        kernel = state.likelihood.at(next_tolerance(settings, self.goal, before, state.likelihood))
        if (population := _restricted(before, kernel)) is None:
            return replace(state, descent=state.descent._replace(blocked_at=kernel.tolerance)), None
        population, weight_ess, tries = replace(population, unpaid=0.0), effective_size(population.weights), 0.0
        tied = kernel.tolerance == state.likelihood.tolerance
        if plan := plan_moves(settings, self.goal, population, kernel, tied=tied):
            if plan.resample_to and population.ess < min(FEWEST_PARENTS, settings.particles / 10):
                run.warn(
                    f"One step left fewer than {FEWEST_PARENTS} particles, from which all later ones descend, so a "
                    "mode may be lost or wrongly weighted. Take smaller steps, or use more particles."
                )
            plan = plan._replace(reserve=self.reserve_share * min(run.simulations_left(), 1e18))
            population = moved(run, self.estimator, Target(self.problem.prior, kernel), population, before, plan)
            tries = len(population.rows) * (plan.exactly or population.moves_needed)
        progress = {"tolerance": kernel.tolerance, **population.progress(), "weight_ess": weight_ess}
        return DescentState(population, kernel, state.descent.after(kernel.tolerance, self.goal.floor, tries)), progress

    def stop(self, run: Run, state: DescentState) -> Stop | None:
        population, tolerance = state.population, state.likelihood.tolerance
        # A few particles and one move each can all be rejected by chance, which is no stall.
        rate = population.acceptance_rate if self.settings.moves == "auto" and not population.unpaid else 1.0
        stop = self.goal.stop(tolerance, state.descent, rate, self.settings.particles)
        if stop or not population.unpaid:
            return stop
        if self.reserve_share or run.simulations_left() < 2 * population.unpaid + 1:
            return self.out_of_budget(state)
        return None

    def out_of_budget(self, state: DescentState) -> Stop:
        return self.goal.out_of_budget(state.likelihood.tolerance)

    def sample(self, run: Run, state: DescentState) -> Sample:
        fields = sample_fields(state.population)
        return self.estimator.finish(
            run, state.likelihood, state.population.rows, draws=self.settings.particles, **fields
        )
