"""Fitting Metropolis proposals to a sample, and sharing the moves between their kinds."""

import math
from typing import Literal

import numpy as np

from abcsmc.distributions.transforms import identity_transforms, unconstrain_points
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import build_mixture, covariance_factor, prior_only
from abcsmc.sampling.kernels.metropolis import INDEPENDENT, WALK, Moves
from abcsmc.sampling.likelihood import Estimator
from abcsmc.sampling.proposals.local_mixtures import patches
from abcsmc.sampling.proposals.mixture_fit import PRIOR_SHARE, fit_mixture, fitted_components
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import ACCEPTED, ESTIMATED, SQUARED_JUMP, TRIED

Proposal = Literal["auto", "mixture", "random_walk"]
FIRST_INDEPENDENT_SHARE = {"auto": 0.7, "mixture": 1.0, "random_walk": 0.0}
_LEAST_SHARE = 0.1  # of either kind, so that it is still measured
_BEST_STEP = 2.38  # in standard deviations, over the root of the dimension (Roberts and Rosenthal 2009)
_SMALL_STEP = 0.1  # likewise: it moves a chain whose covariance was fitted badly
_PATCH_WIDENING = 1.25  # of a patch's sds, since the nearest points to its centre leave out its tails
_PATCH_STEP = 2.0  # of the walk, in a patch's sds over the root of the dimension
_PATCH_INDEPENDENT_SHARE = 0.75
# The best acceptance rates of a walk, on an exact likelihood and on a noisy one (Sherlock and others 2015), and the
# shortest steps. Noise alone can stop a chain, and no step is short enough to mend that.
_BEST_RATE, _BEST_NOISY_RATE = 0.234, 0.07
_LEAST_SCALE, _LEAST_NOISY_SCALE, _LARGEST_CHANGE = 1e-3, 0.1, 5.0
_FEWEST_TRIES = 50
_PROPOSAL_EFFORT = 0.1  # what a proposal costs, beside an estimate


def fit_moves(
    estimator: Estimator,
    points: Floats,
    weights: Floats,
    rng: np.random.Generator,
    independent_share: float,
    small_share: float = _LEAST_SHARE,
    scales: Floats | None = None,
) -> Moves:
    """Proposals for a sample of distinct points."""
    if scales is None or not scales.any():
        scales = None
    else:
        points = unconstrain_points(scales, points)[0]
    dimension, fallback = points.shape[1], fallback_spread(estimator.problem.prior, scales)
    whole = covariance_factor(points, weights, fallback)
    units = np.linalg.norm(whole, axis=1)
    mixture, local = prior_only(dimension), whole
    if independent_share > 0:
        mixture = fit_mixture(points, weights, fallback, rng, flatten=estimator.mostly_zero)
        # Independent proposals make the jumps between modes, so the walk may take its size from within them.
        scaled = mixture.factors[: fitted_components(mixture)] / units[:, None]
        shares = np.diff(mixture.cumulative[: len(scaled)], prepend=0.0)
        local = units[:, None] * np.linalg.cholesky(np.einsum("k,kij,klj->il", shares, scaled, scaled))
    walk = np.array(_BEST_STEP / math.sqrt(dimension) * local, order="C")
    small_walk = np.diag(_SMALL_STEP / math.sqrt(dimension) * units)
    scales = identity_transforms(0) if scales is None else scales
    return Moves(mixture, float(independent_share), walk, small_walk, float(small_share), units, scales)


def patchwork(whole: Moves, points: Floats, weights: Floats, rng: np.random.Generator) -> Moves:
    """For several thin modes, which `whole`, the usual fit that is split from one Gaussian, can miss."""
    means, factors = patches(points, weights, np.diag(whole.small_walk), whole.units, rng)
    scaled = factors / whole.units[:, None]
    local = whole.units[:, None] * np.linalg.cholesky(np.einsum("kij,klj->il", scaled, scaled) / len(means))
    return whole._replace(
        mixture=build_mixture(np.ones(len(means)), means, _PATCH_WIDENING * factors, PRIOR_SHARE),
        independent_share=_PATCH_INDEPENDENT_SHARE,
        walk=np.ascontiguousarray(_PATCH_STEP / math.sqrt(points.shape[1]) * local),
    )


def walk_scale(scale: float, counts: Floats, estimator: Estimator) -> float:
    """The share of its usual length that the walk should take. Along a curved ridge that is far below 1."""
    accepted, tried = counts[WALK, [ACCEPTED, TRIED]]
    best, least = (_BEST_RATE, _LEAST_SCALE) if estimator.exact else (_BEST_NOISY_RATE, _LEAST_NOISY_SCALE)
    if estimator.mostly_zero or tried < _FEWEST_TRIES or (scale == 1 and accepted > tried * best / 2):
        return scale
    change = ((accepted + 0.5) / tried / best) ** 0.7  # less than in proportion, so that it does not overshoot
    return float(np.clip(scale * np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE), least, 1.0))


def balance(independent_share: float, counts: Floats) -> float:
    """Give each kind of proposal a share that follows how far it moved the sample for its simulations."""
    if independent_share in (0.0, 1.0):
        return independent_share
    effort = counts[:, ESTIMATED] + _PROPOSAL_EFFORT * counts[:, TRIED] + 1
    merit = (counts[:, SQUARED_JUMP] / effort) ** 2
    share = merit[INDEPENDENT] / merit.sum() if merit.sum() > 0 else 0.5
    return float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
