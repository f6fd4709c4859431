"""The files of a PEtab problem."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.spec.yaml_reader import parse_yaml
from abcsmc.tables.options import TableFile
from abcsmc.tables.size import refuse_too_many_cells
from abcsmc.tables.splitting import split_file
from abcsmc.tables.text import read_text

_COLUMNS = {
    "parameter_file": ("parameterId", "parameterScale", "estimate"),
    "condition_files": ("conditionId",),
    "observable_files": ("observableId", "observableFormula", "noiseFormula"),
    "measurement_files": ("observableId", "simulationConditionId", "measurement", "time"),
}
Entry = float | str
"""A number, or the id of a parameter."""


def entry_of(text: str) -> Entry:
    """An empty cell is NaN."""
    try:
        return float(text or "nan")
    except ValueError:
        return text


def is_missing(entry: Entry) -> bool:
    return not isinstance(entry, str) and math.isnan(entry)


class Row(NamedTuple):
    cells: dict[str, str]
    place: str

    def text(self, column: str, default: str = "") -> str:
        text = self.cells.get(column, "").strip()
        return default if text.lower() in ("", "nan") else text

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def number(self, column: str, default: float | None = None) -> float:
        text = self.text(column)
        if not text and default is not None:
            return default
        if isinstance(value := entry_of(text), str) or math.isnan(value):
            raise self.fault(f"{column} should be a number, and is {text or 'empty':.60}.")
        return value

    def one_of(self, column: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        if (text := self.text(column, choices[0])) not in choices:
            raise self.fault(f"the {column} {text!r:.60} is not supported. These are: {', '.join(choices)}.")
        return text

    def entries(self, column: str) -> list[Entry]:
        return [entry_of(each.strip()) for each in text.split(";")] if (text := self.text(column)) else []


def _by_id(rows: Sequence[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not (name := row.cells[column].strip()) or found.setdefault(name, row) is not row:
            raise row.fault(f"the {column} {name:.100} is given twice." if name else f"the {column} is empty.")
    return found


def _read_rows(path: Path, required: Sequence[str]) -> Iterator[Row]:
    """PEtab fixes the layout, so nothing is guessed. A row may end before its last empty cells."""
    options = TableFile.model_validate({"file": path.name, "separator": "tab", "comments": False})
    refuse_too_many_cells(path, options)
    lines = split_file(read_text(path, limit=limits.DATA_BYTES)[0], path.name, options).lines
    if len(lines := [line for line in lines if any(line.cells)]) < 2:
        raise InputError(f"{path.name} should have a header and at least one row.")
    names, place = lines[0].cells, f"{path.name} line {lines[0].number}"
    if absent := [name for name in required if name not in names]:
        raise InputError(f"{place}: there is no column {absent[0]}. Tabs must part the columns.")
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{place}: there are two columns {twice[0]:.100}.")
    for line in lines[1:]:
        pairs = list(zip_longest(names, line.cells, fillvalue=""))
        row = Row({name: cell for name, cell in pairs if name}, f"{path.name} line {line.number}")
        if any(cell and not name for name, cell in pairs):
            raise row.fault("a cell here has no column in the header.")
        yield row


class PetabFiles:
    def __init__(self, path: Path) -> None:
        self.paths, self._path = [path], path
        index, self._lines = parse_yaml(read_text(path, limit=limits.SPEC_BYTES)[0], path.name)
        if not isinstance(index, dict) or "format_version" not in index:
            raise InputError(f"{path.name} is not a PEtab problem, since it has no `format_version`.")
        if (version := str(index["format_version"])).partition(".")[0] != "1":
            raise self._fault("format_version", f"PEtab version {version:.20} is not supported, only version 1.")
        if index.get("extensions"):
            raise self._fault("extensions", "PEtab's extensions are not supported.")
        problems = index.get("problems")
        if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], dict):
            raise self._fault("problems", "`problems` should list exactly one problem. Several are not supported.")
        if problems[0].get("mapping_files"):
            raise self._fault("problems", "mapping files belong to PEtab version 2, which is not supported.")
        self._index = index | problems[0]
        self.sbml, *others = self._files("sbml_files")
        if others:
            raise self._fault("problems", "several `sbml_files` are not supported.")
        self.parameters = _by_id(self._rows("parameter_file"), "parameterId")
        self.conditions = _by_id(self._rows("condition_files"), "conditionId")
        self.observables = _by_id(self._rows("observable_files"), "observableId")
        self.measurements = self._rows("measurement_files")

    def _fault(self, key: str, problem: str) -> InputError:
        line = self._lines.get((key,)) or self._lines.get(("problems",), 1)
        return InputError(f"{self._path.name} line {line}: {problem}")

    def _files(self, key: str) -> list[Path]:
        given: Any = self._index.get(key)
        names = given if isinstance(given, list) else [given]
        if not names or not all(isinstance(name, str) and "://" not in name for name in names):
            raise self._fault(key, f"`{key}` should name files on this machine.")
        paths = [self._path.parent / name for name in names]
        self.paths += paths
        return paths

    def _rows(self, key: str) -> list[Row]:
        return [row for path in self._files(key) for row in _read_rows(path, _COLUMNS[key])]
