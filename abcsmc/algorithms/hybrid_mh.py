"""Metropolis within Gibbs on states and parameters (Campillo, Cantet, Rakotozafy and Rossi 2008).

A sweep proposes each state x_t from the transition, and accepts it by the ratio of p(y_t | x_t) p(x_(t+1) | x_t). Then
the parameters take random-walk steps, one direction at a time, on prior(theta) p(x, y | theta).
"""

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.sampling.base import Problem
from abcsmc.sampling.mcmc.paths.sampler import NEEDS_DENSITIES, PathChains, PathSettings


@algorithm(PathSettings, NEEDS_DENSITIES, ChainAdvice(alternative="pmmh"))
def hybrid_mh(settings: PathSettings, problem: Problem) -> PathChains:
    """Independent chains that update one hidden state at a time, proposing from the transition. Exact."""
    return PathChains(settings, problem)
