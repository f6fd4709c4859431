"""Piecewise ABC (White et al. 2013): one rejection sample for each transition of a Markov series, multiplied.

A round draws every transition's factor from one Gaussian q. Small rounds move q from the prior to a widened
fit to the posterior, and a last round of full size gives the result. A step is one transition.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from abcsmc.distributions.log_scale import NEAREST_ONE, NEAREST_ZERO
from abcsmc.errors import SpecError
from abcsmc.machine import require_memory
from abcsmc.models import protocol
from abcsmc.numerics.factor_estimates import MOST_KERNEL_DIMENSIONS, Gaussian
from abcsmc.numerics.jit import Floats
from abcsmc.options import Count, NonNegative, Options, Share
from abcsmc.priors.prior import draw_prior
from abcsmc.priors.unconstrained import real_indices
from abcsmc.priors.vectors import parameter_of
from abcsmc.sampling.base import Problem, Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.budget import affordable, is_hopeless, next_round
from abcsmc.sampling.likelihood import ToleranceKernel
from abcsmc.sampling.piecewise.kernel import draw_for_transition
from abcsmc.sampling.piecewise.product import Product, fit_prior, multiply, next_proposal

_TRIAL_DRAWS, _NEGLIGIBLE_SHARE = 1000, 0.005  # of the prior, whose values nearest a bound are not told apart
# The factors' errors add up, so the default grows with their number.
_PARTICLES_PER_TRANSITION, _LEAST_DEFAULT, _LARGEST_DEFAULT = 300, 10_000, 50_000
_STORED_DRAWS = 4000
_MOST_PILOT_ROUNDS = 12
# A pilot round has at most these shares of the particles, and of the budget that is left.
_PILOT_SHARE_OF_PARTICLES, _PILOT_SHARE_OF_BUDGET = 0.2, 0.08
_CLOSEST_SHARE = 0.05
_LARGEST_BATCH = 1_000_000
_LARGEST_EDGE_SHARE, _LARGEST_KERNEL_SHIFT = 0.01, 0.75


class PiecewiseSettings(Options):
    particles: Annotated[Count, Field(ge=100)] | None = None
    """Accepted draws for each transition. By default 300 times their number, from 10,000 to 50,000."""
    tolerance: NonNegative | None = None
    """For the Euclidean distance from each row. By default 0 for whole numbers, and else what a budget allows."""
    estimate: Literal["gaussian", "kernel"] | None = None
    """Of each factor's density. By default `kernel` for up to three free parameters, and else `gaussian`."""
    min_acceptance: Share = 1e-6
    """Stop as stalled if a transition is matched less often than this."""


class _Factor(NamedTuple):
    rows: Floats
    accepted: int
    drawn: int
    stalled: bool = False


@dataclass(frozen=True)
class Round:
    q: Gaussian
    effort: Floats
    """Each transition's relative share of a budget."""
    number: int = 1
    final: bool = False
    unsettled: bool = False
    """The pilot rounds ended without agreeing on q."""
    pot: float = math.inf
    """The simulations that a pilot round may still spend."""
    factors: tuple[Floats, ...] = ()
    rates: tuple[float, ...] = ()
    tolerance: float = 0.0


@dataclass(frozen=True)
class PiecewiseState:
    current: Round
    previous: Round | None = None
    stalled: str = ""


