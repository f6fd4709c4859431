"""Whether summaries are learned, and the estimator that follows. The networks are imported only if they are."""

from abcsmc.likelihoods.abc.estimator import AbcEstimator, AbcSettings, KernelSettings
from abcsmc.likelihoods.abc.stored import StoredAbcEstimator
from abcsmc.models.model import Model
from abcsmc.models.stored import Stored
from abcsmc.sampling.base import Problem

MOST_SUMMARIES = 400  # whose density can be learned: the links between them grow as the square of this
_MOST_RAW = 50  # beyond which a few learned summaries give a better posterior than the density of all


def has_too_many(model: Model) -> bool:
    """For a learned likelihood to take them as they are. What a user's function has chosen is kept if it can be."""
    definition = model.definition
    if definition.compares_sample and not definition.sorts_sample:
        return True
    return len(model.observed) > (MOST_SUMMARIES if "summaries" in definition.functions else _MOST_RAW)


def abc_estimator(
    settings: AbcSettings, problem: Problem, target: float | None, kernel: str = "uniform", *, closes_in: bool = True
) -> AbcEstimator:
    if settings.summaries != "learned":
        return AbcEstimator(settings, problem, target, kernel)
    from abcsmc.likelihoods.summaries.for_abc import LearnedAbcEstimator

    return LearnedAbcEstimator(settings, problem, target, kernel, closes_in=closes_in)


def stored_abc_estimator(
    settings: KernelSettings, problem: Problem, target: float | None, stored: Stored
) -> StoredAbcEstimator:
    if settings.summaries != "learned":
        return StoredAbcEstimator(settings, problem, target, stored)
    from abcsmc.likelihoods.summaries.for_abc import StoredLearnedAbcEstimator

    return StoredLearnedAbcEstimator(settings, problem, target, stored)
