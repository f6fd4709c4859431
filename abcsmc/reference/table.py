"""A reference table, and what every method that is trained on one offers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.reference.formulas import Formulas

Arrays = dict[str, np.ndarray]
"""All that a training leaves. It is numbers alone, so a result can keep it and stay safe to open."""
Mapper = Callable[[Callable[[int], Any], Iterable[int]], Iterator[Any]]
"""As `map`, perhaps on several threads."""


@dataclass(frozen=True)
class Outline:
    models: list[str]
    """One empty name, if there is no choice to make."""
    summaries: list[str]
    parameters: list[str]
    rows: list[int]
    """Each model's simulations that succeeded."""
    success: list[float]
    """Their share of all that were tried. A failure cannot have given the data, so it counts against its model."""

    @property
    def chooses(self) -> bool:
        return len(self.models) > 1


@dataclass(frozen=True)
class ReferenceTable:
    """Each list has an entry for each model."""

    outline: Outline
    summaries: list[Floats]
    theta: list[Floats]
    """A parameter that the model lacks is NaN throughout."""
    bounds: list[Floats]
    """As (2, parameter)."""
    formulas: Formulas


class Draws(NamedTuple):
    """One data set's posterior under one model. The keys are columns of theta."""

    values: dict[int, Floats]
    """Equally weighted."""
    ess: dict[int, float]
    warnings: Sequence[str] = ()
    tolerance: float | None = None


class Choice(NamedTuple):
    probabilities: Floats
    """NaN where no simulation is near enough to tell."""
    votes: Floats
    """The shares of the trees, or of the accepted simulations."""
    warnings: Sequence[str] = ()


class Method(Protocol):
    def choose(self, summaries: Floats) -> list[Choice]: ...

    def draws(self, model: int, summaries: Floats) -> list[Draws]: ...

    def held_out_choices(self, rows: Sequence[Integers]) -> list[Floats]:
        """For each model, the probabilities of these rows or of more, each from a fit that did not see it."""

    def held_out_draws(self, model: int, rows: Integers) -> list[Draws]: ...


def present(theta: Floats) -> list[int]:
    """The columns of the parameters that a model has."""
    return np.flatnonzero(~np.isnan(theta[0])).tolist()


def with_failures(probabilities: Floats, outline: Outline) -> Floats:
    """From probabilities among equally many successes of each model."""
    weighted = probabilities * np.array(outline.success)
    return weighted / weighted.sum(axis=-1, keepdims=True)