class PiecewiseAbc(Sampler[PiecewiseState]):
    def __init__(
        self, settings: PiecewiseSettings, problem: Problem, kernel_for: Callable[[Floats, int], ToleranceKernel]
    ) -> None:
        """`kernel_for` compares a row, given with its number, with simulations from the row before."""
        super().__init__(replace(problem, routine=protocol.NEXT_VALUE))
        self._kernel_for = kernel_for
        self.settings, dimension = settings, problem.prior.dimension
        self._series = np.column_stack(list(problem.model.definition.outcome.values())).astype(float)
        self._transitions = len(self._series) - 1
        self._check_problem()
        self._kernel = settings.estimate != "gaussian" and dimension <= MOST_KERNEL_DIMENSIONS
        if settings.estimate == "kernel" and not self._kernel:
            raise SpecError(
                "algorithm.estimate",
                f"kernel estimates are too noisy for more than {MOST_KERNEL_DIMENSIONS} free parameters. Use gaussian.",
            )
        counts = bool((self._series % 1 == 0).all())
        self._tolerance = 0.0 if settings.tolerance is None and counts else settings.tolerance
        if self._tolerance is None and not problem.has_budget:
            raise SpecError(
                "algorithm", "the data are not whole numbers, so give `tolerance` here, or a `budget` for the spec"
            )
        self._fewest = 10 * (dimension + 2)
        usual = min(max(_PARTICLES_PER_TRANSITION * self._transitions, _LEAST_DEFAULT), _LARGEST_DEFAULT)
        default = _LARGEST_DEFAULT if problem.has_budget else usual
        self._particles = max(self._fewest, settings.particles or default)
        require_memory("algorithm.particles", 3 * self._particles * self._transitions * dimension)

    def _check_problem(self) -> None:
        prior, names = self.problem.prior, self.problem.model.parameters
        if self._transitions < 1:
            raise SpecError("data", "piecewise_abc takes the first row as given, and so needs two or more")
        if len(gaps := np.flatnonzero(np.isnan(self._series).any(axis=1))):
            raise SpecError(
                "data",
                f"{self._row_name(gaps[0])} has a missing value, and piecewise_abc needs both ends of every "
                "transition. Use a stretch without gaps, or a state-space model.",
            )
        if whole := [names[i] for i in prior.sampled if i not in real_indices(prior)]:
            raise SpecError(
                f"prior.{whole[0]}", "piecewise_abc cannot fit an integer parameter. Fix it, or use another algorithm."
            )
        theta = draw_prior(prior, _TRIAL_DRAWS, key=0).theta
        rounded = (prior.logged & (theta == NEAREST_ZERO)) | (prior.logit & np.isin(theta, (NEAREST_ZERO, NEAREST_ONE)))
        if (shares := rounded.mean(axis=0)).max() > _NEGLIGIBLE_SHARE:
            raise SpecError(
                f"prior.{parameter_of(names[shares.argmax()])}",
                f"{shares.max():.0%} of this prior lies too near a bound for piecewise_abc. "
                "Truncate it with `low` or `high`, or use another algorithm.",
            )

    def _row_name(self, row: int) -> str:
        times = self.problem.model.definition.times
        return f"row {row + 1}" + (f" ({times[row]})" if times else "")

    def rough_simulations(self) -> tuple[float, bool]:
        return self._particles * self._transitions, True

    def start(self, run: Run) -> PiecewiseState:
        pot = _PILOT_SHARE_OF_BUDGET * run.simulations_left()
        return PiecewiseState(Round(fit_prior(self.problem.prior), np.ones(self._transitions), pot=pot))

    def _plan(self, run: Run, current: Round) -> tuple[int, float]:
        """How many draws to keep for the next transition, and how many simulations that may take."""
        effort, left = current.effort[len(current.factors) :], run.simulations_left()
        allowance = max(0.0, min(current.pot, left)) * effort[0] / effort.sum()
        wanted: float = self._particles
        if not current.final:
            wanted = min(_PILOT_SHARE_OF_PARTICLES * wanted, max(500, 20 * self._transitions))
            allowance = min(allowance, _PILOT_SHARE_OF_BUDGET * left)
        if self._tolerance is None and not (current.final and self.settings.particles):
            allowance = allowance if current.final else min(allowance, wanted / _CLOSEST_SHARE)
            wanted = min(wanted, _CLOSEST_SHARE * allowance)
        elif self._tolerance is None:
            wanted = min(wanted, allowance)
        return max(self._fewest, int(wanted)), allowance

    def _matches(self, run: Run, q: Gaussian, abc: ToleranceKernel, wanted: int, allowance: float) -> _Factor:
        """Past the allowance, drawing goes on only until there are enough for a fit."""
        rows, drawn = np.empty((0, 1 + len(q.mean))), 0
        while len(rows) < (wanted if drawn + 1 <= allowance else self._fewest):
            if is_hopeless(len(rows), drawn, self.settings.min_acceptance):
                return _Factor(rows, len(rows), drawn, stalled=True)
            count = min(next_round(wanted - len(rows), len(rows), drawn), allowance - drawn)
            count = count if count >= 1 else next_round(self._fewest - len(rows), len(rows), drawn)
            count = max(1, affordable(run, count, 1))
            rows = np.concatenate([rows, draw_for_transition(run, self.problem.prior, q, abc, count)])
            drawn += count
        return _Factor(rows[:wanted], len(rows), drawn)

    def _closest(self, run: Run, q: Gaussian, abc: ToleranceKernel, wanted: int, allowance: float) -> _Factor:
        rows, _, drawn, stalled = self._matches(run, q, abc, wanted, math.inf)
        while not stalled and (count := affordable(run, min(allowance - drawn, 4 * drawn, _LARGEST_BATCH), 1)):
            closer = draw_for_transition(run, self.problem.prior, q, abc.at(rows[:, 0].max()), count)
            rows, drawn = np.concatenate([rows, closer]), drawn + count
            rows = rows[np.argsort(rows[:, 0], kind="stable")[:wanted]]
        return _Factor(rows, len(rows), drawn, stalled)

    def _after(self, run: Run, done: Round) -> Round:
        q, settled = next_proposal(self.problem.prior, done.q, done.factors, run.rng())
        final = settled or done.number == _MOST_PILOT_ROUNDS
        pot = math.inf if final else _PILOT_SHARE_OF_BUDGET * run.simulations_left()
        # This split of a budget makes the sum of the factors' variances least.
        return Round(q, np.array(done.rates) ** -0.5, done.number + 1, final, final and not settled, pot)

    def step(self, run: Run, state: PiecewiseState) -> tuple[PiecewiseState, Progress]:
        current, tolerance = state.current, self._tolerance
        row = len(current.factors) + 1
        abc = self._kernel_for(self._series[row], row).at(math.inf if tolerance is None else tolerance)
        find = self._closest if tolerance is None else self._matches
        rows, accepted, drawn, stalled = find(run, current.q, abc, *self._plan(run, current))
        tolerance = float(rows[:, 0].max(initial=0.0)) if tolerance is None else tolerance
        progress = {"round": current.number, "transition": row, "tolerance": tolerance}
        progress |= {"acceptance_rate": accepted / drawn, "distinct": len(rows)}
        if stalled:
            cause = (
                f"Only {accepted:,} of {drawn:,} simulations matched {self._row_name(row)}. Check that row and the "
                "prior, raise `tolerance`, or lower `min_acceptance`."
            )
            return replace(state, stalled=cause), progress
        current = replace(
            current,
            pot=current.pot - drawn,
            factors=(*current.factors, np.ascontiguousarray(rows[:, 1:])),
            rates=(*current.rates, accepted / drawn),
            tolerance=max(current.tolerance, tolerance),
        )
        if row == self._transitions and not current.final:
            return PiecewiseState(self._after(run, current), current), progress
        return replace(state, current=current), progress

    def _complete(self, state: PiecewiseState) -> bool:
        return len(state.current.factors) == self._transitions

    def _fallback(self, state: PiecewiseState) -> str:
        if state.previous:
            return "The draws are a pilot round's, and only rough."
        done = len(state.current.factors)
        return f"The draws use only {done:,} of {self._transitions:,} transitions, so they are not the posterior."

    def stop(self, run: Run, state: PiecewiseState) -> Stop | None:
        if state.stalled:
            return Stop("stalled", f"{state.stalled} {self._fallback(state)}")
        if not self._complete(state):
            return None
        least = min(map(len, state.current.factors))
        if self._tolerance is not None and least == self._particles:
            return Stop("completed")
        short = self.settings.particles and least < self._particles
        shortfall = f"The budget allowed only {least:,} of {self._particles:,} particles for the hardest transition."
        return Stop("budget", shortfall if short else "")

    def out_of_budget(self, state: PiecewiseState) -> Stop:
        return Stop("budget", f"The budget ran out. {self._fallback(state)} Raise it and run again to go on.")

    def _warn(self, run: Run, used: Round, product: Product) -> None:
        if used.unsettled:
            run.warn(
                f"{_MOST_PILOT_ROUNDS} pilot rounds did not agree on where the posterior lies, so it is not to be "
                "trusted. It may have several modes. Narrow the prior, raise `particles`, or use another algorithm."
            )
        if product.edge_share > _LARGEST_EDGE_SHARE:
            run.warn(
                "The posterior reaches the edge of the region that the factors cover, so it is not to be trusted. "
                "Raise `particles`, narrow the prior, or use another algorithm."
            )
        if not self._kernel:
            run.warn("Gaussian estimates of the factors are an approximation, whose bias is not in the ESS or MCSE.")
        elif product.kernel_shift > _LARGEST_KERNEL_SHIFT:
            run.warn(
                "The factors are far from Gaussian, so their kernel estimates may be biased: the two estimates give "
                f"means {product.kernel_shift:.1f} sd apart. Raise `particles`, or check with another algorithm."
            )

    def sample(self, run: Run, state: PiecewiseState) -> Sample:
        used = state.current if self._complete(state) else state.previous or state.current
        product = multiply(
            self.problem.prior, used.q, used.factors, self._kernel, np.random.default_rng(run.key("product"))
        )
        self._warn(run, used, product)
        return Sample(
            product.theta,
            product.log_weight,
            draws=_STORED_DRAWS,
            ess_limit=product.effective_size,
            tolerance=used.tolerance if used.factors else None,
        )
