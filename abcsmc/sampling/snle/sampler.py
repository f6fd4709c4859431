"""SNLE (Papamakarios et al. 2019): rounds of simulations, each placed by a likelihood learned from those before.

A round is two parts of a step: its simulations, which are then kept whatever happens, and the fit that plans the next.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from abcsmc.errors import SimulatorError
from abcsmc.machine import require_memory
from abcsmc.numerics.jit import Floats
from abcsmc.options import Count, Options
from abcsmc.priors.prior import draw_prior
from abcsmc.sampling.base import Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import ran_out
from abcsmc.sampling.likelihood import Likelihood
from abcsmc.sampling.particles import WORKING_COPIES, Population
from abcsmc.sampling.rows import layout_of, row_width
from abcsmc.sampling.smc.resample_move import sample_fields
from abcsmc.sampling.snle.learner import Findings, Learner, Simulations
from abcsmc.sampling.snle.surrogate import multiplied, tempered, with_direct_evidence

_DEFAULT_SIMULATIONS = 10_000
_MOST_SIMULATIONS = 1_000_000  # that a budget is taken to ask for: a fit could not use more
_LEAST_SHARE, _GROWTH = 0.1, 0.45  # a round's size: of all that is planned, and of all that went before
_SMALLEST_ROUND, _LARGEST_FIRST_ROUND, _MOST_GROWTH = 150, 5000, 3
_LAST_ROUND_SLACK = 1.5  # a round grows by up to this to spare a small last one
_EXPLORING_PARTICLES, _FINAL_PARTICLES = 1000, 2500
_TOO_SHARP = (
    "These draws are not the posterior: the learned likelihood is too sharp to draw from. "
    "See whether the summaries have any noise."
)


class SnleSettings(Options):
    simulations: Count | None = None
    """How many to make in all. By default what the budget allows, and 10,000 without one."""
    draws: Annotated[Count, Field(ge=100)] = 10_000
    """How many posterior draws to give. They cost no simulations."""


@dataclass(frozen=True)
class Conclusion:
    likelihood: Likelihood
    population: Population
    findings: Findings
    failure: Stop | None
    """If the tempering did not get to the posterior."""


@dataclass(frozen=True)
class SnleState:
    made: Simulations
    planned: Floats
    """Theta for the round that is still to be simulated."""
    guide: Any = None
    rounds: int = 0
    conclusion: Conclusion | None = None
    """From all that has been made."""


class Snle(Sampler[SnleState]):
    extendable: ClassVar = {"simulations": "up"}
    replays_when_extended = True

    def __init__(self, settings: SnleSettings, learner: Learner) -> None:
        super().__init__(problem := learner.problem)
        self.settings, self.learner = settings, learner
        self._theta = layout_of(problem.prior).theta
        self._total = settings.simulations or (_MOST_SIMULATIONS if problem.has_budget else _DEFAULT_SIMULATIONS)
        require_memory("algorithm.draws", WORKING_COPIES * settings.draws * row_width(problem.prior, 1))
        width = problem.prior.width + learner.kept_numbers
        require_memory("algorithm.simulations", WORKING_COPIES * (settings.simulations or 0) * width)

    def rough_simulations(self) -> tuple[float, bool]:
        return self._total, False

    def _next_size(self, run: Run, made: int) -> int:
        """0 if there is to be no further round."""
        allowed = min(self._total, self.problem.most_simulations) - made
        left = min(allowed, run.simulations_left())
        if self.problem.timed and not made:  # nothing is known yet of the time that a simulation takes
            return int(min(left, _SMALLEST_ROUND))
        if left < min(allowed, _GROWTH * made):  # what remains of the time is needed for the last fits
            return 0
        usual = max(_LEAST_SHARE * (made + left), _GROWTH * made, _SMALLEST_ROUND)
        size = min(usual, _MOST_GROWTH * made or _LARGEST_FIRST_ROUND)
        return int(max(0, left if left < _LAST_ROUND_SLACK * size else size))

    def _from_prior(self, run: Run, count: int) -> Floats:
        _, theta, log_density = draw_prior(self.problem.prior, count, int(run.rng().integers(2**62)))
        if count and not np.isfinite(log_density).any():
            raise SimulatorError(f"none of {count:,} draws from the prior was possible. Check its bounds.")
        return theta[np.isfinite(log_density)]

    def _nothing(self) -> Simulations:
        return Simulations(np.empty((0, self.problem.prior.width)), np.empty((0, len(self.problem.model.observed))))

    def start(self, run: Run) -> SnleState:
        return SnleState(self._nothing(), self._from_prior(run, self._next_size(run, 0)))

    def _simulated(self, run: Run, state: SnleState) -> SnleState:
        theta = state.planned
        run.announce(f"simulating round {state.rounds + 1}")
        made = self.learner.extended(run, state.made, theta, run.key(f"round {state.rounds}"))
        run.keep()
        return SnleState(made, theta[:0], state.guide, state.rounds + 1)

    def _explored(self, run: Run, simulations: Simulations, guide: Any, count: int) -> tuple[Any, Floats]:
        if simulations.succeeded.sum() < self.learner.fewest_successes:
            return None, self._from_prior(run, count)

        run.announce("learning the likelihood")

        def draw(likelihood: Likelihood) -> Floats:
            population, _ = tempered(run, self.learner, likelihood, _EXPLORING_PARTICLES)
            rows = multiplied(run, self.learner, likelihood, population, count, distinct=False).rows
            return run.rng().permutation(rows[:, self._theta])

        return self.learner.explore(run, simulations, guide, draw)

    def _concluded(self, run: Run, simulations: Simulations, guide: Any) -> Conclusion:
        if not len(simulations.theta):
            raise SimulatorError("the budget ran out before the first round was complete. Raise it, and run again.")
        if (successes := simulations.succeeded.sum()) < self.learner.fewest_successes:
            raise SimulatorError(
                f"{successes:,} of {len(simulations.theta):,} simulations succeeded, and a likelihood cannot be "
                f"learned from fewer than {self.learner.fewest_successes}. Allow more, and run again to add to them."
            )
        run.announce("making the last fits, and checking them")
        likelihood, examine = self.learner.conclude(run, simulations, guide)
        population, complete = tempered(run, self.learner, likelihood, min(_FINAL_PARTICLES, 2 * self.settings.draws))
        population = multiplied(run, self.learner, likelihood, population, self.settings.draws, distinct=True)
        findings = examine(run.rng().permutation(population.rows[:, self._theta]))
        population = with_direct_evidence(run, self.problem.prior, likelihood, population)
        return Conclusion(likelihood, population, findings, None if complete else Stop("stalled", _TOO_SHARP))

    def step(self, run: Run, state: SnleState) -> tuple[SnleState, Progress | None]:
        if len(state.planned):
            return self._simulated(run, state), None
        if count := self._next_size(run, len(state.made.theta)):
            guide, planned = self._explored(run, state.made, state.guide, count)
            return SnleState(state.made, planned, guide, state.rounds), {"round": state.rounds}
        return self._ended(run, state, state.made)

    def _ended(self, run: Run, state: SnleState, simulations: Simulations) -> tuple[SnleState, Progress]:
        conclusion = self._concluded(run, simulations, state.guide)
        ess = min(conclusion.population.ess, conclusion.findings.ess_limit)
        return replace(state, conclusion=conclusion), {"round": state.rounds, "ess": ess}

    def stop(self, run: Run, state: SnleState) -> Stop | None:
        if not state.conclusion or self._next_size(run, len(state.made.theta)):
            return None
        spent = len(state.made.theta) < self._total
        return state.conclusion.failure or (self.out_of_budget(state) if spent else Stop("completed"))

    def out_of_budget(self, state: SnleState) -> Stop:
        return ran_out(len(state.made.theta), self.settings.simulations, "simulations")

    def _simulations(self, state: SnleState) -> Simulations:
        return state.made

    def sample(self, run: Run, state: SnleState) -> Sample:
        # Time can run out before the last fit, and the simulations must not go to waste.
        conclusion = state.conclusion or self._concluded(run, self._simulations(state), state.guide)
        population, findings = conclusion.population, conclusion.findings
        population = replace(population, evidence_variance=population.evidence_variance + findings.evidence_variance)
        fields = sample_fields(
            population, with_evidence=not conclusion.failure and findings.evidence_variance < math.inf
        )
        fields |= {"ess_limit": findings.ess_limit, "checks": findings.checks, "notes": findings.notes}
        sample = self.learner.finish(run, conclusion.likelihood, population.rows, **fields)
        measure = {"summaries left out": list(findings.left_out), "steps of the summaries": list(findings.steps)}
        basis = sample.evidence_basis and {**sample.evidence_basis, **measure}
        return replace(sample, evidence_basis=basis)
