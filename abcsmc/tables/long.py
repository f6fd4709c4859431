"""Give a table a row for each time and a column for each series, where its file has another shape."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, SpecError
from abcsmc.tables.cells import alike_labels, all_shown, fold, is_number, shown
from abcsmc.tables.columns import matching_names, pick_column, time_in_name, times_in_header
from abcsmc.tables.options import LongColumns, TableFile
from abcsmc.tables.splitting import too_many_cells
from abcsmc.tables.table import Table
from abcsmc.tables.time.periods import to_period

_ONE_SERIES = "Pick one with `where` under `data`, or name the column that tells them apart with `unit`"


def reshaped(table: Table, options: TableFile) -> Table:
    """`table` has all the file's columns, and the rows that `where` keeps."""
    if isinstance(options.long, LongColumns):
        name, value = (pick_column(key, table._cells, "data.long", table.source) for _, key in options.long)
        if name == value or table.unit_column in (name, value):
            raise SpecError("data.long", "`name`, `value` and any `unit` must be different columns.")
        return _pivoted(table, name, value)
    return _melted(table, options)


def _rows_by_key(table: Table, keys: Sequence[str], advice: str) -> dict[tuple[str, ...], int]:
    """The row that has each combination of cells. Two that share one would have to be added up or chosen from."""
    rows: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(zip(*(table.typed(name) for name in keys), strict=True)):
        if (first := rows.setdefault(key, row)) != row:
            labels = [
                name for name, cells in table._cells.items() if not is_number(cells[row]) and cells[row] != cells[first]
            ]
            raise InputError(
                f"{table.place(row)} gives a second value for {all_shown(key)}, after {table.place(first)}."
                f"{f' They differ in {all_shown(labels, 4)}.' * bool(labels)} {advice}."
            )
    return rows


def _pivoted(table: Table, name: str, value: str) -> Table:
    """A column for each label in the column `name`."""
    times = tuple(each for each in table.time_names if each not in (name, value))
    keys = [*filter(None, [table.unit_column]), *times]
    table._refuse(name, np.array([not cell for cell in table.typed(name)]), "names no series. Fill it in.")
    found = _rows_by_key(table, [*keys, name], _ONE_SERIES + ", or that of the times with `time`" * (not times))
    groups: dict[tuple[str, ...], dict[str, int]] = {}
    for (*key, label), row in found.items():
        groups.setdefault(tuple(key), {})[label] = row
    series = list(dict.fromkeys(table.typed(name)))
    if len(groups) * len(series) > limits.DATA_CELLS:
        raise too_many_cells(table.source)
    # A column that differs between the series at one time says nothing of the row as a whole.
    shared = [
        other
        for other, cells in table._cells.items()
        if other not in (name, value) and all(len({cells[row] for row in own.values()}) == 1 for own in groups.values())
    ]
    if clash := [label for label in series if label in shared]:
        raise SpecError(
            "data.long", f"{shown(clash[0])} names both a series and a column of {table.source}. Rename one."
        )
    if alike := alike_labels(series):
        table._warn(
            f"{table.source}: {all_shown(alike)} were taken for different series. Spell them alike if they are one."
        )
    wide, values = table.with_rows([min(own.values()) for own in groups.values()]), table.typed(value)
    cells = {other: wide.typed(other) for other in shared}
    cells |= {label: [values[own[label]] if label in own else "NA" for own in groups.values()] for label in series}
    lines = {
        (table.source, label, position): table._positions[row]
        for position, own in zip(wide._positions, groups.values(), strict=True)
        for label, row in own.items()
    }
    note = f"long: {shown(name)} names the series {all_shown(series, 8)}, and {shown(value)} holds their values."
    if absent := len(groups) * len(series) - len(found):
        note += f" Where a series has no row, its value is missing and not 0 ({absent:,} in all)."
    if dropped := [other for other in table.all_names if other not in (*shared, name, value)]:
        note += f" Left out, as they differ between series: {all_shown(dropped, 8)}."
    # The values are all in one column, so no other holds any.
    labels = tuple(other for other in shared if other not in times)
    wide = replace(wide, names=tuple(cells), _cells=cells, _times=times, _labels=labels, _lines=lines, _empty_line=None)
    return _in_order(wide, series).tell(note)


