"""Turn columns of running totals into their increases."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, chain

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats, Integers
from abcsmc.errors import InputError, SpecError
from abcsmc.tables.cells import all_shown, number_cell, shown
from abcsmc.tables.columns import pick_column
from abcsmc.tables.options import TableFile
from abcsmc.tables.table import Table

_ROWS_COMPARED = 7


def with_increases(table: Table, options: TableFile, earlier: Table | None) -> Table:
    """`earlier` has the rows that `rows` left out above these, whose last total is where the increases start."""
    names = _total_names(table, options)
    totals = np.column_stack([table.numbers(name, missing=True) for name in names])
    before = _last_totals(earlier, names) if earlier else {}
    increases, kept = np.full_like(totals, np.nan), []
    for label, rows in zip(table.units or [""], _rows_by_time(table), strict=True):
        own = totals[rows]
        standing = own >= np.fmax.accumulate(own)
        # A row goes if some total is unknown or down there, and so its increase is in that of a later row.
        within = np.logical_or.accumulate(standing) & np.logical_or.accumulate(standing[::-1])[::-1]
        stays = ~(within & ~standing).any(axis=1)
        _doubt_falls(table, names, rows, falls=~standing & ~np.isnan(own), within=within)
        start = before.get(label, np.full(len(names), np.nan if options.first_total == "baseline" else 0.0))
        steps = np.diff(np.where(standing, own, np.nan)[stays], axis=0, prepend=start[None])
        if label in before:
            steps[0, steps[0] < 0] = np.nan
        elif options.first_total is None:
            _doubt_first_totals(table, names, int(rows[0]), steps)
        increases[rows[stays]] = steps
        kept.append(sorted(rows[stays].tolist()))
    pooled = sorted(set(range(len(table))) - set(chain(*kept)))
    note = f"cumulative: the increases of {all_shown(names, 8)} are fitted. The first total "
    note += "is only a baseline." if options.first_total == "baseline" else "counts from 0."
    if before:
        note = f"{note[:-1]}, unless `rows` leaves out one above it to start from."
    if pooled:
        _doubt_pooling(table, names, pooled)
        count = "1 row is" if len(pooled) == 1 else f"{len(pooled):,} rows are"
        note += f" {count} pooled with the next where a total falls or is missing, first {table.place(pooled[0])}."
    cells = {name: _as_cells(increases[:, index], totals[:, index], table) for index, name in enumerate(names)}
    fitted = replace(table, _cells={**table._cells, **cells}).with_rows(list(chain(*kept)))
    first_rows = (0, *accumulate(map(len, kept))) if table.units else ()
    return replace(fitted, units=table.units, _first_rows=first_rows, increases=tuple(names)).tell(note)


def _total_names(table: Table, options: TableFile) -> list[str]:
    values = [name for name in table.all_names if name not in (*table.set_aside, *table.given_names)]
    keys = options.running_totals
    names = list(dict.fromkeys(pick_column(key, table._cells, "data.cumulative", table.source) for key in keys))
    if given := [name for name in names if name in table.given_names]:
        raise SpecError("data.cumulative", f"{shown(given[0])} holds times or units. Name the columns of totals.")
    return names or values


def _last_totals(table: Table, names: Sequence[str]) -> Mapping[str, Floats]:
    totals = np.column_stack([table.numbers(name, missing=True) for name in names])
    return {label: totals[rows][-1] for label, rows in zip(table.units or [""], table.unit_rows, strict=True)}


def _rows_by_time(table: Table) -> list[Integers]:
    line = table.timeline()
    times = line.values if line else np.arange(len(table))
    units = [rows.start + np.argsort(times[rows], kind="stable") for rows in table.unit_rows]
    for rows in units:
        if len(same := np.flatnonzero(np.diff(times[rows]) == 0)):
            raise InputError(
                f"{table.place(rows[same[0] + 1])} repeats a time, so it is no step of one running total. Pick one "
                "series with `where` under `data`, or name the column that tells them apart with `unit`."
            )
    return units


def _doubt_falls(
    table: Table, names: Sequence[str], rows: Integers, *, falls: NDArray[np.bool_], within: NDArray[np.bool_]
) -> None:
    """A correction is soon made up for. A total that stays down has begun again, or was never a running one."""
    for name, own, recovers in zip(names, falls.T, within.T, strict=True):
        lost = own & ~recovers
        if lost.any():
            row, harm = rows[lost.argmax()], "never recovers, so nothing from there on is fitted"
        elif own.sum() > max(3, len(own) / 4):
            row, harm = rows[own.argmax()], f"{own.sum():,} of {len(own):,} rows are, so they were pooled"
        else:
            continue
        remedy = "Check that the column is one running total, which never starts again from 0."
        _warn_once(table, name, int(row), f"is below an earlier total, and {harm}. {remedy}")


def _doubt_first_totals(table: Table, names: Sequence[str], row: int, steps: Floats) -> None:
    for name, (first, *later) in zip(names, np.nan_to_num(steps[: 1 + _ROWS_COMPARED].T), strict=True):
        if later and first > max(later) + 3 * math.sqrt(max(later)) + 1 and first > 1.5 * max(later):
            problem = (
                "was fitted as the increase of one row, but is far above the next ones. If it built up before, set "
                "`first_total: baseline` under `data`, and if not, `first_total: increase`."
            )
            _warn_once(table, name, row, problem)


def _warn_once(table: Table, name: str, row: int, problem: str) -> None:
    """For the first unit only."""
    if not any(warning.endswith(problem[-40:]) for warning in table.warnings):
        table._warn(table._fault(name, row, problem))


def _doubt_pooling(table: Table, names: Sequence[str], pooled: Sequence[int]) -> None:
    if not table.time_names:
        raise InputError(
            f"{table.place(pooled[0])}: a total falls or is missing, and rows without times cannot be pooled. "
            "Correct it, or name a column of times with `time` under `data`."
        )
    for name in table.names:
        if name not in (*names, *table.set_aside, *table.given_names):
            cells = table.texts(name)
            if lost := [row for row in pooled if cells[row]]:
                problem = "was left out with its row, where a running total falls or is missing. Correct that total"
                table._warn(table._fault(name, lost[0], f"{problem}, above all if this column counts events too."))


def _as_cells(increases: Floats, totals: Floats, table: Table) -> list[str]:
    """Without the rounding error of a difference, and never spelt as one of the user's marks of a missing value."""
    digits = max(0, 13 - math.floor(math.log10(np.abs(np.nan_to_num(totals)).max() or 1)))
    mark, cells = table._decimal or ".", []
    for value in increases.tolist():
        cell = "NA" if math.isnan(value) else number_cell(round(value, digits)).replace(".", mark)
        while cell != "NA" and cell in table._missing:
            cell += "0" if mark in cell else f"{mark}0000"
        cells.append(cell)
    return cells
