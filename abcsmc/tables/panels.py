"""Tables of several units, with each unit's rows together."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, chain
from pathlib import Path

from abcsmc.errors import InputError, SpecError
from abcsmc.limits import DATA_CELLS
from abcsmc.tables.cells import alike_labels, all_shown, shown
from abcsmc.tables.table import Table
from abcsmc.text import listed

_ALL_UNITS = re.compile(r"(?i:(grand )?totals?|overall)|[Aa]ll( \w+s)?")


def _labels(table: Table, column: str) -> Sequence[str]:
    """Among codes of two capitals, NA is Namibia or North America."""
    typed, labels = table.typed(column), table.texts(column)
    codes = any(labels) and all(re.fullmatch("[A-Z]{2}", label) for label in set(labels) - {""})
    for row, (cell, label) in enumerate(zip(typed, labels, strict=True)):
        if not label and not (codes and cell == "NA"):
            why = f", since {shown(cell)} marks a missing value. If it is a name, spell it otherwise. If not, fill"
            raise InputError(
                f"{table.place(row)}: the column {shown(column)} names no unit{why if cell else '. Fill'} it in."
            )
    return typed


def grouped(table: Table, column: str) -> Table:
    """The units that a column names, in the order in which they first appear."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(_labels(table, column)):
        rows.setdefault(label, []).append(row)
    if alike := alike_labels(rows):
        table.warnings.append(
            f"{table.place(rows[alike[1]][0])}: {all_shown(alike)} in column {shown(column)} were taken for different "
            "units. If they are one, spell them alike. If not, give them names that differ by more."
        )
    if len(rows) > 2 and (total := next(filter(_ALL_UNITS.fullmatch, rows), None)):
        table.warnings.append(
            f"{table.place(rows[total][0])}: {shown(total)} in column {shown(column)} was taken for one more unit. "
            "If it adds up the others, they count twice, so remove its rows. If not, rename it."
        )
    if not (names := tuple(name for name in table.names if name != column)):
        raise SpecError("data.unit", f"{shown(column)} cannot name the units and be the only column of values.")
    fewest, most = min(map(len, rows.values())), max(map(len, rows.values()))
    each = f"{fewest:,}{f' to {most:,}' * (most > fewest)} row{'s' * (most > 1)}"
    return replace(
        table.with_rows(list(chain(*rows.values()))),
        names=names,
        notes=(*table.notes, f"Units: {len(rows):,} in {shown(column)} ({listed(list(rows), 4)}), with {each} each"),
        units=tuple(rows),
        unit_column=column,
        _first_rows=(0, *accumulate(map(len, rows.values()))),
    )


def joined(tables: Sequence[Table], files: Sequence[str]) -> tuple[Table, str]:
    """One table below the other, and the name of a new column that tells them apart by their files' names."""
    first, column = tables[0], "unit"
    for table in tables:
        if set(table.names) != set(first.names) or set(table.time_names) != set(first.time_names):
            ours, theirs = (listed([*dict.fromkeys((*each.time_names, *each.names))]) for each in (first, table))
            problem = f"{first.source} has the columns {ours}, but {table.source} has {theirs}."
            raise SpecError("data.file", f"{problem} Give all the same, or choose with `columns` and `time`.")
    if sum(map(len, tables)) * len(first.names) > DATA_CELLS:
        raise SpecError("data.file", f"Together the files have more than the limit of {DATA_CELLS:,} cells.")
    if len(set(map(Path, files))) < len(files):
        raise SpecError("data.file", "A file is listed twice, so its rows would count twice. List each one once.")
    labels = [Path(file).stem for file in files]
    labels = labels if len(set(labels)) == len(labels) else list(files)
    while any(column in table.all_names for table in tables):
        column += "_"
    return Table.stacked(tables, column, labels), column
