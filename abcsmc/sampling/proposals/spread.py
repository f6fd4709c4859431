"""The spread of a sample, or failing that of the prior, in which proposals measure their steps."""

import numpy as np

from abcsmc.distributions.transforms import unconstrain_points
from abcsmc.numerics.jit import Floats
from abcsmc.priors.prior import Prior, draw_prior

_FALLBACK_SHARE = 0.02  # of the prior's interquartile range: small, since a collapsed sample is a narrow one
_FIRST_STEP = 5.0  # in fallback spreads


def fallback_spread(prior: Prior, scales: Floats | None = None) -> Floats:
    """A step size for a coordinate in which a sample has collapsed: a small share of the prior's spread."""
    draws = draw_prior(prior, 200, key=0)
    points = draws.points[draws.log_density > -np.inf]
    points = np.sort(points if scales is None else unconstrain_points(scales, points)[0], axis=0)
    low, high = points[len(points) // 4], points[3 * len(points) // 4]
    return np.where(high > low, _FALLBACK_SHARE * (high - low), 1.0)


def first_steps(prior: Prior) -> Floats:
    """For a walk along one axis at a time, before any tuning."""
    return _FIRST_STEP * fallback_spread(prior)


def whiten(points: Floats, factor: Floats, units: Floats | None = None) -> np.ndarray:
    """Divide out a Cholesky factor. Both are first put in `units`, since parameters can differ by many orders."""
    units = np.diag(factor) if units is None else units
    return np.linalg.solve(factor / units[:, None], (points / units).T).T
