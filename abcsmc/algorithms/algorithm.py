"""What an algorithm is: its settings, what it needs of a model, its advice, and a function that builds its sampler."""

from collections.abc import Callable
from typing import Any, NamedTuple

from abcsmc.algorithms.advice import Advice
from abcsmc.options import Options
from abcsmc.sampling.base import Needs, Problem, Sampler

Builder = Callable[[Any, Problem], Sampler[Any]]


class Algorithm(NamedTuple):
    Settings: type[Options]
    needs: Needs
    advice: Advice
    build: Builder
    """Its docstring describes the algorithm in `abcsmc list`."""


def algorithm(settings: type[Options], needs: Needs, advice: Advice) -> Callable[[Builder], Algorithm]:
    return lambda build: Algorithm(settings, needs, advice, build)
