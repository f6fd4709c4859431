"""Adaptive ABC-SMC (Del Moral, Doucet and Jasra 2012): a population that follows a falling tolerance.

Each step picks a tolerance (`next_tolerance`), reweights, and now and then resamples and moves (`plan_moves`).
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from abcsmc.machine import require_memory
from abcsmc.numerics.weights import effective_size
from abcsmc.options import Count, Share
from abcsmc.sampling.base import Progress, Run, Sample, Stop
from abcsmc.sampling.kernels.metropolis import Target
from abcsmc.sampling.kernels.metropolis_tuning import Proposal
from abcsmc.sampling.likelihood import ToleranceEstimator, ToleranceKernel
from abcsmc.sampling.particles import WORKING_COPIES, Population, reweighted
from abcsmc.sampling.rows import LOG_LIKELIHOOD, row_width
from abcsmc.sampling.smc.pilot_moves import MovePlan
from abcsmc.sampling.smc.pilot_runs import Pilot
from abcsmc.sampling.smc.resample_move import first_population, moved, sample_fields
from abcsmc.sampling.smc.tolerances import Goal, SequentialSettings, ToleranceHistory, by_ess, by_living_share

FEWEST_PARENTS = 15  # fewer survivors of one step can hardly weigh two modes
_COASTING_SHARE = 0.55  # of the ESS at which to resample: reaching the target with more saves the two dearest rounds
_USUAL_SURVIVORS = 0.5  # the share of the particles for which `moved_share` is meant; fewer leave more copies each
_LAST_STAY = 1.5  # times as many may stay at the last step, whose copies are not copied again


class AbcSmcSettings(SequentialSettings):
    particles: Annotated[Count, Field(ge=2)] = 1000
    """The size of the population."""
    alpha: Share = 0.9
    """The share that each tolerance keeps."""
    criterion: Literal["ess", "alive"] = "ess"
    """Whether that is a share of the ESS or of the living particles."""
    resample_below: Annotated[float, Field(gt=0, le=1)] = 0.5
    """Resample when the ESS falls below this share of the particles."""
    moves: Literal["auto"] | Count = "auto"
    """Move after each resampling until `moved_share` is met, or this many times at every step."""
    moved_share: Share = 0.6
    """The share of the particles, and of each parameter's variance, that automatic moves renew."""
    proposal: Proposal = "auto"
    """Independent draws from a fitted mixture, a random walk, or both in the proportion that works."""


def next_tolerance(settings: AbcSmcSettings, goal: Goal, population: Population, kernel: ToleranceKernel) -> float:
    if (scheduled := goal.scheduled(kernel.tolerance)) is not None:
        return scheduled
    distances = kernel.distances(population.rows)
    # With one simulation each the weights are equal, and the two criteria are the same.
    if settings.criterion == "alive" or kernel.size == 1:
        return by_living_share(distances, kernel.tolerance, settings.alpha, goal.floor)
    return by_ess(distances, population.weights, kernel.tolerance, settings.alpha, goal.floor)


def _can_coast(goal: Goal, population: Population, kernel: ToleranceKernel, threshold: float) -> bool:
    """Whether the target is so near that the population can wait to be moved there."""
    if goal.target is None:
        return False
    arriving = kernel.at(goal.target).hits(population.rows).any(axis=1)
    return effective_size(population.weights * arriving, population.lineage[:, 0]) > _COASTING_SHARE * threshold


def _surviving_next(size: int, goal: Goal, population: Population, kernel: ToleranceKernel) -> float:
    """About how many particles a schedule's next tolerance will leave. Copies among few of them bias the sample."""
    if (following := goal.scheduled(kernel.tolerance)) is None:
        return math.inf
    arriving = kernel.at(following).hits(population.rows).any(axis=1)
    return max(FEWEST_PARENTS, size * float(population.weights @ arriving))


def plan_moves(
    settings: AbcSmcSettings, goal: Goal, population: Population, kernel: ToleranceKernel, *, tied: bool
) -> MovePlan | None:
    """For a population that has been reweighted to `kernel`. Where distances are `tied`, only moves can find less."""
    size, threshold = settings.particles, settings.resample_below * settings.particles
    depleted = effective_size(population.weights) < threshold
    if settings.moves != "auto":
        return MovePlan(size if tied or depleted else None, 1 - settings.moved_share, exactly=settings.moves)
    last = goal.target is not None and kernel.tolerance <= goal.target
    if not (last or tied or (depleted and not _can_coast(goal, population, kernel, threshold))):
        return None
    survivors = min(population.ess, _surviving_next(size, goal, population, kernel)) / size
    stay = (1 - settings.moved_share) * min(survivors / _USUAL_SURVIVORS, _LAST_STAY if last else 1.0)
    return MovePlan(size, stay, least_acceptance=settings.min_acceptance)


