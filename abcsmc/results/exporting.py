"""Results as long tables, one seed's file at a time. Rows are counted from 0, as in the files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from abcsmc.results.format import Group, SeedResult, is_shown_state
from abcsmc.results.identity import require_one_experiment
from abcsmc.results.reading import read_file, result_files
from abcsmc.tables.writing import write_rows

_BLOCK_ROWS = 10_000
Columns = tuple[Group, Group]
"""Those that say which row it is, and those that hold its values."""


def _draws(result: SeedResult) -> Columns:
    arrays = result.groups["posterior"] | result.groups.get("sample_stats", {})
    chain, draw = np.indices(next(iter(arrays.values())).shape).reshape(2, -1)
    values = {name: array.reshape(len(chain), *array.shape[2:]) for name, array in arrays.items()}
    return {"chain": chain, "draw": draw}, _spread(values, result)


def _spread(arrays: Group, result: SeedResult) -> Group:
    """One column for each summary. Other tables within a row, such as its ancestors, are left out."""
    columns = {name: array for name, array in arrays.items() if array.ndim == 1}
    for position, label in enumerate(result.origin.labels.get("summary", ()) if "summaries" in arrays else ()):
        columns[f"summaries.{label}"] = arrays["summaries"][:, position]
    return columns


def _particles(result: SeedResult) -> Columns:
    arrays = result.groups["particles"]
    return {"particle": np.arange(len(arrays["log_weight"]))}, _spread(arrays, result)


def _trace(result: SeedResult) -> Columns:
    return {"step": np.arange(len(result.groups["trace"]["seconds"]))}, result.groups["trace"]


def _states(result: SeedResult) -> Columns:
    arrays = {name: array for name, array in result.groups["states"].items() if is_shown_state(name)}
    shape = next(iter(arrays.values())).shape
    path, row = np.indices(shape).reshape(2, -1)
    labels, units = result.origin.row_times, result.origin.row_units
    keys = {"path": path, **({"unit": np.array(units)[row]} if units else {})}
    keys["time"] = np.array(labels)[row] if len(labels) == shape[1] else row
    return keys, {name: array.ravel() for name, array in arrays.items()}


# Each table's groups, of which the first must be there, and how they become columns.
TABLES: dict[str, tuple[tuple[str, ...], Callable[[SeedResult], Columns]]] = {
    "draws": (("posterior", "sample_stats"), _draws),
    "particles": (("particles",), _particles),
    "trace": (("trace",), _trace),
    "states": (("states",), _states),
}


class Table:
    """One of TABLES, over one or more variants. Their columns are pooled, with NA where a variant lacks one."""

    def __init__(self, name: str, places: Sequence[Path], *, is_sweep: bool) -> None:
        self._groups, self._columns = TABLES[name]
        self._places, self._is_sweep = places, is_sweep
        self._keys: dict[str, None] = {}
        self._values: dict[str, None] = {}
        for place in places:
            require_one_experiment(self._survey(place))

    def _seeds(self, place: Path) -> Iterator[tuple[Path, SeedResult, Columns]]:
        for path in result_files(place):
            for result in read_file(path, self._groups):
                if result.groups.get(self._groups[0]):
                    yield path, result, self._columns(result)

    def _survey(self, place: Path) -> Iterator[tuple[Path, Any, int]]:
        for path, result, (keys, values) in self._seeds(place):
            self._keys |= dict.fromkeys(keys)
            self._values |= dict.fromkeys(values)
            yield path, result.origin, result.ending.seed

    def __bool__(self) -> bool:
        return bool(self._values)

    def _title(self, key: str) -> str:
        """A user's name is never changed, so ours gives way."""
        return self._title(f"{key}_") if key in self._values else key

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        for place in self._places:
            for _, result, (keys, values) in self._seeds(place):
                front = (*[place.name] * self._is_sweep, result.ending.seed)
                absent = np.full(len(next(iter(keys.values()))), np.nan)
                columns = [
                    *(keys.get(key, absent) for key in self._keys),
                    *(values.get(name, absent) for name in self._values),
                ]
                for start in range(0, len(absent), _BLOCK_ROWS):
                    block = (column[start : start + _BLOCK_ROWS].tolist() for column in columns)
                    yield from ((*front, *row) for row in zip(*block, strict=True))

    def write(self, stream: TextIO) -> None:
        keys = [*["variant"] * self._is_sweep, "seed", *self._keys]
        write_rows(stream, [*map(self._title, keys), *self._values], self._rows())
