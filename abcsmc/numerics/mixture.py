"""Gaussian mixtures as proposals. One set of Cholesky factors serves both drawing and the density."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats, compiled, inlined, inner, keep_out_of_line, loops_are_short
from abcsmc.numerics.vector_math import exp_floor, log_floor
from abcsmc.numerics.weights import effective_size


class Mixture(NamedTuple):
    """With probability `prior_share` the prior, which bounds importance weights; otherwise a component."""

    prior_share: float
    highest: float  # of the log heights
    cumulative: Floats  # the components' probabilities, summed
    log_heights: Floats  # their log densities at their means, times their probabilities
    means: Floats
    factors: Floats  # lower Cholesky factors: one for each component, or one for all
    inverses: Floats


def build_mixture(weights: Floats, means: Floats, factors: Floats, prior_share: float) -> Mixture:
    weights = weights / weights.sum()
    scales = np.diagonal(factors, axis1=1, axis2=2)
    log_volumes = np.log(scales * math.sqrt(2 * math.pi)).sum(axis=1)
    with np.errstate(divide="ignore"):
        log_heights = np.log(weights * (1 - prior_share)) - log_volumes
    # Rows are scaled before inverting, because parameters can differ by many orders of magnitude.
    inverses = np.linalg.inv(factors / scales[:, :, None]) / scales[:, None, :]
    arrays = (np.cumsum(weights), log_heights, means, factors, inverses)
    return Mixture(float(prior_share), float(log_heights.max()), *(np.array(array, order="C") for array in arrays))


def prior_only(dimension: int) -> Mixture:
    return build_mixture(np.ones(1), np.zeros((1, dimension)), np.eye(dimension)[None], prior_share=1.0)


def covariance_factor(points: Floats, weights: Floats, fallback: Floats) -> Floats:
    """The Cholesky factor of a covariance that is never singular.

    Correlations shrink when there are few points for their dimension. A coordinate in which the points all
    agree takes its standard deviation from `fallback`.
    """
    weights = weights / weights.sum()
    centred = points - points[np.argmax(weights)]
    centred -= weights @ centred
    spread = np.sqrt(weights @ centred**2)
    spread = np.where(spread > 0, spread, fallback)
    centred /= spread
    shrinkage = np.clip((points.shape[1] / effective_size(weights)) ** 2, 1e-9, 1.0)
    correlation = (1 - shrinkage) * (centred.T * weights) @ centred
    np.fill_diagonal(correlation, 1.0)
    return spread[:, None] * np.linalg.cholesky(correlation)


@inner
def cholesky_in_place(matrix: Floats) -> None:
    """Replace the lower triangle of a covariance of about unit scale by its Cholesky factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(total, 1e-12)) if i == j else total / matrix[j, j]


@inlined
def add_gaussian(rng: np.random.Generator, centre: Floats, factor: Floats, out: Floats) -> None:
    """out = centre + factor @ (standard normal draws)."""
    loops_are_short()
    for i in range(len(out)):
        out[i] = centre[i]
    for j in range(len(out)):
        noise = rng.standard_normal()
        for i in range(j, len(out)):
            out[i] += factor[i, j] * noise


@inlined
def draw_component(rng: np.random.Generator, mixture: Mixture, point: Floats) -> bool:
    """Draw `point` from a component, or return False if it is the prior's turn."""
    loops_are_short()
    if mixture.prior_share == 1:
        return False
    share = (rng.random() - mixture.prior_share) / (1 - mixture.prior_share)
    if share < 0:
        return False
    component, width = 0, len(mixture.cumulative)
    while width > 1:  # bisection without a branch that the processor could mispredict
        half = width // 2
        component += half * (mixture.cumulative[component + half - 1] <= share)
        width -= half
    factor = mixture.factors[min(component, len(mixture.factors) - 1)]
    add_gaussian(rng, mixture.means[component], factor, point)
    return True


@inlined
def _log_height(mixture: Mixture, component: int, point: Floats) -> float:
    loops_are_short()
    which = min(component, len(mixture.inverses) - 1)
    height = mixture.log_heights[component]
    for i in range(len(point)):
        standard = 0.0
        for j in range(i + 1):
            standard += mixture.inverses[which, i, j] * (point[j] - mixture.means[component, j])
        height -= 0.5 * standard * standard
    return height


@inner
def mixture_log_density(mixture: Mixture, point: Floats, log_prior: float) -> float:
    keep_out_of_line()
    if mixture.prior_share == 1:
        return log_prior
    top, total = log_prior if mixture.prior_share > 0 else -math.inf, mixture.prior_share
    for component in range(len(mixture.means)):
        height = _log_height(mixture, component, point)
        if height > top:
            top, total = height, total * math.exp(top - height) + 1
        elif height > top - 40:
            total += math.exp(height - top)
    return top + math.log(total)


@inlined
def mixture_log_density_floor(mixture: Mixture, point: Floats, log_prior: float) -> float:
    """Never above `mixture_log_density`, nearly always within 0.03 of it, and several times as quick."""
    loops_are_short()
    bound = max(mixture.highest, log_prior)
    total = mixture.prior_share * exp_floor(log_prior - bound)
    for component in range(len(mixture.means)):
        total += exp_floor(_log_height(mixture, component, point) - bound)
    return bound + log_floor(total)


@compiled
def mixture_log_densities(mixture: Mixture, points: Floats, log_priors: Floats) -> Floats:
    result = np.empty(len(points))
    for i in range(len(points)):
        result[i] = mixture_log_density(mixture, points[i], log_priors[i])
    return result
