"""The posterior of piecewise ABC: prior x the product over factors of (factor / q), by importance sampling.

Every factor's draws were accepted from one Gaussian q on the unconstrained scales, and are given in q's
standard coordinates. Dividing by q, and not by a power of the prior, keeps the tails in hand.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from abcsmc.numerics.factor_estimates import Gaussian, Quadratic, gaussian_ratio, kernel_correction
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import build_mixture, covariance_factor, mixture_log_densities
from abcsmc.numerics.weights import effective_size, normalise
from abcsmc.priors.prior import Prior, draw_prior
from abcsmc.priors.unconstrained import constrain_rows, unconstrain_rows

_SEARCH_POINTS, _SEARCH_ROUNDS, _FINAL_POINTS = 4000, 4, 20_000
# The next q has this many times the posterior's variance, but no more than twice the prior's. Wider, and the
# factors are less Gaussian; narrower, and their noise counts for more.
_WIDENING, _WIDEST = 4.0, 2.0
# A fit to factors that are far from Gaussian is rough, so in one round q shrinks and moves only so far.
_LEAST_VARIANCE, _LONGEST_MOVE = 1 / 16, 3.0
# The factors say nothing about the region beyond these shares of q.
_UNSEEN, _BARELY_SEEN = 1e-5, 1e-3
_NOISE_REPLICATES, _NOISE_POINTS = 40, 5000
_BANDWIDTH_RANGE = 0.15, 0.8


class Product(NamedTuple):
    theta: Floats
    log_weight: Floats
    effective_size: float
    """For the worst parameter's mean, counting the factors' own noise."""
    edge_share: float
    """The weight that lies where q hardly reaches."""
    kernel_shift: float
    """How far the kernel estimate moved a mean from the Gaussian one's, in standard deviations."""


def fit_prior(prior: Prior) -> Gaussian:
    draws = draw_prior(prior, _SEARCH_POINTS, key=0)
    values, _ = unconstrain_rows(prior, draws.theta[draws.log_density > -np.inf])
    return Gaussian(values.mean(axis=0), covariance_factor(values, np.ones(len(values)), np.ones(prior.dimension)))


def _gaussian_product(factors: Sequence[Floats], dimension: int) -> Quadratic:
    ratios = [gaussian_ratio(draws) for draws in factors]
    return Quadratic(
        sum((ratio.slope for ratio in ratios), np.zeros(dimension)),
        sum((ratio.curvature for ratio in ratios), np.zeros((dimension, dimension))),
    )


def _with_covariance(mean: Floats, covariance: Floats) -> Gaussian:
    return Gaussian(mean, np.linalg.cholesky(covariance).astype(np.float64))


def _within(q: Gaussian, other: Gaussian) -> Gaussian:
    """`other`, in q's standard coordinates."""
    return Gaussian(q.standardise(other.mean), np.linalg.solve(q.factor, other.factor).astype(np.float64))


def _draw(prior: Prior, q: Gaussian, guess: Gaussian, count: int, rng: np.random.Generator) -> tuple[Floats, ...]:
    """Points around `guess` and from q, their theta, and the log of prior / proposal."""
    shares = np.array([0.6, 0.25, 0.15])
    means = np.array([guess.mean, guess.mean, np.zeros(prior.dimension)])
    factors = np.array([1.1 * guess.factor, 1.8 * guess.factor, np.eye(prior.dimension)])
    which = rng.choice(len(shares), count, p=shares)
    points = means[which] + np.einsum("nij,nj->ni", factors[which], rng.standard_normal((count, prior.dimension)))
    theta, log_prior = constrain_rows(prior, q.restore(points))
    points, theta, log_prior = (array[log_prior > -np.inf] for array in (points, theta, log_prior))
    log_proposal = mixture_log_densities(build_mixture(shares, means, factors, 0.0), points, log_prior)
    return points, theta, log_prior - unconstrain_rows(prior, theta)[1] - log_proposal


def _locate(prior: Prior, q: Gaussian, likelihood: Quadratic, rng: np.random.Generator) -> Gaussian:
    """The mean and covariance of prior x likelihood, leaving out any upward curvature."""
    curvatures, axes = np.linalg.eigh(likelihood.curvature)
    likelihood = likelihood._replace(curvature=(axes * np.maximum(curvatures, 0)) @ axes.T)
    start = _within(q, fit_prior(prior))
    covariance = np.linalg.inv(start.precision + likelihood.curvature).astype(np.float64)
    guess = _with_covariance(covariance @ (start.precision @ start.mean + likelihood.slope), covariance)
    for _ in range(_SEARCH_ROUNDS):
        points, _, log_weight = _draw(prior, q, guess, _SEARCH_POINTS, rng)
        weights = normalise(log_weight + likelihood.at(points))
        centred = points - weights @ points
        # A few heavy weights must not collapse the guess.
        kept = min(1.0, 2 * prior.dimension / effective_size(weights))
        covariance = (1 - kept) * (centred.T * weights) @ centred + kept * guess.factor @ guess.factor.T
        guess = _with_covariance(weights @ points, covariance)
    return guess


