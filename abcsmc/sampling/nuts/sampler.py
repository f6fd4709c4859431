"""Chains of the no-U-turn sampler. The burn-in chooses their coordinates, their metric and their steps."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from abcsmc.arrays import Floats
from abcsmc.options import Count, CountOrZero
from abcsmc.priors.differentiable import prior_graph
from abcsmc.priors.prior import point_of
from abcsmc.sampling.base import Progress, Run, Sample
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.gradients.building import build_target
from abcsmc.sampling.gradients.coordinates import (
    drawn_coordinates,
    frames,
    hierarchical_columns,
    hyperparameters,
    prior_scales,
    refuse_whole_numbers,
)
from abcsmc.sampling.gradients.target import Target, evaluate
from abcsmc.sampling.likelihood import Estimator
from abcsmc.sampling.mcmc.chains import Chains, McmcState
from abcsmc.sampling.mcmc.length import FEWEST_DRAWS, ChainLength, Start
from abcsmc.sampling.mcmc.starts import given_values, placed
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.nuts import kernel, starts
from abcsmc.sampling.nuts.bends import Draws, fisher_divergence, fit_bends, no_bends
from abcsmc.sampling.nuts.checks import self_checks
from abcsmc.sampling.nuts.geometry import Geometry
from abcsmc.sampling.nuts.kernel import STATISTICS, Chain, Rules
from abcsmc.sampling.nuts.metric import Metric, fit_metric
from abcsmc.sampling.rows import LOG_PRIOR

Columns = tuple[int, ...]
_ITERATIONS, _BURN_IN = 1000, 500
_TUNING_POINTS = (0.025, 0.06, 0.11, 0.18, 0.3, 0.46, 0.66, 0.9)  # shares of the burn-in; the rest settles the step
_OPENING_WINDOWS, _OPENING_DEPTH = 3, 6  # under a rough metric, long trajectories are wasted
_FEWEST_FITTED, _MOST_FITTED = 12, 1000  # of all chains, to fit a metric to
# A bend guesses badly at tails that it has not seen, and a chain then sticks in them. So the draws to which it is
# fitted come from this power of the density. That would move a hierarchy's spread far from its posterior, so there
# the drivers alone are pushed outwards.
_FLATTENING, _PUSH = 0.6, 0.6
_ACCEPTANCE, _ACCEPTANCE_IF_BENT = 0.8, 0.9
_TYPICAL_STEPS = 15
_MOST_COMPARED = 300  # draws, to choose between centred and non-centred
_NARROW_SHARE = 0.3  # of the draws: those in which a hierarchy's spread is least, where a funnel would be
_MOST_NON_CENTRED_PRECISION = 3.0  # of a standardised coordinate, which its prior alone makes 1
_TYPES = {"tree_depth": np.int64, "n_steps": np.int64, "diverging": np.bool_}


class NutsSettings(ChainLength):
    iterations: Annotated[Count, Field(ge=FEWEST_DRAWS)] | None = None
    """For each chain, after the burn-in. By default 1,000, or as many as a budget allows."""
    burn_in: CountOrZero | None = None
    """Iterations that tune and are not kept. By default 500."""
    start: Start | None = None
    """Begin at these values, without optimising. Parameters that are left out are drawn from the prior."""
    target_acceptance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """A higher one gives shorter steps, and fewer divergences. By default 0.8, or 0.9 for a curved posterior."""
    max_depth: Annotated[int, Field(ge=1, le=20)] = 10
    """An iteration takes fewer than 2 to this power steps."""


@dataclass(frozen=True)
class NutsState:
    chains: Chain
    geometry: Geometry
    non_centred: Columns
    earlier: Floats  # the rows of the window before, as (chain, draw, row), in today's coordinates
    kept_counts: Floats  # since the burn-in
    tunings: int = 0


def _whitened(metric: Metric, draws: Draws) -> Draws:
    return Draws(metric.whitened(draws.points), metric.whitened_slopes(draws.slopes))


def _misfit(geometry: Geometry, draws: Draws) -> float:
    return fisher_divergence(geometry.bends.straightened(_whitened(geometry.metric, draws)))


class NutsChains(Chains[NutsState]):
    extendable: ClassVar = {**Chains.extendable, "paths": "up"}

    def __init__(self, settings: NutsSettings, estimator: Estimator) -> None:
        problem = estimator.problem
        assert problem.parsed_prior
        self.prior, self.settings, self.estimator = problem.parsed_prior, settings, estimator
        refuse_whole_numbers(self.prior, "nuts", "Use `mcmc` or `tempered_smc`, or give it a continuous prior.")
        if not (settings.iterations or problem.has_budget):
            settings = settings.model_copy(update={"iterations": _ITERATIONS})
        super().__init__(settings, problem, None, len(STATISTICS), _BURN_IN)
        self._given, self._hierarchical = given_values(problem, settings.start), tuple(hierarchical_columns(self.prior))
        self._hyperparameters = hyperparameters(self.prior)
        self._targets: dict[Columns, Target] = {}

    def _target(self, non_centred: Columns) -> Target:
        if non_centred not in self._targets:
            graph, scales = prior_graph(self.prior, non_centred), prior_scales(self.prior, non_centred)
            self._targets[non_centred] = build_target(self.problem.model, graph, scales)
        return self._targets[non_centred]

    def rough_simulations(self) -> tuple[float, bool]:
        return self.lengths.rough_total * min(self.problem.prior.dimension + 2, 7), True

    def iteration_cost(self, current: NutsState) -> int:
        return 2**self.settings.max_depth

    def usual_iteration_cost(self, current: NutsState) -> int:
        return min(_TYPICAL_STEPS, self.iteration_cost(current))

    def tuning_points(self, burn_in: int) -> list[int]:
        shortest, points = max(3, math.ceil(_FEWEST_FITTED / self.chains)), [0]
        for share in _TUNING_POINTS:
            if points[-1] + shortest <= int(share * burn_in):
                points.append(int(share * burn_in))
        return points[1:]

    def _placed(self, rows: Floats, geometry: Geometry, log_steps: Floats) -> Chain:
        rows, whitened = rows.copy(), geometry.metric.whitened(rows[:, self.layout.point])
        rows[:, kernel.LP] = np.nan
        place = np.stack(geometry.bends.straightened(Draws(whitened, np.zeros_like(whitened))), axis=1)
        return Chain(rows, place, kernel.new_tuning(log_steps), np.zeros((self.chains, 5)))

    def launch(self, run: Run, pilots: Any) -> NutsState:
        """In non-centred coordinates, since a centred hierarchy has its peak in the neck of its funnel."""
        target, size = self._target(self._hierarchical), self.problem.prior.dimension
        count = max(1, affordable(run, self.chains * starts.CLIMBS_PER_CHAIN * starts.DRAWS_PER_CLIMB, 10))
        draws = drawn_coordinates(self.prior, count, run.key("starts"), self._hierarchical, self._given)
        scales = prior_scales(self.prior, self._hierarchical)
        points, metric, missed = starts.find_starts(run, target, draws, scales, self.chains, climbs=not self._given)
        if missed:
            column = self.problem.prior.sampled[missed.coordinate]
            value = evaluate(run, target, missed.point[None]).theta[0, column]
            run.warn(
                f"The posterior has another peak, near {self.prior.columns[column]} = {value:.3g}. A normal "
                f"approximation gives it {missed.share:.0%} of the mass, which can be several times too little. "
                "No chain begins there, so the draws probably leave it out. Rule it out in the prior if it is "
                "implausible, or weigh it with `tempered_smc`."
            )
        found = evaluate(run, target, points)
        statistics = np.zeros((self.chains, len(STATISTICS)))
        rows = np.column_stack([found.log_prior, found.log_likelihood, points, found.theta, statistics])
        geometry = Geometry(metric, no_bends(size))
        chains = self._placed(rows, geometry, np.full(self.chains, math.log(0.5 * size**-0.25)))
        return NutsState(chains, geometry, self._hierarchical, rows[:, None][:, :0], chains.counts)

    def _target_acceptance(self, current: NutsState, *, is_fitting: bool = False) -> float:
        is_bent = len(current.geometry.bends.matrices) and not is_fitting
        return self.settings.target_acceptance or (_ACCEPTANCE_IF_BENT if is_bent else _ACCEPTANCE)

    def advance(self, run: Run, current: NutsState, window: Window) -> tuple[NutsState, Floats]:
        burning, depth, tunings = window.start < 0, self.settings.max_depth, len(self.tuning_points(window.burn_in))
        if burning and current.tunings < min(_OPENING_WINDOWS, tunings):
            depth = min(depth, _OPENING_DEPTH)
        is_fitting = burning and current.tunings < tunings
        geometry, acceptance = current.geometry, self._target_acceptance(current, is_fitting=is_fitting)
        if is_fitting and len(geometry.bends.matrices):
            geometry = geometry._replace(push=_PUSH) if self._hierarchical else geometry._replace(power=_FLATTENING)
        arguments = self._target(current.non_centred), geometry, Rules(depth, acceptance * burning)
        cost, key = window.length * 2**depth, run.key("chains")
        *parts, history = run.map(
            kernel.advance_piece, self.chains, *arguments, window, rows=current.chains, cost=cost, key=key
        )
        chains = Chain(*parts)
        kept = current.kept_counts + (0 if burning else chains.counts - current.chains.counts)
        return replace(current, chains=chains, kept_counts=kept), history

    def _recentred(self, rows: Floats, old: Columns, new: Columns) -> Floats:
        """Rows of any shape, with their points in other coordinates."""
        flat, point = rows.reshape(-1, rows.shape[-1]).copy(), self.layout.point
        location, scale = frames(self.prior, flat[:, self.layout.theta], set(old) - set(new))
        flat[:, point] = location + scale * flat[:, point]
        location, scale = frames(self.prior, flat[:, self.layout.theta], set(new) - set(old))
        flat[:, point] = (flat[:, point] - location) / scale
        return flat.reshape(rows.shape)

    def _choose_non_centred(self, run: Run, rows: Floats, now: Columns) -> Columns:
        """A column is centred if the data pin it down even where its prior is narrowest."""
        if not self._hierarchical:
            return ()
        rows = rows.reshape(-1, rows.shape[-1])
        rows = self._recentred(rows[:: math.ceil(len(rows) / _MOST_COMPARED)], now, self._hierarchical)
        slopes = evaluate(run, self._target(self._hierarchical), rows[:, self.layout.point]).gradient
        scales = frames(self.prior, rows[:, self.layout.theta], self._hierarchical)[1]
        narrow = scales <= np.quantile(scales, _NARROW_SHARE, axis=0)
        # The mean square of a gradient is the mean curvature.
        is_loose = np.mean(slopes**2, axis=0, where=narrow) < _MOST_NON_CENTRED_PRECISION
        return tuple(column for column in self._hierarchical if is_loose[self.problem.prior.coordinates[column]])

    def _tuned(self, run: Run, current: NutsState, recent: Floats) -> NutsState:
        rows = np.concatenate([current.earlier, recent], axis=1) if current.tunings > 1 else recent
        rows = rows[:, :: math.ceil(rows.shape[1] / max(3, _MOST_FITTED // self.chains))]
        old, new = current.non_centred, self._choose_non_centred(run, rows, current.non_centred)
        points = self._recentred(rows, old, new)[:, :, self.layout.point]
        size = points.shape[2]
        slopes = evaluate(run, self._target(new), points.reshape(-1, size)).gradient.reshape(points.shape)
        # Each chain is taken about its own mean, in case they are on different peaks.
        gaps, changes = ((each - each.mean(axis=1, keepdims=True)).reshape(-1, size) for each in (points, slopes))
        if metric := fit_metric(points.mean(axis=(0, 1)), gaps, changes):
            draws = Draws(points.reshape(-1, size), slopes.reshape(-1, size))
            bends = fit_bends(_whitened(metric, draws), draws.points, self.chains, self._hyperparameters)
            geometry = Geometry(metric, bends)
            # One chain that lingered far out can spoil a fit. The bends that served so far may be better than none.
            if new == old and len(current.geometry.bends.matrices) and not len(geometry.bends.matrices):
                geometry = min(geometry, current.geometry, key=lambda each: _misfit(each, draws))
        else:
            geometry, new = current.geometry, old
        log_steps = current.chains.tuning[:, kernel.MEAN_LOG_STEP]
        chains = self._placed(self._recentred(current.chains.row, old, new), geometry, log_steps)
        earlier = self._recentred(recent, old, new)
        return NutsState(chains, geometry, new, earlier, current.kept_counts, current.tunings + 1)

    def close_window(self, run: Run, current: NutsState, tuning: int | None, recent: Any) -> tuple[NutsState, Progress]:
        counts = current.chains.counts.sum(axis=0)
        progress = {
            "acceptance_rate": counts[kernel.ACCEPTED] / counts[kernel.ITERATIONS],
            "step_size": float(np.exp(current.chains.tuning[:, kernel.MEAN_LOG_STEP].mean())),
            "steps": counts[kernel.LEAPFROGS] / counts[kernel.ITERATIONS],
            "divergences": counts[kernel.DIVERGENCES],
        }
        if tuning is not None:
            return self._tuned(run, current, recent), progress
        return replace(current, chains=current.chains._replace(counts=np.zeros_like(current.chains.counts))), progress

    def _usual_rows(self, rows: Floats) -> Floats:
        """With the points and the prior's density on the scales that every other sampler has."""
        rows, prior = rows.copy(), self.problem.prior
        rows[:, self.layout.point] = point_of(prior, rows[:, self.layout.theta])
        rows[:, LOG_PRIOR] = placed(prior, rows[:, self.layout.point]).terms.sum(axis=1)
        return rows

    def finish(self, run: Run, current: NutsState, rows: Floats) -> Sample:
        sample = self.estimator.finish(run, self.estimator.build(run), self._usual_rows(rows), chains=self.chains)
        columns = zip(STATISTICS, rows[:, self.layout.payload].T, strict=True)
        statistics = {name: column.astype(_TYPES.get(name, float)) for name, column in columns}
        energies, settings = statistics["energy"].reshape(self.chains, -1), self.settings
        checks = self_checks(current.kept_counts, energies, self._target_acceptance(current), settings.max_depth)
        return replace(sample, details={**sample.details, **statistics}, checks=(*sample.checks, *checks))

    def unfinished(self, run: Run, state: McmcState) -> Sample:
        rows = self._usual_rows(state.current.chains.row)
        return self.estimator.unfinished(run, self.estimator.build(run), rows, log_weight=np.zeros(len(rows)))
