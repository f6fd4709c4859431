"""GIMH with data augmentation (Neal and Huang 2015).

The chain holds theta and the simulator's latent draws u, and its target is prior(theta) p(u) w(theta, u). An iteration
proposes a new u from p, accepted with w' / w, and then a new theta with u held.
"""

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.steered import SteeredEstimator
from abcsmc.sampling.base import Needs, Problem
from abcsmc.sampling.kernels.metropolis import MOVE_LATENTS
from abcsmc.sampling.likelihood import GroupSettings
from abcsmc.sampling.mcmc.metropolis_hastings import ChainSettings, MetropolisChains

_NEEDS = Needs(
    "a `steered` simulator that takes `latent_rng`", lambda model: model.binder.takes("steered", "latent_rng")
)


class Settings(GroupSettings, ChainSettings):
    pass


@algorithm(Settings, _NEEDS, ChainAdvice(estimate_size="group_size"))
def augmented_gimh(settings: Settings, problem: Problem) -> MetropolisChains:
    """gimh with the simulator's latent draws kept in the chain, and moved in turn with the parameters. Exact."""
    # A group shares its latent draws, so a larger one cannot be relied on to lower the noise.
    group = GroupSettings(group_size=settings.group_size or 1)
    return MetropolisChains(settings, SteeredEstimator(group, problem, keeps_latents=True), extra=MOVE_LATENTS)
