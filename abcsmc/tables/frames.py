"""DataFrames from Python. One stands in for a data file, so that all of a file's options serve it too."""

import hashlib
import math
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcsmc.errors import InputError
from abcsmc.limits import DATA_CELLS
from abcsmc.tables.columns import time_columns
from abcsmc.tables.layout import Layout
from abcsmc.tables.splitting import Line
from abcsmc.tables.time.dates import gives_date

FRAME_SOURCE = "the DataFrame"
_MISSING_TYPES = ("NoneType", "NAType", "NaTType")


class Frame(NamedTuple):
    layout: Layout
    labels: tuple[str, ...]
    """The columns that were its index, and so hold no observations."""


_held: dict[str, Frame] = {}


def _cell(value: Any) -> str:
    if type(value).__name__ in _MISSING_TYPES or (isinstance(value, float) and math.isnan(value)):
        return "NA"
    if isinstance(value, timedelta):
        return f"{value.days} days {timedelta(seconds=value.seconds, microseconds=value.microseconds)}"
    return str(int(value) if isinstance(value, bool | np.bool_) else value).strip()


def _cells(column: Any) -> list[str]:
    """Moments are cut to their dates only if all are at midnight, since a bare date would lose its zone."""
    values = column if isinstance(column, list) else column.to_list()
    cells = list(map(_cell, values))
    moments = {row: value for row, value in enumerate(values) if isinstance(value, datetime) and cells[row] != "NA"}
    if all(moment.time() == time() for moment in moments.values()):
        return [moments[row].date().isoformat() if row in moments else cell for row, cell in enumerate(cells)]
    return cells


def _level_name(level: Any) -> Any:
    """An index without a name still says something if it holds dates, periods or durations."""
    if level.name is not None or not len(level):
        return level.name
    if isinstance(level[0], timedelta):
        return "time"
    return "date" if hasattr(level[0], "year") or gives_date(_cell(level[0])) else None


def _index_columns(frame: Any) -> list[tuple[str, list[str]]]:
    """The levels of a pandas index that say something: those with a name, and times."""
    index = getattr(frame, "index", None)
    if not hasattr(index, "nlevels"):
        return []
    levels = [index.get_level_values(level) for level in range(index.nlevels)]  # type: ignore[union-attr]
    named = [(_level_name(each), each) for each in levels]
    taken = getattr(frame, "columns", ())
    return [(str(name), _cells(level)) for name, level in named if name is not None and name not in taken]


def _is_time(name: str, cells: list[str]) -> bool:
    return name in time_columns({name: cells, "": ["0"] * len(cells)}, named=True)


def is_frame(value: Any, *, as_file: bool = False) -> bool:
    """A table with column names, or a Series with times. Without those, either is only an array, except as a `file`."""
    if hasattr(value, "columns") and hasattr(value, "shape"):
        return as_file or any(isinstance(name, str | tuple) for name in value.columns)
    return hasattr(value, "to_frame") and any(_is_time(*level) for level in _index_columns(value))


def _own_columns(frame: Any) -> Iterable[tuple[str, list[str]]]:
    """A pivot's names may be dates, and those of several levels are joined, as in `cfu mean`."""
    names = [" ".join(_cells(list(name))).strip() if isinstance(name, tuple) else name for name in frame.columns]
    columns = (each for _, each in frame.items()) if hasattr(frame, "items") else (frame[n] for n in frame.columns)
    return zip(_cells(names), map(_cells, columns), strict=True)


def hold_frame(frame: Any) -> str:
    """Copy its cells as they are now. Returns what a spec's `file` calls them."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not 0 < math.prod(frame.shape) <= DATA_CELLS:
        raise InputError(f"a DataFrame should have from 1 to {DATA_CELLS:,} cells, and its shape is {frame.shape}")
    index = _index_columns(frame)
    names, columns = zip(*index, *_own_columns(frame), strict=True)
    rows = [Line(number, "", list(cells)) for number, cells in enumerate(zip(*columns, strict=True), start=1)]
    name = f"DataFrame-{hashlib.sha256(ascii((names, columns)).encode()).hexdigest()[:16]}"
    _held[name] = Frame(Layout(list(names), rows, [], [], {}), names[: len(index)])
    return name


def held_frame(path: Path) -> Frame | None:
    return _held.get(path.name)
