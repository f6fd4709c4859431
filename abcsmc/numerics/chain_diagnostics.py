"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021). Draws are (chain, draw) arrays."""

import numpy as np
from scipy.special import ndtri

from abcsmc.numerics.weights import Floats, weighted_ranks

_FEWEST_DRAWS = 4


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])


def _normal_scores(draws: Floats) -> Floats:
    ranks = weighted_ranks(draws.ravel(), np.ones(draws.size)) * draws.size + 0.5
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[float, float]:
    """Within the chains, and of the target allowing for their disagreement."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def _effective_size(draws: Floats) -> float:
    length = draws.shape[1]
    within, total = _variances(draws)
    if not total > 0:
        return 1.0  # a chain that never moved holds one draw
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=0), padded)[:length] / length
    correlation = 1 - (within - autocovariance) / total
    correlation[0] = 1
    # Geyer's estimate: sums of neighbouring lags, for as long as they are positive, made to decrease.
    pairs = correlation[: max(1, (length - 1) // 2) * 2].reshape(-1, 2).sum(axis=1)
    count = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = -1 + 2 * np.minimum.accumulate(pairs[:count]).sum() + max(correlation[2 * count], 0)
    return float(draws.size / max(time, 1 / np.log10(draws.size)))


def mean_ess(draws: Floats) -> float:
    return _effective_size(_split(draws)) if draws.shape[1] >= _FEWEST_DRAWS else 1.0


def bulk_ess(draws: Floats) -> float:
    return _effective_size(_normal_scores(_split(draws))) if draws.shape[1] >= _FEWEST_DRAWS else 1.0


def tail_ess(draws: Floats) -> float:
    below = [(draws <= level).astype(float) for level in np.quantile(draws, [0.05, 0.95])]
    # The top value of an integer parameter has everything at or below it, which says nothing of mixing.
    return min((mean_ess(marks) for marks in below if not marks.all()), default=mean_ess(draws))


def r_hat(draws: Floats) -> float:
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.inf
    halves = _split(draws)
    spreads = [_variances(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves)))]
    ratios = [np.sqrt(total / within) for within, total in spreads if within > 1e-20]
    return float(max(ratios, default=np.inf))


def squared_jump(draws: Floats) -> float:
    """The mean squared distance between successive draws."""
    return float(np.mean(np.diff(draws, axis=1) ** 2)) if draws.shape[1] > 1 else 0.0
