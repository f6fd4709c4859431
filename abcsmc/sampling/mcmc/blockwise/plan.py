"""Which updates a sweep makes, and what each of them changes. It follows from who depends on whom.

A *local* parameter is an element of a vector that belongs to the units, or whose prior has free arguments. The others
are *shared*. A parameter on which others' priors depend is moved both with those others fixed, which suits data that
say much of each, and with their standard values fixed, which suits data that say little (Yu and Meng 2011).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Integers
from abcsmc.priors.non_centred import has_non_centred_form
from abcsmc.priors.prior import NOT_SAMPLED, parents
from abcsmc.priors.vectors import UNIT
from abcsmc.sampling.base import Problem
from abcsmc.sampling.mcmc.blockwise.kernel import ALONG, JUMP, NEW_KEY, REDRAWN, STANDARDISED, UPDATE

_LARGEST_BLOCK = 60  # parameters whose covariance is learnt together: the burn-in is too short for more


class Block(NamedTuple):
    """Parameters with one direction each, which moves that one, those after it and the block's followers."""

    coordinates: Integers
    updates: Integers


def _blocks_of(columns: Sequence[int]) -> list[Sequence[int]]:
    return [columns[start : start + _LARGEST_BLOCK] for start in range(0, len(columns), _LARGEST_BLOCK)]


def nested_columns(problem: Problem) -> list[int]:
    """The free elements of vectors whose priors depend on a free parameter outside them."""
    prior, above, nested = problem.prior, parents(problem.prior), []
    is_free = prior.coordinates != NOT_SAMPLED
    earliest = np.where(is_free, np.arange(prior.width), prior.width)  # free column that each one depends on, or is
    for column, own in enumerate(above):
        earliest[column] = min(earliest[i] for i in (column, *own))
    for vector in problem.model.vectors.values():
        nested += [i for i in range(vector.start, vector.stop) if is_free[i] and earliest[i] < vector.start]
    return nested


def unit_columns(problem: Problem) -> dict[int, int]:
    """The unit of each element of the vectors that have one for each."""
    vectors = [vector for vector in problem.model.vectors.values() if vector.group == UNIT]
    return {vector.start + unit: unit for vector in vectors for unit in range(len(vector.labels))}


def _read_columns(problem: Problem) -> set[int]:
    model, read = problem.model, set[int]()
    for name in (*model.definition.parameters, *model.definition.optional_parameters):
        if name in model.vectors:
            read.update(range(model.vectors[name].start, model.vectors[name].stop))
        elif name in model.parameters:
            read.add(model.parameters.index(name))
    return read


class UpdatePlan:
    def __init__(self, problem: Problem, *, has_keys: bool, explores: bool) -> None:
        """If it `explores`, the shared parameters too are redrawn from their priors, which finds narrow modes."""
        prior = problem.prior
        self.units = len(problem.model.definition.units) or 1
        self._coordinates, self._unit_of, self._read = prior.coordinates, unit_columns(problem), _read_columns(problem)
        self._children: list[list[int]] = [[] for _ in range(prior.width)]
        for column, own in enumerate(parents(prior)):
            for parent in own:
                self._children[parent].append(column)
        self._rows: list[tuple[int, ...]] = []
        self._columns: list[int] = []

        shared, groups = self._divide(problem)
        local = [column for group in groups for column in group]
        for unit in range(self.units * has_keys):
            self._rows.append((NEW_KEY, 0, 0, 0, unit, unit + 1))
        self.local = [self._block(group, []) for group in groups]
        for column in local:
            if has_non_centred_form(prior, column):
                self._add(REDRAWN, [column])
        for column in shared:
            self._add(ALONG, [column])
            if any(self._is_free(other) for other in self._reach([column], through_free=False)[0] - {column}):
                self._add(STANDARDISED, [column])
        self.explorers = [self._add(REDRAWN, [i]) for i in shared if explores and has_non_centred_form(prior, i)]
        self.jump = self._add(JUMP, prior.sampled)
        self.shared = self._block(shared, local)
        """The local parameters follow its directions."""
        self.read_coordinates = self._coordinates[[column for column in shared if self._is_read(column)]]
        """Of the shared parameters that reach the likelihood itself."""
        self.families = [
            members
            for vector in problem.model.vectors.values()
            if len(members := self._coordinates[np.intersect1d(local, range(vector.start, vector.stop)).astype(int)])
        ]
        """The local coordinates of each vector."""
        self.table, self.columns = np.array(self._rows, UPDATE), np.array(self._columns, np.int64)

    def _is_free(self, column: int) -> bool:
        return bool(self._coordinates[column] != NOT_SAMPLED)

    def _is_read(self, column: int) -> bool:
        return bool(self._reach([column], through_free=False)[1] & self._read)

    def _divide(self, problem: Problem) -> tuple[Sequence[int], list[Sequence[int]]]:
        """The shared columns, those that the model reads first, and the groups of local ones."""
        by_unit: list[list[int]] = [[] for _ in range(self.units)]
        for column, unit in sorted(self._unit_of.items()):
            if self._is_free(column):
                by_unit[unit].append(column)
        nested = [column for column in nested_columns(problem) if column not in self._unit_of]
        taken = {*self._unit_of, *nested}
        others = sorted((i for i in problem.prior.sampled if i not in taken), key=lambda i: not self._is_read(i))
        above = [column for column in others if not self._is_read(column)][:_LARGEST_BLOCK]
        shared = [column for column in others if column not in above][: _LARGEST_BLOCK - len(above)] + above
        groups = [*by_unit, sorted([*nested, *(column for column in others if column not in shared)])]
        return shared, [block for group in groups for block in _blocks_of(group)]

    def _reach(self, moved: Iterable[int], *, through_free: bool) -> tuple[set[int], set[int]]:
        """The columns to work out again, and those among them whose values change."""
        changed, waiting = set(moved), list(moved)
        touched = set(changed)
        while waiting:
            for child in self._children[waiting.pop()]:
                touched.add(child)
                if child not in changed and (through_free or not self._is_free(child)):
                    changed.add(child)
                    waiting.append(child)
        return touched, changed

    def _add(self, kind: int, moved: Sequence[int]) -> int:
        touched, changed = self._reach(moved, through_free=kind == STANDARDISED)
        units = {self._unit_of.get(column) for column in changed & self._read}
        first_unit, last_unit = 0, self.units * bool(units)
        if len(units) == 1 and (unit := units.pop()) is not None:
            first_unit, last_unit = unit, unit + 1
        first = len(self._columns)
        self._columns += sorted(touched)
        self._rows.append((kind, self._coordinates[moved[0]], first, len(self._columns), first_unit, last_unit))
        return len(self._rows) - 1

    def _block(self, columns: Sequence[int], followers: Sequence[int]) -> Block:
        updates = [self._add(ALONG, [*columns[k:], *followers]) for k in range(len(columns))]
        return Block(self._coordinates[list(columns)], np.array(updates, np.int64))
