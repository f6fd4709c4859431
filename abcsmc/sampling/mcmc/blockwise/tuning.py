"""Tuning a sweep's updates: their directions, their scales, and how often each is made."""

import numpy as np

from abcsmc.distributions.transforms import identity_transforms, unconstrain_points
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.mixture import covariance_factor
from abcsmc.priors.prior import Prior
from abcsmc.priors.unconstrained import fixed_bounds
from abcsmc.sampling.mcmc.blockwise.kernel import BEST_STEP, JUMP, NEW_KEY, Updates
from abcsmc.sampling.mcmc.blockwise.plan import Block, UpdatePlan
from abcsmc.sampling.proposals.spread import fallback_spread, first_steps, whiten
from abcsmc.sampling.proposals.transform_choice import choose_scales, choose_scales_apart
from abcsmc.sampling.rows import SQUARED_JUMP, TRIED

_SWEEPS_PER_DRAW = 3  # about how many make an independent draw of a local parameter, given the shared ones
_LEAST_SHARE = 0.1  # of the iterations: an update that seems useless may be the way out of a funnel
_EXPLORING_SHARE = 0.25  # of the burn-in's iterations, after the search
_WORTHY = 0.5  # an update that moves a parameter this share as far as the best one does is always made
_FEWEST_MEMBERS = 4  # below this, shrinking towards a mean gains nothing


def first_updates(plan: UpdatePlan, prior: Prior) -> tuple[Updates, Floats]:
    """Along the axes, with their step sizes. The shared block would only repeat other updates, so it waits."""
    leads = np.repeat(plan.table["lead"], plan.table["last"] - plan.table["first"])
    slopes, shares = (prior.coordinates[plan.columns] == leads).astype(float), np.ones(len(plan.table))
    shares[plan.shared.updates] = shares[plan.jump] = 0
    updates = Updates(
        plan.table,
        plan.columns,
        slopes,
        shares,
        identity_transforms(prior.dimension),
        np.zeros((0, 2, prior.dimension)),
    )
    return updates, first_steps(prior)[plan.table["lead"]]


def usual_shares(plan: UpdatePlan) -> Floats:
    """For a posterior with one mode."""
    shares = np.ones(len(plan.table))
    shares[plan.explorers], shares[plan.jump] = _EXPLORING_SHARE, 0
    return shares


def with_jumps(plan: UpdatePlan, updates: Updates, modes: Floats) -> Updates:
    shares = updates.shares.copy()
    shares[plan.jump] = len(modes) > 1
    return updates._replace(shares=shares, modes=modes)


def _scales(plan: UpdatePlan, prior: Prior, points: Floats) -> Floats:
    bounds, scales, shared = fixed_bounds(prior), identity_transforms(prior.dimension), plan.shared.coordinates
    points = points[::_SWEEPS_PER_DRAW]
    if len(shared):
        scales[shared] = choose_scales(bounds[shared], points[:, shared], np.ones(len(points)))
    if len(bounded := np.setdiff1d(np.flatnonzero(np.isfinite(bounds).any(axis=1)), shared)):
        scales[bounded] = choose_scales_apart(bounds[bounded], points[:, bounded], np.ones(len(points)))
    return scales


def _shrunk(slopes: Floats, variances: Floats) -> Floats:
    """Each row towards its mean, by James and Stein's rule. The errors of many units' slopes would add up."""
    mean = (slopes @ (1 / variances) / np.sum(1 / variances))[:, None]
    evidence = ((slopes - mean) ** 2 / variances).sum(axis=1, keepdims=True)
    return mean + (slopes - mean) * (1 - (len(variances) - 3) / np.maximum(evidence, len(variances) - 3))


def _regression(plan: UpdatePlan, centred: Floats, fallback: Floats) -> tuple[Floats, Floats]:
    """How every coordinate follows each direction of the shared ones, for one sd of it, and what that leaves."""
    shared = plan.shared.coordinates
    if not len(shared):
        return np.empty((0, centred.shape[1])), centred
    factor = covariance_factor(centred[:, shared], np.ones(len(centred)), fallback[shared])
    standard = whiten(centred[:, shared], factor)
    slopes = np.linalg.lstsq(standard, centred, rcond=None)[0]
    left = centred - standard @ slopes
    variances = left.var(axis=0) * _SWEEPS_PER_DRAW / len(left)
    for members in plan.families:
        if len(members) >= _FEWEST_MEMBERS and variances[members].all():
            slopes[:, members] = _shrunk(slopes[:, members], variances[members])
    slopes[:, shared] = factor.T
    return slopes, left


def fitted_updates(
    plan: UpdatePlan, prior: Prior, before: Updates, steps: Floats, points: Floats
) -> tuple[Updates, Floats]:
    """Directions in which `points` are uncorrelated, and step sizes from which to adapt again."""
    scales = _scales(plan, prior, points)
    scaled, fallback = unconstrain_points(scales, points)[0], fallback_spread(prior, scales)
    old, new = unconstrain_points(before.scales, points)[0].std(axis=0), scaled.std(axis=0)
    steps = steps * np.divide(new, old, out=np.ones(len(old)), where=(old > 0) & (new > 0))[plan.table["lead"]]
    slopes, coordinates = before.slopes.copy(), prior.coordinates[plan.columns]

    def turn(block: Block, directions: Floats) -> None:
        for number, lead, direction in zip(block.updates, block.coordinates, directions, strict=True):
            part = slice(plan.table["first"][number], plan.table["last"][number])
            # The appended 0 is for the columns that are not sampled.
            slopes[part] = np.append(direction / direction[lead], 0.0)[coordinates[part]]
            steps[:, number] = BEST_STEP * direction[lead]

    followed, left = _regression(plan, scaled - scaled.mean(axis=0), fallback)
    turn(plan.shared, followed)
    for block in plan.local:
        own, directions = block.coordinates, np.zeros((len(block.coordinates), prior.dimension))
        directions[:, own] = covariance_factor(left[:, own], np.ones(len(left)), fallback[own]).T
        turn(block, directions)
    return before._replace(slopes=slopes, shares=usual_shares(plan), scales=scales), steps


def rationed(updates: Updates, counts: Floats) -> Updates:
    """Make an update that costs simulations less often if another moves the same parameter much further."""
    table, merit = updates.table, counts[:, SQUARED_JUMP] / np.maximum(counts[:, TRIED], 1)
    best = np.zeros(len(updates.scales))
    np.maximum.at(best, table["lead"], merit * (table["kind"] != JUMP))
    worth = np.divide(merit, _WORTHY * best[table["lead"]], out=np.ones(len(merit)), where=best[table["lead"]] > 0)
    always = (table["first_unit"] == table["last_unit"]) | np.isin(table["kind"], (NEW_KEY, JUMP))
    return updates._replace(shares=np.where(always, 1.0, worth.clip(_LEAST_SHARE, 1)) * (updates.shares > 0))
