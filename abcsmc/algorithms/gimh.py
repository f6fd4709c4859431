"""Grouped independence Metropolis-Hastings (Beaumont 2003), the first pseudo-marginal method.

Metropolis-Hastings on prior(theta) x the mean weight of a group of steered simulations. The current estimate is kept
until a move is accepted, which makes the chain exact for any size of group (Andrieu and Roberts 2009).
"""

from typing import Any

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.steered import SteeredEstimator
from abcsmc.sampling.base import Problem
from abcsmc.sampling.likelihood import GroupSettings
from abcsmc.sampling.mcmc.blockwise.sampler import BlockwiseSettings, chains_on
from abcsmc.sampling.mcmc.chains import Chains

_TARGET_NOISE = 0.4  # independent proposals reward a quieter estimate than a random walk does


class Settings(GroupSettings, BlockwiseSettings):
    pass


@algorithm(Settings, SteeredEstimator.needs, ChainAdvice(estimate_size="group_size"))
def gimh(settings: Settings, problem: Problem) -> Chains[Any]:
    """Grouped independence Metropolis-Hastings on a steered simulator. Exact."""
    return chains_on(settings, SteeredEstimator(settings, problem), target_noise=_TARGET_NOISE)
