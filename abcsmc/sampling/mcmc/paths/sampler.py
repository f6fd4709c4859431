"""Chains that hold a state-space model's path, and sweep over its states and then the parameters."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from abcsmc.machine import require_memory
from abcsmc.models import protocol
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import covariance_factor
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import PathCount, Problem, Progress, Run, Sample, States, default_path_count, needs_routine
from abcsmc.sampling.mcmc.chains import Chains, McmcState
from abcsmc.sampling.mcmc.length import ChainLength, Start
from abcsmc.sampling.mcmc.paths.kernel import Sweep, Walk, advance_groups
from abcsmc.sampling.mcmc.paths.starts import TRIES_EACH, starting_rows
from abcsmc.sampling.mcmc.starts import given_values
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.proposals.spread import first_steps
from abcsmc.sampling.rows import ACCEPTED, LOG_LIKELIHOOD, LOG_PRIOR, TRIED

NEEDS_DENSITIES = needs_routine(
    protocol.METROPOLIS_SWEEP, "a state-space model with `log_transition` and `log_observation`"
)
_WINDOWS = 20  # in the burn-in
_TURNING_WINDOWS = range(5, 10)  # whose draws turn the walk; the later ones rescale its new directions
_STUCK_SHARE = 0.005  # of the sweeps: a state that changes less often has too few values to average over
_BEST_ACCEPTANCE = 0.44  # for a walk in one dimension (Gelman, Roberts and Gilks 1996)


def _walk(steps: Floats) -> Walk:
    # The bases are triangular. They are scaled before inverting, since parameters can differ by many orders.
    lengths = np.diagonal(steps, axis1=1, axis2=2)[:, None, :]
    duals = np.linalg.inv(steps / lengths).transpose(0, 2, 1) / lengths
    return Walk(np.array(steps, order="C"), np.array(duals, order="C"))


def first_walk(prior: Prior) -> Walk:
    return _walk(np.array([np.diag(first_steps(prior))] * 2))


def rescaled(walk: Walk, counts: Floats) -> Walk:
    """For a Gaussian, a step of s standard deviations is accepted with probability (2 / pi) atan(2 / s)."""
    acceptance = (counts[ACCEPTED] + _BEST_ACCEPTANCE) / (counts[TRIED] + 1)
    growth = np.tan(math.pi / 2 * acceptance) / math.tan(math.pi / 2 * _BEST_ACCEPTANCE)
    return _walk(walk.steps * growth.clip(0.1, 10)[:, :, None])


def turned(walk: Walk, points: Floats) -> Walk:
    """The first basis stays the axes. The second follows the correlations within chains, (chain, draw, point)."""
    axes = np.diag(walk.steps[0])
    centred = (points - points.mean(axis=1, keepdims=True)).reshape(-1, len(axes))
    factor = covariance_factor(centred, np.ones(len(centred)), axes)
    return _walk(np.array([walk.steps[0], (factor * axes / np.diag(factor)).T]))


class PathSettings(PathCount, ChainLength):
    start: Literal["search", "prior"] | Start = "search"
    """Start from the best of several paths drawn towards the data, from one prior simulation, or at given values."""


@dataclass(frozen=True)
class PathState:
    groups: Floats  # rows as (group, chain, row). Only the chains of one group interact
    walk: Walk
    counts: Floats  # of random-walk steps in this window
    changes: Floats  # how often each time's state has changed in this window
    all_changes: Floats  # and since the burn-in
    paths: Floats  # whole rows, as (chain, draw, row), from every `path_thin` iterations
    path_thin: int
    window_length: int = 0
    turning: tuple[Floats, ...] = ()  # the points that the walk will be turned by


class PathChains(Chains[PathState]):
    def __init__(self, settings: PathSettings, problem: Problem, group_size: int = 1, **sweep: Any) -> None:
        """`sweep` has the fields of the `Sweep` that differ from plain Metropolis updates."""
        definition, self._search, self._group_size = problem.model.definition, settings.start != "prior", group_size
        self._given = {} if isinstance(settings.start, str) else given_values(problem, settings.start)
        times, state_size = definition.data.size // len(definition.outcome), len(definition.state_names)
        block_size, nothing = (times + 1) * state_size, np.zeros(0, np.int64)
        self.plain_sweep = Sweep(times, state_size, block_size, protocol.METROPOLIS_SWEEP, nothing, 0.0, math.inf)
        self.sweep = self.plain_sweep._replace(**sweep)
        super().__init__(settings, replace(problem, routine=self.sweep.routine), None, 0)
        self._paths = settings.paths
        # Thinning leaves between half of these and all.
        asked = 2 * math.ceil((settings.paths or 0) / self.chains)
        self.paths_each = max(2, default_path_count(times * state_size) // self.chains, asked)
        require_memory("algorithm.paths", self.chains * self.paths_each * block_size)
        require_memory("algorithm.chains", 4 * self.chains * TRIES_EACH * block_size)

    def rough_simulations(self) -> tuple[float, bool]:
        return self.lengths.rough_total + self.closing_cost, False

    def iteration_cost(self, current: PathState) -> int:
        return 1

    def tuning_points(self, burn_in: int) -> list[int]:
        return [number * burn_in // _WINDOWS for number in range(1, _WINDOWS + 1)]

    def launch(self, run: Run, pilots: None) -> PathState:
        prior, times = self.problem.prior, self.sweep.times
        rows = starting_rows(run, prior, self.sweep, self.chains, self._given, search=self._search)
        groups, no_paths = rows.reshape(-1, self._group_size, rows.shape[1]), np.empty((len(rows), 0, rows.shape[1]))
        counts = np.zeros((2, 2, prior.dimension))
        return PathState(groups, first_walk(prior), counts, np.zeros(times), np.zeros(times), no_paths, self.thin)

    def advance(self, run: Run, current: PathState, window: Window) -> tuple[PathState, Floats]:
        burning, paths, path_thin = window.start < 0, current.paths, current.path_thin
        # Dropping every other path keeps them evenly spaced and few, however long the chains turn out to be.
        while (window.start + window.length) // path_thin > self.paths_each:
            paths, path_thin = paths[:, 1::2], 2 * path_thin
        arguments = self.problem.prior, self.sweep, current.walk, window, 0 if burning else path_thin
        cost = window.length * self._group_size
        groups, counts, changes, *records = run.map(
            advance_groups, len(current.groups), *arguments, rows=(current.groups,), cost=cost, key=run.key("chains")
        )
        history, new_paths = (array.reshape(self.chains, *array.shape[2:]) for array in records)
        return replace(
            current,
            groups=groups,
            counts=current.counts + counts.sum(axis=0),
            changes=current.changes + changes.sum(axis=0),
            all_changes=current.all_changes + (0 if burning else changes.sum(axis=0)),
            paths=np.concatenate([paths, new_paths], axis=1),
            path_thin=path_thin,
            window_length=current.window_length + window.length,
        ), history

    def _tuned(self, current: PathState, window: int, recent: Floats) -> PathState:
        walk, turning = rescaled(current.walk, current.counts), current.turning
        if window in _TURNING_WINDOWS:
            turning = (*turning, recent[:, :, self.layout.point])
        if window >= _TURNING_WINDOWS[-1] and turning:
            walk, turning = turned(walk, np.concatenate(turning, axis=1)), ()
        return replace(current, walk=walk, turning=turning)

    def close_window(self, run: Run, current: PathState, tuning: int | None, recent: Any) -> tuple[PathState, Progress]:
        progress = {
            "acceptance_rate": current.counts[ACCEPTED].sum() / max(1, current.counts[TRIED].sum()),
            "state_acceptance_rate": current.changes.mean() / (self.chains * current.window_length),
        }
        current = current if tuning is None else self._tuned(current, tuning, recent)
        return replace(current, counts=0 * current.counts, changes=0 * current.changes, window_length=0), progress

    def _states(self, whole: Floats) -> States | None:
        whole = whole.reshape(-1, whole.shape[2])
        if not (count := len(whole) if self._paths is None else min(self._paths, len(whole))):
            return None
        whole = whole[np.arange(count) * len(whole) // count]
        paths = whole[:, -self.sweep.times * self.sweep.state_size :].reshape(count, self.sweep.times, -1)
        return States(self.problem.model.definition.state_names, paths, whole[:, self.layout.theta])

    def _assemble(self, rows: Floats, **fields: Any) -> Sample:
        details = {"log_prior": rows[:, LOG_PRIOR], "log_path_density": rows[:, LOG_LIKELIHOOD]}
        return Sample(rows[:, self.layout.theta], details=details, **fields)

    def finish(self, run: Run, current: PathState, rows: Floats) -> Sample:
        if len(stuck := np.flatnonzero(current.all_changes < _STUCK_SHARE * len(rows) * self.thin)):
            run.warn(
                f"The hidden state hardly ever changes at {len(stuck):,} of {self.sweep.times:,} times, first at row "
                f"{stuck[0] + 1}, so the posterior may be wrong. Its neighbours or its observation leave it too "
                "little room for updates of one state at a time. Use pmmh."
            )
        return self._assemble(rows, states=self._states(current.paths), chains=self.chains)

    def unfinished(self, run: Run, state: McmcState) -> Sample:
        groups = state.current.groups
        return self._assemble(groups.reshape(self.chains, -1), log_weight=np.zeros(self.chains))
