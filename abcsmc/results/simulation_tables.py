"""Files with a row for each simulation: CSV, or HDF5 with a dataset for each column.

They are far larger than data, so numpy reads the lines that are plain, and the data's splitter all others.
"""

import gzip
import io
import itertools
import re
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import h5py
import numpy as np

from abcsmc.errors import InputError, suggest
from abcsmc.files import replacing
from abcsmc.numerics.jit import Floats
from abcsmc.tables.cells import MISSING, is_censored, is_number
from abcsmc.tables.splitting import COMMENT, SAMPLE_ROWS, commented_cells, filled_width, split_cells
from abcsmc.tables.text import encoding_of_start

HDF5_SUFFIXES = (".h5", ".hdf5")
_BLOCK_LINES = 50_000
_SEPARATORS = ",;\t| "
_MISSING = MISSING | {"none"}
_NAME_ALL = "Give every column a name, and remove a line in which two jobs ran together."
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


class SimulationTable(NamedTuple):
    values: Floats
    """As (row, column asked for). NaN is a missing value."""
    comments: str
    labels: np.ndarray = np.array([], str)
    """The text in the column of models, if one was asked for."""


def _no_column(path: Path, name: str, present: Sequence[str]) -> InputError:
    return InputError(
        f"{path} has no column `{name:.100}`. It needs one for each free parameter and for each column of the data. "
        f"{suggest(name, present[:100])}"
    )


def _dataset_name(name: str) -> str:
    return name.replace("/", "%2F")


def _hdf5_place(shapes: Mapping[str, tuple[int, ...]], path: Path, name: str) -> tuple[str, int]:
    """The dataset and its column, since the elements of a vector may also be the columns of one dataset."""
    place, column = _dataset_name(name), None
    if place not in shapes and (element := _ELEMENT.fullmatch(place)):
        place, column = element[1], int(element[2])
    if place in shapes and len(shapes[place]) != 1 + (column is not None):
        raise InputError(
            f"{path}: `{name}` should be one number for each simulation, and has the shape {shapes[place]}."
        )
    if place not in shapes or (column is not None and column >= shapes[place][1]):
        raise _no_column(path, name, list(shapes))
    return place, column or 0


def _hdf5_labels(file: h5py.File, shapes: Mapping[str, tuple[int, ...]], path: Path, label: str) -> np.ndarray:
    dataset = file[_hdf5_place(shapes, path, label)[0]]
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr("utf-8", "replace")[()].astype(str)
    return dataset[()].astype(str)


def _plain_labels(labels: np.ndarray) -> np.ndarray:
    """The models 1 and 1.0 are the same, and the apostrophe that keeps a spreadsheet off a name is no part of it."""
    found, codes = np.unique(labels, return_inverse=True)
    texts = [re.sub(r"^'(?=[=+\-@])", "", label.strip()) for label in found.tolist()]
    written_as_float = re.compile(r"[0-9]+\.0+|[0-9]\.[0-9]+e\+0[0-9]")
    whole = [bool(written_as_float.fullmatch(text)) and float(text).is_integer() for text in texts]
    return np.array([f"{float(text):.0f}" if is_whole else text for text, is_whole in zip(texts, whole, strict=True)])[
        codes
    ]


