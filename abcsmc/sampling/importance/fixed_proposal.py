"""Importance sampling on a likelihood estimate, from the prior or from a mixture that a pilot has fitted."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from abcsmc.errors import SimulatorError
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import Mixture, prior_only
from abcsmc.numerics.weights import effective_size, log_sum, normalise
from abcsmc.options import Count, Options
from abcsmc.sampling.base import Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import affordable, ran_out
from abcsmc.sampling.kernels.independent import draw_particles
from abcsmc.sampling.likelihood import Estimator, Likelihood
from abcsmc.sampling.particles import distinct_points
from abcsmc.sampling.proposals.mixture_fit import fit_mixture
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import LOG_LIKELIHOOD, LOG_PRIOR, log_proposal_density, row_width
from abcsmc.sampling.smc.tempered import TemperedState, tempered_pilot

_DEFAULT_DRAWS = 100_000
_FIRST_ROUND, _LARGEST_ROUND = 100, 250_000
_MOST_KEPT = 100_000
_PILOT_PER_PARAMETER, _SEARCH_PER_PARTICLE = 100, 20  # the one pilot must not lose a mode


class ImportanceSettings(Options):
    simulations: Count | None = None
    """How many parameter values to draw. By default 100,000, or as many as a budget allows."""
    proposal: Literal["prior", "adaptive"] = "prior"
    """Draw from the prior, or from a mixture fitted by a pilot run. The pilot pays when the data say much."""


@dataclass(frozen=True)
class ImportanceState:
    likelihood: Likelihood
    proposal: Mixture | None
    """None while the pilot runs."""
    pilot: TemperedState | None
    rows: Floats
    log_weight: Floats
    drawn: int = 0
    log_total: float = -math.inf  # of all weights, kept or not
    log_squares: float = -math.inf


def _thinned(log_weight: Floats, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Bound the memory without bias: a light draw survives in proportion to its weight, and then weighs more."""
    if len(log_weight) <= _MOST_KEPT:
        return np.arange(len(log_weight)), log_weight
    floor = log_sum(log_weight) - math.log(_MOST_KEPT)
    kept = np.flatnonzero(log_weight - floor > -rng.exponential(size=len(log_weight)))
    return kept, np.maximum(log_weight[kept], floor)


class ImportanceSampling(Sampler[ImportanceState]):
    extendable: ClassVar = {"simulations": "up"}

    def __init__(self, settings: ImportanceSettings, estimator: Estimator) -> None:
        super().__init__(problem := estimator.problem)
        self.settings, self.estimator = settings, estimator
        particles = _PILOT_PER_PARAMETER * (self.problem.prior.dimension + 1)
        self.pilot = tempered_pilot(estimator, particles, _SEARCH_PER_PARTICLE * particles)
        self._draws = settings.simulations or (math.inf if problem.has_budget else _DEFAULT_DRAWS)

    def rough_simulations(self) -> tuple[float, bool]:
        pilot = self.pilot.rough_simulations()[0] if self.settings.proposal == "adaptive" else 0
        return (self.settings.simulations or _DEFAULT_DRAWS) * self.estimator.rough_cost + pilot, False

    def start(self, run: Run) -> ImportanceState:
        prior, likelihood = self.problem.prior, self.estimator.build(run)
        nothing = np.empty((0, row_width(prior, likelihood.payload_size))), np.empty(0)
        if self.settings.proposal == "prior":
            return ImportanceState(likelihood, prior_only(prior.dimension), None, *nothing)
        return ImportanceState(likelihood, None, self.pilot.start(run), *nothing)

    def step(self, run: Run, state: ImportanceState) -> tuple[ImportanceState, Progress | None]:
        prior = self.problem.prior
        if state.pilot and not self.pilot.stop(run, state.pilot):
            pilot, progress = self.pilot.step(run, state.pilot)
            return replace(state, pilot=pilot), {"pilot": 1, **progress}
        if state.pilot:
            points, weights, _ = distinct_points(state.pilot.population, prior)
            state = replace(state, pilot=None, proposal=fit_mixture(points, weights, fallback_spread(prior), run.rng()))
        assert state.proposal
        wanted = min(max(_FIRST_ROUND, 2 * state.drawn), _LARGEST_ROUND, self._draws - state.drawn)
        count = max(1, affordable(run, wanted, state.likelihood.cost))
        rows = draw_particles(run, prior, state.likelihood, count, state.proposal)
        fresh = rows[:, LOG_PRIOR] - log_proposal_density(state.proposal, rows) + rows[:, LOG_LIKELIHOOD]
        kept, log_weight = _thinned(np.concatenate([state.log_weight, fresh]), run.rng())
        state = replace(
            state,
            rows=np.concatenate([state.rows, rows]).take(kept, axis=0),
            log_weight=log_weight,
            drawn=state.drawn + count,
            log_total=float(np.logaddexp(state.log_total, log_sum(fresh))),
            log_squares=float(np.logaddexp(state.log_squares, log_sum(2 * fresh))),
        )
        ess = effective_size(normalise(log_weight)) if len(kept) else 0.0
        return state, {"ess": ess, "acceptance_rate": len(rows) / count, "distinct": float(len(kept))}

    def stop(self, run: Run, state: ImportanceState) -> Stop | None:
        if state.drawn >= self._draws:
            return Stop("completed")
        return None if affordable(run, 1, state.likelihood.cost) else self.out_of_budget(state)

    def out_of_budget(self, state: ImportanceState) -> Stop:
        if state.pilot:
            return self.pilot.out_of_budget(state.pilot)
        return ran_out(state.drawn, self.settings.simulations, "draws")

    def sample(self, run: Run, state: ImportanceState) -> Sample:
        if state.pilot:
            return self.pilot.sample(run, state.pilot)
        if not len(state.rows):
            raise SimulatorError(
                f"all {state.drawn:,} steered weights were 0. Check the data and the prior, or draw more."
            )
        relative_variance = math.exp(state.log_squares - 2 * state.log_total) - 1 / state.drawn
        return self.estimator.finish(
            run,
            state.likelihood,
            state.rows,
            log_weight=state.log_weight,
            draws=min(len(state.rows), 10_000),
            log_evidence=state.log_total - math.log(state.drawn),
            log_evidence_error=math.sqrt(max(0.0, relative_variance)),
        )
