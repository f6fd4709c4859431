"""When a population should stop moving, and leave the smaller tolerances to importance sampling.

A move that is accepted at one tolerance is mostly wasted at the next, whereas an importance draw serves at every
tolerance that it meets. But draws need a mixture that covers the posterior, and moves do not. So both are costed.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.mixture import Mixture, mixture_log_densities
from abcsmc.numerics.weights import log_sum
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Run
from abcsmc.sampling.particles import Population
from abcsmc.sampling.proposals.optimal import optimal_proposal
from abcsmc.sampling.proposals.spread import fallback_spread
from abcsmc.sampling.rows import LOG_PRIOR, layout_of

_MOST_ACCEPTANCE = 0.08  # while more moves are accepted they are cheap, and the posterior may still change its shape
_FEWEST_PER_PARAMETER = 60  # distinct particles, so that half can fit a mixture and half can test it
_MOVES_PER_EFFECTIVE = 2.0  # times those that renew a particle: the earlier rounds add up to as much as the last
_LEAST_EVENNESS = 0.2  # the share of the draws that must be effective, or a few weights could carry a tail
_WANTED_ESS, _MOST_DRAWS = 0.8, 1.5  # times the particles. Moves leave about that ESS


class Handover(NamedTuple):
    proposal: Mixture
    draws: int
    acceptance_rate: float


def plan_handover(run: Run, prior: Prior, population: Population, arriving: float) -> Handover | None:
    """For a population that has just moved, of which the share `arriving` lies within the target already."""
    first = np.sort(np.unique(population.lineage[:, 0], return_index=True)[1])
    if population.acceptance_rate > _MOST_ACCEPTANCE or len(first) < _FEWEST_PER_PARAMETER * (prior.dimension + 1):
        return None
    copies = np.bincount(population.lineage[:, 0])[population.lineage[first, 0]]
    points, log_prior = population.rows[first, layout_of(prior).point], population.rows[first, LOG_PRIOR]

    def fit(part: slice) -> Mixture:
        weights = copies[part] / copies[part].sum()
        return optimal_proposal(points[part].copy(), weights, log_prior[part].copy(), fallback_spread(prior), run.rng())

    # Relatives lie side by side, so the two halves are nearly independent.
    fitted, tested = slice(len(first) // 2), slice(len(first) // 2, None)
    log_ratio = log_prior[tested] - mixture_log_densities(fit(fitted), points[tested].copy(), log_prior[tested].copy())
    log_weight = np.log(copies[tested] / copies[tested].sum())
    log_cost = log_sum(log_weight + log_ratio) - population.log_evidence  # draws for each effective one
    log_acceptance = log_sum(log_weight - log_ratio) + population.log_evidence
    evenness, by_moves = math.exp(-log_cost - log_acceptance), _MOVES_PER_EFFECTIVE * population.moves_needed
    if evenness < _LEAST_EVENNESS or log_cost > math.log(by_moves * (1 - arriving)):
        return None
    draws = math.ceil(len(population.rows) * np.clip(_WANTED_ESS / evenness, 1, _MOST_DRAWS))
    return Handover(fit(slice(None)), draws, math.exp(min(0.0, log_acceptance)))
