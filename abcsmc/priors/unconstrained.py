"""A prior's real parameters on unconstrained scales. Bounds may depend on earlier ones, so they go back in order."""

import math

import numpy as np

from abcsmc.distributions.families import BETA, GAMMA, SMOOTHED, WHOLE, is_whole
from abcsmc.distributions.transforms import constrain_within, unconstrain_within
from abcsmc.expressions.tape import names_used
from abcsmc.numerics.jit import Floats, compiled, inner
from abcsmc.priors.prior import NOT_SAMPLED, Prior, bounds_at, parameter_log_density, point_of, settings_of
from abcsmc.priors.smoothed import smoothed_log_densities


def fixed_bounds(prior: Prior) -> Floats:
    """Each coordinate's lowest and highest value. A bound that moves with other parameters counts as none."""
    bounds = np.tile([-math.inf, math.inf], (prior.dimension, 1))
    for entry in prior.entries[(prior.coordinates != NOT_SAMPLED) & ~prior.smoothed]:
        for side, outwards in enumerate((-0.5, 0.5)):
            if not names_used(prior.code[entry["code"][3 + side] : entry["code"][4 + side]]):
                edge = entry["settings"][3 + side] + outwards * (entry["family"] in WHOLE)
                if entry["logged"] and entry["family"] == BETA:
                    edge = edge / (1 - edge) if edge < 1 else math.inf
                if entry["logged"]:
                    edge = math.log(edge) if edge > 0 else -math.inf
                bounds[entry["coordinate"], side] = edge
    return bounds


def real_indices(prior: Prior) -> list[int]:
    return np.flatnonzero((prior.coordinates != NOT_SAMPLED) & ~prior.whole).tolist()


def scaled_for_a_bound(prior: Prior) -> list[int]:
    """The columns that are sampled on the log or logit scale only because they may have mass next to a bound."""
    follows = (prior.entries["family"] == GAMMA) & prior.logged & prior.dependent
    return np.flatnonzero((follows | prior.logit) & (prior.coordinates != NOT_SAMPLED)).tolist()


def unconstrain_rows(prior: Prior, theta: Floats) -> tuple[Floats, Floats]:
    """The real parameters on their default scales, and the log of each row's Jacobian."""
    columns = [unconstrain_within(theta[:, index], *bounds_at(prior, index, theta)) for index in real_indices(prior)]
    return np.column_stack([u for u, _ in columns]), np.sum([log_slope for _, log_slope in columns], axis=0)


@inner
def constrain_reals(prior: Prior, values: Floats, reaches: Floats, theta: Floats) -> float:
    """Set the real parameters of `theta` from `values`, and work out the fixed ones. Integers stay as they are.

    Returns the log prior density of `theta`, on the parameters' own scales, without that of smoothed ones.
    """
    total, real = 0.0, 0
    for index in range(len(prior.entries)):
        entry = prior.entries[index]
        value, _, _, low, high, _ = settings_of(prior, entry, theta)
        if entry.coordinate == NOT_SAMPLED:
            theta[index] = value
            continue
        if not is_whole(entry.family):
            theta[index] = constrain_within(values[real], low, high, reaches[real])
            real += 1
        if entry.family < SMOOTHED:
            total += parameter_log_density(prior, index, theta)
    return total


@compiled
def _place_rows(prior: Prior, values: Floats, reaches: Floats, theta: Floats) -> Floats:
    log_density = np.empty(len(theta))
    for i in range(len(theta)):
        log_density[i] = constrain_reals(prior, values[i], reaches, theta[i])
    return log_density


def constrain_rows(
    prior: Prior, values: Floats, reaches: Floats | None = None, theta: Floats | None = None
) -> tuple[Floats, Floats]:
    """Theta and its log prior density, for rows of unconstrained values. `theta` gives any integer parameters."""
    theta = np.zeros((len(values), len(prior.entries))) if theta is None else np.array(theta, order="C")
    reaches = np.full(values.shape[1], np.inf) if reaches is None else reaches
    log_density = _place_rows(prior, np.array(values, order="C"), reaches, theta)
    if len(prior.mixture):
        log_density += smoothed_log_densities(prior.mixture, point_of(prior, theta))
        for index in np.flatnonzero(prior.smoothed & ~prior.whole).tolist():
            log_density += unconstrain_within(theta[:, index], *bounds_at(prior, index, theta))[1]
    return theta, log_density
