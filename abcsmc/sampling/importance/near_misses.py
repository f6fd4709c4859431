"""What the draws that miss a tolerance say of the posterior within it.

A tail that holds a few draws at one tolerance may by chance hold none at the next, and then nothing shows that it is
gone. But it has several times as many near misses. Their distances tell it from a fringe that a smaller tolerance rules
out: in a fringe they crowd at the largest distances, and in a tail they are spread as they are in the centre.

So each draw gets the chance that another at its place would be among the closest share c of the pool. That is taken to
be a power of c, whose exponent is Hill's (1975) estimate from the draws that lie about as far out. These chances steer
the sampler, and never enter a weight of the result.
"""

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import build_mixture
from abcsmc.numerics.weights import normalise, weighted_ranks
from abcsmc.sampling.importance.pool import FOLDS, Pool, least_ess
from abcsmc.sampling.proposals.mixture_fit import Effort, fit_components
from abcsmc.sampling.rows import log_proposal_density

_FEWEST_BESIDE, _SHARE_BESIDE = 10, 0.25  # draws on each side: so many, or this share of those further out
_SKETCH = Effort(600, 8, 15, 3e-3)  # the fit only puts the draws in order
_FORECAST_SHARE = 0.7  # of a guide's weight. The rest is with the real hits, which are noisy but assume nothing


def _exponents(pool: Pool, fallback: Floats, rng: np.random.Generator) -> Floats:
    if (count := len(pool.rows)) < 4 * _FEWEST_BESIDE:
        return np.ones(count)
    depths = -np.log(weighted_ranks(pool.kernel.closest(pool.rows), np.ones(count)))
    closer = depths >= np.median(depths)
    fit = fit_components(pool.points[closer], normalise(pool.log_weights[closer]), fallback, rng, _SKETCH)
    order = np.argsort(log_proposal_density(build_mixture(fit.shares, fit.means, fit.factors, 0.0), pool.rows))
    places, totals = np.arange(count), np.cumsum(np.append(0.0, depths[order]))
    beside = np.maximum(_FEWEST_BESIDE, _SHARE_BESIDE * np.minimum(places, count - places)).astype(int)
    first, last = np.maximum(0, places - beside), np.minimum(count, places + beside + 1)
    exponents = np.empty(count)
    exponents[order] = (last - first) / (totals[last] - totals[first])
    return exponents


def fit_exponents(pool: Pool, fallback: Floats, rng: np.random.Generator) -> Floats:
    """One for each row, from its own fold alone."""
    exponents = np.empty(len(pool.rows))
    for fold in range(FOLDS):
        own = pool.folds == fold
        exponents[own] = _exponents(pool.subset(own), fallback, rng)
    return exponents


def _log_chances(pool: Pool, exponents: Floats, tolerance: float) -> Floats:
    within = max(1, int(np.count_nonzero(pool.kernel.closest(pool.rows) <= tolerance)))
    return exponents * np.log(within / len(pool.rows))


def expected_ess(pool: Pool, exponents: Floats, tolerance: float) -> float:
    """The least ESS at `tolerance` that such draws give, without the luck of which of them came within it."""
    log_chances = _log_chances(pool, exponents, tolerance)
    weights = normalise(pool.log_weights + log_chances)
    return least_ess(pool.points, weights, weights**2 / np.maximum(np.exp(log_chances), np.finfo(float).tiny))


def guiding_weights(pool: Pool, exponents: Floats, tolerance: float) -> Floats:
    """Those with which all the draws stand for the posterior at `tolerance`."""
    weights = _FORECAST_SHARE * normalise(pool.log_weights + _log_chances(pool, exponents, tolerance))
    if (hit := pool.kernel.closest(pool.rows) <= tolerance).any():
        weights[hit] += (1 - _FORECAST_SHARE) * pool.within(tolerance).weights
    return weights / weights.sum()
