"""Fitting a Gaussian mixture to a weighted sample, for use as an independent proposal."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats, compiled, inner
from abcsmc.numerics.mixture import Mixture, build_mixture, cholesky_in_place, covariance_factor
from abcsmc.numerics.vector_math import fast_exp, fast_log
from abcsmc.numerics.weights import effective_size, systematic_resample

PRIOR_SHARE = 0.02  # of the draws, which bounds the importance weights
_POINTS_PER_NUMBER = 5  # effective points for each number that is fitted
_POINTS_TO_REFIT = 4  # likewise; with fewer, the shrunk covariance of the whole sample is safer
_PENALTY = 1.5  # in log-likelihood for each number added: between Akaike's and Schwarz's
_HEAVY_KURTOSIS, _CORE = 4.0, 0.7  # a Gaussian's is 3, and half of it lies within 0.7 sd
_STRETCH, _MOST_STRETCHED = 4.0, 20  # a tail's component is so many sd long, for at most so many parameters
_WIDENING = 0.7  # of the fitted variances, over the dimension: the fit errs, and too narrow costs more than too wide
_ROUND_WIDENING = 1.2  # of the all-round component's sd, over the root of the dimension
_ROUND_SHARE, _TAILS_SHARE = 0.1, 0.05  # of the draws, for the all-round component and for those of the tails
_FLAT_ROUND_SHARE = 0.35  # over the dimension, since a broad component is accepted ever less often
_FLAT_TAILS_SHARE = 0.25  # a flattened fit is for rare acceptances, where one heavy tail draw would cost the most


class Effort(NamedTuple):
    points: int
    components: int
    iterations: int
    gain: float  # in log-likelihood for each point, below which the iterations stop


ROUGH = Effort(2000, 16, 25, 1e-3)  # a proposal need not be a close fit, and should cost the same for any sample


@inner
def _fit_component(points: Floats, mass: Floats, mean: Floats, factor: Floats) -> float:
    """The M step. `points` is (coordinate, point) and whitened, and `mass` counts effective points."""
    size = 1e-300
    for n in range(len(mass)):
        size += mass[n]
    for i in range(len(points)):
        total = 0.0
        for n in range(len(mass)):
            total += mass[n] * points[i, n]
        mean[i] = total / size
        for j in range(i + 1):
            total = 0.0
            for n in range(len(mass)):
                total += mass[n] * (points[i, n] - mean[i]) * (points[j, n] - mean[j])
            # One imagined point on each axis keeps a component from closing in on a few real ones.
            factor[i, j] = (total + (total / size + 1 / (1 + size)) * (i == j)) / (size + 1)
    cholesky_in_place(factor)
    return size


@inner
def _log_heights(points: Floats, mean: Floats, factor: Floats, standard: Floats, out: Floats) -> None:
    """Add a component's log density to `out`. Points are the inner loop, so that it vectorises."""
    for i in range(len(points)):
        for n in range(len(out)):
            standard[i, n] = points[i, n] - mean[i]
        for j in range(i):
            for n in range(len(out)):
                standard[i, n] -= factor[i, j] * standard[j, n]
        inverse, log_scale = 1 / factor[i, i], math.log(factor[i, i])
        for n in range(len(out)):
            standard[i, n] *= inverse
            out[n] -= 0.5 * standard[i, n] ** 2 + log_scale


@compiled
def _expectation_maximisation(
    points: Floats, weights: Floats, mass: Floats, effort: Effort
) -> tuple[float, Floats, Floats]:
    """Improve `mass`, each point's weight shared among the components. Returns the log-likelihood too."""
    components, dimension, count = len(mass), len(points), len(weights)
    means, factors = np.zeros((components, dimension)), np.zeros((components, dimension, dimension))
    standard, totals = np.empty((dimension, count)), np.empty(count)
    score = -math.inf
    for _ in range(effort.iterations):
        totals[:] = 1e-300
        for k in range(components):
            mass[k] = math.log(_fit_component(points, mass[k], means[k], factors[k]))
            _log_heights(points, means[k], factors[k], standard, mass[k])
            for n in range(count):
                mass[k, n] = fast_exp(mass[k, n])
                totals[n] += mass[k, n]
        for k in range(components):
            for n in range(count):
                mass[k, n] *= weights[n] / totals[n]
        for n in range(count):
            totals[n] = weights[n] * fast_log(totals[n])
        before, score = score, totals.sum()
        if abs(score - before) < effort.gain * count:
            break
    return score, means, factors


def _split(points: Floats, mass: Floats, means: Floats, factors: Floats) -> Floats:
    """Cut each component in two along its longest axis: into core and tails if those are heavy, or else halves."""
    variances, axes = np.linalg.eigh(factors @ factors.transpose(0, 2, 1))
    longest = axes[:, :, -1] / np.sqrt(variances[:, -1:])
    along = longest @ points - (longest * means).sum(axis=1, keepdims=True)
    heavy = (mass * along**2 * along**2).sum(axis=1, keepdims=True) > _HEAVY_KURTOSIS * mass.sum(axis=1, keepdims=True)
    beyond = np.where(heavy, np.abs(along) > _CORE, along > 0)
    return np.concatenate([mass * beyond, mass * ~beyond])


