"""The interval of a profile that has Monte Carlo error (Ionides, Bretó, Park, Smith and King 2017).

Their smoother suits a profile that is nearly a parabola. One that levels off on one side is far from that, so
cross-validation chooses the axis on which to smooth it, and the span.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.sampling.maximum.search import CHI_SQUARED

_SPANS, _FEWEST_NEIGHBOURS, _GRID = (0.75, 0.5, 0.3), 7, 401
_BENDS = (1.5, 3.0, 6.0, 12.0, 24.0)  # the log of how much more an axis stretches one end than the other
_CLEARLY_BETTER = 1.15  # in error: what another axis, or each shorter span, must gain
_TELLING = 4.0  # points further below the top say little of the interval
_SHORTEST_REACH = 0.02  # of the axis. Points that it squeezes together are repeats, and have no shape


class Adjusted(NamedTuple):
    grid: Floats
    smoothed: Floats
    cut: float
    low: float
    high: float
    """NaN where the curve is still above the cut at the last point."""


def _quadratic_near(at: float, places: Floats, heights: Floats, span: float) -> tuple[Floats, Floats]:
    """The coefficients of 1, x and x², with x measured from `at`, and their covariance. The weights are tricubic."""
    gaps = places - at
    furthest = np.sort(np.abs(gaps))[min(max(int(span * len(gaps)), _FEWEST_NEIGHBOURS), len(gaps)) - 1]
    gaps = gaps / max(1.001 * furthest, _SHORTEST_REACH)
    weights, design = np.clip(1 - np.abs(gaps) ** 3, 0, None) ** 3, np.vander(gaps, 3, increasing=True)
    solution = np.linalg.pinv(design.T * weights @ design, 1e-5) @ design.T * weights
    coefficients = solution @ heights
    # The weights say what is near, and not what is precise: every point has the same noise.
    freedom = weights @ ((np.eye(len(gaps)) - design @ solution) ** 2).sum(axis=1)
    noise = weights @ (heights - design @ coefficients) ** 2 / max(freedom, 1e-9)
    return coefficients, noise * solution @ solution.T


def _axes(fine: Floats, values: Floats | None) -> Iterator[Floats]:
    """Each rises from 0 to 1 over the `fine` places. The first is the places themselves."""
    yield (even := np.linspace(0, 1, len(fine)))
    if values is not None and np.isfinite(values).all() and (np.diff(values) >= 0).all() and np.ptp(values):
        yield (values - values[0]) / np.ptp(values)
    for bend in (*_BENDS, *np.negative(_BENDS)):
        yield np.expm1(bend * even) / math.expm1(bend)


def _held_out_error(along: Floats, heights: Floats, span: float) -> float:
    """By roots, so that a noisy stretch does not decide. The outermost points could only be extrapolated to."""
    telling = (heights > -_TELLING) & (along > along.min()) & (along < along.max())
    misses = [
        _quadratic_near(along[i], np.delete(along, i), np.delete(heights, i), span)[0][0] - heights[i]
        for i in np.flatnonzero(telling)
    ]
    return float(np.sqrt(np.abs(misses)).sum() ** 2)


def adjusted_profile(places: Floats, heights: Floats, value_at: Callable[[Floats], Floats] | None = None) -> Adjusted:
    """`value_at` gives the quantity itself, which is often the best axis: near a bound its profile has no plateau."""
    fine, highest = np.linspace(places.min(), places.max(), 10 * _GRID), heights.max()
    heights, axes = heights - highest, list(_axes(fine, value_at(fine) if value_at else None))

    def doubt(choice: tuple[int, int]) -> float:
        error = _held_out_error(np.interp(places, fine, axes[choice[0]]), heights, _SPANS[choice[1]])
        return error * _CLEARLY_BETTER ** (bool(choice[0]) + choice[1])

    chosen = min(product(range(len(axes)), range(len(_SPANS))), key=doubt)
    axis, span = axes[chosen[0]], _SPANS[chosen[1]]
    along, grid = np.interp(places, fine, axis), np.linspace(0, 1, _GRID)
    smoothed = highest + np.array([_quadratic_near(at, along, heights, span)[0][0] for at in grid])
    (_, slope, bend), covariance = _quadratic_near(grid[top := int(smoothed.argmax())], along, heights, span)
    depth = CHI_SQUARED / 2 + 2 * math.sqrt(covariance[0, 0])  # if no peak stands out, the top's height is uncertain
    if bend < -2 * math.sqrt(covariance[2, 2]) and 0 < top < _GRID - 1:
        by_coefficient = np.array([0.0, -1 / (2 * bend), slope / (2 * bend**2)])  # of the peak's place
        depth = min(depth, CHI_SQUARED * (0.5 - bend * by_coefficient @ covariance @ by_coefficient))
    inside = np.flatnonzero(smoothed > (cut := float(smoothed[top] - depth)))

    def end(last: int, beyond: int) -> float:
        if not 0 <= beyond < _GRID:
            return math.nan
        return float(np.interp(np.interp(cut, smoothed[[beyond, last]], grid[[beyond, last]]), axis, fine))

    ends = end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1)
    return Adjusted(np.interp(grid, axis, fine), smoothed, cut, *ends)
