"""Files with a row for each simulation: CSV, or HDF5 with a dataset for each column.

They are far larger than data, and are written by programs, so they have a reader of their own that is plain and fast.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import h5py
import numpy as np

from abcsmc.errors import InputError, suggest
from abcsmc.files import replacing
from abcsmc.numerics.jit import Floats
from abcsmc.tables.text import encoding_of_start

HDF5_SUFFIXES = (".h5", ".hdf5")
_BLOCK_LINES = 50_000
_SEPARATORS = ",;\t "
_MISSING = ("", "NA", "N/A", "NULL", "NONE")
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


class SimulationTable(NamedTuple):
    values: Floats
    """As (row, column asked for). NaN is a missing value."""
    comments: str


def _no_column(path: Path, name: str, present: Sequence[str]) -> InputError:
    return InputError(
        f"{path} has no column `{name:.100}`. It needs one for each free parameter and for each column of the data. "
        f"{suggest(name, present[:100])}"
    )


def _dataset_name(name: str) -> str:
    return name.replace("/", "%2F")


def _hdf5_column(file: h5py.File, path: Path, name: str) -> Floats:
    """The elements of a vector may also be the columns of one dataset."""
    datasets = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
    place, column = _dataset_name(name), None
    if place not in datasets and (element := _ELEMENT.fullmatch(place)):
        place, column = element[1], int(element[2])
    if (dataset := datasets.get(place)) is None:
        raise _no_column(path, name, list(datasets))
    if dataset.dtype.kind not in "fiub" or dataset.ndim != 1 + (column is not None):
        raise InputError(
            f"{path}: `{name}` should be one number for each simulation, and has the shape {dataset.shape}."
        )
    if column is not None and column >= dataset.shape[1]:
        raise _no_column(path, name, list(datasets))
    return np.asarray(dataset[()] if column is None else dataset[:, column], np.float64)


def _read_hdf5(path: Path, names: Sequence[str]) -> SimulationTable:
    with h5py.File(path, "r", locking=False) as file:
        columns = [_hdf5_column(file, path, name) for name in names]
        comments = str(file.attrs.get("comments", ""))
    for name, column in zip(names, columns, strict=True):
        if len(column) != len(columns[0]):
            raise InputError(f"{path}: `{names[0]}` has {len(columns[0]):,} rows, and `{name}` has {len(column):,}.")
    return SimulationTable(np.column_stack(columns), comments)


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


class _Layout(NamedTuple):
    separator: str
    width: int
    columns: list[int]


def _parse_slowly(path: Path, lines: Sequence[tuple[int, str]], layout: _Layout) -> Floats:
    """For a block with missing values, or with a fault to name."""
    values = np.empty((len(lines), len(layout.columns)))
    for row, (number, line) in enumerate(lines):
        if len(cells := _cells(line, layout.separator)) != layout.width:
            problem = f"has {len(cells)} cells, and should have {layout.width}"
            raise InputError(f"{path} line {number} {problem}. If its job was cut short, remove that line.")
        for place, column in enumerate(layout.columns):
            try:
                values[row, place] = "nan" if cells[column].upper() in _MISSING else cells[column]
            except ValueError:
                problem = f"{cells[column]!r:.40} is not a number. Write NA for a simulation that failed."
                raise InputError(f"{path} line {number}: {problem}") from None
    return values


def _parse(path: Path, lines: Sequence[tuple[int, str]], layout: _Layout) -> Floats:
    if layout.separator == ";":
        lines = [(number, line.replace(",", ".")) for number, line in lines]
    text = io.StringIO("".join(line for _, line in lines).replace("NA", "nan"))
    # The last column is read too, so that a line that was cut short is seen.
    columns = [*layout.columns, layout.width - 1]
    try:
        separator = layout.separator.strip(" ") or None
        return np.loadtxt(text, delimiter=separator, usecols=columns, quotechar='"', comments=None, ndmin=2)[:, :-1]
    except ValueError:
        return _parse_slowly(path, lines, layout)


def _filled_lines(stream: TextIO, comments: list[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(stream, 1):
        if line.startswith("#"):
            comments.append(line)
        elif not line.isspace():
            yield number, line


def _read_csv(path: Path, names: Sequence[str]) -> SimulationTable:
    comments: list[str] = []
    with path.open(encoding=encoding_of_start(path), errors="replace") as stream:
        lines = _filled_lines(stream, comments)
        header = next(lines, (0, ""))[1].removeprefix("\ufeff")
        if not (first := next(lines, None)):
            raise InputError(f"{path} holds no simulations. It needs a line of column names, and then a line for each.")
        separator = max(_SEPARATORS, key=lambda each: len(set(_cells(header, each)) & set(names)))
        titles = [title.removeprefix("'") for title in _cells(header, separator)]
        # R's write.table gives the rows names, and their column none.
        titles = [""] * (len(_cells(first[1], separator)) == len(titles) + 1) + titles
        for name in names:
            if name not in titles:
                raise _no_column(path, name, titles)
            if titles.count(name) > 1:
                raise InputError(f"{path} has two columns called `{name}`. Rename one.")
        layout = _Layout(separator, len(titles), [titles.index(name) for name in names])
        # Files that were joined end to end repeat their header.
        rows = (each for each in itertools.chain([first], lines) if each[1] != header)
        blocks = [_parse(path, block, layout) for block in iter(lambda: list(itertools.islice(rows, _BLOCK_LINES)), [])]
    return SimulationTable(np.concatenate([np.empty((0, len(names))), *blocks]), "".join(comments))


def read_simulations(path: Path, names: Sequence[str]) -> SimulationTable:
    try:
        return _read_hdf5(path, names) if h5py.is_hdf5(path) else _read_csv(path, names)
    except (OSError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def write_hdf5(path: Path, columns: Mapping[str, Floats], comments: Sequence[str]) -> None:
    with replacing(path) as aside, h5py.File(aside, "w", track_order=True, locking=False) as file:
        file.attrs["comments"] = "\n".join(comments)
        for name, values in columns.items():
            file.create_dataset(_dataset_name(name), data=values)
