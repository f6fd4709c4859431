"""Whether parameter values lie far out in the prior's tails, where a model is not expected to work."""

import math

import numpy as np
from scipy.special import chdtrc

from abcsmc.distributions.families import FIXED
from abcsmc.distributions.truncation import log_integral
from abcsmc.numerics.jit import Floats, compiled
from abcsmc.priors.prior import Prior, point_of, settings_of

_REMOTE_SHARE = 1e-3  # of the prior, at most


@compiled
def _log_tails(prior: Prior, theta: Floats, logs: Floats) -> None:
    """The log of the probability beyond each column's value, on its nearer side, given the earlier columns."""
    for index in range(len(theta)):
        entry, x = prior.entries[index], theta[index]
        if entry.family < FIXED:
            a, b, c, low, high, _ = settings_of(prior, entry, theta)
            below, above = log_integral(entry.family, a, b, c, low, x), log_integral(entry.family, a, b, c, x, high)
            logs[index] = min(below, above) - log_integral(entry.family, a, b, c, low, high)


def _smoothed_tail(prior: Prior, theta: Floats) -> float:
    """The chance of a draw further from its component's centre than theta is."""
    parts, size = prior.mixture, prior.mixture.shape[1] - 1
    gaps = point_of(prior, theta[None])[0, :size] - parts[:, :size, size]
    distances = (np.einsum("kij,kj->ki", np.tril(parts[:, :size, :size]), gaps) ** 2).sum(axis=1)
    return float(chdtrc(size, distances.min()))


def is_remote(prior: Prior, theta: Floats) -> bool:
    """By its most extreme parameter, with Bonferroni's correction, or by all together, with Fisher's method."""
    _log_tails(prior, theta := np.array(theta), logs := np.zeros(prior.width))
    chances = np.minimum(2 * np.exp(logs[(prior.entries["family"] < FIXED) & (prior.coordinates >= 0)]), 1.0)
    if len(prior.mixture):
        chances = np.append(chances, _smoothed_tail(prior, theta))
    if not len(chances):
        return False
    if (least := chances.min()) * len(chances) < _REMOTE_SHARE / 2:
        return True
    return not math.isnan(least) and bool(chdtrc(2 * len(chances), -2 * np.log(chances).sum()) < _REMOTE_SHARE / 2)
