"""Name a table's columns, and find those that only label the rows."""

import re
from collections.abc import Mapping, Sequence

from abcsmc.errors import SpecError, suggest
from abcsmc.tables.cells import fold, shown
from abcsmc.tables.times import is_date, is_time_name

Columns = Mapping[str, Sequence[str]]


def column_names(header: Sequence[str] | None, width: int) -> list[str]:
    """A distinct, printable name for each column."""
    names: dict[str, None] = {}
    for number, cell in enumerate(header or [""] * width, start=1):
        name = " ".join("".join(c if c.isprintable() else " " for c in cell).split()) or f"column {number}"
        while name in names:
            name = f"{name} ({number})"
        names[name] = None
    return list(names)


def matching_names(wanted: str, names: Sequence[str]) -> list[str]:
    """The columns that a name may mean, with those that `column_names` renamed as its duplicates."""
    matches = [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]
    repeats = [name for name in names if re.sub(r" \(\d+\)$", "", name) in matches and name not in matches]
    return matches + repeats


def pick_column(wanted: str | int, columns: Columns, key: str, source: str) -> str:
    """The column that a spec's key means by a name, or by a number from 1."""
    names = list(columns)
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    matches = matching_names(str(wanted), names)
    if len(matches) > 1:
        raise SpecError(key, f"{source} has several columns called {shown(wanted)}. Give a number from 1.")
    if matches:
        return matches[0]
    if isinstance(wanted, int):
        raise SpecError(key, f"{source} has no column {wanted}: its columns are 1 to {len(names)}.")
    raise SpecError(key, f"{source} has no column {shown(wanted)}. {suggest(wanted, names[:50])}")


def time_columns(columns: Columns, *, named: bool) -> tuple[str, ...]:
    """The columns that hold times, those of dates first. A lone column holds values."""
    if len(columns) < 2:
        return ()
    first = next(iter(columns))
    dates = [name for name, cells in columns.items() if any(map(is_date, cells[:3]))]
    words = [name for name in columns if is_time_name(name) or name == "t" or name == first == "T"]
    years = [first] if not named and _are_years(columns[first]) else []
    return tuple(dict.fromkeys(dates + words + years))


def row_label_column(header: Sequence[str] | None, columns: Columns) -> str | None:
    """The first column if R or pandas put it there: unnamed, or named on being read again."""
    if not header or len(columns) < 2:
        return None
    first = next(iter(columns))
    renamed = header[0] in ("X", "...1", "Unnamed: 0", "index", "rownames") and counts_rows(columns[first])
    return first if not header[0] or renamed else None


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether cells count up from 0 or 1."""
    return _counts_from(cells, 0) or _counts_from(cells, 1)


def _counts_from(cells: Sequence[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def counts_up(cells: Sequence[str]) -> bool:
    """Whether four or more cells rise by one at each row."""
    return len(cells) > 3 and cells[0].isdecimal() and len(cells[0]) < 10 and _counts_from(cells, int(cells[0]))


def _are_years(cells: Sequence[str]) -> bool:
    return counts_up(cells) and 1500 < int(cells[0]) < 2200
