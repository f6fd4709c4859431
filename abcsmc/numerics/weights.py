"""Weighted samples: normalising, resampling, quantiles and honest Monte Carlo error."""

import numpy as np
from numpy.typing import ArrayLike

from abcsmc.arrays import Floats as Floats
from abcsmc.arrays import Integers


def log_sum(log_values: Floats) -> float:
    top = log_values.max(initial=-np.inf)
    return float(top + np.log(np.exp(log_values - top).sum())) if np.isfinite(top) else float(top)


def normalise(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Floats, families: Integers | None = None) -> float:
    """Kish's effective sample size. The members of a family, such as copies of a particle, count as one."""
    if families is not None:
        weights = np.bincount(families, weights).astype(np.float64, copy=False)
    total = weights.sum()
    return float(total**2 / (weights @ weights)) if total > 0 else 0.0


def systematic_resample(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Indices in ascending order, in time linear in their number."""
    edges = np.cumsum(weights)
    drawn_so_far = np.minimum((edges / edges[-1] * count + rng.random()).astype(np.int64), count)
    return np.repeat(np.arange(len(weights)), np.diff(drawn_so_far, prepend=0))


def weighted_quantiles(values: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    order = np.argsort(values)
    edges = np.cumsum(weights[order])
    return values[order[np.searchsorted(edges, np.asarray(levels) * edges[-1]).clip(max=len(values) - 1)]]


def weighted_ranks(values: Floats, weights: Floats) -> Floats:
    """The share of the weight below each value, counting half of its ties."""
    _, level = np.unique(values, return_inverse=True)
    mass = np.bincount(level, weights) / weights.sum()
    return (np.cumsum(mass) - mass / 2)[level]


def effective_size_of_mean(values: Floats, weights: Floats, lineage: Integers) -> float:
    """How many independent draws would estimate the mean of `values` as well as this sample does.

    Column 0 of `lineage` numbers the distinct particles, and column k their ancestors k resamplings back.
    Relatives are correlated even after they have moved, so the variance of the mean is taken between
    families, at whichever depth makes it largest (Chan and Lai 2013; Olsson and Douc 2019).
    """
    weights = weights / weights.sum()
    centred = values - values[0]  # so that a constant gives exactly 0, and not rounding that looks correlated
    centred -= weights @ centred
    variance = weights @ centred**2
    size = effective_size(weights, lineage[:, 0])
    for families in lineage.T:
        count = effective_size(weights, families)
        if count < 1.01:  # one family has no spread to measure
            break
        totals = np.bincount(families, weights * centred)
        if (error := (totals @ totals) * count / (count - 1)) > 0:
            size = min(size, max(1.0, variance / error))
    return float(size)


def squared_gaps(points: Floats, weights: Floats) -> Floats:
    """From each column's mean, for weights that sum to one. The largest is 1, so that powers cannot overflow."""
    gaps = points - weights @ points
    return (gaps / np.maximum(np.abs(gaps).max(axis=0), np.finfo(float).tiny)) ** 2


def kurtosis(points: Floats, weights: Floats) -> Floats:
    """Of each column. A Gaussian's is 3, and a constant's at most 1."""
    squares = squared_gaps(points, weights)
    return weights @ squares**2 / np.maximum((weights @ squares) ** 2, np.finfo(float).tiny)
