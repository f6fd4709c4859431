"""Monte Carlo within Metropolis (O'Neill et al. 2000).

Metropolis-Hastings on the mean weight of a group of steered simulations, with both estimates in the ratio made anew
at every step. The chain never sticks, but its target is the posterior only as the group grows.
"""

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.steered import SteeredEstimator
from abcsmc.sampling.base import Problem
from abcsmc.sampling.kernels.metropolis import REFRESH_ESTIMATE
from abcsmc.sampling.likelihood import GroupSettings
from abcsmc.sampling.mcmc.metropolis_hastings import ChainSettings, MetropolisChains

_TARGET_NOISE = 0.05  # the noise is what biases it
_CAUTION = "mcwm is approximate: its posterior is too wide unless `group_size` is large. gimh is exact."


class Settings(GroupSettings, ChainSettings):
    pass


@algorithm(Settings, SteeredEstimator.needs, ChainAdvice(estimate_size="group_size"))
def mcwm(settings: Settings, problem: Problem) -> MetropolisChains:
    """Monte Carlo within Metropolis: gimh with the current estimate renewed at every step. Approximate."""
    estimator = SteeredEstimator(settings, problem)
    return MetropolisChains(
        settings, estimator, extra=REFRESH_ESTIMATE, target_noise=_TARGET_NOISE, cautions=(_CAUTION,)
    )
