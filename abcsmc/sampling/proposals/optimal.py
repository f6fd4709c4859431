"""The optimal importance proposal: the most effective draws for each simulation, where most are rejected.

With p the posterior, the variance of a mean from a proposal q goes as the integral of p g prior / q, where g is the
squared error of what is averaged. That is least for q = sqrt(p g prior), which is the fixed point of fitting q to draws
from p that weigh g prior / q. Unlike a widened fit to p, it follows a long thin tail as far as that matters.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import Mixture, build_mixture, covariance_factor, mixture_log_densities
from abcsmc.numerics.weights import effective_size, kurtosis, normalise
from abcsmc.sampling.proposals.mixture_fit import PRIOR_SHARE, Components, fit_components, fit_mixture
from abcsmc.sampling.proposals.spread import whiten

_HEAVIEST = 20  # times the mean weight. More gives one far draw a component, and much less lets the tails shrink
_MANY = 500  # points. Among more, a tail that has few of them could not get its share
_ROUND_WIDTH = 2.3  # one component is broad all round, for a tail that no draw has shown yet
_POINTS_PER_NUMBER = 4  # effective ones, for each number of one Gaussian. With fewer, the widened fit is safer
_EVEN_POINTS_PER_NUMBER = (
    15  # likewise. With so many, the refits are as good as the widened fit, and get half the draws
)
_WIDENING, _FADING = 3.0, 0.7  # of the variance, over this power of the dimension, since each makes width dearer
_LONG_KURTOSIS = 6.0  # an exponential's is 9 and a Gaussian's 3. Up to here the widths of a recipe reach far enough
_LONG_SHARE, _LONG_STRETCH = 0.7, 1.8  # of the draws at most, and times the distance at which the variance lies


class _Recipe(NamedTuple):
    refits: int  # more come no nearer to the fixed point than the noise of a fit
    error_share: float  # of g is a point's squared distance from the mean; the rest serves quantiles and the evidence
    # Each component comes in these shares at these widths, so that its tails fall slowly and reach along a ridge.
    widths: tuple[tuple[float, float], ...]
    round_share: float
    prior_share: float


# Even the narrowest is wider than the fit: at the optimum the weights have barely a variance.
_ALONE = _Recipe(3, 0.5, ((0.65, 1.1), (0.17, 1.7), (0.18, 3.2)), 0.04, PRIOR_SHARE)
_AMONG_WIDER = _Recipe(2, 0.9, ((0.9, 1.0), (0.07, 1.6), (0.03, 3.0)), 0.02, PRIOR_SHARE / 2)


def _long_tails(points: Floats, weights: Floats, fit: Components) -> Components:
    """A component along the tail of each parameter that has a long one. It reaches beyond the furthest draws.

    Refits end where the draws do. A rare draw from further out is then so heavy that the sampler goes on until it is
    diluted, but stops if there is none, and so the sd comes out low.
    """
    spread = np.linalg.norm(fit.whole, axis=1)
    standard, whole = (points - fit.centre) / spread, fit.whole / spread[:, None]
    lengths = kurtosis(points, weights)
    long = np.flatnonzero(lengths > _LONG_KURTOSIS)
    # The line that the others follow in a parameter's tail, where each point weighs what it adds to the variance.
    lines = _LONG_STRETCH * (standard[:, long].T ** 3 * weights) @ standard / np.sqrt(lengths[long, None])
    excess = 1 - _LONG_KURTOSIS / lengths[long]
    return fit._replace(
        shares=_LONG_SHARE * excess / max(1.0, excess.sum()),
        means=np.tile(fit.centre, (len(long), 1)),
        factors=spread[:, None] * np.linalg.cholesky(whole @ whole.T + lines[:, :, None] * lines[:, None, :]),
    )


def _heavy_tailed(
    fits: list[Components], portions: list[float], recipe: _Recipe, tails: Components | None = None
) -> Mixture:
    """A mean of the fits. One alone can leave a hollow, in which a single draw would outweigh dozens."""
    shares = np.concatenate([part * fit.shares / fit.shares.sum() for fit, part in zip(fits, portions, strict=True)])
    shares *= (1 - recipe.round_share) / sum(portions)
    means, factors = np.vstack([fit.means for fit in fits]), np.concatenate([fit.factors for fit in fits])
    shares = np.concatenate([*(share * shares for share, _ in recipe.widths), [recipe.round_share]])
    means = np.vstack([*[means] * len(recipe.widths), fits[-1].centre])
    factors = np.concatenate([*(width * factors for _, width in recipe.widths), [_ROUND_WIDTH * fits[-1].whole]])
    if tails is not None:
        shares = np.concatenate([(1 - tails.shares.sum()) * shares, tails.shares])
        means, factors = np.vstack([means, tails.means]), np.concatenate([factors, tails.factors])
    return build_mixture(shares, means, factors, recipe.prior_share)


def _points_per_number(points: Floats, weights: Floats) -> float:
    return effective_size(weights) / math.comb(points.shape[1] + 2, 2)


def _need(points: Floats, weights: Floats, log_prior: Floats, fallback: Floats, recipe: _Recipe) -> Floats:
    """The log of each point's weight times g and the prior."""
    standard = whiten(points - weights @ points, covariance_factor(points, weights, fallback)).T
    with np.errstate(divide="ignore"):
        return np.log(weights * (1 + recipe.error_share * (np.mean(standard**2, axis=0) - 1))) + log_prior


