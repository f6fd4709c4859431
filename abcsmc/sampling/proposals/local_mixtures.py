"""Mixtures that put a Gaussian on each point of a weighted sample, or on each of some patches of it."""

import math

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import Mixture, build_mixture, covariance_factor
from abcsmc.sampling.proposals.mixture_fit import PRIOR_SHARE, reduced
from abcsmc.sampling.proposals.spread import whiten

_PATCHES = 48
_POINTS_PER_PARAMETER, _FEWEST_POINTS = 15, 80  # in a patch, which then has a shape and is still local


def global_mixture(points: Floats, weights: Floats, fallback: Floats, rng: np.random.Generator) -> Mixture:
    """Each with twice the covariance of the whole sample (Beaumont et al. 2009)."""
    factor = math.sqrt(2) * covariance_factor(points, weights, fallback)
    points, weights = reduced(points, weights, rng)
    return build_mixture(weights, points, factor[None], PRIOR_SHARE)


def local_mixture(points: Floats, weights: Floats, fallback: Floats, rng: np.random.Generator) -> Mixture:
    """Each with twice the covariance of its nearest neighbours, which follows a curved posterior."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    points, weights = reduced(points, weights, rng)
    count, dimension = points.shape
    whole = covariance_factor(points, weights, fallback)
    whitened = whiten(points - points[0], whole)
    neighbours = min(count, max(count // 10, 10 * dimension))
    gaps = whitened[KDTree(whitened).query(whitened, k=range(1, neighbours + 1))[1]] - whitened[:, None]
    # Measured from the point itself, so that one at the sample's edge gets a wider step.
    covariances = gaps.transpose(0, 2, 1) @ gaps / neighbours
    ridge = (np.trace(covariances, axis1=1, axis2=2) / neighbours + (count <= dimension) + 1e-12)[:, None, None]
    factors = whole @ np.linalg.cholesky(2 * covariances + ridge * np.eye(dimension))
    return build_mixture(weights, points, factors, PRIOR_SHARE)


def patches(
    points: Floats, weights: Floats, fallback: Floats, units: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The means and Cholesky factors of the neighbours of each of some of the points."""
    whitened = whiten(points, covariance_factor(points, weights, fallback), units)
    size, means, factors = max(_FEWEST_POINTS, _POINTS_PER_PARAMETER * points.shape[1]), [], []
    for centre in rng.choice(whitened, _PATCHES, p=weights / weights.sum()):
        near = np.argsort(((whitened - centre) ** 2).sum(axis=1), kind="stable")[:size]
        means.append(np.average(points[near], axis=0, weights=weights[near]))
        factors.append(covariance_factor(points[near], weights[near], fallback))
    return np.array(means), np.array(factors)