def _read_hdf5(
    path: Path, names: Sequence[str], label: str | None, optional: Collection[str]
) -> tuple[SimulationTable, Sequence[str]]:
    with h5py.File(path, "r", locking=False) as file:
        shapes = {key: item.shape or () for key, item in file.items() if isinstance(item, h5py.Dataset)}
        names = [n for n in names if n not in optional or shapes.keys() & {_dataset_name(n), n.partition("[")[0]}]
        labels = _hdf5_labels(file, shapes, path, label) if label else np.array([], str)
        places = [_hdf5_place(shapes, path, name) for name in names]
        found: dict[tuple[str, int], Floats] = {}
        for place, group in itertools.groupby(sorted(set(places)), key=lambda each: each[0]):
            dataset, wanted = file[place], list(group)
            if dataset.dtype.kind not in "fiub":
                raise InputError(f"{path}: `{place}` should be one number for each simulation, and holds no numbers.")
            block = dataset[()][:, None] if dataset.ndim == 1 else dataset[:, [column for _, column in wanted]]
            found |= dict(zip(wanted, np.asarray(block, np.float64).T, strict=True))
        columns, comments = [found[place] for place in places], str(file.attrs.get("comments", ""))
    for name, column in [*zip(names, columns, strict=True), *([(label, labels)] if label else [])]:
        if len(column) != len(columns[0]):
            raise InputError(f"{path}: `{names[0]}` has {len(columns[0]):,} rows, and `{name}` has {len(column):,}.")
    return SimulationTable(np.column_stack(columns), comments, labels), names


def _cells(line: str, separator: str) -> list[str]:
    return split_cells(line.rstrip("\n"), separator) or []


class _Layout(NamedTuple):
    separator: str
    width: int
    columns: list[int]

    def are_plain(self, lines: Sequence[str]) -> bool:
        """Whether the lines have all their cells and no more. numpy looks only at the columns that it is asked for."""
        if self.separator == " ":
            return set(map(len, map(str.split, lines))) == {self.width}
        counts = set(map(str.count, lines, itertools.repeat(self.separator)))
        trailing = counts == {self.width} and all(line.rstrip("\n").endswith(self.separator) for line in lines)
        return trailing or counts == {self.width - 1}


def _parse_slowly(path: Path, lines: Sequence[tuple[int, str]], layout: _Layout) -> Floats:
    """For a block with missing values, or with a fault to name."""
    values = np.empty((len(lines), len(layout.columns)))
    for row, (number, line) in enumerate(lines):
        cells = _cells(line, layout.separator)
        if len(cells) < layout.width or any(cells[layout.width :]):
            problem = f"has {min(len(cells), max(filled_width(cells), layout.width))} cells, and should have"
            remedy = "If its job was cut short, remove that line." if len(cells) < layout.width else _NAME_ALL
            raise InputError(f"{path} line {number} {problem} {layout.width}. {remedy}")
        for place, column in enumerate(layout.columns):
            try:
                values[row, place] = "nan" if cells[column].casefold() in _MISSING else cells[column]
            except ValueError:
                remedy = (
                    "Give the value itself." if is_censored(cells[column]) else "Write NA for a simulation that failed."
                )
                raise InputError(f"{path} line {number}: {cells[column]!r:.40} is not a number. {remedy}") from None
    return values


def _parse(path: Path, lines: Sequence[tuple[int, str]], layout: _Layout) -> Floats:
    if layout.separator == ";":
        lines = [(number, line.replace(",", ".")) for number, line in lines]
    if layout.are_plain(texts := [line for _, line in lines]):
        text = io.StringIO("".join(texts).replace("NA", "nan"))
        with suppress(ValueError):
            separator = layout.separator.strip(" ") or None
            return np.loadtxt(text, delimiter=separator, usecols=layout.columns, quotechar='"', comments=None, ndmin=2)
    return _parse_slowly(path, lines, layout)


def _labels(lines: Sequence[tuple[int, str]], layout: _Layout, column: int) -> np.ndarray:
    texts = [line for _, line in lines]
    if layout.are_plain(texts) and not any('"' in line for line in texts):
        return np.array([line.split(layout.separator.strip(" ") or None, column + 1)[column] for line in texts])
    return np.array([_cells(line, layout.separator)[column] for line in texts])


def _open_text(path: Path) -> TextIO:
    if path.suffix.lower() == ".gz":
        return gzip.open(path, "rt", encoding="utf-8", errors="replace")
    return path.open(encoding=encoding_of_start(path), errors="replace")


