"""Data-conditioned ABC (Neal and Huang 2015).

A steered simulation always matches the data, and its weight w has the likelihood as its mean. So a draw from a
proposal q weighs prior(theta) w / q(theta), and the mean of those weights is the evidence.
"""

from abcsmc.algorithms.advice import Advice, Outcome
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.steered import SteeredEstimator
from abcsmc.options import Count
from abcsmc.sampling.base import Problem
from abcsmc.sampling.importance.fixed_proposal import ImportanceSampling, ImportanceSettings
from abcsmc.sampling.likelihood import GroupSettings


class Settings(ImportanceSettings, GroupSettings):
    group_size: Count = 1
    """Steered simulations for each parameter value."""


class _Advice(Advice):
    def larger_sample(self, outcome: Outcome) -> list[str]:
        return ["set `proposal: adaptive`"] if outcome.settings.get("proposal") == "prior" else []

    def lighter_weights(self, outcome: Outcome) -> list[str]:
        return self.larger_sample(outcome) + super().lighter_weights(outcome)


@algorithm(Settings, SteeredEstimator.needs, _Advice(("simulations",), estimate_size="group_size"))
def dc_abc(settings: Settings, problem: Problem) -> ImportanceSampling:
    """Importance sampling with a steered simulator. Exact, and it gives the evidence."""
    return ImportanceSampling(settings, SteeredEstimator(settings, problem))
