"""The maximum of a likelihood that a particle filter estimates.

Iterated filtering finds the peak. A quadratic that is fitted to plain filters around it gives its shape, and refines
its place. Every height that is reported comes from plain filters too, since iterated filtering's own are biased.
"""

import math
from collections.abc import Mapping

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import SimulatorError
from abcsmc.expressions.graph import Node
from abcsmc.numerics.weights import log_sum
from abcsmc.priors.prior import point_of
from abcsmc.sampling.base import Run, Sample
from abcsmc.sampling.kernels.metropolis import estimate_again
from abcsmc.sampling.kernels.pseudo_marginal import variance_of_logs
from abcsmc.sampling.likelihood import Estimator
from abcsmc.sampling.maximum.iterated_filtering import iterate, plan_for
from abcsmc.sampling.maximum.noisy_profiles import PROFILE_POINTS, NoisyProfile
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
from abcsmc.sampling.rows import LOG_LIKELIHOOD, layout_of, row_width

_SWARM, _PASSES, _FIRST_STEP, _LAST_STEP = 300, 40, 0.6, 0.04  # the steps are in strides
_PROFILE_PASS_SHARE, _PROFILE_STEPS = 0.4, (0.8, 0.2)  # these are in sds of the normal approximation
_FILTER, _LARGEST_FILTER, _VARIANCE = 1000, 10_000, 0.012  # particles, and the log estimate's variance that sets them
_REPEATS, _PROFILE_REPEATS, _FINAL_REPEATS = 8, 4, 40
_FALL, _WIDTH_ROUNDS, _SURFACE_ROUNDS, _POINTS_PER_TERM, _RADIUS = 1.0, 8, 4, 6, 1.8
_RIDGE_STEPS, _RIDGE_PROBES, _RIDGE_RADIUS, _RIDGE_GAIN, _MOMENTUM = 20, 4, 0.5, 0.6, 0.8
_CLEARLY_HIGHER = 1.0
_ESS = 16.0  # the draws share their centre's error, which is taken to be a quarter of an sd


