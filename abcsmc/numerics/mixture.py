"""Gaussian mixtures as proposals. One set of Cholesky factors serves both drawing and the density."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats, compiled, inlined, inner
from abcsmc.numerics.vector_math import fast_exp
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
    for i in range(len(out)):
        out[i] = centre[i]
    for j in range(len(out)):
        noise = rng.standard_normal()
        for i in range(j, len(out)):
            out[i] += factor[i, j] * noise


@inlined
def draw_component(rng: np.random.Generator, mixture: Mixture, point: Floats) -> bool:
    """Draw `point` from a component, or return False if it is the prior's turn."""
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
def mixture_log_density(mixture: Mixture, point: Floats, log_prior: float) -> float:
    if mixture.prior_share == 1:
        return log_prior
    # Terms are measured against a bound known beforehand, so that the loop has no branch to guess wrong.
    prior_term = log_prior if mixture.prior_share > 0 else -math.inf
    bound = max(mixture.highest, prior_term)
    while True:
        top, total = prior_term, mixture.prior_share * fast_exp(prior_term - bound)
        for component in range(np.uint64(len(mixture.means))):
            which = min(component, np.uint64(len(mixture.inverses) - 1))
            height = mixture.log_heights[component]
            for i in range(np.uint64(len(point))):
                standard = 0.0
                for j in range(i + np.uint64(1)):
                    standard += mixture.inverses[which, i, j] * (point[j] - mixture.means[component, j])
                height -= 0.5 * standard * standard
            top, total = max(top, height), total + fast_exp(height - bound)
        if not -math.inf < top < bound - 600:
            return bound + math.log(total)
        bound = top  # so far out that every term underflowed


@compiled
def mixture_log_densities(mixture: Mixture, points: Floats, log_priors: Floats) -> Floats:
    result = np.empty(len(points))
    for i in range(len(points)):
        result[i] = mixture_log_density(mixture, points[i], log_priors[i])
    return result
