"""The exact Jacobian of the slopes. Columns that share no row have one colour, and one pass of forward-mode
differentiation gives all of a colour's entries (Curtis, Powell and Reid 1974).
"""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from abcsmc.expressions.derivatives import members, sparsity, tangents
from abcsmc.expressions.graph import Node, Symbol, symbol
from abcsmc.expressions.kernels import Kernels, Stage
from abcsmc.numerics.jit import Floats, inner
from abcsmc.numerics.structs import Indices, Struct
from abcsmc.solvers.sparse_lu import Pattern, SparseLU
from abcsmc.solvers.system import System, run_kernel


class Jacobian(Struct):
    system: System
    kernel: int
    direction: Floats  # among the values
    change: Floats
    colours: Indices  # of each column
    starts: Indices  # of each colour's entries
    rows: Indices
    places: Indices
    lu: SparseLU


def _colours(rows_of_columns: Sequence[int]) -> list[int]:
    covered: list[int] = []
    colours = []
    for rows in rows_of_columns:
        colour = next((colour for colour, taken in enumerate(covered) if not taken & rows), len(covered))
        covered[colour : colour + 1] = [rows | (covered[colour] if colour < len(covered) else 0)]
        colours.append(colour)
    return colours


def direction_symbols(size: int) -> list[Symbol]:
    return [symbol("solver", "direction", (i,)) for i in range(size)]


class JacobianPlan:
    def __init__(self, kernels: Kernels, slopes: Sequence[Node], state: Sequence[Node]) -> None:
        direction = direction_symbols(len(state))
        self._kernels, self._direction = kernels, kernels.inputs(direction, Stage.EACH_CALL)
        self._kernel = kernels.add(tangents(slopes, dict(zip(state, direction, strict=True))), state)
        pattern, rows_of_columns = sparsity(slopes, state), [0] * len(state)
        entries = [(row, column) for row, bits in enumerate(pattern) for column in members(bits)]
        for row, column in entries:
            rows_of_columns[column] |= 1 << row
        self._colours, self.pattern = _colours(rows_of_columns), Pattern(pattern)
        self.passes = max(self._colours) + 1
        entries.sort(key=lambda entry: self._colours[entry[1]])
        self._rows, columns = ([entry[side] for entry in entries] for side in range(2))
        self._places = self.pattern.places(self._rows, columns)
        counts = np.bincount([self._colours[column] for column in columns], minlength=self.passes)
        self._starts = [0, *accumulate(counts)]

    def allocate(self, system: System) -> Jacobian:
        return Jacobian(
            system=system,
            kernel=self._kernels.address(self._kernel),
            direction=system.values[self._direction],
            change=np.zeros(len(self._colours)),
            colours=self._colours,
            starts=self._starts,
            rows=self._rows,
            places=self._places,
            lu=self.pattern.allocate(),
        )


@inner
def find_jacobian(jacobian: Jacobian, y: Floats) -> None:
    """Fill `lu.matrix`. An infinite slope, as that of sqrt(x) at 0, is left out, and the error control copes."""
    for colour in range(len(jacobian.starts) - 1):
        for j in range(len(jacobian.direction)):
            jacobian.direction[j] = 1.0 if jacobian.colours[j] == colour else 0.0
        run_kernel(jacobian.system, jacobian.kernel, y, jacobian.change)
        for p in range(jacobian.starts[colour], jacobian.starts[colour + 1]):
            entry = jacobian.change[jacobian.rows[np.uint64(p)]]
            jacobian.lu.matrix[jacobian.places[np.uint64(p)]] = entry if abs(entry) < math.inf else 0.0