def _refit(
    proposal: Mixture, points: Floats, log_need: Floats, log_prior: Floats, fallback: Floats, rng: np.random.Generator
) -> Components:
    """However uneven the weights are, they are fitted: they are most uneven where the proposal has missed a tail."""
    need = normalise(log_need - mixture_log_densities(proposal, points, log_prior))
    return fit_components(points, np.minimum(need, _HEAVIEST / min(len(points), _MANY)), fallback, rng)


def optimal_proposal(
    points: Floats, weights: Floats, log_prior: Floats, fallback: Floats, rng: np.random.Generator
) -> Mixture:
    """For draws that are weighted against this proposal alone."""
    proposal = fit_mixture(points, weights, fallback, rng, flatten=True)
    if _points_per_number(points, weights) < _POINTS_PER_NUMBER:
        return proposal
    log_need, fits = _need(points, weights, log_prior, fallback, _ALONE), []
    for _ in range(_ALONE.refits):
        fits.append(_refit(proposal, points, log_need, log_prior, fallback, rng))
        # The mean also damps: a fit that is too narrow is followed by one that is too wide.
        proposal = _heavy_tailed(fits, [1.0] * len(fits), _ALONE)
    return proposal


def _widened(fit: Components, points: Floats, weights: Floats, log_prior: Floats, variance: float) -> Components:
    """About the root of the fit times the prior. So a direction that the data leave to the prior is not widened."""
    spread = np.linalg.norm(fit.whole, axis=1)
    standard, root = (points - fit.centre) / spread, np.sqrt(weights)
    terms = np.column_stack([-(standard**2) / 2, standard, np.ones(len(points))])
    curvature = np.linalg.lstsq(terms * root[:, None], log_prior * root)[0][: len(spread)].clip(min=0)
    factors = fit.factors / spread[:, None]
    from_prior, axes = np.linalg.eigh(factors.transpose(0, 2, 1) * curvature @ factors)
    stretches = variance / (1 + (variance - 1) * from_prior.clip(0, 1))
    stretch = np.linalg.cholesky(axes * stretches[:, None, :] @ axes.transpose(0, 2, 1))
    volumes = np.diagonal(factors, axis1=1, axis2=2).prod(axis=1)
    return fit._replace(
        shares=np.sqrt(fit.shares * volumes), factors=fit.factors @ stretch, whole=math.sqrt(variance) * fit.whole
    )


def pooled_proposal(
    points: Floats, weights: Floats, log_prior: Floats, fallback: Floats, rng: np.random.Generator, widening: float
) -> Mixture:
    """For draws that are weighted together with those of earlier and wider proposals.

    A refit hangs on the few points that are furthest out, so it takes over from a widened fit only as the points grow
    many. A `widening` of 1 is best for this posterior, and less for a narrower one that is to follow.
    """
    variance = 1 + widening * _WIDENING / points.shape[1] ** _FADING
    fit = fit_components(points, weights, fallback, rng)
    fits, tails = [_widened(fit, points, weights, log_prior, variance)], _long_tails(points, weights, fit)
    proposal = _heavy_tailed(fits, [1.0], _AMONG_WIDER, tails)
    if (plenty := _points_per_number(points, weights) / _EVEN_POINTS_PER_NUMBER) < 0.5:
        return proposal
    log_need = _need(points, weights, log_prior, fallback, _AMONG_WIDER)
    for refits in range(1, _AMONG_WIDER.refits + 1):
        fits.append(_refit(proposal, points, log_need, log_prior, fallback, rng))
        proposal = _heavy_tailed(fits, [1.0] + [plenty / refits] * refits, _AMONG_WIDER, tails)
    return proposal
