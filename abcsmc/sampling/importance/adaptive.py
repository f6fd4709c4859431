"""Adaptive multiple importance sampling for ABC: rounds of draws, all of which count at every tolerance they meet.

Lowering the tolerance costs no simulation. It falls in small steps for as long as enough effective draws are left, and
then a round is drawn from a proposal fitted to them. That is also what keeps a wide tail or a minor mode: as its draws
thin out, the ESS of a mean falls, and the tolerance waits for more. Its near misses show that even if chance has left
it no draw (`near_misses.py`). Only the last tolerance gets a full sample.

Where no mixture covers the posterior the weights stay uneven, and the draws become a population that is moved.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import Mixture
from abcsmc.numerics.weights import effective_size, kurtosis
from abcsmc.sampling.base import Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import LARGEST_ROUND, affordable, is_hopeless
from abcsmc.sampling.importance.near_misses import expected_ess, fit_exponents, guiding_weights
from abcsmc.sampling.importance.pool import FOLDS, Pool, Round, draw_round, prior_pool
from abcsmc.sampling.kernels.independent import draw_living
from abcsmc.sampling.kernels.metropolis_tuning import FIRST_INDEPENDENT_SHARE
from abcsmc.sampling.particles import Population
from abcsmc.sampling.proposals.optimal import pooled_proposal
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import LOG_LIKELIHOOD, LOG_PRIOR
from abcsmc.sampling.smc.abc_smc import AbcSmc, AbcSmcState, next_tolerance
from abcsmc.sampling.smc.tolerances import ToleranceHistory, by_living_share

_FULL_ESS = 0.65  # times the particles. Most runs end with three quarters, which is about what moves leave
_MOST_AT_LAST = 5  # times the particles. Where so many draws give less, a far tail makes that ESS too dear
_LEAST_AT_LAST = 0.5  # of that ESS, however dear. With less, a tail that was found late has not been explored yet
_PASSING_ESS, _PASSING_PER_PARAMETER = 0.15, 25  # on the way down: times the particles, and at least so many
_PLAIN_KURTOSIS = 4  # that ESS grows with any beyond it, or a handful of draws would stand for a long tail
_FEWEST_PER_PARAMETER = 25  # particles, to fit proposals to
_RUNG = 0.8  # the share of the draws that is left each time the ESS is looked at. A tail cannot vanish in between
_FULL_BATCH, _BATCH_PER_PARTICLE = 1280, 4  # twenty draws each keep 64 workers busy, though run times vary
_FIRST_SHARE = 0.5  # of a batch, from the prior. Few of those draws count in the end
_FEWEST_ROUNDS = 8  # that a small budget is cut into
_MOST_GROWTH = 0.8  # a round is at most this share of all draws so far, since each improves the next proposal
_MARGIN = 1.08  # over the ESS that is wanted, which spares most runs one more round
_RESERVE = 1.5  # times the cost of a full sample. With less of the budget left, each tolerance may be the last
_NEAR_MISSES = 5  # rows held for each within the tolerance
_MOST_HELD, _MOST_NUMBERS = 20_000, 20_000_000  # rows, and numbers in them, unless more are within the tolerance
_AHEAD = 0.4  # a round is fitted for the tolerance that leaves this share of the draws, or more where they are uneven
_STALE = 2  # times too many near misses. Those so far out no longer tell a tail from a fringe
_NEGLIGIBLE = 1e-4  # times the mean weight. Such draws would only slow a fit
_PASSING_WIDENING = 0.35  # on the way down, where the posterior is itself wider than those to come
_FORECAST_SLACK = 1.3  # the ESS that near misses foretell is rough, so it counts only where it is so many times less
_LEAST_EVENNESS, _HEAVIEST = 0.1, 5  # the share of the draws that must be effective, but for a few heavy ones
_MOST_ROWS = 80  # for each effective draw that is wanted, which bounds time and memory


@dataclass(frozen=True)
class Descent:
    pool: Pool
    """It holds near misses too, which cost nothing, steady the proposals and guard the tails."""
    exponents: Floats
    """For each of its rows, how fast the chance of a hit there falls with the tolerance."""
    tolerance: float = math.inf
    """The smallest that has had enough effective draws."""
    aim: float | None = None
    """Where the step under way ends."""
    history: ToleranceHistory = ToleranceHistory()  # noqa: RUF009 - immutable
    tries: int = 0  # in the step under way
    acceptance_rate: float = 1.0  # once that is hopeless
    unpaid: int = 0  # the simulations of the least round, if the budget did not allow it

    def ess(self, inner: Pool) -> float:
        """Of the draws within some tolerance. It is less than their own if they only lack their heavy ones by luck."""
        if not (own := inner.least_ess()):
            return 0.0
        return min(own, _FORECAST_SLACK * expected_ess(self.pool, self.exponents, inner.kernel.tolerance))


def _is_uncovered(pool: Pool, wanted: float) -> bool:
    if len(pool.rows) < max(wanted / _LEAST_EVENNESS, _HEAVIEST):
        return False
    weights = pool.weights
    return effective_size(np.minimum(weights, np.sort(weights)[-_HEAVIEST])) < _LEAST_EVENNESS * len(weights)


def _population(pool: Pool) -> Population:
    rows = pool.rows.copy()
    rows[:, LOG_LIKELIHOOD] = np.log(pool.kernel.hits(rows).mean(axis=1))
    return Population(
        rows=rows,
        log_weight=pool.log_weights - pool.log_evidence,
        lineage=np.arange(len(rows), dtype=np.int32)[:, None],
        log_evidence=pool.log_evidence,
        evidence_variance=pool.evidence_variance,
        independent_share=FIRST_INDEPENDENT_SHARE["auto"],
    )


class AdaptiveImportance(Sampler[Descent | AbcSmcState]):
    extendable = AbcSmc.extendable

    def __init__(self, moving: AbcSmc) -> None:
        super().__init__(moving.problem)
        self.moving, self.settings, self.estimator, self.goal = moving, moving.settings, moving.estimator, moving.goal
        particles = self.settings.particles
        self._full = _FULL_ESS * particles
        self._most_rows = _MOST_AT_LAST * particles
        terms = self.problem.prior.dimension + 1
        self._passing = max(_PASSING_ESS * particles, min(_PASSING_PER_PARAMETER * terms, self._full))
        self.can_fit = particles >= _FEWEST_PER_PARAMETER * terms
        """Whether the particles are enough to fit proposals to."""
        affordable_batch = self.problem.most_simulations / (_FEWEST_ROUNDS * self.estimator.rough_cost)
        self._batch = int(max(FOLDS, min(_FULL_BATCH, _BATCH_PER_PARTICLE * particles, affordable_batch)))

    def rough_simulations(self) -> tuple[float, bool]:
        return 10 * self.settings.particles * self.estimator.rough_cost + self.estimator.opening_cost, True

    def start(self, run: Run) -> Descent:
        prior, kernel = self.problem.prior, self.estimator.build(run).at(math.inf)
        count = max(self.settings.particles, int(_FIRST_SHARE * self._batch))
        rows, living = draw_living(run, prior, kernel, count, remedy=self.estimator.remedy)
        self.estimator.screen(run, rows)
        pool = prior_pool(prior, kernel, rows, len(rows) / living)
        return Descent(pool, self._exponents(run, pool))

    @cached_property
    def _fallback(self) -> Floats:
        return fallback_spread(self.problem.prior)

    def _exponents(self, run: Run, pool: Pool) -> Floats:
        return fit_exponents(pool, self._fallback, np.random.default_rng(run.key(f"exponents {len(pool.rounds)}")))

    def _price(self, state: Descent, pool: Pool) -> float:
        """About how many draws one more effective draw takes."""
        found, made = pool.latest
        evenness = state.ess(pool) / len(pool.rows) if len(pool.rows) else 1.0
        return made / (found + 1) / max(evenness, 1 / _MOST_ROWS)

    def _wanted(self, run: Run, state: Descent, pool: Pool) -> float:
        """The ESS that the pool must have at its tolerance, to be passed on the way down."""
        left = run.simulations_left() / pool.kernel.cost
        is_short = left < math.inf and left < _RESERVE * self._full * self._price(state, pool)
        if is_short:
            return self._full
        longest = kurtosis(pool.points, pool.weights).max() if len(pool.rows) else 0.0
        return max(self._passing, min(self._full, self._passing * longest / _PLAIN_KURTOSIS))

    def _proposals(self, run: Run, pool: Pool, tolerance: float) -> tuple[Mixture, ...]:
        """They are fitted for about the tolerance that the round will bring."""
        inner = pool.within(tolerance)
        rng = np.random.default_rng(run.key(f"proposals {len(pool.rounds)}"))
        share = max(_AHEAD, 1 - inner.least_ess() / len(inner.rows))
        ahead = inner.closest(math.ceil(share * len(inner.rows)), self.goal.floor).kernel.tolerance
        pool = pool.closest(_NEAR_MISSES * len(inner.within(ahead).rows), tolerance)
        weights = guiding_weights(pool, fit_exponents(pool, self._fallback, rng), ahead)
        widening = _PASSING_WIDENING if ahead > self.goal.floor else 1.0

        def fitted(fold: int) -> Mixture:
            if not (other := (pool.folds != fold) & (weights > _NEGLIGIBLE / len(weights))).any():
                return pool.rounds[-1].proposals[fold]
            points, shares = pool.points[other], weights[other] / weights[other].sum()
            return pooled_proposal(points, shares, pool.rows[other, LOG_PRIOR], self._fallback, rng, widening)

        return tuple(fitted(fold) for fold in range(FOLDS))

    def _drawn(self, run: Run, state: Descent, short: Pool, missing: float) -> Descent:
        """After a round that should add `missing` effective draws to `short`."""
        if not affordable(run, 1, least := FOLDS * state.pool.kernel.cost):
            return replace(state, unpaid=least)
        held = len(state.pool.within(state.tolerance).rows)
        most = min(_NEAR_MISSES * held, _MOST_HELD, math.ceil(_MOST_NUMBERS / state.pool.rows.shape[1]))
        pool = state.pool.closest(most, state.tolerance)
        wanted = min(missing * self._price(state, short), _MOST_GROWTH * pool.drawn, LARGEST_ROUND)
        each = max(1, affordable(run, max(wanted, self._batch), pool.kernel.cost) // FOLDS)
        made, count = Round(self._proposals(run, pool, state.tolerance), float(each)), FOLDS * each
        key = run.key(f"round {len(pool.rounds)}")
        found = run.map(draw_round, count, self.problem.prior, made, pool.kernel, cost=pool.kernel.cost, key=key)
        pool = pool.joined(made, *found)
        accepted = pool.within(short.kernel.tolerance).latest[0]
        rate = accepted / count if is_hopeless(accepted, count, self.settings.min_acceptance) else 1.0
        state = replace(state, pool=pool, exponents=self._exponents(run, pool))
        return replace(state, tries=state.tries + count, acceptance_rate=rate, unpaid=0)

    def _suffices(self, run: Run, state: Descent, pool: Pool, wanted: float) -> bool:
        if state.ess(pool) >= wanted:
            return True
        if len(pool.rows) < _MOST_ROWS * wanted or _is_uncovered(pool, wanted):
            return False
        run.warn(
            "A few heavy draws stand for a far tail or a minor mode, and more draws did not even them out, so it may "
            "be lost or wrongly weighted. Compare several seeds, with more particles."
        )
        return True

    def _descended(self, run: Run, state: Descent, aim: float) -> tuple[Descent, Pool, float]:
        """As far towards `aim` as the draws so far allow. Also the draws at the next rung, and the ESS they need."""
        pool = state.pool.within(state.tolerance)
        while state.tolerance > aim:
            pool = pool.within(by_living_share(pool.kernel.distances(pool.rows), state.tolerance, _RUNG, aim))
            if not self._suffices(run, state, pool, wanted := self._wanted(run, state, pool)):
                return state, pool, wanted
            state = replace(state, tolerance=pool.kernel.tolerance)
            if len(state.pool.rows) > _STALE * _NEAR_MISSES * len(pool.rows):
                nearer = state.pool.closest(_NEAR_MISSES * len(pool.rows), state.tolerance)
                if len(nearer.rows) < len(state.pool.rows):  # ties may leave none to drop
                    state = replace(state, pool=nearer, exponents=self._exponents(run, nearer))
        return state, pool, 0.0

    def _shortfall(self, run: Run, state: Descent, pool: Pool) -> tuple[float, float]:
        """The ESS that the last tolerance still needs, or 0, and how much of it the next round should add."""
        ess, least = state.ess(pool), _LEAST_AT_LAST * self._full
        if ess < self._full and len(pool.rows) < self._most_rows:
            within_cap = (self._most_rows / len(pool.rows) - 1) * ess
            return self._full, min(_MARGIN * self._full - ess, max(within_cap, _MARGIN * least - ess))
        return (0.0, 0.0) if self._suffices(run, state, pool, least) else (least, _MARGIN * least - ess)

    def step(self, run: Run, state: Descent | AbcSmcState) -> tuple[Descent | AbcSmcState, Progress | None]:
        if isinstance(state, AbcSmcState):
            return self.moving.step(run, state)
        aim = state.aim
        if aim is None:
            pool = state.pool.within(state.tolerance)
            aim = next_tolerance(self.settings, self.goal, _population(pool), pool.kernel)
            if aim == state.tolerance:  # where all distances tie, only new draws can find a smaller one
                state = self._drawn(run, state, pool, self._passing)
                return state if state.unpaid else replace(state, aim=aim), None
        before = state.tolerance
        state, pool, wanted = self._descended(run, replace(state, aim=aim), aim)
        missing = self._passing
        is_last = aim <= self.goal.floor or state.history.steps + 1 == self.settings.max_steps
        if not wanted and is_last:
            wanted, missing = self._shortfall(run, state, pool)
        if wanted and state.tolerance < before:
            return state, None  # so that this tolerance is kept, if the budget cannot pay for a round
        if wanted and _is_uncovered(pool, wanted):
            pool = state.pool.within(state.tolerance)
            return AbcSmcState(_population(pool), pool.kernel, state.history), None
        if wanted:
            return self._drawn(run, state, pool, missing), None
        found, made = pool.latest
        progress = {"tolerance": aim, "ess": pool.least_ess(), "acceptance_rate": found / made}
        progress |= {"distinct": float(len(pool.rows)), "weight_ess": effective_size(pool.weights)}
        history = state.history.after(aim, self.goal.floor, state.tries)
        return Descent(state.pool, state.exponents, aim, history=history), progress

    def stop(self, run: Run, state: Descent | AbcSmcState) -> Stop | None:
        if isinstance(state, AbcSmcState):
            return self.moving.stop(run, state)
        if run.simulations_left() < state.unpaid:
            return self.out_of_budget(state)
        if state.aim is not None and state.acceptance_rate >= self.settings.min_acceptance:
            return None
        return self.goal.stop(state.tolerance, state.history, state.acceptance_rate, self.settings.particles)

    def out_of_budget(self, state: Descent | AbcSmcState) -> Stop:
        if isinstance(state, AbcSmcState):
            return self.moving.out_of_budget(state)
        if self.goal.target is None or state.tolerance > self.goal.target:
            return self.goal.out_of_budget(state.tolerance)
        ess = state.pool.within(state.tolerance).least_ess()
        return Stop(
            "budget",
            f"The tolerance was reached, but the budget ran out at {ess:,.0f} effective draws of {self._full:,.0f}. "
            "Raise it and run again to go on.",
        )

    def sample(self, run: Run, state: Descent | AbcSmcState) -> Sample:
        if isinstance(state, AbcSmcState):
            return self.moving.sample(run, state)
        pool = state.pool.within(state.tolerance)
        return self.estimator.finish(
            run,
            pool.kernel,
            _population(pool).rows,
            log_weight=pool.log_weights,
            draws=self.settings.particles,
            log_evidence=pool.log_evidence,
            log_evidence_error=math.sqrt(pool.evidence_variance),
        )
