"""A smooth function of a few numbers, as a sum of softplus ridges: a neural network with one small hidden layer.

Far out it goes straight on. The ridges are fitted by Levenberg and Marquardt's method, with their weights projected
out (Golub and Pereyra 1973; Kaufman 1975).
"""

from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats

_ROUNDS, _LEAST_GAIN = 40, 0.005
_WEIGHT_PENALTY, _SLOPE_PENALTY = 1e-5, 1e-3  # against a squared error of 1 in every row


class Ridges(NamedTuple):
    slopes: Floats
    """(ridge, input)"""
    weights: Floats
    """(ridge, output)"""


def softplus(z: Floats) -> tuple[Floats, Floats]:
    """And its slope."""
    small = np.exp(-np.abs(z).clip(max=50))
    return np.maximum(z, 0) + np.log1p(small), np.where(z > 0, 1, small) / (1 + small)


class _Fit(NamedTuple):
    ridges: Ridges
    loss: float
    features: Floats
    rises: Floats
    gram: Floats
    errors: Floats


def fit_ridges(inputs: Floats, outputs: Floats, others: Floats, factors: Floats, count: int) -> Ridges:
    """Least squares beside the linear terms in `others`, with each row scaled by its factor.

    The inputs are standardised, and the last of them is 1.
    """
    basis, size = np.linalg.qr(others * factors)[0], inputs.shape[1]

    def unexplained(columns: Floats) -> Floats:
        columns = columns * factors / np.sqrt(len(columns))
        return columns - basis @ (basis.T @ columns)

    def fitted(slopes: Floats) -> _Fit:
        values, rises = softplus(inputs @ slopes.T)
        features = unexplained(values)
        gram = features.T @ features + _WEIGHT_PENALTY * np.eye(count)
        weights = np.linalg.solve(gram, features.T @ outputs).astype(float)
        errors = outputs - features @ weights
        loss = np.sum(errors**2) + _WEIGHT_PENALTY * np.sum(weights**2) + _SLOPE_PENALTY * np.sum(slopes**2)
        return _Fit(Ridges(slopes, weights), loss, features, rises, gram, errors)

    # At first each ridge lies nearly along one input, and they bend at different places.
    order = np.arange(count)
    first = 0.4 * np.cos(np.outer(order + 1, np.arange(1, size + 1) ** 0.5) * 2.4) + np.eye(size)[order % (size - 1)]
    first[:, -1] = np.linspace(-2, 2, count)
    outputs, damping = unexplained(outputs), 0.01
    best = fitted(first)
    for _ in range(_ROUNDS):
        slopes, weights = best.ridges
        changes = unexplained((best.rises[:, :, None] * inputs[:, None]).reshape(len(inputs), -1))
        weights, shared = np.repeat(weights, size, axis=0), best.features.T @ changes
        curvature = (changes.T @ changes - shared.T @ np.linalg.solve(best.gram, shared)) * (weights @ weights.T)
        descent = np.sum(changes.T @ best.errors * weights, axis=1) - _SLOPE_PENALTY * slopes.ravel()
        for _ in range(6):
            step = np.linalg.solve(curvature + (_SLOPE_PENALTY + damping * best.loss) * np.eye(len(descent)), descent)
            if (trial := fitted(slopes + step.reshape(slopes.shape))).loss < best.loss:
                break
            damping *= 5
        if not trial.loss < (1 - _LEAST_GAIN) * best.loss:
            break
        best, damping = trial, damping / 3
    return best.ridges