def reduced(
    points: Floats, weights: Floats, rng: np.random.Generator, most: int = ROUGH.points
) -> tuple[Floats, Floats]:
    """A sample small enough that a proposal built on it costs the same for any number of particles."""
    if len(points) <= most:
        return points, weights
    chosen, copies = np.unique(systematic_resample(weights, most, rng), return_counts=True)
    return points[chosen], copies.astype(float)


class Components(NamedTuple):
    shares: Floats
    means: Floats
    factors: Floats
    centre: Floats  # of the whole sample
    whole: Floats  # and its Cholesky factor


def fit_components(
    points: Floats, weights: Floats, fallback: Floats, rng: np.random.Generator, effort: Effort = ROUGH
) -> Components:
    """Double the components for as long as that pays. Copies of a point must have been merged beforehand."""
    points, weights = reduced(points, weights, rng, effort.points)
    size, dimension = effective_size(weights), points.shape[1]
    weights = weights * (size / weights.sum())
    centre = weights @ points / size
    whole = covariance_factor(points, weights, fallback)
    scales = np.diag(whole)
    whitened = np.ascontiguousarray(np.linalg.solve(whole / scales[:, None], ((points - centre) / scales).T))

    mass = weights[None].copy()
    score, means, factors = _expectation_maximisation(whitened, weights, mass.copy(), effort)
    numbers_each = (dimension + 1) * (dimension + 2) / 2
    if size < _POINTS_TO_REFIT * numbers_each:
        factors = np.eye(dimension)[None]
    for _ in range(int(math.log2(min(effort.components, max(1, size / (_POINTS_PER_NUMBER * numbers_each)))))):
        finer = _split(whitened, mass, means, factors)
        finer = finer[finer.sum(axis=1) > dimension + 1]
        if len(finer) <= len(mass):
            break
        finer_score, *fitted = _expectation_maximisation(whitened, weights, finer, effort)
        if finer_score - score < _PENALTY * numbers_each * (len(finer) - len(mass)):
            break
        score, mass, (means, factors) = finer_score, finer, fitted

    return Components(mass.sum(axis=1), centre + means @ whole.T, whole @ factors, centre, whole)


def _stretched(whole: Floats) -> Floats:
    """For each parameter, the sample's covariance drawn out along the line that the others follow as it grows."""
    spread = np.linalg.norm(whole, axis=1)
    correlation = (whole / spread[:, None]) @ (whole / spread[:, None]).T
    lines = correlation[:_MOST_STRETCHED]
    return spread[:, None] * np.linalg.cholesky(correlation + _STRETCH**2 * lines[:, :, None] * lines[:, None, :])


def fit_mixture(
    points: Floats, weights: Floats, fallback: Floats, rng: np.random.Generator, *, flatten: bool = False
) -> Mixture:
    """A proposal that is too narrow loses tails, and one that is too wide only wastes simulations.

    So the fit is widened, and shares its draws with the prior and with broad components: one broad all round, and
    one for each parameter's far tail. Width costs more with each dimension, so there is less of it.

    `flatten` gives about the square root of the fitted density. Where most simulations are rejected, that is the
    proposal with the most effective draws for each simulation (Alsing, Wandelt and Feeney 2018).
    """
    shares, means, factors, centre, whole = fit_components(points, weights, fallback, rng)
    dimension = len(centre)
    room = 1 / math.sqrt(dimension)
    variance, round_share, tails_share = 1 + _WIDENING / dimension, _ROUND_SHARE, _TAILS_SHARE
    if flatten:
        volumes = (np.diagonal(factors, axis1=1, axis2=2) / np.diag(whole)).prod(axis=1)
        shares, variance = np.sqrt(shares * volumes), 1 + _WIDENING * room
        round_share, tails_share = _FLAT_ROUND_SHARE / dimension, _FLAT_TAILS_SHARE if dimension > 1 else _TAILS_SHARE
    tails = _stretched(whole)
    fitted_shares = shares / shares.sum() * (1 - round_share - tails_share)
    return build_mixture(
        np.concatenate([fitted_shares, [round_share], np.full(len(tails), tails_share / len(tails))]),
        np.vstack([means, *[centre] * (1 + len(tails))]),
        np.concatenate([math.sqrt(variance) * factors, [(1 + _ROUND_WIDENING * room) * whole], tails]),
        PRIOR_SHARE,
    )


def fitted_components(mixture: Mixture) -> int:
    """How many components come before the broad ones."""
    return len(mixture.means) - 1 - min(mixture.means.shape[1], _MOST_STRETCHED)
