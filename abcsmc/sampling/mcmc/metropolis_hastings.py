"""Adaptive Metropolis-Hastings, pseudo-marginal on an estimate. The burn-in tunes its size and the proposals."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from abcsmc.errors import SpecError
from abcsmc.numerics.jit import Floats
from abcsmc.options import Positive
from abcsmc.priors.unconstrained import fixed_bounds, scaled_for_a_bound
from abcsmc.priors.vectors import parameter_of
from abcsmc.sampling.base import Progress, Run, Sample
from abcsmc.sampling.kernels import metropolis
from abcsmc.sampling.kernels.metropolis import KEEP_ESTIMATE, Moves, Schedule, Target, estimate_again, no_counts
from abcsmc.sampling.kernels.metropolis_tuning import (
    FIRST_INDEPENDENT_SHARE,
    Proposal,
    balance,
    fallback_spread,
    fit_moves,
    walk_scale,
)
from abcsmc.sampling.kernels.pseudo_marginal import is_near, measure_noise, resize_for_noise
from abcsmc.sampling.likelihood import Estimator, Likelihood
from abcsmc.sampling.mcmc.chains import Chains, McmcState
from abcsmc.sampling.mcmc.length import ChainLength, Start, burn_in_of
from abcsmc.sampling.mcmc.starts import given_values, living_starts
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.proposals.transform_choice import choose_scales
from abcsmc.sampling.rows import ACCEPTED, LOG_LIKELIHOOD, TRIED
from abcsmc.sampling.smc.pilot_runs import Pilot, PilotsState, pilot_particles
from abcsmc.sampling.smc.tempered import tempered_pilot
from abcsmc.text import listed

_TUNING_POINTS = (0.125, 0.25, 0.5, 0.9)  # shares of the burn-in; the rest lets the last change settle
# From a given start a walk first opens out, in short windows that forget all but their latest points.
_OPENING_WINDOWS, _OPENING_SHARE, _LATER_POINTS = 16, 0.4, (0.5, 0.65, 0.9)
_FIRST_POINTS, _OPENING_POINTS = 2, 10  # for each parameter: made up around the start, and remembered
_FIRST_SPREAD, _CONTRACTION, _STUCK = 0.3, 0.3, 0.02  # in fallback spreads; its factor below this acceptance rate
_MOVES_PER_FRESH_DRAW = 2  # accepted ones, so that a fit does not take neighbours for evidence


class ChainSettings(ChainLength):
    proposal: Proposal = "auto"
    """Independent draws from a fitted mixture, a random walk, or both in the proportion that works."""
    adaptive_weight: Annotated[float, Field(ge=0, le=1)] = 0.95
    """The random walk's share of steps that follow the chains' covariance. The rest are small."""
    proposal_sd: Positive | dict[str, Positive] | None = None
    """A fixed random walk in place of all tuned proposals: one sd, or one for each free parameter."""
    start: Start | None = None
    """Begin at these values, with no pilot run. Parameters that are left out are drawn from the prior."""


@dataclass(frozen=True)
class MetropolisState:
    rows: Floats
    likelihood: Likelihood
    moves: Moves
    known_points: Floats  # what the proposals were last fitted to
    counts: Floats  # of moves in this window
    opening: bool = False
    walk_scale: float = 1.0


class MetropolisChains(Chains[MetropolisState]):
    extendable: ClassVar = {**Chains.extendable, "paths": "up"}

    def __init__(
        self,
        settings: ChainSettings,
        estimator: Estimator,
        pilot: Pilot[Any] | None = None,
        *,
        extra: int = KEEP_ESTIMATE,
        target_noise: float = 1.0,
        cautions: tuple[str, ...] = (),
    ) -> None:
        """`target_noise` is the variance of the log estimate that tuning aims at. By default the pilots temper."""
        problem = estimator.problem
        if given := given_values(problem, settings.start):
            pilot = None
        elif not pilot:
            pilot = tempered_pilot(estimator, pilot_particles(problem.prior), burn_in_of(settings, problem))
        self.given = given
        self._first_share = FIRST_INDEPENDENT_SHARE["random_walk" if settings.proposal_sd else settings.proposal]
        super().__init__(settings, problem, pilot, estimator.payload_size)
        self.settings, self.estimator, self.extra, self.target_noise = settings, estimator, extra, target_noise
        self.closing_cost, self.cautions, self._fixed_walk = estimator.closing_cost, cautions, self._check_proposal_sd()
        if settings.proposal_sd:
            self.cautions += self._scale_cautions()

    def _scale_cautions(self) -> tuple[str, ...]:
        """Older specs give `proposal_sd` on these parameters' own scales."""
        parameters, columns = self.problem.model.parameters, scaled_for_a_bound(self.problem.prior)
        names = list(dict.fromkeys(parameter_of(parameters[i]) for i in columns))
        text = (
            f"`proposal_sd` is on the log scale, or for a beta the logit scale, for {listed(names)}, "
            "whose prior may have mass next to a bound. If the chains mix slowly, raise it or leave it out."
        )
        return (text,) if names else ()

    def _check_proposal_sd(self) -> Floats | None:
        given = self.settings.proposal_sd
        free = [self.problem.model.parameters[index] for index in self.problem.prior.sampled]
        if not isinstance(given, dict):
            return None if given is None else given * np.eye(len(free))
        # A vector's name stands for its elements.
        keys = [name if name in given else parameter_of(name) for name in free]
        if set(given) != set(keys):
            wanted = listed(list(dict.fromkeys(map(parameter_of, free))), 50)
            raise SpecError("algorithm.proposal_sd", f"give one number, or one for each of {wanted}")
        return np.diag([given[key] for key in keys])

    def rough_simulations(self) -> tuple[float, bool]:
        estimates = self.lengths.rough_total * (1 if self.extra == KEEP_ESTIMATE else 2)
        simulations = estimates * self.estimator.rough_cost + self.chains * self.rough_pilot() + self.closing_cost
        return simulations, self.estimator.least_size is not None

    def iteration_cost(self, current: MetropolisState) -> int:
        return metropolis.iteration_cost(current.likelihood, self.extra)

    def tuning_points(self, burn_in: int) -> list[int]:
        opening = np.linspace(0, _OPENING_SHARE, _OPENING_WINDOWS + 1)
        shares = (*opening, *_LATER_POINTS) if self.given else _TUNING_POINTS
        return sorted({int(share * burn_in) for share in shares} - {0})

    def _fit(self, run: Run, points: Floats, weights: Floats, share: float) -> Moves:
        if self._fixed_walk is not None:
            moves = fit_moves(self.estimator, points, weights, run.rng(), share, 0.0)
            return moves._replace(walk=self._fixed_walk)
        scales = choose_scales(fixed_bounds(self.problem.prior), points, weights)
        return fit_moves(self.estimator, points, weights, run.rng(), share, 1 - self.settings.adaptive_weight, scales)

    def _opening_walk(self, run: Run, points: Floats) -> Moves:
        moves = fit_moves(self.estimator, points, np.ones(len(points)), run.rng(), 0.0)
        return moves if self._fixed_walk is None else moves._replace(walk=self._fixed_walk, small_share=0.0)

    def _launch_at_start(self, run: Run) -> MetropolisState:
        prior, likelihood = self.problem.prior, self.estimator.without_pilot(run)
        rows = living_starts(run, prior, likelihood, self.given, self.chains)
        noise = run.rng().standard_normal((_FIRST_POINTS * (prior.dimension + 1), prior.dimension))
        known = rows[0, self.layout.point] + _FIRST_SPREAD * fallback_spread(prior) * noise
        return MetropolisState(rows, likelihood, self._opening_walk(run, known), known, no_counts(), opening=True)

    def launch(self, run: Run, pilots: PilotsState) -> MetropolisState:
        if not self.pilots:
            return self._launch_at_start(run)
        likelihood, rows = self.estimator.for_chains(pilots.leading.likelihood), self.pilots.rows_by_turns(run, pilots)
        starts = rows[: self.chains]
        if any(each.likelihood.size != likelihood.size for each in pilots.usable):
            renewed = estimate_again(run, likelihood, starts)
            starts = np.where(np.isfinite(renewed[:, [LOG_LIKELIHOOD]]), renewed, starts)
        moves = self._fit(run, *self.pilots.pooled_points(pilots), self._first_share)
        return MetropolisState(starts, likelihood, moves, rows[:, self.layout.point].copy(), no_counts())

    def advance(self, run: Run, current: MetropolisState, window: Window) -> tuple[MetropolisState, Floats]:
        target = Target(self.problem.prior, current.likelihood)
        schedule = Schedule(window.length, self.extra, window.start, window.thin)
        rows, counts, history = metropolis.advance(
            run, target, current.rows, current.moves, schedule, run.key("chains")
        )
        return replace(current, rows=rows, counts=current.counts + counts.sum(axis=0)), history

    def _resized(self, run: Run, current: MetropolisState, fresh: Floats) -> MetropolisState:
        least = self.estimator.least_size
        variance = None if least is None else measure_noise(run, current.likelihood, fresh)
        if least is None or variance is None or is_near(variance, self.target_noise):
            return current
        likelihood = resize_for_noise(current.likelihood, variance, self.target_noise, least)
        renewed = estimate_again(run, likelihood, current.rows)
        if likelihood.size == current.likelihood.size or not np.isfinite(renewed[:, LOG_LIKELIHOOD]).all():
            return current
        return replace(current, likelihood=likelihood, rows=renewed)

    def _opened(self, run: Run, current: MetropolisState, fresh: Floats, acceptance: float) -> MetropolisState:
        known = current.known_points
        if acceptance < _STUCK and not self.estimator.mostly_zero:
            known = known.mean(axis=0) + _CONTRACTION * (known - known.mean(axis=0))
        else:
            remembered = max(len(fresh), _OPENING_POINTS * (known.shape[1] + 1))
            known = np.vstack([known, fresh[:, self.layout.point]])[-remembered:]
        return replace(current, moves=self._opening_walk(run, known), known_points=known)

    def _refitted(self, run: Run, current: MetropolisState, fresh: Floats) -> MetropolisState:
        known, share = fresh[:, self.layout.point], self._first_share
        if not current.opening:
            known = np.vstack([current.known_points, known])
            share = balance(current.moves.independent_share, current.counts)
        points, copies = np.unique(known, axis=0, return_counts=True)
        moves = self._fit(run, points, copies.astype(float), share)
        is_tuned = self._fixed_walk is None and not current.opening
        scale = walk_scale(current.walk_scale, current.counts, self.estimator) if is_tuned else 1.0
        moves = moves._replace(walk=scale * moves.walk)
        return replace(current, moves=moves, known_points=known, opening=False, walk_scale=scale)

    def _tuned(self, run: Run, current: MetropolisState, tuning: int, recent: Floats) -> MetropolisState:
        accepted, tried = current.counts[:, [ACCEPTED, TRIED]].sum(axis=0)
        stride = math.ceil(min(_MOVES_PER_FRESH_DRAW * tried / max(accepted, 1), recent.shape[1]))
        fresh = recent[:, ::stride].reshape(-1, recent.shape[2])
        if current.opening and tuning < _OPENING_WINDOWS:
            return self._resized(run, self._opened(run, current, fresh, accepted / tried), fresh)
        return self._resized(run, self._refitted(run, current, fresh), fresh)

    def close_window(
        self, run: Run, current: MetropolisState, tuning: int | None, recent: Any
    ) -> tuple[MetropolisState, Progress]:
        rate = current.counts[:, ACCEPTED].sum() / current.counts[:, TRIED].sum()
        progress = {"acceptance_rate": rate, "estimate_size": float(current.likelihood.size)}
        current = current if tuning is None else self._tuned(run, current, tuning, recent)
        return replace(current, counts=no_counts()), progress

    def finish(self, run: Run, current: MetropolisState, rows: Floats) -> Sample:
        return self.estimator.finish(run, current.likelihood, rows, chains=self.chains)

    def unfinished(self, run: Run, state: McmcState) -> Sample:
        if not (self.pilots and state.pilots):
            rows = state.current.rows
            return self.estimator.unfinished(run, state.current.likelihood, rows, log_weight=np.zeros(len(rows)))
        return replace(self.pilots.first.sample(run, state.pilots.leading), log_evidence=None, log_evidence_error=None)
