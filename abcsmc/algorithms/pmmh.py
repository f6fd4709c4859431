"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010), a pseudo-marginal method.

Metropolis-Hastings on prior(theta) x a particle filter's estimate of the likelihood. That is unbiased, so the chain is
exact, and a path traced back through the accepted filter is a draw of the states.
"""

from typing import Any

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.particle_filter import FilterEstimator, FilterSettings
from abcsmc.sampling.base import Problem
from abcsmc.sampling.mcmc.blockwise.sampler import BlockwiseSettings, chains_on
from abcsmc.sampling.mcmc.chains import Chains


class Settings(FilterSettings, BlockwiseSettings):
    pass


@algorithm(Settings, FilterEstimator.needs, ChainAdvice(estimate_size="filter_particles"))
def pmmh(settings: Settings, problem: Problem) -> Chains[Any]:
    """Adaptive particle marginal Metropolis-Hastings for a state-space model. Exact, with state paths."""
    return chains_on(settings, FilterEstimator(settings, problem))
