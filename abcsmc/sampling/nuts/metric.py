"""The metric, as a map from whitened coordinates: a scale for each coordinate, and a stretch along some directions.

It is fitted to draws and to the gradients at them, by the least Fisher divergence from a standard normal (Seyboldt,
Carlson and Carpenter 2026). For a normal posterior that is exact as soon as there are more draws than dimensions.
"""

from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats

_MOST_DENSE = 64  # dimensions. Beyond that a direction must gain more to be worth its cost
_LEAST_GAIN_DENSE, _LEAST_GAIN = 1.1, 2.0  # as a ratio of variances
_MOST_DIRECTIONS = 128
_FAR_OUT = 6.0  # times the median size


class Metric(NamedTuple):
    centre: Floats
    scales: Floats
    directions: Floats
    """Orthonormal rows."""
    stretches: Floats

    def _stretched(self, rows: Floats, power: float) -> Floats:
        return rows + (rows @ self.directions.T * (self.stretches**power - 1)) @ self.directions

    def coloured(self, whitened: Floats) -> Floats:
        return self.centre + self.scales * self._stretched(whitened, 1)

    def whitened(self, points: Floats) -> Floats:
        return self._stretched((points - self.centre) / self.scales, -1)

    def whitened_slopes(self, slopes: Floats) -> Floats:
        return self._stretched(slopes * self.scales, 1)

    @property
    def sds(self) -> Floats:
        return self.scales * np.sqrt(1 + (self.stretches**2 - 1) @ self.directions**2)

    @property
    def log_volume(self) -> float:
        return float(np.log(self.scales).sum() + np.log(self.stretches).sum())


def diagonal_metric(centre: Floats, scales: Floats) -> Metric:
    return Metric(np.array(centre), np.array(scales), np.zeros((0, len(centre))), np.zeros(0))


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-15 * values[-1]) ** power @ vectors.T


def _covariance(spread: Floats, curvature: Floats) -> Floats:
    """The geometric mean of the draws' covariance and of the inverse of the gradients'."""
    root, inverse_root = _power(curvature, 0.5), _power(curvature, -0.5)
    return inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root


def covariance_root(gaps: Floats, slopes: Floats) -> Floats:
    """For many draws that are roughly white already."""
    return _power(_covariance(gaps.T @ gaps, slopes.T @ slopes), 0.5)


def tempering(slopes: Floats) -> Floats:
    """A factor for each row, so that one draw on a cliff does not decide the metric."""
    sizes = np.sqrt(np.mean((slopes / np.maximum(np.abs(slopes).mean(axis=0), 1e-300)) ** 2, axis=1))
    return np.minimum(1.0, _FAR_OUT * np.median(sizes) / np.maximum(sizes, 1e-300))[:, None]


def fit_metric(centre: Floats, gaps: Floats, slopes: Floats, ridge: float = 1e-6) -> Metric | None:
    """`gaps` are the draws less their mean, and `slopes` the gradients less theirs. None if some never moved."""
    with np.errstate(all="ignore"):
        factors = tempering(slopes)
        gaps, slopes = gaps * factors, slopes * factors
        scales = (np.mean(gaps**2, axis=0) / np.mean(slopes**2, axis=0)) ** 0.25
    if not (np.isfinite(scales).all() and scales.all()):
        return None
    (count, size), gaps, slopes = gaps.shape, gaps / scales, slopes * scales
    basis = np.eye(size) if size <= 2 * count else np.linalg.qr(np.vstack([gaps, slopes]).T)[0]
    floor = ridge * np.sum(gaps**2) / size * np.eye(basis.shape[1])
    spread, curvature = ((rows @ basis).T @ (rows @ basis) + floor for rows in (gaps, slopes))
    variances, vectors = np.linalg.eigh(_covariance(spread, curvature))
    gains = np.abs(np.log(np.maximum(variances, 1e-300)))
    kept = np.argsort(-gains, kind="stable")[:_MOST_DIRECTIONS]
    kept = kept[
        (gains[kept] > np.log(_LEAST_GAIN_DENSE if size <= _MOST_DENSE else _LEAST_GAIN)) & (variances[kept] > 0)
    ]
    return Metric(
        np.array(centre), scales, np.ascontiguousarray((basis @ vectors[:, kept]).T), np.sqrt(variances[kept])
    )
