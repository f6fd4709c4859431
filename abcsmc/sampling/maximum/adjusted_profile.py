"""The interval of a profile that has Monte Carlo error (Ionides, Bretó, Park, Smith and King 2017)."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.sampling.maximum.search import CHI_SQUARED

_SPAN, _FEWEST_NEIGHBOURS, _GRID = 0.75, 6, 401


class Adjusted(NamedTuple):
    grid: Floats
    smoothed: Floats
    cut: float
    low: float
    high: float
    """NaN where the curve is still above the cut at the last point."""


def _quadratic_near(at: float, places: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The coefficients of 1, x and x², with x measured from `at`, and their covariance. The weights are tricubic."""
    gaps = places - at
    reach = 1.001 * np.sort(np.abs(gaps))[min(max(int(_SPAN * len(gaps)), _FEWEST_NEIGHBOURS), len(gaps)) - 1]
    weights, design = np.clip(1 - np.abs(gaps / reach) ** 3, 0, None) ** 3, np.vander(gaps, 3, increasing=True)
    solution = np.linalg.pinv(design.T * weights @ design) @ design.T * weights
    coefficients = solution @ heights
    # The weights say what is near, and not what is precise: every point has the same noise.
    freedom = weights @ ((np.eye(len(gaps)) - design @ solution) ** 2).sum(axis=1)
    noise = weights @ (heights - design @ coefficients) ** 2 / max(freedom, 1e-9)
    return coefficients, noise * solution @ solution.T


def adjusted_profile(places: Floats, heights: Floats) -> Adjusted:
    grid = np.linspace(places.min(), places.max(), _GRID)
    smoothed = np.array([_quadratic_near(at, places, heights)[0][0] for at in grid])
    (_, slope, bend), covariance = _quadratic_near(grid[top := int(smoothed.argmax())], places, heights)
    if bend < -2 * math.sqrt(covariance[2, 2]) and 0 < top < _GRID - 1:
        by_coefficient = np.array([0.0, -1 / (2 * bend), slope / (2 * bend**2)])  # of the peak's place
        depth = CHI_SQUARED * (0.5 - bend * by_coefficient @ covariance @ by_coefficient)
    else:  # no peak stands out, so what is uncertain is the top's height
        depth = CHI_SQUARED / 2 + 2 * math.sqrt(covariance[0, 0])
    inside = np.flatnonzero(smoothed > (cut := float(smoothed[top] - depth)))

    def end(last: int, beyond: int) -> float:
        return (
            float(np.interp(cut, smoothed[[beyond, last]], grid[[beyond, last]])) if 0 <= beyond < _GRID else math.nan
        )

    return Adjusted(grid, smoothed, cut, end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1))
