"""Population Monte Carlo: importance samples at a falling tolerance, each from a proposal fitted to the last."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from abcsmc.errors import SimulatorError
from abcsmc.machine import require_memory
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.mixture import Mixture, covariance_factor, prior_only
from abcsmc.numerics.weights import effective_size, log_sum, normalise
from abcsmc.options import Count, Share
from abcsmc.sampling.base import Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import affordable, is_hopeless, next_round
from abcsmc.sampling.kernels.independent import draw_particles
from abcsmc.sampling.likelihood import ToleranceEstimator, ToleranceKernel
from abcsmc.sampling.particles import WORKING_COPIES
from abcsmc.sampling.proposals.local_mixtures import global_mixture, local_mixture
from abcsmc.sampling.proposals.mixture_fit import fit_mixture
from abcsmc.sampling.proposals.optimal import optimal_proposal
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import LOG_PRIOR, layout_of, log_proposal_density, row_width
from abcsmc.sampling.smc.tolerances import Goal, SequentialSettings, ToleranceHistory, by_living_share

_PROPOSALS: dict[str, Callable[..., Mixture]] = {
    "mixture": partial(fit_mixture, flatten=True),
    "global": global_mixture,
    "local": local_mixture,
}
_ALMOST_ONE = 0.999  # so that the only draw of a generation keeps some weight
_SURVIVORS_PER_PARAMETER = 100  # with fewer, a fit to the whole generation is the safer proposal
_SETTLED_ACCEPTANCE = 0.1  # below it the model's noise rules, and the posterior changes little with the tolerance
_WIDER_ROWS, _MOST_WIDER = 4000, 4  # that a proposal is fitted to, and at most so many for each within the tolerance
_MOST_WIDENING = 2.0  # of the volume that they fill. Beyond it they stand for another posterior
_FIRST_ROUND_SHARE, _MOST_TRIES_EACH = 0.5, 100  # of the expected need, since the expected rate is only a guess
_FIRST_SPENDING, _SPENDING_GROWTH = 3, 0.35  # a round is so many generations, or this share of all draws so far
_LAST_ROUND = 1.5  # a round takes all that is left if that is less than this many rounds
_NOT_WORTH_A_ROUND = 0.01  # of the draws so far
_DRAWS_PER_KEPT = 8  # a small budget keeps fewer, or the tolerance would hardly fall


class PmcSettings(SequentialSettings):
    particles: Annotated[Count, Field(ge=2)] | None = None
    """The size of a generation. By default 1,000, or chosen to suit a budget that comes without a tolerance."""
    alpha: Share = 0.3
    """The share of a generation that the next tolerance keeps."""
    proposal: Literal["mixture", "global", "local"] = "mixture"
    """A fitted mixture, or a Gaussian at each particle, with twice the covariance of all or of its neighbours."""
    reuse: bool = True
    """Keep the draws of earlier generations that are still within the tolerance."""


@dataclass(frozen=True)
class Generation:
    kernel: ToleranceKernel
    size: int
    rows: Floats
    log_effort: Floats
    """For each row, the log of its proposal's density times the draws made from that proposal."""
    generation: Integers
    tries: int = 0
    history: ToleranceHistory = ToleranceHistory()  # noqa: RUF009 - immutable
    acceptance_rate: float = 1.0
    unpaid: float = 0.0
    """The simulations spent on a generation that the budget then cut short."""
    wider: "Generation | None" = None
    """The same draws at a larger tolerance. The near misses cost nothing, and steady the next proposal."""


def _subset(state: Generation, kept: np.ndarray | slice) -> Generation:
    return replace(state, rows=state.rows[kept], log_effort=state.log_effort[kept], generation=state.generation[kept])


def _within(state: Generation, tolerance: float) -> Generation:
    return replace(_subset(state, state.kernel.closest(state.rows) <= tolerance), kernel=state.kernel.at(tolerance))


def log_weights(state: Generation) -> Floats:
    """Each generation's survivors are an importance sample in themselves, and they count by how many they are."""
    hits = state.kernel.hits(state.rows).mean(axis=1)
    # A draw is left out of its own generation's count, or a lucky generation would weigh more for its luck.
    share = (np.bincount(state.generation)[state.generation] - _ALMOST_ONE) / (len(state.rows) - _ALMOST_ONE)
    return state.rows[:, LOG_PRIOR] + np.log(hits * share) - state.log_effort


