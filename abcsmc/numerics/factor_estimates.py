"""The density of one factor's draws, relative to the standard normal from which they were accepted.

Many factors are multiplied, so an error that all share is multiplied too. Hence the unbiased precision, and
a kernel estimate that keeps the draws' mean and covariance and is interpolated only as a ratio to their Gaussian.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from abcsmc.numerics.jit import Floats

MOST_KERNEL_DIMENSIONS = 3
# The grid's half width in standard deviations, and its cells for each bandwidth.
_GRID_REACH, _CELLS_PER_BANDWIDTH = 5.0, 1.5
_FILTER_REACH = 7.0
# This share of the estimate is the Gaussian, so that a gap between draws does not rule a value out.
_GAUSSIAN_SHARE = 1e-3


class Gaussian(NamedTuple):
    mean: Floats
    factor: Floats
    """The covariance's lower Cholesky factor."""

    def standardise(self, points: Floats) -> Floats:
        return (points - self.mean) @ np.linalg.inv(self.factor).T

    def restore(self, standard: Floats) -> Floats:
        return self.mean + standard @ self.factor.T

    @property
    def precision(self) -> Floats:
        inverse = np.linalg.inv(self.factor)
        return inverse.T @ inverse


class Quadratic(NamedTuple):
    """A log-likelihood: slope . z - z . curvature . z / 2, up to a constant."""

    slope: Floats
    curvature: Floats

    def at(self, points: Floats) -> Floats:
        return points @ self.slope - 0.5 * np.einsum("ij,ij->i", points @ self.curvature, points)


def fit_gaussian(draws: Floats) -> Gaussian:
    """The divisor makes the precision unbiased, since precisions are what is added up."""
    mean = draws.mean(axis=0)
    centred = draws - mean
    return Gaussian(mean, np.linalg.cholesky(centred.T @ centred / (len(draws) - draws.shape[1] - 2)))


def gaussian_ratio(draws: Floats) -> Quadratic:
    fit = fit_gaussian(draws)
    precision = fit.precision
    return Quadratic(precision @ fit.mean, precision - np.eye(len(precision)))


def _binned(places: Floats, cells: int) -> Floats:
    """Each draw's mass, shared linearly among the corners of its cell."""
    shape = (cells,) * places.shape[1]
    corner = places.astype(np.int64)
    first, shares = np.ravel_multi_index(tuple(corner.T), shape), (1 - (places - corner).T, (places - corner).T)
    mass = np.zeros(math.prod(shape))
    for offset in itertools.product((0, 1), repeat=len(shape)):
        weights = math.prod(shares[side][axis] for axis, side in enumerate(offset))
        mass += np.bincount(first + np.ravel_multi_index(offset, shape), weights, len(mass))
    return mass.reshape(shape)


def kernel_correction(draws: Floats, points: Floats, bandwidth: float) -> Floats:
    """At `points`: the log of the draws' kernel estimate over their Gaussian one."""
    fit, dimension = fit_gaussian(draws), draws.shape[1]
    spacing = bandwidth / _CELLS_PER_BANDWIDTH
    half = math.ceil(_GRID_REACH / spacing)
    # Drawn in by as much as the kernel then spreads them. Binning does a little of that spreading.
    places = fit.standardise(draws) * (math.sqrt(1 - bandwidth**2) / spacing)
    mass = _binned(places[(np.abs(places) < half).all(axis=1)] + half, 2 * half + 2)
    width = math.sqrt(_CELLS_PER_BANDWIDTH**2 - 1 / 6)
    smooth = ndimage.gaussian_filter(mass, width, mode="constant", truncate=_FILTER_REACH)
    axis = np.exp(-0.5 * ((np.arange(len(mass)) - half) * spacing) ** 2) * spacing / math.sqrt(2 * math.pi)
    gaussian = math.prod(np.ix_(*[axis] * dimension))
    ratio = np.log(_GAUSSIAN_SHARE + smooth / (len(draws) * gaussian))
    return ndimage.map_coordinates(ratio, fit.standardise(points).T / spacing + half, order=1, mode="nearest")
