"""Cells such as `<5`, which give a limit and the side of it on which the value lies."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.tables.cells import is_number, number_cell
from abcsmc.tables.table import Table

SIGNS = {-2: "<", -1: "<=", 1: ">=", 2: ">"}
"""By side. The side of an exact or a missing value is 0."""
_SIDES = {sign: side for side, sign in SIGNS.items()} | {"\u2264": -1, "\u2265": 1}
_SIGNED = re.compile(r"([<>]=?|[\u2264\u2265])\s*(.+)")
_WITHIN = {-2: np.less, -1: np.less_equal, 1: np.greater_equal, 2: np.greater}

Sides = Mapping[str, Floats]
"""For each column that has censored cells, the side of every row."""


def _split(cell: str) -> tuple[int, str]:
    found = _SIGNED.fullmatch(cell)
    return (_SIDES[found[1]], found[2]) if found and is_number(found[2]) else (0, cell)


def with_limits(table: Table) -> tuple[Table, Sides]:
    """The table with its limit in place of each censored observation."""
    cells, sides = dict(table._cells), {}
    for name in (name for name in table.names if name not in table.set_aside and name not in table.time_names):
        own, limits = zip(*map(_split, cells[name]), strict=True)
        if any(own):
            cells[name], sides[name] = limits, np.array(own, float)
    return replace(table, _cells=cells), sides


def censored_like(values: Floats, data: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Simulated values as they would have been recorded, and their sides.

    A limit holds on every row if it is the column's only one of its kind, and no exact value lies beyond it. Otherwise
    it holds on the rows that have it.
    """
    recorded, found = values.copy(), np.zeros(len(values))
    for side, is_within in _WITHIN.items():
        if not (own := sides == side).any():
            continue
        limit = data[own][0]
        is_alone = np.array_equal(own, sides * side > 0) and not np.ptp(data[own])
        limits = np.where(own, data, limit if is_alone and not is_within(data[sides == 0], limit).any() else np.nan)
        hidden = is_within(values, limits)
        recorded[hidden], found[hidden] = limits[hidden], side
    return recorded, found


def as_cells(values: Floats, sides: Floats) -> list[str]:
    pairs = zip(values.tolist(), sides.tolist(), strict=True)
    return ["NA" if np.isnan(value) else SIGNS.get(side, "") + number_cell(value) for value, side in pairs]