def _widened(state: Generation, survivors: Generation) -> Generation | None:
    """The survivors and the nearest misses, if those would help."""
    wanted = int(min(_WIDER_ROWS / state.size, _MOST_WIDER) * len(survivors.rows))
    if wanted <= len(survivors.rows) or state.acceptance_rate > _SETTLED_ACCEPTANCE:
        return None
    pool = replace(state.wider or state, history=state.history)
    return _within(pool, max(np.sort(pool.kernel.closest(pool.rows))[:wanted][-1], survivors.kernel.tolerance))


class Pmc(Sampler[Generation]):
    """A subclass says how large each generation is, and where its tolerance lies."""

    extendable: ClassVar = {"tolerance": "down", "min_acceptance": "down", "max_steps": "up"}
    stored_draws: int | None = None

    def __init__(self, settings: PmcSettings, estimator: ToleranceEstimator, size: int) -> None:
        super().__init__(estimator.problem)
        self.settings, self.estimator, self.size = settings, estimator, size
        self.goal = Goal(settings, self.problem.has_budget)
        self._width = row_width(self.problem.prior, estimator.payload_size)
        require_memory("algorithm.particles", WORKING_COPIES * size * self._width)

    @abstractmethod
    def _next(self, run: Run, state: Generation) -> Generation:
        """The next generation, or `state` marked with why there is none."""

    def rough_simulations(self) -> tuple[float, bool]:
        return 10 * self.size * self.estimator.rough_cost + self.estimator.opening_cost, True

    def start(self, run: Run) -> Generation:
        kernel = self.estimator.build(run)
        return Generation(kernel, self.size, np.empty((0, self._width)), np.empty(0), np.empty(0, np.int64))

    def _joined(self, state: Generation, rows: Floats, proposal: Mixture, tries: int) -> Generation:
        """Add what `tries` draws from a new proposal found."""
        log_density = log_proposal_density(proposal, rows)
        return replace(
            state,
            rows=np.concatenate([state.rows, rows]),
            log_effort=np.concatenate([state.log_effort, log_density + math.log(tries)]),
            generation=np.concatenate([state.generation, np.full(len(rows), state.history.steps)]),
            tries=state.tries + tries,
            unpaid=0.0,
        )

    def _guide(self, state: Generation, survivors: Generation) -> Generation:
        """The draws that pass the next tolerance already, if they are enough to fit to: they are its posterior."""
        return survivors if len(survivors.rows) >= _SURVIVORS_PER_PARAMETER * self.problem.prior.dimension else state

    def _proposal(self, run: Run, state: Generation, survivors: Generation) -> Mixture:
        prior = self.problem.prior
        if not len(state.rows):
            return prior_only(prior.dimension)
        if self.settings.proposal != "global":
            state = self._guide(state, survivors)
        points, weights = state.rows[:, layout_of(prior).point], normalise(log_weights(state))
        return _PROPOSALS[self.settings.proposal](points, weights, fallback_spread(prior), run.rng())

    def _emptied(self, state: Generation) -> Generation:
        return state if self.settings.reuse else _subset(state, slice(0))

    def _next_tolerance(self, state: Generation, floor: float) -> float:
        distances, now = state.kernel.distances(state.rows), state.kernel.tolerance
        return by_living_share(distances, now, self.settings.alpha, floor) if len(distances) else now

    def step(self, run: Run, state: Generation) -> tuple[Generation, Progress | None]:
        after = self._next(run, state)
        if after.history.steps == state.history.steps or not len(after.rows):
            return after, None
        progress = {"tolerance": after.kernel.tolerance, "ess": effective_size(normalise(log_weights(after)))}
        return after, progress | {"acceptance_rate": self._shown_rate(after), "distinct": float(len(after.rows))}

    def _shown_rate(self, state: Generation) -> float:
        return state.acceptance_rate

    def stop(self, run: Run, state: Generation) -> Stop | None:
        stop = self.goal.stop(state.kernel.tolerance, state.history, state.acceptance_rate, state.size)
        if not stop and run.simulations_left() < max(state.unpaid, state.kernel.cost):
            return self.out_of_budget(state)
        return stop

    def out_of_budget(self, state: Generation) -> Stop:
        return self.goal.out_of_budget(state.kernel.tolerance)

    def sample(self, run: Run, state: Generation) -> Sample:
        if not len(state.rows):
            raise SimulatorError(
                "not even the first generation could be filled. Raise its tolerance or the budget, or use fewer "
                "particles."
            )
        log_weight = log_weights(state)
        return self.estimator.finish(
            run,
            state.kernel,
            state.rows,
            log_weight=log_weight,
            draws=self.stored_draws,
            log_evidence=log_sum(log_weight),
            log_evidence_error=math.sqrt(max(0.0, 1 / effective_size(normalise(log_weight)) - 1 / state.tries)),
        )


