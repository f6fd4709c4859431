"""Markov chain Monte Carlo on a likelihood that can be written down.

Metropolis-Hastings on prior(theta) x likelihood(theta), with proposals that the burn-in fits.
"""

from typing import Any

from abcsmc.algorithms.advice import ChainAdvice, Outcome
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.exact import ExactEstimator, ExactSettings
from abcsmc.sampling.base import Problem
from abcsmc.sampling.mcmc.blockwise.sampler import BlockwiseSettings, chains_on
from abcsmc.sampling.mcmc.chains import Chains


class Settings(ExactSettings, BlockwiseSettings):
    pass


class McmcAdvice(ChainAdvice):
    def more_moves(self, outcome: Outcome) -> str:
        """A random walk crawls along a curved ridge, however it is tuned."""
        return f"{super().more_moves(outcome)}, or use `nuts` if no parameter is a whole number"


@algorithm(Settings, ExactEstimator.needs, McmcAdvice(alternative="tempered_smc"))
def mcmc(settings: Settings, problem: Problem) -> Chains[Any]:
    """Adaptive Metropolis-Hastings on a `log_likelihood` that you write down, or on an ODE's. Exact."""
    return chains_on(settings, ExactEstimator(settings, problem))
