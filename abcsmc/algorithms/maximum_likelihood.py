"""The maximum of the likelihood within the prior's bounds, from many starts, with profile intervals.

An exact likelihood is climbed by its gradient, and a state-space model's by iterated filtering.
"""

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.errors import SpecError
from abcsmc.likelihoods.exact import ExactEstimator, ExactSettings
from abcsmc.likelihoods.particle_filter import FilterEstimator, FilterSettings
from abcsmc.options import Count
from abcsmc.sampling.base import Needs, Problem
from abcsmc.sampling.maximum.climbing import Climbing
from abcsmc.sampling.maximum.filtering import Filtering
from abcsmc.sampling.maximum.sampler import Maximiser, MaximumSettings

_PATHS = 100  # of an ODE. More would cost as much as a good part of the search


class Settings(FilterSettings, MaximumSettings):
    passes: Count | None = None
    """On a filter: how often each search passes through the data. By default 40."""


NEEDS = Needs(
    f"{ExactEstimator.needs.text}, or else {FilterEstimator.needs.text}",
    lambda model: ExactEstimator.needs.met_by(model) or FilterEstimator.needs.met_by(model),
)


@algorithm(Settings, NEEDS, Advice(sizes=("starts",)))
def maximum_likelihood(settings: Settings, problem: Problem) -> Maximiser:
    """The best-fitting values, with profile intervals and AIC: by gradients, or by iterated filtering."""
    if not ExactEstimator.needs.met_by(problem.model):
        noisy, sizes = FilterEstimator(settings, problem), (settings.filter_particles, settings.passes)
        return Maximiser(settings, noisy.problem, lambda space: Filtering(space, noisy, *sizes))
    if given := [key for key in ("filter", "filter_particles", "passes") if getattr(settings, key)]:
        raise SpecError(f"algorithm.{given[0]}", "this model has an exact likelihood, so no filter runs. Remove this.")
    paths = _PATHS * problem.model.definition.deterministic if settings.paths is None else settings.paths
    exact = ExactEstimator(ExactSettings(paths=paths), problem)
    return Maximiser(settings, exact.problem, lambda space: Climbing(space, exact, paths))