def _in_order(table: Table, series: Sequence[str]) -> Table:
    """A time that only a later series has stands last. It is put in its place, unless that jumbles some series."""
    if not table.time_names or all((table.source, series[0], at) in table._lines for at in table._positions):
        return table
    units: dict[str, list[int]] = {}
    for row, label in enumerate(table.typed(table.unit_column) if table.unit_column else [""] * len(table)):
        units.setdefault(label, []).append(row)
    order: list[int] = []
    for rows in units.values():
        line = table.with_rows(rows).timeline()
        assert line
        by_time = [rows[index] for index in np.argsort(line.values, kind="stable")]
        lines = (
            [table._lines.get((table.source, label, table._positions[row])) for row in by_time] for label in series
        )
        turns = any(len({a < b for a, b in pairwise(filter(None, own))}) > 1 for own in lines)
        order += rows if turns else by_time
    return table.with_rows(order)


def _melted(table: Table, options: TableFile) -> Table:
    """A row for each cell below a time in the header."""
    across = times_in_header(table.all_names)
    if len(across) < 2:
        problem = f"The header of {table.source} has no times along it, but {all_shown(table.all_names, 6)}."
        raise SpecError("data.long", problem)
    first, last = (table.all_names.index(across[end]) for end in (0, -1))
    dated = set(across)
    others = [name for name in table.all_names if name not in dated]
    for name in others:
        if first < table.all_names.index(name) < last or name.rpartition(" (")[0] in dated:
            raise InputError(f"{table.source}: {shown(name)} in the header is no time, or repeats one. Correct it.")
    texts = list(map(time_in_name, across))
    period = to_period(texts[0])
    time = period.unit if period and period.unit else "time" if is_number(texts[0]) else "date"
    time = next((str(key) for key in options.time_keys if not matching_names(str(key), others)), time)
    # The file has no name for its values, so the spec may give one, or name the rows that hold each series.
    asked = [str(key) for key in options.columns or options.running_totals or ()]
    asked = [key for key in asked if not matching_names(key, [*others, time])]
    holders = (name for name in others if {*map(fold, asked)} <= {*map(fold, table.typed(name))})
    holder = next((name for name in holders if name != table.unit_column), None) if asked else None
    value = asked[0] if len(asked) == 1 and not holder else "value"
    if clash := [name for name in (time, value) if name in others]:
        raise SpecError("data.long", f"{table.source} already has a column {shown(clash[0])}. Rename it.")
    tall = replace(table, _cells={name: table.typed(name) for name in others}).with_rows(
        [row for row in range(len(table)) for _ in across]
    )
    columns = [table.typed(name) for name in across]
    cells = {
        **tall._cells,
        time: texts * len(table),
        value: [cell for row in zip(*columns, strict=True) for cell in row],
    }
    # In a table with a row for each year and a column for each month, both give the time.
    years = [name for name in table.time_names if name in others and all(map(str.isdecimal, table.typed(name)))]
    times = (*years, time) if len(table) > 1 and period and not period.year else (time,)
    labels = tuple(name for name in (*others, time) if name not in times)
    tall = replace(tall, names=tuple(cells), _cells=cells, _times=times, _labels=labels, _empty_line=None)
    tall = tall.tell(
        f"long: {len(across):,} times run along the header, from {shown(across[0])} to {shown(across[-1])}."
    )
    if holder:
        tall = _pivoted(tall, holder, value)
    else:
        keys = [*filter(None, [table.unit_column]), *times]
        _rows_by_key(tall, keys, f"{_ONE_SERIES}, or list the rows' labels in `columns` to make each a series")
        tall = replace(tall, named=bool(asked))
    return replace(tall, _times=(), _labels=(*tall._labels, *times)) if options.time is False else tall