class Filtering(Search):
    default_starts, draws, tolerance, method = 8, 1000, 0.5, "iterated filtering"

    def __init__(self, space: Space, estimator: Estimator, particles: int | None, passes: int | None) -> None:
        super().__init__(space, estimator)
        self._particles, self._passes = particles, passes or _PASSES

    def rough_simulations(self, starts: int, profiles: int) -> float:
        each_point = _PROFILE_PASS_SHARE * self._passes + _PROFILE_REPEATS
        return starts * (DRAWS_PER_START + self._passes + _REPEATS) + profiles * PROFILE_POINTS * each_point

    def _rows(self, run: Run, points: Floats) -> Floats:
        prior = self.space.prior.table
        rows, layout = np.zeros((len(points), row_width(prior, self._estimator.payload_size))), layout_of(prior)
        rows[:, layout.theta] = self.space.theta(points)
        rows[:, layout.point] = point_of(prior, rows[:, layout.theta])
        return rows

    def _estimates(self, run: Run, points: Floats, size: int, repeats: int = 1) -> Floats:
        """Of the heights, as (point, repeat)."""
        rows = np.repeat(self._rows(run, points), repeats, axis=0)
        logs = estimate_again(run, self._estimator.build(run).resized(size), rows)[:, LOG_LIKELIHOOD]
        return logs.reshape(-1, repeats) + self.space.at([self.space.term], points)

    def _heights(self, run: Run, points: Floats, size: int, repeats: int) -> tuple[Floats, Floats]:
        """The logs of the mean estimates, and their errors."""
        logs = self._estimates(run, points, size, repeats)
        heights = np.array([log_sum(own) for own in logs]) - math.log(repeats)
        return heights, np.sqrt(variance_of_logs(logs) / repeats)

    def from_starts(self, run: Run, starts: int) -> Ends:
        draws, swarm = self.space.drawn(starts * DRAWS_PER_START, run.key("starts")), self._particles or _SWARM
        points = best_of_shares(draws, self._estimates(run, draws, swarm)[:, 0], starts)
        steps = np.geomspace(_FIRST_STEP, _LAST_STEP, self._passes)
        points = iterate(run, plan_for(self.space, self._estimator.build(run), swarm, steps), points)
        heights, errors = self._heights(run, points, self._particles or _FILTER, _REPEATS)
        if heights.max() == -math.inf:
            raise SimulatorError("every search ended where the filter's estimate is 0. Raise `filter_particles`.")
        return Ends(points, heights, errors)

    def _widths(self, run: Run, point: Floats, size: int, fall: float) -> Floats:
        """How far each coordinate alone can go before the height has fallen by about `fall`."""
        widths = 0.2 * self.space.strides
        top = self._heights(run, point[None], size, _REPEATS)[0]
        for _ in range(_WIDTH_ROUNDS):
            around = self._estimates(run, point + np.vstack([np.diag(widths), -np.diag(widths)]), size)
            falls = np.clip((top - around.reshape(2, -1).mean(axis=0)) / fall, 0.25, 25)
            widths = np.minimum(widths / np.sqrt(falls), self.space.widest)
            if ((falls < 2) & ((falls > 0.5) | (widths == self.space.widest))).all():
                break
        return widths

    def _surface(self, run: Run, centre: Floats, frame: Floats, size: int) -> tuple[Floats, Floats] | None:
        """The slope and the curvature of a quadratic, in the `frame`'s units, from filters in a ball about `centre`."""
        dimension, rng = len(centre), run.rng()
        upper = np.triu_indices(dimension)
        gaps = rng.standard_normal((_POINTS_PER_TERM * (len(upper[0]) + dimension + 3) // 2, dimension))
        gaps *= _RADIUS * rng.random((len(gaps), 1)) ** (1 / 3) / np.linalg.norm(gaps, axis=1, keepdims=True)
        gaps = np.vstack([gaps, -gaps, np.zeros((_POINTS_PER_TERM, dimension))])
        heights = self._estimates(run, centre + gaps @ frame.T, size)[:, 0]
        design = np.column_stack([np.ones(len(gaps)), gaps, gaps[:, upper[0]] * gaps[:, upper[1]]])
        if (alive := heights > -np.inf).sum() < 2 * design.shape[1]:
            return None
        terms, halves = np.linalg.lstsq(design[alive], heights[alive])[0], np.zeros((dimension, dimension))
        halves[upper] = terms[1 + dimension :]
        return terms[1 : 1 + dimension], -(halves + halves.T)

    def _along_ridge(self, run: Run, start: Floats, frame: Floats, size: int) -> Floats:
        """Short steps uphill, with momentum. They follow a curved ridge, which a quadratic takes for a peak."""
        rng, dimension = run.rng(), len(start)
        path, velocity = [start], np.zeros(dimension)
        for _ in range(_RIDGE_STEPS):
            turns = np.linalg.qr(rng.standard_normal((_RIDGE_PROBES, dimension, dimension)))[0].reshape(-1, dimension)
            ahead, gaps = path[-1] + frame @ (_MOMENTUM * velocity), _RIDGE_RADIUS * turns @ frame.T
            heights = self._estimates(run, ahead + np.vstack([gaps, -gaps]), size).reshape(2, -1)
            if not np.isfinite(heights).all():
                break
            slope = (heights[0] - heights[1]) @ turns / (2 * _RIDGE_RADIUS * _RIDGE_PROBES)
            velocity = _MOMENTUM * velocity + _RIDGE_GAIN * slope / max(1.0, float(np.linalg.norm(slope)))
            path.append(path[-1] + frame @ velocity)
        return np.mean(path[-_RIDGE_STEPS // 3 :], axis=0)

    def _peak_near(self, run: Run, start: Floats) -> Peak:
        size = self._particles or _FILTER
        variance = float(variance_of_logs(self._estimates(run, start[None], size, _FINAL_REPEATS))[0])
        tuned = self._particles or int(np.clip(size * variance / _VARIANCE, _FILTER, _LARGEST_FILTER))
        rough = self._particles or max(_FILTER, tuned // 3)
        # The ball must be wide enough for the fall across it to stand out from the noise.
        spread = max(1.0, 2 * math.sqrt(variance * size / rough)) ** 0.5
        centre, frame = start, np.diag(self._widths(run, start, rough, _FALL * spread**2)) / math.sqrt(2 * _FALL)
        covariance, is_flat = frame @ frame.T / spread**2, np.ones(len(start), bool)
        for _ in range(_SURFACE_ROUNDS):
            if not (surface := self._surface(run, centre, frame, rough)):
                frame = frame / 2
                continue
            sizes, directions = np.linalg.eigh(surface[1])
            bending = directions * np.maximum(sizes, spread**2 / 9) @ directions.T  # a frame grows threefold at most
            step, inverse = np.linalg.solve(bending, surface[0]), np.linalg.inv(frame)
            centre = centre + frame @ step / max(1.0, float(np.linalg.norm(step)) / _RADIUS)
            covariance, is_flat = covariance_from(inverse.T @ bending @ inverse, self.space.widest)
            frame = spread * root_of(covariance)
        # On a curved ridge the quadratic can lead astray, so the search's own end is kept unless it is beaten.
        rivals = np.array([start, centre])
        best = rivals[self._heights(run, rivals, tuned, _REPEATS)[0].argmax()]
        rivals = np.array([best, self._along_ridge(run, best, frame, tuned)])
        heights, errors = self._heights(run, rivals, tuned, 2 * _REPEATS)
        best = rivals[int(heights[1] > heights[0] - math.hypot(*errors))]
        (height,), (error,) = self._heights(run, best[None], tuned, _FINAL_REPEATS)
        log_likelihood = height - self.space.value(self.space.term, best)
        return Peak(best, float(height), float(log_likelihood), float(error), covariance, is_flat, True, rough)

    def peak(self, run: Run, ends: Ends) -> Peak:
        return self._peak_near(run, ends.points[ends.heights.argmax()])

    def _profile(self, run: Run, peak: Peak, node: Node) -> Profile:
        space = self.space
        steps = np.geomspace(*_PROFILE_STEPS, math.ceil(_PROFILE_PASS_SHARE * self._passes))
        plan = plan_for(space, self._estimator.build(run), self._particles or _SWARM, steps, node)
        plan = plan._replace(strides=np.minimum(np.sqrt(np.diag(peak.covariance)), _FIRST_STEP * space.strides))

        def search(starts: Floats, aims: Floats) -> Ends:
            ends = iterate(run, plan, starts, aims) if len(peak.point) > 1 else starts
            ends = np.where(np.isfinite(ends), ends, starts)
            return Ends(ends, *self._heights(run, ends, peak.filter_size, _PROFILE_REPEATS))

        return NoisyProfile(space, peak, node, search).traced()

    def profiles(self, run: Run, ends: Ends, peak: Peak, wanted: Mapping[str, Node]) -> dict[str, Profile]:
        """One at a time, so that adding a name to `profile` changes none of the others."""
        name, node = next(iter(wanted.items()))
        return {name: self._profile(run, peak, node)}

    def higher_peak(self, run: Run, peak: Peak, profiles: Mapping[str, Profile]) -> Peak | None:
        (profile,) = profiles.values()
        if profile.curve[1].max() < peak.height + _CLEARLY_HIGHER + 2 * peak.error:
            return None
        other = self._peak_near(run, profile.best)
        return other if other.height > peak.height else None

    def sample(self, run: Run, points: Floats) -> Sample:
        rows = self._rows(run, points)
        keys = rows[:, layout_of(self.space.prior.table).payload]
        keys[:] = np.random.default_rng(run.key("paths")).integers(1, 2**52, keys.shape)
        record = self._estimator.build(run).resized(self._particles or _SWARM)
        found = self._estimator.finish(run, record, rows, log_weight=np.zeros(len(rows)))
        return Sample(found.theta, found.log_weight, states=found.states, outputs=found.outputs, ess_limit=_ESS)
