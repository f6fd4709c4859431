"""Multinomial logistic regression with weights, by Newton's method."""

import numpy as np
from scipy.special import log_softmax, softmax

from abcsmc.arrays import Floats, Integers

_MOST_STEPS, _MOST_HALVINGS = 50, 30
_CONVERGED = 1e-4  # in log-likelihood
_INTERCEPT_RIDGE = 1e-3  # only to settle the constant that all classes share


def predict_classes(coefficients: Floats, inputs: Floats) -> Floats:
    return softmax(coefficients[0] + inputs @ coefficients[1:], axis=-1)


def fit_classes(inputs: Floats, classes: Integers, weights: Floats, ridge: float) -> Floats:
    """Coefficients as (intercept and inputs, class). `ridge` keeps them finite where the classes are separable."""
    design = np.column_stack([np.ones(len(inputs)), inputs])
    width, count = design.shape[1], int(classes.max()) + 1
    wanted, penalty = np.eye(count)[classes], np.r_[_INTERCEPT_RIDGE, np.full(width - 1, ridge)]

    def loss(at: Floats) -> float:
        fitted = log_softmax(design @ at, axis=1)[np.arange(len(design)), classes]
        return float(0.5 * penalty @ (at**2).sum(axis=1) - weights @ fitted)

    coefficients = np.zeros((width, count))
    least = loss(coefficients)
    for _ in range(_MOST_STEPS):
        fitted = softmax(design @ coefficients, axis=1)
        gradient = design.T @ (weights[:, None] * (fitted - wanted)) + penalty[:, None] * coefficients
        hessian = np.empty((count, width, count, width))
        for a, b in zip(*np.triu_indices(count), strict=True):
            block = (design.T * (weights * fitted[:, a] * ((a == b) - fitted[:, b]))) @ design
            hessian[a, :, b] = hessian[b, :, a] = block + (a == b) * np.diag(penalty)
        step = np.linalg.solve(hessian.reshape(count * width, -1), gradient.T.ravel()).reshape(count, width).T
        for _ in range(_MOST_HALVINGS):
            if (reached := loss(coefficients - step)) <= least:
                break
            step /= 2
        coefficients, gain, least = coefficients - step, least - reached, reached
        if gain < _CONVERGED:
            break
    return coefficients
