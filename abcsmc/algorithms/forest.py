"""Random-forest ABC (Pudlo et al. 2016; Raynal et al. 2019).

It is no sampler: it is trained once on a reference table, and then answers for any data. `reference/forest/` has it.
"""

from typing import Annotated, NoReturn

from pydantic import Field

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.errors import SpecError
from abcsmc.likelihoods.abc.estimator import AbcEstimator
from abcsmc.options import Count, Options
from abcsmc.sampling.base import Problem, or_stored


class Settings(Options):
    trees: Annotated[Count, Field(ge=20, le=10_000)] = 64
    """For each parameter of each model. Three times as many choose the model."""
    draws: Annotated[Count, Field(ge=100, le=100_000)] = 2000
    """Of each parameter, for each data set."""
    simulations: Count | None = None
    """The rows to use of each model. By default all of a table, or 10,000 from a simulator."""


@algorithm(Settings, or_stored(AbcEstimator.needs), Advice(("simulations",)))
def forest(settings: Settings, problem: Problem) -> NoReturn:
    """Random forests on a reference table. They choose among models, and need no tolerance and no choice of
    summaries."""
    raise SpecError("algorithm", "`forest` is trained in one process, and has no tasks to share out. Use `abcsmc run`.")