@dataclass(frozen=True)
class AbcSmcState:
    population: Population
    likelihood: ToleranceKernel
    history: ToleranceHistory


def _restricted(population: Population, kernel: ToleranceKernel) -> Population | None:
    """The population under a narrower kernel, or None if no particle lives."""
    with np.errstate(divide="ignore"):
        log_likelihood = np.log(kernel.hits(population.rows).mean(axis=1))
    if not (living := log_likelihood > -np.inf).any():
        return None
    population = reweighted(population, log_likelihood - population.rows[:, LOG_LIKELIHOOD])
    population.rows[:, LOG_LIKELIHOOD] = log_likelihood[living]
    return population


class AbcSmc(Pilot[AbcSmcState]):
    extendable: ClassVar = {"tolerance": "down", "min_acceptance": "down", "max_steps": "up"}

    def __init__(
        self, settings: AbcSmcSettings, estimator: ToleranceEstimator, reserve_share: float = 0.0, search: int = 0
    ) -> None:
        """As a pilot, it leaves `reserve_share` of the budget alone, and begins with a `search` of the prior."""
        super().__init__(estimator.problem)
        self.settings, self.estimator, self.reserve_share, self.search = settings, estimator, reserve_share, search
        self.goal = Goal(settings, self.problem.has_budget)
        width = row_width(self.problem.prior, estimator.payload_size)
        require_memory("algorithm.particles", WORKING_COPIES * settings.particles * (width + 4))

    def rough_simulations(self) -> tuple[float, bool]:
        return 20 * self.settings.particles * self.estimator.rough_cost + self.estimator.opening_cost, True

    def start(self, run: Run) -> AbcSmcState:
        state = self.begin(run, self.estimator.build(run))
        self.estimator.screen(run, state.population.rows)
        return state

    def begin(self, run: Run, likelihood: ToleranceKernel) -> AbcSmcState:
        kernel, particles, proposal = likelihood.at(math.inf), self.settings.particles, self.settings.proposal
        population = first_population(run, self.estimator, kernel, particles, proposal, self.search)
        # Simulations that failed within a group have lowered its estimate from the start.
        return AbcSmcState(reweighted(population, population.rows[:, LOG_LIKELIHOOD]), kernel, ToleranceHistory())

    def following(self, finished: AbcSmcState) -> "AbcSmc":
        least = min(self.settings.min_acceptance, AbcSmcSettings.model_fields["min_acceptance"].default)
        changes = {"tolerance": finished.likelihood.tolerance, "min_acceptance": least}
        return AbcSmc(self.settings.model_copy(update=changes), self.estimator, search=self.search)

    def step(self, run: Run, state: AbcSmcState) -> tuple[AbcSmcState, Progress | None]:
        settings, before = self.settings, state.population
        kernel = state.likelihood.at(next_tolerance(settings, self.goal, before, state.likelihood))
        if (population := _restricted(before, kernel)) is None:
            return replace(state, history=state.history._replace(blocked_at=kernel.tolerance)), None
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
        return AbcSmcState(population, kernel, state.history.after(kernel.tolerance, self.goal.floor, tries)), progress

    def stop(self, run: Run, state: AbcSmcState) -> Stop | None:
        population, tolerance = state.population, state.likelihood.tolerance
        # A few particles and one move each can all be rejected by chance, which is no stall.
        rate = population.acceptance_rate if self.settings.moves == "auto" and not population.unpaid else 1.0
        stop = self.goal.stop(tolerance, state.history, rate, self.settings.particles)
        if stop or not population.unpaid:
            return stop
        if self.reserve_share or run.simulations_left() < 2 * population.unpaid + 1:
            return self.out_of_budget(state)
        return None

    def out_of_budget(self, state: AbcSmcState) -> Stop:
        return self.goal.out_of_budget(state.likelihood.tolerance)

    def sample(self, run: Run, state: AbcSmcState) -> Sample:
        fields = sample_fields(state.population)
        return self.estimator.finish(
            run, state.likelihood, state.population.rows, draws=self.settings.particles, **fields
        )
