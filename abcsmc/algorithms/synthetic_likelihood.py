"""Bayesian synthetic likelihood (Wood 2010; Price et al. 2018).

Metropolis-Hastings on prior(theta) N(s; m, C), where s is the data's summaries, and m and C are the mean and the
covariance of the summaries of a group of simulations at theta.
"""

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.synthetic import SyntheticEstimator
from abcsmc.sampling.base import Problem
from abcsmc.sampling.likelihood import GroupSettings
from abcsmc.sampling.mcmc.metropolis_hastings import ChainSettings, MetropolisChains


class Settings(GroupSettings, ChainSettings):
    pass


@algorithm(Settings, SyntheticEstimator.needs, ChainAdvice(estimate_size="group_size"))
def synthetic_likelihood(settings: Settings, problem: Problem) -> MetropolisChains:
    """MCMC on a Gaussian fitted to simulated summaries. It needs no tolerance."""
    return MetropolisChains(settings, SyntheticEstimator(settings, problem))
