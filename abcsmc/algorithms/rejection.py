"""Rejection ABC (Pritchard et al. 1999).

Draw theta from the prior and simulate. A draw weighs K(distance / tolerance), which for the uniform kernel K keeps
those within the tolerance. The mean weight is the evidence. Without a tolerance, the closest draws set it.
"""

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.abc.estimator import AbcEstimator, KernelSettings
from abcsmc.likelihoods.summaries.choice import abc_estimator, stored_abc_estimator
from abcsmc.sampling.base import Problem, or_stored
from abcsmc.sampling.importance.rejection import AcceptReject, RejectionSettings


class Settings(RejectionSettings, KernelSettings):
    pass


@algorithm(
    Settings,
    or_stored(AbcEstimator.needs),
    Advice(("particles", "simulations", "share"), has_tolerance=True, alternative="smc_abc"),
)
def rejection(settings: Settings, problem: Problem) -> AcceptReject:
    """Rejection sampling from the prior. Independent draws, and the simplest to trust."""
    if stored := problem.model.definition.stored:
        return AcceptReject(settings, stored_abc_estimator(settings, problem, settings.tolerance, stored))
    return AcceptReject(
        settings, abc_estimator(settings, problem, settings.tolerance, settings.kernel, closes_in=False)
    )
