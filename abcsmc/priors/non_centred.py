"""Non-centred coordinates: how far each lies from the centre of its prior, given the earlier columns, in spreads.

Any such map keeps a sampler exact, given its slope. It mixes best if the standard value's prior is nearly fixed.
"""

import math

from abcsmc.distributions.families import (
    BETA,
    GAMMA,
    INVERSE_GAMMA,
    LOCATION_SCALE,
    LOG_UNIFORM,
    LOGNORMAL,
    ODDS,
    POISSON,
    UNIFORM,
    is_location_scale,
)
from abcsmc.distributions.log_scale import LEAST_SHAPE
from abcsmc.distributions.transforms import ABOVE, BETWEEN, PLAIN, constrain, unconstrain
from abcsmc.numerics.jit import Floats, inlined, inner, keep_out_of_line
from abcsmc.priors.prior import Prior, coordinate_bounds, location_and_scale, settings_of

_STANDARDISED = (*LOCATION_SCALE, LOGNORMAL, POISSON, GAMMA, INVERSE_GAMMA, BETA, ODDS, UNIFORM, LOG_UNIFORM)


def has_non_centred_form(prior: Prior, column: int) -> bool:
    family = prior.entries[column]["family"]
    return bool(family in _STANDARDISED)


@inlined
def _log_gamma_moments(shape: float) -> tuple[float, float]:
    """About the mean and variance of the logarithm of a gamma variable."""
    shape = max(shape, LEAST_SHAPE)
    return math.log(shape + 0.5) - 1 / shape, 1 / (shape + 0.5) + 1 / shape**2


@inner
def _frame(prior: Prior, column: int, theta: Floats) -> tuple[int, float, float]:
    """The kind of scale, whose bounds are 0 and 1, and the centre and spread on it. NaN if there is none."""
    keep_out_of_line()
    centre, spread = location_and_scale(prior, column, theta)
    entry = prior.entries[column]
    family = entry.family
    if not math.isnan(spread) or family not in _STANDARDISED:
        return PLAIN, centre, spread
    a, b = settings_of(prior, entry, theta)[:2]
    if is_location_scale(family):
        return PLAIN, math.log(math.hypot(a, b)), 1.0
    if family == POISSON:
        return PLAIN, a, math.sqrt(a + 0.25)
    if family in (GAMMA, INVERSE_GAMMA):
        mean, variance = _log_gamma_moments(a)
        centre = mean - math.log(b) if family == GAMMA else math.log(b) - mean
        return PLAIN if entry.logged else ABOVE, centre, math.sqrt(variance)
    if family in (BETA, ODDS):
        first, second = _log_gamma_moments(a), _log_gamma_moments(b)
        return PLAIN if entry.logged else BETWEEN, first[0] - second[0], math.sqrt(first[1] + second[1])
    low, high = coordinate_bounds(prior, column, theta)
    return PLAIN, (low + high) / 2, (high - low) / math.sqrt(12)


@inlined
def to_non_centred(prior: Prior, column: int, x: float, theta: Floats) -> tuple[float, float]:
    """The standard value z of the coordinate x, and log dx/dz. Both are NaN for a family that has none."""
    kind, centre, spread = _frame(prior, column, theta)
    scaled, log_slope = unconstrain(float(kind), 0.0, 1.0, x)
    return (scaled - centre) / spread, log_slope + math.log(spread)


@inlined
def from_non_centred(prior: Prior, column: int, z: float, theta: Floats) -> tuple[float, float]:
    """The coordinate x at the standard value z, and log dx/dz."""
    kind, centre, spread = _frame(prior, column, theta)
    x = constrain(float(kind), 0.0, 1.0, centre + spread * z)
    return x, unconstrain(float(kind), 0.0, 1.0, x)[1] + math.log(spread)
