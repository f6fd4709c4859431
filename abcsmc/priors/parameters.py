"""A prior with its names: what each column of theta is, and how to fix some or to fill them from stored draws."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from abcsmc.distributions.families import FIXED, SMOOTHED
from abcsmc.errors import InputError, suggest
from abcsmc.numerics.jit import Floats
from abcsmc.priors.blocks import Blocks, Column
from abcsmc.priors.building import Ranges, settle_and_try, tabulate
from abcsmc.priors.prior import Prior, settings_at
from abcsmc.priors.scope import position_of
from abcsmc.priors.smoothed import NO_MIXTURE, packed
from abcsmc.priors.vectors import Shape, Vector, is_helper

Item = TypeVar("Item")
Value = float | Sequence[float]
_SUM_SLACK = 0.005  # shares that were typed to two or three digits may miss 1 by this much


class Smoothing(NamedTuple):
    """A Gaussian mixture over some columns' unconstrained values."""

    columns: Sequence[str]
    shares: Floats
    means: Floats
    covariances: Floats
    extremes: Floats
    """The least and the greatest of the draws that it was fitted to, as (2, column)."""

    def packed_for(self, columns: Sequence[Column]) -> Floats:
        """Its marginal over those that are smoothed."""
        kept = [self.columns.index(column.name) for column in columns if column.family >= SMOOTHED]
        return packed(self.shares, self.means[:, kept], self.covariances[:, kept][:, :, kept]) if kept else NO_MIXTURE


@dataclass(frozen=True)
class ParsedPrior:
    blocks: Blocks
    rules: Sequence[Column]
    """The blocks' columns, of which some may have been fixed since."""
    table: Prior
    ranges: Ranges
    """The bounds of each column. Where they depend on others, the widest in a trial."""
    whole: frozenset[str]
    """The parameters that are integers, by their distribution or as a fixed value."""
    resolved: dict[str, Any]
    outline: dict[str, Any]
    """Each parameter's size and bounds, or its value: what a later prior keeps, if it is taken `from` this one."""
    smoothing: Smoothing | None = None
    warnings: Sequence[str] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters, with a vector as one."""
        return tuple(self.blocks.names)

    @property
    def vectors(self) -> Mapping[str, Vector]:
        return self.blocks.vectors

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(rule.name for rule in self.rules)

    @cached_property
    def _free(self) -> list[int]:
        shares = [name for name, odds in self.blocks.odds.items() if self.rules[odds[0]].family != FIXED]
        found = {*self.table.sampled, *(index for name in shares for index in self.indices(name))}
        found |= {index for index, logit in self.blocks.logits.items() if self.rules[logit].family != FIXED}
        return sorted(index for index in found if not is_helper(self.columns[index]))

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The numbers that have a distribution, element by element."""
        return tuple(self.columns[index] for index in self._free)

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """The free numbers, and then those that are expressions of them."""
        owners = {self.rules[index].owner for index in self.table.varying}
        others = [rule.name for rule in self.rules if rule.owner in owners and not is_helper(rule.name)]
        walking = [
            index for name in owners & self.blocks.walks.keys() & self.vectors.keys() for index in self.indices(name)
        ]
        leading = [self.columns[index] for index in sorted({*self._free, *walking})]  # a first level is not free
        return tuple(dict.fromkeys([*leading, *others]))

    def indices(self, name: str) -> range:
        """The columns of a parameter, or of an element such as effect[north]."""
        parameter, bracket, label = name.removesuffix("]").partition("[")
        if parameter not in self.blocks.names or bool(bracket) != name.endswith("]"):
            raise InputError(f"the spec has no such parameter. {suggest(name, self.names)}")
        if not (vector := self.vectors.get(parameter)):
            if bracket:
                raise InputError(f"{parameter} is a single number, and has no elements")
            return range(index := self.columns.index(name), index + 1)
        if not bracket:
            return range(vector.start, vector.stop)
        index = vector.start + position_of(
            label if label in vector.labels else label.strip("'\""), vector.labels, parameter
        )
        return range(index, index + 1)

    def by_column(self, name: str, value: Value) -> dict[int, float]:
        """One number stands for every element of a vector."""
        indices, numbers = self.indices(name), np.asarray(value, float)
        if numbers.ndim and numbers.shape != (len(indices),):
            wanted = f"has {Shape(self.vectors[name].labels)}" if name in self.vectors else "is a single number"
            raise InputError(f"{name} {wanted}, and {numbers.size} values are given")
        return dict(zip(indices, np.broadcast_to(numbers, len(indices)).tolist(), strict=True))

    def _odds_at(self, name: str, shares: Floats) -> dict[int, Floats]:
        """For rows of a Dirichlet's shares."""
        later = np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1]
        tiny = np.finfo(float).tiny ** 0.5
        return dict(zip(self.blocks.odds[name], (shares[:, :-1].clip(tiny) / later.clip(tiny)).T, strict=True))

    def fixed_at(self, values: Mapping[int, float]) -> "ParsedPrior":
        """With some columns fixed. The priors that depend on them follow, and theta keeps its layout."""
        values = dict(values)
        for name in (name for name in self.blocks.odds if not values.keys().isdisjoint(self.indices(name))):
            shares = np.array([[values.get(index, np.nan) for index in self.indices(name)]])
            if not (shares.min() >= 0 and abs(shares.sum() - 1) <= _SUM_SLACK):
                raise InputError(f"{name} are shares. Give all {shares.size} together, none below 0, with a sum of 1.")
            values |= zip(self.indices(name), (shares[0] / shares.sum()).tolist(), strict=True)
            values |= {index: float(odds[0]) for index, odds in self._odds_at(name, shares).items()}
        for index in values.keys() & self.blocks.logits.keys():
            if not 0 < values[index] < 1:
                raise InputError(f"{self.columns[index]} should be between 0 and 1; it is {values[index]:g}")
            values[self.blocks.logits[index]] = math.log(values[index]) - math.log1p(-values[index])
        rules = [rule.fixed_at(values[index]) if index in values else rule for index, rule in enumerate(self.rules)]
        table = tabulate(rules, self.smoothing.packed_for(rules) if self.smoothing else NO_MIXTURE)
        return replace(self, rules=rules, table=table).tried()

    def tried(self) -> "ParsedPrior":
        return replace(self, ranges=settle_and_try(self.table, self.rules))

    def theta_of(self, draws: Mapping[str, Floats]) -> Floats:
        """Rows of theta, given the `free` numbers."""
        theta = np.zeros((len(next(iter(draws.values()))), self.table.width))
        for index in self._free:
            theta[:, index] = draws[self.columns[index]]
        known = set(self._free)
        for name in (name for name in self.blocks.odds if self.vectors[name].start in known):
            for index, odds in self._odds_at(name, theta[:, self.vectors[name].columns]).items():
                theta[:, index] = odds
        for index in known & self.blocks.logits.keys():
            theta[:, self.blocks.logits[index]] = np.log(theta[:, index]) - np.log1p(-theta[:, index])
        for index, rule in enumerate(self.rules):
            if rule.family == FIXED and index not in known:
                theta[:, index] = settings_at(self.table, index, theta)[:, 0]
        return theta

    def shown(self, columns: Iterable[Item]) -> dict[str, Item]:
        """Theta's columns by their names, without the steps of the working."""
        return {name: column for name, column in zip(self.columns, columns, strict=True) if not is_helper(name)}
