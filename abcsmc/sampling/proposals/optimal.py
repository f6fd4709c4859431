"""The optimal importance proposal: the most effective draws for each simulation, where most are rejected.

With p the posterior, the variance of a mean from a proposal q goes as the integral of p g prior / q, where g is the
squared error of what is averaged. That is least for q = sqrt(p g prior), which is the fixed point of fitting q to draws
from p that weigh g prior / q. Unlike a widened fit to p, it follows a long thin tail as far as that matters.
"""

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import Mixture, build_mixture, covariance_factor, mixture_log_densities
from abcsmc.numerics.weights import effective_size, normalise
from abcsmc.sampling.proposals.mixture_fit import PRIOR_SHARE, Components, fit_components, fit_mixture
from abcsmc.sampling.proposals.spread import whiten

_ROUNDS = 3  # more come no nearer to the fixed point than the noise of a fit
_ERROR_SHARE = 0.5  # of g is a point's squared distance from the mean; the rest serves quantiles and the evidence
_HEAVIEST = 20  # times the mean weight. More gives one far draw a component, and much less lets the tails shrink
_MANY = 500  # points. Among more, a tail that has few of them could not get its share
# Each component comes in these shares at these widths, so that its tails fall slowly and reach along a ridge. Even the
# narrowest is wider than the fit: at the optimum the weights have barely a variance, and that costs next to nothing.
Widths = tuple[tuple[float, float], ...]
ALONE: Widths = ((0.65, 1.1), (0.17, 1.7), (0.18, 3.2))
AMONG_WIDER: Widths = (
    (0.85, 1.05),
    (0.1, 1.6),
    (0.05, 3.2),
)  # for draws that are weighted with those of wider proposals
_ROUND_SHARE, _ROUND_WIDTH = 0.04, 2.3  # one component is broad all round, for a tail that no draw has shown yet
_POINTS_PER_NUMBER = 4  # effective ones, for each number of one Gaussian. With fewer, the widened fit is safer


def _heavy_tailed(fits: list[Components], widths: Widths) -> Mixture:
    """The mean of the fits. One alone can leave a hollow, in which a single draw would outweigh dozens."""
    shares = (1 - _ROUND_SHARE) / len(fits) * np.concatenate([fit.shares / fit.shares.sum() for fit in fits])
    means, factors = np.vstack([fit.means for fit in fits]), np.concatenate([fit.factors for fit in fits])
    return build_mixture(
        np.concatenate([*(share * shares for share, _ in widths), [_ROUND_SHARE]]),
        np.vstack([*[means] * len(widths), fits[-1].centre]),
        np.concatenate([*(width * factors for _, width in widths), [_ROUND_WIDTH * fits[-1].whole]]),
        PRIOR_SHARE,
    )


def optimal_proposal(
    points: Floats,
    weights: Floats,
    log_prior: Floats,
    fallback: Floats,
    rng: np.random.Generator,
    widths: Widths = ALONE,
) -> Mixture:
    proposal, dimension = fit_mixture(points, weights, fallback, rng, flatten=True), points.shape[1]
    if effective_size(weights) < _POINTS_PER_NUMBER * (dimension + 1) * (dimension + 2) / 2:
        return proposal
    standard = whiten(points - weights @ points, covariance_factor(points, weights, fallback)).T
    with np.errstate(divide="ignore"):
        log_need = np.log(weights * (1 - _ERROR_SHARE + _ERROR_SHARE * np.mean(standard**2, axis=0))) + log_prior
    log_proposal = mixture_log_densities(proposal, points, log_prior)
    fits: list[Components] = []
    for _ in range(_ROUNDS):
        # However uneven this is, it is fitted: it is most uneven where the proposal has missed a tail.
        need = np.minimum(normalise(log_need - log_proposal), _HEAVIEST / min(len(points), _MANY))
        fits.append(fit_components(points, need, fallback, rng))
        # The mean also damps: a fit that is too narrow is followed by one that is too wide.
        proposal = _heavy_tailed(fits, widths)
        log_proposal = mixture_log_densities(proposal, points, log_prior)
    return proposal