def _with_variances(factor: Floats, relative_to: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """A Cholesky factor, with `change` applied to its principal variances in units of another's."""
    relative = np.linalg.solve(relative_to, factor)
    variances, axes = np.linalg.eigh(relative @ relative.T)
    return relative_to @ np.linalg.cholesky((axes * change(variances)) @ axes.T)


def next_proposal(
    prior: Prior, q: Gaussian, factors: Sequence[Floats], rng: np.random.Generator
) -> tuple[Gaussian, bool]:
    """A widened fit to the posterior so far, and whether it is so like `q` that it can be trusted."""
    found = _locate(prior, q, _gaussian_product(factors, prior.dimension), rng)
    widened = _with_variances(
        found.factor, _within(q, fit_prior(prior)).factor, lambda v: np.minimum(_WIDENING * v, _WIDEST * v.clip(1))
    )
    distance, variances = math.hypot(*found.mean), np.linalg.eigvalsh(widened @ widened.T)
    settled = bool(distance < 1 and variances.min() > 0.3 and variances.max() < 3)
    move = found.mean * min(1.0, _LONGEST_MOVE / max(distance, 1.0))
    factor = _with_variances(widened, np.eye(prior.dimension), lambda v: v.clip(_LEAST_VARIANCE, 1 / _LEAST_VARIANCE))
    return Gaussian(q.restore(move), q.factor @ factor), settled


def _bandwidth(factors: Sequence[Floats], dimension: int) -> float:
    """Silverman's rule, for the size of one sample as noisy as all the factors together."""
    size = 1 / sum(1 / len(draws) for draws in factors)
    return float(np.clip((4 / (dimension + 2) / size) ** (1 / (dimension + 4)), *_BANDWIDTH_RANGE))


def _log_likelihood(
    factors: Sequence[Floats], points: Floats, kernel: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The product at `points`, and at the first few, rows of noise whose squared effects add up to a variance.

    An estimate from half of a factor's draws differs from the whole's by as much as that does from the truth.
    """
    total, noise = np.zeros(len(points)), np.zeros((_NOISE_REPLICATES, min(len(points), _NOISE_POINTS)))
    if not factors:
        return total, noise
    bandwidth, halvings = _bandwidth(factors, points.shape[1]), math.ceil(_NOISE_REPLICATES / len(factors))

    def estimate(draws: Floats, at: Floats) -> Floats:
        return gaussian_ratio(draws).at(at) + (kernel_correction(draws, at, bandwidth) if kernel else 0.0)

    for number, draws in enumerate(factors):
        whole = estimate(draws, points)
        total += whole
        for replicate in range(number * halvings, (number + 1) * halvings):
            half = draws[rng.permutation(len(draws))[: len(draws) // 2]]
            change = estimate(half, points[:_NOISE_POINTS]) - whole[:_NOISE_POINTS]
            noise[replicate % _NOISE_REPLICATES] += rng.choice([-1, 1]) * change
    return total, noise / math.sqrt(halvings)


def multiply(prior: Prior, q: Gaussian, factors: Sequence[Floats], kernel: bool, rng: np.random.Generator) -> Product:
    quadratic = _gaussian_product(factors, prior.dimension)
    points, theta, log_prior = _draw(prior, q, _locate(prior, q, quadratic, rng), _FINAL_POINTS, rng)
    radii = np.sum(points**2, axis=1)
    points, theta, log_prior, radii = (
        array[radii < chdtri(prior.dimension, _UNSEEN)] for array in (points, theta, log_prior, radii)
    )
    log_likelihood, noise = _log_likelihood(factors, points, kernel, rng)
    weights = normalise(log_prior + log_likelihood)
    values = theta[:, prior.sampled]
    centred = values - weights @ values
    standard = centred / np.sqrt(weights @ centred**2).clip(np.finfo(float).tiny)
    few = normalise((log_prior + log_likelihood)[:_NOISE_POINTS])
    shifts = ((noise - (noise @ few)[:, None]) * few) @ standard[:_NOISE_POINTS]
    variance = np.sum(shifts**2, axis=0).max() + 1 / effective_size(weights)
    return Product(
        theta,
        log_prior + log_likelihood,
        effective_size=max(1.0, 1 / variance),
        edge_share=float(weights @ (radii > chdtri(prior.dimension, _BARELY_SEEN))),
        kernel_shift=float(np.abs(normalise(log_prior + quadratic.at(points)) @ standard).max()),
    )
