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
)
from abcsmc.sampling.maximum.space import Space
from abcsmc.sampling.rows import layout_of, row_width

_EVALUATIONS, _EVALUATIONS_PER_COORDINATE = 500, 30
_BUDGET_SHARE = 0.3  # of what is left, for one batch of climbs
_ROUGH, _FINE = 1e-3, 1e-9  # the gains at which a climb ends
_NEAR_THE_BEST = 3.0  # climbs that end further below it are not finished finely
_FIRST_STEP, _STEP = 1e-4, 0.02  # of the curvature's differences: in strides, and then in the peak's own widths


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

    def _peak_near(self, run: Run, point: Floats) -> Peak:
        top, strides = self._climb(run, point[None], _FINE), self.space.strides
        own = np.abs(np.diag(self._curvature(run, top.points[0], _FIRST_STEP * strides)))
        curvature = self._curvature(run, top.points[0], _STEP / np.sqrt(np.maximum(own, strides**-2.0)))
        height, log_likelihood = float(top.log_density[0]), float(top.log_likelihood[0])
        shape = covariance_from(curvature, self.space.widest)
        return Peak(top.points[0], height, log_likelihood, 0.0, *shape, bool(top.converged[0]))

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
