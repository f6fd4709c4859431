"""Where chains begin: around the peaks that an optimiser reaches from many draws of the prior."""

from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.sampling.base import Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.gradients.optimiser import climb
from abcsmc.sampling.gradients.target import Target, evaluate
from abcsmc.sampling.kernels.independent import NothingFitsError
from abcsmc.sampling.nuts.metric import Metric, diagonal_metric, fit_metric

CLIMBS_PER_CHAIN, DRAWS_PER_CLIMB, MOST_EVALUATIONS = 5, 10, 400
_TOLERANCE = 0.01  # of the log density, since a start need only be near
_BUDGET_SHARE = 0.2
# Beside the heaviest peak's. Chains that cannot cross between peaks weigh them all alike, so a peak that is far from
# the heaviest gets one only if it is about as heavy. Any other is told of.
_LEAST_LOG_MASS, _LEAST_LOG_MASS_APART, _LEAST_LOG_MASS_TOLD = -2.5, -0.7, -4.5
_DISTINCT = 8.0  # sds between two peaks, in some coordinate
_LEAST_LOG_HEIGHT = -20.0  # less the dimension: so low a peak is not even weighed
_MOST_PROBES, _PROBE_STEP = 200, 1e-3
_WIDEST = 2.0  # a peak's greatest width, in the prior's scales
_SHRINKINGS = 8


class MissedPeak(NamedTuple):
    point: Floats
    share: float
    coordinate: int
    """That in which it is furthest from the chains."""


class Starts(NamedTuple):
    points: Floats
    metric: Metric
    missed: MissedPeak | None = None


def _shape_at(run: Run, target: Target, peak: Floats, scales: Floats) -> Metric:
    """The normal approximation, from how the gradient changes close by."""
    count = max(1, affordable(run, min(len(peak) + 4, _MOST_PROBES), 2))
    gaps = _PROBE_STEP * target.scales * run.rng().standard_normal((count, len(peak)))
    found = evaluate(run, target, np.vstack([peak, peak + gaps]))
    slopes, alive = (
        found.gradient[1:] - found.gradient[0] - gaps / (_WIDEST * scales) ** 2,
        found.log_density[1:] > -np.inf,
    )
    metric = fit_metric(peak, gaps[alive], slopes[alive], ridge=1e-10) if alive.sum() > 1 else None
    return metric or diagonal_metric(peak, 0.1 * target.scales)


def _gaps(shape: Metric, others: list[Metric]) -> Floats:
    """In sds, as (other, coordinate)."""
    return np.array([np.abs(shape.centre - other.centre) / np.maximum(shape.sds, other.sds) for other in others])


def _heavy(shapes: dict[int, Metric], masses: dict[int, float]) -> list[int]:
    """The climbs at whose ends a chain may begin."""
    top = max(masses.values())
    heaviest = [shapes[i] for i in masses if masses[i] > top + _LEAST_LOG_MASS_APART]
    near = (i for i in masses if _gaps(shapes[i], heaviest).max(axis=1).min() <= _DISTINCT)
    return [i for i in near if masses[i] > top + _LEAST_LOG_MASS]


def _missed_peak(shapes: dict[int, Metric], masses: dict[int, float], heavy: list[int]) -> MissedPeak | None:
    top = max(masses.values())
    for i in sorted((i for i in masses if masses[i] > top + _LEAST_LOG_MASS_TOLD), key=lambda i: -masses[i]):
        own = shapes[i]
        gaps = _gaps(own, [shapes[j] for j in heavy])
        if gaps.max(axis=1).min() > _DISTINCT:
            return MissedPeak(own.centre, 1 / (1 + np.exp(top - masses[i])), int(gaps.min(axis=0).argmax()))
    return None


def _far_apart(points: Floats, count: int) -> list[int]:
    """The first, and then each time the furthest from those chosen, so that every distinct peak gets a chain."""
    chosen = [0]
    while len(chosen) < min(count, len(points)):
        chosen.append(int(np.linalg.norm(points[:, None] - points[chosen], axis=2).min(axis=1).argmax()))
    return [chosen[chain % len(chosen)] for chain in range(count)]


def _scattered(run: Run, target: Target, shapes: list[Metric], heights: Floats) -> Floats:
    """A draw from each approximation, drawn in towards its peak until the density is about as it should be."""
    size, shares = len(target.scales), np.append(0.5 ** np.arange(_SHRINKINGS), 0.0)[:, None]
    tries = np.array([shape.coloured(shares * run.rng().standard_normal(size)) for shape in shapes])
    reached = evaluate(run, target, tries.reshape(-1, size)).log_density.reshape(len(shapes), -1)
    return tries[np.arange(len(shapes)), (reached > heights[:, None] - size - 5).argmax(axis=1)]


def _best_draws(run: Run, target: Target, draws: Floats, count: int) -> tuple[Floats, Floats]:
    """The best of each of `count` shares of the draws, with its log density."""
    heights = evaluate(run, target, draws, strict=True).log_density
    if not len(alive := np.flatnonzero(heights > -np.inf)):
        raise NothingFitsError(
            f"the likelihood was 0, or had no gradient, at all of {len(draws):,} starting points. "
            "Give values that fit the data as `start`, or narrow the prior."
        )
    best = [share[heights[share].argmax()] for share in np.array_split(alive, min(count, len(alive)))]
    return draws[best], heights[best]


def find_starts(run: Run, target: Target, draws: Floats, scales: Floats, chains: int, *, climbs: bool) -> Starts:
    """From the prior's `draws`. Without `climbs`, the chains begin at the best of these."""
    points, heights = _best_draws(run, target, draws, chains * (CLIMBS_PER_CHAIN if climbs else 1))
    if not climbs:
        shape = _shape_at(run, target, points[heights.argmax()], scales)
        return Starts(points[np.arange(chains) % len(points)], shape)
    if (most := int(min(MOST_EVALUATIONS, _BUDGET_SHARE * run.simulations_left() / len(points)))) > 2:
        points, heights, *_ = climb(
            run, target, points, np.minimum(scales, np.maximum(1, np.abs(points))), most, _TOLERANCE
        )
    high = np.flatnonzero(heights > heights.max() + _LEAST_LOG_HEIGHT - len(scales))
    shapes = {i: _shape_at(run, target, points[i], scales) for i in high.tolist()}
    masses = {i: heights[i] + shape.log_volume for i, shape in shapes.items()}
    heavy = sorted(_heavy(shapes, masses), key=lambda i: -heights[i])
    chosen = [heavy[i] for i in _far_apart(shapes[heavy[0]].whitened(points[heavy]), chains)]
    scattered = _scattered(run, target, [shapes[i] for i in chosen], heights[chosen])
    return Starts(scattered, shapes[heavy[0]], _missed_peak(shapes, masses, heavy))
