"""Weighted linear regression that heavy tails do not lead astray."""

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.weights import weighted_quantiles

# Huber's usual 1.345 standard deviations, in median absolute residuals.
_HUBER_CUT = 2.0
_ROUNDS = 12


def robust_fit(design: Floats, target: Floats, weights: Floats) -> tuple[float, Floats]:
    """The intercept and slopes under Huber's loss, by reweighted least squares. `design` has full rank."""
    design = np.column_stack([np.ones(len(design)), design])
    centre = np.average(target, weights=weights)
    target, working = target - centre, weights
    for _ in range(_ROUNDS):
        weighted = design.T * working
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ target)[0]
        sizes = np.abs(target - design @ coefficients)
        cut = _HUBER_CUT * weighted_quantiles(sizes, weights, 0.5)
        if not cut > 0:
            break
        working = weights * cut / np.maximum(sizes, cut)
    return float(centre + coefficients[0]), coefficients[1:].astype(np.float64)


def whitened(columns: Floats, weights: Floats, least_variance: float) -> Floats:
    """The matrix that turns `columns`, none constant, into uncorrelated ones of variance 1.

    Directions with less than `least_variance`, once each column is standardised, are left out.
    """
    centred = columns - weights @ columns
    spreads = np.sqrt(weights @ centred**2)
    standard = centred / spreads
    variances, axes = np.linalg.eigh((standard.T * weights) @ standard)
    kept = variances > least_variance
    return axes[:, kept] / np.sqrt(variances[kept]) / spreads[:, None]