def _filled_lines(stream: TextIO, comments: list[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(stream, 1):
        if line[0] in "0123456789-":  # nearly every line, which is spared the slower tests
            yield number, line
        elif COMMENT.match(line := line.removeprefix("\ufeff")):
            comments.append(line)
        elif line.strip():
            yield number, line


def _has_row_names(titles: list[str], rows: list[list[str]]) -> bool:
    """R's write.table names the rows, and gives their column no name. A trailing separator adds a cell too."""
    longer = all(len(row) == len(titles) + 1 for row in rows[:2])
    if not longer or all(filled_width(row) <= filled_width(titles) for row in rows):
        return False
    labels = [row[0] for row in rows if row]
    # R tells a row that was drawn twice from the first by a suffix, as in 7.1.
    counted = sum(label.isdecimal() or not is_number(label) for label in labels)
    return 2 * counted > len(labels) and len(set(labels)) > 0.9 * len(labels)


def _read_csv(
    path: Path, names: Sequence[str], label: str | None, optional: Collection[str]
) -> tuple[SimulationTable, Sequence[str]]:
    comments: list[str] = []
    with _open_text(path) as stream:
        lines = _filled_lines(stream, comments)
        start = list(itertools.islice(lines, 1))
        # The names are on the first line, or in the comment above it, where numpy.savetxt puts them.
        headers = [*(line for _, line in start), *(line.lstrip("# ") for line in comments[-1:])] or [""]
        choices = itertools.product(headers, _SEPARATORS)
        header, separator = max(choices, key=lambda each: len(set(_cells(*each)) & set(names)))
        # Files that were joined end to end repeat their header.
        rows = (each for each in itertools.chain(start, lines) if each[1] != header)
        if not (sample := list(itertools.islice(rows, SAMPLE_ROWS))):
            raise InputError(f"{path} holds no simulations. It needs a line of column names, and then a line for each.")
        given, cells = _cells(header, separator), [_cells(line, separator) for _, line in sample]
        titles = [""] * _has_row_names(given, cells) + given
        names = [name for name in names if name in titles or name not in optional]
        for name in [*names, *filter(None, [label])]:
            if name not in titles:
                raise _no_column(path, name, titles)
            if titles.count(name) > 1:
                raise InputError(f"{path} has two columns called `{name}`. Rename one.")
        width = max(filled_width(titles), min(len(titles), max(map(filled_width, cells))))
        layout = _Layout(separator, width, [titles.index(name) for name in names])
        rest = itertools.chain(sample, rows)
        blocks, labels = [], [np.array([], str)]
        for block in iter(lambda: list(itertools.islice(rest, _BLOCK_LINES)), []):
            blocks.append(_parse(path, block, layout))
            if label:
                labels.append(_labels(block, layout, titles.index(label)))
    for other in (commented_cells(line.strip(), separator) for line in comments if header is not headers[0]):
        if other != given and sorted(other) == sorted(given):
            raise InputError(f"{path} joins tables whose columns are in different orders. List them as separate files.")
    return SimulationTable(np.concatenate(blocks), "".join(comments), np.concatenate(labels)), names


def read_simulations(
    path: Path, names: Sequence[str], label: str | None = None, optional: Collection[str] = ()
) -> SimulationTable:
    """`label` names a column of text. The `optional` names are NaN if the file lacks them."""
    try:
        table, found = (_read_hdf5 if h5py.is_hdf5(path) else _read_csv)(path, names, label, optional)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    values = table.values
    if len(found) < len(names):
        values = np.full((len(values), len(names)), np.nan)
        values[:, list(map(names.index, found))] = table.values
    return SimulationTable(values, table.comments, _plain_labels(table.labels) if label else table.labels)


def write_hdf5(path: Path, columns: Mapping[str, Any], comments: Sequence[str]) -> None:
    with replacing(path) as aside, h5py.File(aside, "w", track_order=True, locking=False) as file:
        file.attrs["comments"] = "\n".join(comments)
        for name, values in columns.items():
            is_text = np.asarray(values).dtype.kind == "U"
            file.create_dataset(_dataset_name(name), data=np.char.encode(values, "utf-8") if is_text else values)