class FilledPmc(Pmc):
    """The tolerance is set first, and drawing goes on until the generation is full."""

    def __init__(self, settings: PmcSettings, estimator: ToleranceEstimator, size: int) -> None:
        super().__init__(settings, estimator, size)
        self.stored_draws = size

    def _proposal(self, run: Run, state: Generation, survivors: Generation) -> Mixture:
        if self.settings.proposal != "mixture" or not len(state.rows):
            return super()._proposal(run, state, survivors)
        point, fallback = layout_of(self.problem.prior).point, fallback_spread(self.problem.prior)

        def log_volume(each: Generation) -> float:
            factor = covariance_factor(each.rows[:, point], normalise(log_weights(each)), fallback)
            return float(np.log(np.diag(factor)).sum())

        if state.acceptance_rate > _SETTLED_ACCEPTANCE:
            state = self._guide(state, survivors)
        elif state.wider and log_volume(state.wider) - log_volume(state) < math.log(_MOST_WIDENING):
            state = state.wider
        points, log_prior = state.rows[:, point].copy(), state.rows[:, LOG_PRIOR].copy()
        return optimal_proposal(points, normalise(log_weights(state)), log_prior, fallback, run.rng())

    def _next(self, run: Run, state: Generation) -> Generation:
        tolerance = self.goal.scheduled(state.kernel.tolerance)
        if tolerance is None:
            tolerance = self._next_tolerance(state, self.goal.floor)
        survivors = _within(state, tolerance)
        proposal, base = self._proposal(run, state, survivors), self._emptied(survivors)
        # Where ties leave nothing out, new draws are the only way to find a smaller distance.
        missing = state.size - len(base.rows) if tolerance < state.kernel.tolerance else state.size
        if missing <= 0:
            return replace(base, history=state.history.after(tolerance, self.goal.floor, 0))
        expected_rate = state.acceptance_rate * (len(survivors.rows) + 1) / (len(state.rows) + 1)
        wider = _widened(state, survivors) if self.settings.reuse and self.settings.proposal == "mixture" else None
        pool = wider or base
        found: list[Floats] = []
        kept = tries = 0
        while kept < missing:
            wanted = (
                next_round(missing - kept, kept, tries)
                if tries
                else missing * min(max(1, _FIRST_ROUND_SHARE / expected_rate), _MOST_TRIES_EACH)
            )
            if not (count := affordable(run, wanted, base.kernel.cost)):
                return replace(state, unpaid=float(max(tries, missing) * base.kernel.cost))
            if is_hopeless(kept, tries, self.settings.min_acceptance):
                return replace(state, acceptance_rate=kept / tries)
            found.append(draw_particles(run, self.problem.prior, pool.kernel, count, proposal))
            kept, tries = kept + int(base.kernel.hits(found[-1]).any(axis=1).sum()), tries + count
        if tolerance == math.inf:
            self.estimator.screen(run, found[0])
        history = state.history.after(tolerance, self.goal.floor, tries)
        pool = replace(self._joined(pool, np.concatenate(found), proposal, tries), wider=None)
        return replace(_within(pool, tolerance), acceptance_rate=kept / tries, history=history, wider=wider and pool)


class BudgetedPmc(Pmc):
    """Each round draws a growing share of a budget, and the closest of all draws so far set the tolerance."""

    def start(self, run: Run) -> Generation:
        state = super().start(run)
        size = self.settings.particles or max(2, affordable(run, self.size, _DRAWS_PER_KEPT * state.kernel.cost))
        return replace(state, size=size)

    def _shown_rate(self, state: Generation) -> float:
        return len(state.rows) / state.tries

    def _next(self, run: Run, state: Generation) -> Generation:
        wanted = max(_FIRST_SPENDING * state.size, _SPENDING_GROWTH * state.tries)
        left = affordable(run, _LAST_ROUND * wanted, state.kernel.cost)
        count = max(1, left if left < int(_LAST_ROUND * wanted) else int(wanted))
        proposal = self._proposal(run, state, _within(state, self._next_tolerance(state, 0.0)))
        rows = draw_particles(run, self.problem.prior, state.kernel, count, proposal)
        if not state.tries:
            self.estimator.screen(run, rows)
        state = self._joined(self._emptied(state) if len(rows) >= state.size else state, rows, proposal, count)
        if len(closest := state.kernel.closest(state.rows)):
            rank = min(state.size, len(closest)) - 1
            state = _within(state, float(np.partition(closest, rank)[rank]))
        history = state.history._replace(steps=state.history.steps + 1)
        return replace(state, history=history, unpaid=_NOT_WORTH_A_ROUND * state.tries * state.kernel.cost)
