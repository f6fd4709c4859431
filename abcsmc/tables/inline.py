"""Data written in the spec itself."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

from abcsmc.errors import SpecError
from abcsmc.limits import DATA_CELLS
from abcsmc.tables.columns import column_names, time_columns
from abcsmc.tables.options import DataFile
from abcsmc.tables.table import Table
from abcsmc.tables.time.timing import Timing

_OPTIONS = DataFile.model_fields.keys() - {"replicates", "sample", "time"}


class ValueColumns(dict[str, Any]):
    """Columns that a model has read before. None of them is taken for time, whatever it is called."""

    timing: Timing | None = None


def split_options(data: Any) -> tuple[Any, dict[str, Any]]:
    """The columns, and the options beside them. A single value beside longer lists cannot be a column."""
    lengths = (
        {key: len(own) for key, value in data.items() if isinstance(own := _plain(value), list)}
        if isinstance(data, Mapping)
        else {}
    )
    if max(lengths.values(), default=0) < 2:
        return data, {}
    options = {key: value for key, value in data.items() if key in _OPTIONS and key not in lengths}
    if others := [key for key in options if key not in ("start", "time_unit")]:
        problem = "Values in the spec take only the options `start`, `time_unit`, `replicates` and `sample`."
        raise SpecError(f"data.{others[0]}", f"{problem} Put them in a file, or give a list if this is a column.")
    return ({key: value for key, value in data.items() if key not in options} if options else data), options


def inline_table(data: Any) -> Table:
    """A table from a number, a list, a list of rows, or a mapping of names to numbers or lists."""
    data = _plain(data)
    named = isinstance(data, Mapping)
    replicates = False
    if named and len(data) > 1 and isinstance(data.get("replicates"), bool):
        replicates, data = data["replicates"], {name: own for name, own in data.items() if name != "replicates"}
    if named and len(data) > 1 and data.get("sample") is False:
        data = {name: own for name, own in data.items() if name != "sample"}
    if named:
        header = [str(name) for name in data]
        columns = _mapping_columns(data)
        listed = any(isinstance(_plain(value), list) for value in data.values())
    else:
        header, listed = None, isinstance(data, list)
        columns = _list_columns(data if listed else [data])
    if data is None or not columns or not columns[0]:
        raise SpecError("data", "No data are given. Give a file's path, a number or a list.")
    if len(columns) * len(columns[0]) > DATA_CELLS:
        raise SpecError("data", f"There are more than the limit of {DATA_CELLS:,} cells.")
    cells = {
        name: [_cell(value, f"data.{name}" if named else "data", row) for row, value in enumerate(column)]
        for name, column in zip(column_names(header, len(columns)), columns, strict=True)
    }
    timing = data.timing if isinstance(data, ValueColumns) else None
    return Table(
        source="data",
        names=tuple(cells),
        named=named,
        chosen=False,
        notes=(),
        _cells=cells,
        _positions=range(1, len(columns[0]) + 1),
        _unit="item" if listed else "",
        _times=time_columns(cells, named=True) if listed and not isinstance(data, ValueColumns) else (),
        _decimal=None,
        _first_rows=timing.first_rows.tolist() if timing else (),
        units=timing.units if timing else (),
        timing=timing,
        replicates=replicates,
    )


def _plain(value: Any) -> Any:
    """Arrays and tuples, which come from Python callers, as lists."""
    if isinstance(value, tuple):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _mapping_columns(data: Mapping[Any, Any]) -> list[list[Any]]:
    columns = [value if isinstance(value, list) else [value] for value in map(_plain, data.values())]
    for name, column in zip(data, columns, strict=True):
        if len(column) != len(columns[0]):
            raise SpecError(
                f"data.{name}",
                f"Its length is {len(column)}, but that of '{next(iter(data))}' is {len(columns[0])}. "
                "Give lists of one length, with null for a missing value.",
            )
    return columns


def _list_columns(items: list[Any]) -> list[list[Any]]:
    items = [_plain(item) for item in items]
    width = next((len(item) for item in items if isinstance(item, list)), None)
    if width is None:
        return [items]
    rows = [[None] * width if item is None else item for item in items]
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != width:
            raise SpecError("data", f"Item {number} must be a list of {width} values, as the first row is.")
    return [list(column) for column in zip(*rows, strict=True)]


def _cell(value: Any, key: str, row: int) -> str:
    if value is None:
        return "NA"
    if not isinstance(value, str | Number) and not hasattr(value, "isoformat"):
        raise SpecError(key, f"Item {row + 1} must be a number, text or null, not a {type(value).__name__}.")
    if isinstance(value, int) and value.bit_length() > 1024:
        return "inf"
    return str(value).strip()
