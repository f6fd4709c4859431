"""The maximum of an exact likelihood, by its gradient."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.expressions.graph import Node
from abcsmc.sampling.base import Run, Sample
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.gradients.building import build_target
from abcsmc.sampling.gradients.optimiser import Climbed, climb
from abcsmc.sampling.gradients.target import evaluate
from abcsmc.sampling.likelihood import Estimator
from abcsmc.sampling.maximum.exact_profiles import trace_profiles
from abcsmc.sampling.maximum.search import (
    DRAWS_PER_START,
    Ends,
    Peak,
    Profile,
    Search,
    best_of_shares,
    covariance_from,
    root_of,
)
from abcsmc.sampling.maximum.space import Space
from abcsmc.sampling.rows import layout_of, row_width

_EVALUATIONS, _EVALUATIONS_PER_COORDINATE = 500, 30
_BUDGET_SHARE = 0.3  # of what is left, for one batch of climbs
_ROUGH, _FINE = 1e-3, 1e-9  # the gains at which a climb ends
_NEAR_THE_BEST = 3.0  # climbs that end further below it are not finished finely
_FIRST_STEP, _STEP = 1e-4, 0.02  # of the curvature's differences: in strides, and then in the peak's own widths
_NEAR, _SECANT_ROUNDS = 0.125, 10  # the first is in widths


class Climbing(Search):
    default_starts, draws, tolerance, method = 60, 4000, 0.01, "gradient"

    def __init__(self, space: Space, estimator: Estimator, paths: int) -> None:
        super().__init__(space, estimator)
        self._model, self._paths = estimator.problem.model, paths
        self._target = build_target(self._model, space.graph, space.scales, space.term)
        self._most = _EVALUATIONS + _EVALUATIONS_PER_COORDINATE * len(space.names)

    def rough_simulations(self, starts: int, profiles: int) -> float:
        return starts * DRAWS_PER_START + (starts + 16 * profiles) * (10 + 3 * len(self.space.names))

    def _climb(self, run: Run, points: Floats, tolerance: float) -> Climbed:
        most = max(4, int(min(self._most, _BUDGET_SHARE * run.simulations_left() / len(points))))
        return climb(run, self._target, points, self.space.strides, most, tolerance)

    def from_starts(self, run: Run, starts: int) -> Ends:
        draws = self.space.drawn(starts * DRAWS_PER_START, run.key("starts"))
        points = best_of_shares(draws, evaluate(run, self._target, draws, strict=True).log_density, starts)
        points, heights = (np.array(each) for each in self._climb(run, points, _ROUGH)[:2])

        def climb_again(which: np.ndarray, begin: Floats, tolerance: float) -> None:
            if len(places := np.flatnonzero(which)):
                found = self._climb(run, begin[places], tolerance)
                better = found.log_density > heights[places]
                points[places[better]], heights[places[better]] = found.points[better], found.log_density[better]

        released = self.space.released(points)
        climb_again((released != points).any(axis=1), released, _ROUGH)
        climb_again(heights > heights.max() - _NEAR_THE_BEST, points, _FINE)
        return Ends(points, heights, np.zeros(len(heights)))

    def _curvature(self, run: Run, point: Floats, steps: Floats) -> Floats:
        """From one side only, where the other is impossible."""
        found = evaluate(run, self._target, point + np.vstack([np.diag(steps), -np.diag(steps), 0 * steps]))
        alive = (found.log_density[:-1] > -np.inf).reshape(2, -1, 1)
        above, below = np.where(alive, found.gradient[:-1].reshape(2, len(steps), -1), found.gradient[-1])
        return (below - above) / (steps[:, None] * np.maximum(alive.sum(axis=0), 1))

    def _corners(self, run: Run, point: Floats, height: float, curvature: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates in which the peak does not fall as its curvature says, and those of them that end in a cliff.

        An absolute value or a threshold makes a corner, at which the curvature is 0 or huge however wide the peak is.
        """
        least = self.space.widest**-2.0
        own = np.nan_to_num(np.diag(curvature))
        widths = np.diag(np.maximum(own, least) ** -0.5)
        moves = np.vstack([sign * share * widths for share in (1, _NEAR) for sign in (-1, 1)])
        far, near = height - evaluate(run, self._target, point + moves).log_density.reshape(2, 2, -1)
        # A parabola falls by 1/2 at one width. A plateau that leads to a bound falls on one side only.
        is_sharper = (near.min(axis=0) > 2 * _NEAR**2) & np.isfinite(near).any(axis=0)
        is_blunter = (far.max(axis=0) < 0.15) & (own > least)
        return is_sharper | is_blunter, is_sharper & np.isinf(near).any(axis=0)

    def _across_corners(self, run: Run, point: Floats, curvature: Floats, which: np.ndarray) -> Floats:
        """With the rows and columns of these coordinates from the change of the gradient across the whole peak."""
        curvature, block, widest = curvature.copy(), np.ix_(which, which), self.space.widest[which]
        frame = np.diag(0.1 * self.space.strides[which])
        for _ in range(_SECANT_ROUNDS):
            moves = frame.T @ np.eye(len(point))[which]
            found = evaluate(run, self._target, point + np.vstack([moves, -moves]))
            alive = (found.log_density > -np.inf).reshape(2, -1, 1)
            if not alive.any(axis=0).all():
                frame = frame / 4
                continue
            above, below = np.where(alive, found.gradient.reshape(2, len(moves), -1), 0)  # a cliff is a mirror
            rows = np.linalg.solve(frame.T, (below - above) / alive.sum(axis=0))
            curvature[:, which], curvature[which] = rows.T, rows
            frame = root_of(covariance_from(curvature[block], widest)[0])
        return curvature

    def _peak_near(self, run: Run, point: Floats) -> Peak:
        top, strides = self._climb(run, point[None], _FINE), self.space.strides
        own = np.abs(np.diag(self._curvature(run, top.points[0], _FIRST_STEP * strides)))
        curvature = self._curvature(run, top.points[0], _STEP / np.sqrt(np.maximum(own, strides**-2.0)))
        height, log_likelihood = float(top.log_density[0]), float(top.log_likelihood[0])
        corners, cliffs = self._corners(run, top.points[0], height, curvature)
        if corners.any():
            curvature = self._across_corners(run, top.points[0], curvature, corners)
        shape, edges = covariance_from(curvature, self.space.widest), tuple(np.flatnonzero(cliffs).tolist())
        return Peak(top.points[0], height, log_likelihood, 0.0, *shape, bool(top.converged[0]), cliffs=edges)

    def peak(self, run: Run, ends: Ends) -> Peak:
        return self._peak_near(run, ends.points[ends.heights.argmax()])

    def profiles(self, run: Run, ends: Ends, peak: Peak, wanted: Mapping[str, Node]) -> dict[str, Profile]:
        return trace_profiles(run, self._model, self.space, ends, peak, wanted, self._most)

    def higher_peak(self, run: Run, peak: Peak, profiles: Mapping[str, Profile]) -> Peak | None:
        highest = max(profiles.values(), key=lambda profile: profile.heights.max())
        return self._peak_near(run, highest.best) if highest.heights.max() > peak.height + self.tolerance else None

    def sample(self, run: Run, points: Floats) -> Sample:
        sample, prior = Sample(self.space.theta(points), np.zeros(len(points))), self.space.prior.table
        if not (count := affordable(run, self._paths, 1)):
            return sample
        found = evaluate(run, self._target, points[:count])
        if not len(theta := found.theta[found.log_density > -np.inf]):
            return sample
        rows = np.zeros((len(theta), row_width(prior, 1)))
        rows[:, layout_of(prior).theta] = theta
        return replace(sample, states=self._estimator.finish(run, self._estimator.build(run), rows).states)
