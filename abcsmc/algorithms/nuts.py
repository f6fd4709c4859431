"""The no-U-turn sampler (Hoffman and Gelman 2014) on a likelihood that can be written down.

Hamiltonian Monte Carlo on prior(theta) x likelihood(theta), in coordinates that have no bounds. Each iteration follows
the gradient until its path turns back, and draws one of the path's points.
"""

from abcsmc.algorithms.advice import ChainAdvice, Outcome
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.exact import ExactEstimator, ExactSettings
from abcsmc.sampling.base import Problem
from abcsmc.sampling.nuts.sampler import NutsChains, NutsSettings


class Settings(ExactSettings, NutsSettings):
    pass


class NutsAdvice(ChainAdvice):
    def more_moves(self, outcome: Outcome) -> str:
        return f"raise `target_acceptance`, or try `{self.alternative}`"


NEEDS = ExactEstimator.needs._replace(text=f"a likelihood without noise: {ExactEstimator.needs.text}")


@algorithm(Settings, NEEDS, NutsAdvice(alternative="tempered_smc"))
def nuts(settings: Settings, problem: Problem) -> NutsChains:
    """Hamiltonian Monte Carlo on a `log_likelihood` or an ODE's, for many parameters. Exact."""
    return NutsChains(settings, ExactEstimator(settings, problem))
