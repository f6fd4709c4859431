"""Scales on which a bounded parameter can take any real value.

By default a parameter with one bound is on the log scale, and one with two on the logit scale. With a finite
`reach` the scale bends only within about that distance of a bound, and is linear elsewhere. Bounds may depend
on earlier parameters, so parameters are put back in order.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from abcsmc.numerics.distributions import INTEGER, POISSON
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.prior import NOT_SAMPLED, Prior, PriorDraws, expand, settings_at

_TINY = np.finfo(float).tiny


def sampled_indices(prior: Prior) -> list[int]:
    """The places in theta of the parameters that are not fixed."""
    return np.flatnonzero(prior.entries["coordinate"] != NOT_SAMPLED).tolist()


def real_indices(prior: Prior) -> list[int]:
    return [i for i in sampled_indices(prior) if prior.entries[i]["family"] not in (INTEGER, POISSON)]


def _settings(prior: Prior, index: int, theta: Floats) -> Floats:
    entry = prior.entries[index]
    if entry["dependent"]:
        return settings_at(prior, index, np.ascontiguousarray(theta))
    return np.broadcast_to(entry["settings"], (len(theta), len(entry["settings"])))


def bounds_at(prior: Prior, index: int, theta: Floats) -> tuple[Floats, Floats]:
    settings = _settings(prior, index, theta)
    return settings[:, 2], settings[:, 3]


def unconstrain(x: Floats, low: Floats, high: Floats, reach: float = np.inf) -> tuple[Floats, Floats]:
    """Values on the unconstrained scale, and the log of that scale's slope at each."""
    above, below = np.maximum(x - low, _TINY), np.maximum(high - x, _TINY)
    if reach < np.inf:
        left, right = (np.log(-np.expm1(-gap / reach)) for gap in (above, below))
        return x / reach + left - right, np.log(-np.expm1(-(high - low) / reach) / reach) - left - right
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    left, right = np.log(np.where(has_low, above, 1.0)), np.log(np.where(has_high, below, 1.0))
    log_width = np.log(np.where(has_low & has_high, above + below, 1.0))
    return np.where(has_low | has_high, left - right, x), log_width - left - right


def constrain(u: Floats, low: Floats, high: Floats, reach: float = np.inf) -> Floats:
    """The inverse of `unconstrain`."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    with np.errstate(over="ignore", invalid="ignore"):
        if reach < np.inf:
            x = reach * (np.logaddexp(low / reach, u) - np.logaddexp(0.0, u - high / reach))
        else:
            between = np.where(u < 0, low + (high - low) * expit(u), high - (high - low) * expit(-u))
            x = np.select([has_low & has_high, has_low, has_high], [between, low + np.exp(u), high - np.exp(-u)], u)
    return np.clip(x, low, high)  # against rounding only


def with_values(
    prior: Prior, theta: Floats, values: Mapping[int, Floats], reaches: Mapping[int, float] | None = None
) -> PriorDraws:
    """`theta` with some parameters set from unconstrained `values`, and the fixed ones worked out again."""
    theta, points = theta.copy(), np.empty((len(theta), prior.dimension))
    for index, entry in enumerate(prior.entries):
        if entry["coordinate"] == NOT_SAMPLED:
            theta[:, index] = _settings(prior, index, theta)[:, 0]
            continue
        if index in values:
            reach = reaches[index] if reaches else np.inf
            theta[:, index] = constrain(values[index], *bounds_at(prior, index, theta), reach)
        with np.errstate(divide="ignore", invalid="ignore"):
            points[:, entry["coordinate"]] = np.log(theta[:, index]) if entry["logged"] else theta[:, index]
    return expand(prior, points)
