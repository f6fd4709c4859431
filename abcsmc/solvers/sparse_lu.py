"""LU factors of (shift × I − J), for a sparse J whose pattern is known beforehand.

The pivots are the diagonal, in the order of least degree, so the factors' pattern is worked out once (as in KPP; Damian
and others 2002). A poor pivot shows in a step's error, and the shorter step that follows has a larger shift.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from abcsmc.expressions.derivatives import members
from abcsmc.numerics.jit import Floats, inner, loops_are_short
from abcsmc.numerics.structs import Indices, Struct


class SparseLU(Struct):
    """Rows are kept in the order of their pivots, and so are the columns within each."""

    order: Indices
    rank: Indices  # of each row in that order
    starts: Indices
    diagonals: Indices
    columns: Indices
    matrix: Floats  # J, in the factors' pattern
    factors: Floats  # with the reciprocals of the pivots on the diagonal, by which no other entry has been multiplied
    # Each pivot takes multiples of its row from those below, in runs of entries that are neighbours in both rows.
    first_runs: Indices  # of each pivot
    runs: Indices  # four numbers for each: the places of the multiplier, the target and the source, and the length
    # A solve is one flat list of updates, x[target] -= multiplier × x[source], and then a division by the pivots.
    targets: Indices
    sources: Indices
    origins: Indices  # of the multipliers among the factors
    pivots: Indices  # by which each is divided
    multipliers: Floats
    reciprocals: Floats


class Pattern:
    """`rows` are sets of bits."""

    def __init__(self, rows: Sequence[int]) -> None:
        size = len(rows)
        filled = np.eye(size, dtype=bool)
        for i, bits in enumerate(rows):
            filled[i, members(bits)] = True
        left, order, depths = filled.copy(), [], np.zeros(size, int)
        in_row, in_column, self.operations = left.sum(axis=1), left.sum(axis=0), 0
        for _ in range(size):
            # Markowitz's count of the entries that a pivot could fill, and a charge for waiting on earlier pivots.
            pivot = int(np.where(in_row > 0, (in_row - 1) * (in_column - 1) + depths, 2 * size * size).argmin())
            order.append(pivot)
            in_row -= left[:, pivot]
            in_column -= left[pivot]
            left[pivot, pivot], in_row[pivot] = False, 0
            below, beside = np.flatnonzero(left[:, pivot]), np.flatnonzero(left[pivot])
            left[pivot] = left[:, pivot] = False
            for neighbours in (below, beside):
                depths[neighbours] = np.maximum(depths[neighbours], depths[pivot] + 1)
            block = np.ix_(below, beside)
            new = ~left[block]
            in_row[below] += new.sum(axis=1)
            in_column[beside] += new.sum(axis=0)
            left[block] = filled[block] = True
            self.operations += new.size
        self._order, self._rank = np.array(order), np.argsort(order)
        by_rank = filled[np.ix_(order, order)]
        self._places = (by_rank.cumsum() - 1).reshape(size, size)
        self._columns = self._order[np.nonzero(by_rank)[1]]
        self._starts = [0, *accumulate(by_rank.sum(axis=1))]
        self.entries = len(self._columns)
        self._plan_elimination(by_rank)
        self._plan_solve(by_rank)

    def _plan_elimination(self, by_rank: NDArray[np.bool_]) -> None:
        runs = []
        for k in range(len(by_rank)):
            below, beside = (k + 1 + np.flatnonzero(line[k + 1 :]) for line in (by_rank[:, k], by_rank[k]))
            targets = self._places[np.ix_(below, beside)]
            row, column = np.nonzero(np.diff(targets, prepend=-2) != 1)
            lengths = np.diff(row * len(beside) + column, append=targets.size)
            places = self._places[below[row], k], targets[row, column], self._places[k, beside[column]]
            runs.append(np.column_stack([*places, lengths]).astype(np.uint32))
        self._first_runs, self._runs = [0, *accumulate(map(len, runs))], np.vstack(runs).ravel()

    def _plan_solve(self, by_rank: NDArray[np.bool_]) -> None:
        """Updates that do not wait for each other stand side by side, so that a processor can overlap them."""
        size, parts = len(by_rank), []
        for triangle, ranks in ((np.tril(by_rank, -1), range(size)), (np.triu(by_rank, 1), range(size - 1, -1, -1))):
            levels = np.zeros(size, int)
            for rank in ranks:
                levels[rank] = 1 + levels[triangle[rank]].max(initial=0)
            rows, columns = np.nonzero(triangle)
            parts.append(np.array([rows, columns])[:, np.lexsort((columns, levels[columns]))])
        rows, columns = np.hstack(parts)
        self._targets, self._sources, self._origins = (
            self._order[rows],
            self._order[columns],
            self._places[rows, columns],
        )
        self._pivots = self._places[columns, columns]

    def places(self, rows: Sequence[int], columns: Sequence[int]) -> Indices:
        """Of some entries, in `SparseLU.matrix`."""
        return self._places[self._rank[list(rows)], self._rank[list(columns)]]

    def allocate(self) -> SparseLU:
        return SparseLU(
            order=self._order,
            rank=self._rank,
            starts=self._starts,
            diagonals=self._places.diagonal(),
            columns=self._columns,
            matrix=np.zeros(self.entries),
            factors=np.zeros(self.entries),
            first_runs=self._first_runs,
            runs=self._runs,
            targets=self._targets,
            sources=self._sources,
            origins=self._origins,
            pivots=self._pivots,
            multipliers=np.zeros(len(self._origins)),
            reciprocals=np.zeros(len(self._order)),
        )


@inner
def _eliminate(lu: SparseLU) -> None:
    loops_are_short()
    factors, runs = lu.factors, lu.runs
    for k in range(len(lu.diagonals)):
        diagonal = lu.diagonals[k]
        lu.reciprocals[lu.order[k]] = factors[diagonal] = reciprocal = 1 / factors[diagonal]
        for run in range(lu.first_runs[k], lu.first_runs[k + 1]):
            at = 4 * run
            multiple = factors[runs[np.uint64(at)]] * reciprocal
            target, source = runs[np.uint64(at + 1)], runs[np.uint64(at + 2)]
            for j in range(runs[np.uint64(at + 3)]):
                factors[np.uint64(target + j)] -= multiple * factors[np.uint64(source + j)]


@inner
def factorise(lu: SparseLU, shift: float) -> None:
    factors = lu.factors
    for p in range(len(factors)):
        factors[p] = -lu.matrix[p]
    for diagonal in lu.diagonals:
        factors[diagonal] += shift
    _eliminate(lu)
    for i in range(len(lu.multipliers)):
        lu.multipliers[i] = factors[lu.origins[i]] * factors[lu.pivots[i]]


@inner
def solve(lu: SparseLU, x: Floats) -> None:
    """In place."""
    for i in range(len(lu.multipliers)):
        x[lu.targets[i]] -= lu.multipliers[i] * x[lu.sources[i]]
    for i in range(len(x)):
        x[i] *= lu.reciprocals[i]


@inner
def solve_transposed(lu: SparseLU, x: Floats) -> None:
    for i in range(len(x)):
        x[i] *= lu.reciprocals[i]
    for i in range(len(lu.multipliers) - 1, -1, -1):
        x[lu.sources[i]] -= lu.multipliers[i] * x[lu.targets[i]]
