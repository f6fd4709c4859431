"""From a spec's `data` value to a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from abcsmc.errors import SpecError, suggest
from abcsmc.limits import DATA_BYTES
from abcsmc.tables.cells import MISSING, all_shown, proven_decimal, shown, to_number
from abcsmc.tables.columns import (
    Columns,
    column_names,
    columns_meant,
    counts_rows,
    matching_names,
    pick_column,
    row_label_columns,
    time_columns,
    year_and_period,
)
from abcsmc.tables.cumulative import with_increases
from abcsmc.tables.frames import FRAME_SOURCE, held_frame
from abcsmc.tables.inline import inline_table, split_options
from abcsmc.tables.layout import Layout, find_layout
from abcsmc.tables.long import reshaped
from abcsmc.tables.options import CovariateFile, DataFile, LongColumns, TableFile
from abcsmc.tables.panels import grouped, joined
from abcsmc.tables.samples import inline_columns, says_sample, without_times
from abcsmc.tables.selection import row_range, select_rows
from abcsmc.tables.sheet_marks import mend_cells
from abcsmc.tables.size import refuse_too_many_cells
from abcsmc.tables.splitting import SplitFile, split_file
from abcsmc.tables.table import Covariates, Table
from abcsmc.tables.text import read_text
from abcsmc.tables.time.cutting import rows_until
from abcsmc.tables.time.dates import is_time_name
from abcsmc.tables.totals import stray_word_error
from abcsmc.tables.workbook import is_workbook, read_sheet
from abcsmc.text import listed

Kind = TypeVar("Kind", bound=TableFile)
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def load_table(data: Any, folder: Path, covariates: Any = None) -> Table:
    """The table that a spec's `data` and `covariates` give. Paths are relative to `folder`."""
    options = _file_options(data, DataFile)
    if says_sample(data) and covariates is not None:
        raise SpecError("covariates", "these set each row apart, so the rows are no `sample`. Remove one of the two.")
    if options is None and says_sample(data):
        table = replace(inline_table(inline_columns(data)), _times=(), _may_guess_time=False)
    elif options is None:
        values, given = split_options(data)
        table = inline_table(values)
        if given:
            beside = _validated({"file": "data", **given}, DataFile)
            table = replace(table, start=beside.start, time_unit=beside.time_unit)
    else:
        options = without_times(options) if options.sample else options
        if options.replicates and options.cumulative:
            raise SpecError("data.replicates", "running totals cannot have these. Give each replicate's increases.")
        table = _read(options, folder)
        table = replace(table, start=options.start, time_unit=options.time_unit, replicates=options.replicates)
    if covariates is None or table.timing:
        return table
    try:
        table = _with_covariates(table, covariates, folder)
    except SpecError as error:  # the reader speaks of `data`
        raise SpecError(re.sub("^data", "covariates", error.key), error.problem) from None
    if options and options.cumulative is True and (own := [n for n in table.increases if n in table.given_names]):
        problem = f"`true` would take the covariate {shown(own[0])} for a running total too. Name the totals."
        raise SpecError("data.cumulative", problem)
    return table


def is_from_file(data: Any) -> bool:
    return _file_options(data, DataFile) is not None


def check_data_size(data: Any, folder: Path) -> None:
    """Refuse a text file of too many cells, without loading it."""
    options = _file_options(data, DataFile)
    if options and isinstance(options.file, str) and not is_workbook(path := _locate(options.file, folder)):
        refuse_too_many_cells(path, options)


def _read(options: TableFile, folder: Path) -> Table:
    table = _read_units(options, folder)
    if isinstance(options, DataFile) and options.until is not None:
        table = rows_until(table, options.until)
    if not options.cumulative:
        if options.first_total:
            raise SpecError("data.first_total", "This is for running totals. Name them with `cumulative`.")
        return table
    above = int(re.split(r"\D", str(options.rows).strip())[0]) - 1 if options.rows else 0
    earlier = _read_units(options.model_copy(update={"rows": f"1-{above}"}), folder) if above else None
    return with_increases(table, options, earlier)


def _read_units(options: TableFile, folder: Path) -> Table:
    read = _long_table if options.long else _file_table
    if isinstance(options.file, str):
        table, column = read(_locate(options.file, folder), options), None
    else:
        table, column = joined([read(_locate(file, folder), options) for file in options.file], options.file)
    column = table.unit_column or column
    return grouped(table, column) if column else table


def _long_table(path: Path, options: TableFile) -> Table:
    """`rows` and `columns` choose from the table in its new shape."""
    whole = {"rows": None, "columns": None} | ({"time": None} if options.long == "across" else {})
    table = reshaped(_file_table(path, options.model_copy(update=whole)), options)
    if options.rows is not None:
        table = table.with_rows(range(len(table))[row_range(str(options.rows), len(table), table.source)])
    if options.columns:
        names = _choose_columns(options.columns, dict.fromkeys(table.all_names, ()), table.source)
        table = replace(table, names=tuple(names), chosen=True)
    return table


def _covariate_table(table: Table, options: CovariateFile, folder: Path) -> Table:
    """Its units are in the column that has the name of the data's, if there is one."""
    source = _read(options, folder)
    if not source.units and table.unit_column and (same := matching_names(table.unit_column, source.all_names)):
        return _read(options.model_copy(update={"unit": same[0]}), folder)
    return source


def _with_covariates(table: Table, given: Any, folder: Path) -> Table:
    if not isinstance(given, str | Path | Mapping):
        raise SpecError("data", "Give a file, or the data's own columns as in `covariates: {columns: [dose]}`.")
    if (options := _file_options(given, CovariateFile)) is None:
        assert isinstance(given, Mapping)
        source: Table | None = inline_table({key: value for key, value in given.items() if key != "between"})
        options = _validated({key: value for key, value in given.items() if key == "between"}, CovariateFile)
    else:
        source = _covariate_table(table, options, folder) if options.file else None
    if source:
        table.warnings.extend(source.warnings)
        table.what_was_read.extend(source.what_was_read)
        # More of both may come as its numbers are read.
        source = replace(source, warnings=table.warnings, what_was_read=table.what_was_read)
        columns = [name for name in source.names if name not in source.time_names]
    elif not options.columns or options.model_fields_set - {"columns", "between"}:
        raise SpecError("data", "Without a `file`, name `columns` of the data's own. Only `between` goes with them.")
    else:
        columns = _choose_columns(options.columns, dict.fromkeys(table.all_names, ()), table.source)
        names = tuple(name for name in table.names if name not in columns)
        if set(names) <= set(table.time_names):
            raise SpecError("data.columns", f"These leave {table.source} no column of observations.")
        table = replace(table, names=names, _labels=(*table._labels, *columns))
    # The spec's spelling names the argument, so a file that is saved again in capitals still serves.
    typed = {str(name).casefold(): str(name) for name in options.columns or ()}
    spelt = {typed.get(name.casefold(), name): name for name in columns}
    by_argument = {key if key.isidentifier() else re.sub(r"\W+", "_", key).strip("_"): spelt[key] for key in spelt}
    note = f"Covariates: {listed(list(by_argument), 12)}{f' from {source.source}' if source else ''}"
    covariates = Covariates(source, by_argument, options.between, options.columns is not None)
    return replace(table, covariates=covariates, notes=(*table.notes, f"{note}, {options.between} between their times"))


def _locate(file: str, folder: Path) -> Path:
    if file.startswith("~/"):
        return Path(file).expanduser()
    try:
        as_typed = "\\" not in file or (folder / file).exists()
    except OSError:
        as_typed = True
    return folder / (file if as_typed else file.replace("\\", "/"))


def _file_options(data: Any, kind: type[Kind]) -> Kind | None:
    if isinstance(data, str | Path):
        data = {"file": str(data)}
    if not isinstance(data, Mapping) or not _names_a_file(data):
        return None
    return _validated(data, kind)


def _validated(data: Mapping[Any, Any], kind: type[Kind]) -> Kind:
    for key in data:
        if key not in kind.model_fields:
            raise SpecError(f"data.{key}", f"Unknown key. {suggest(key, kind.model_fields)}")
    if isinstance(data.get("file"), Path):
        data = {**data, "file": str(data["file"])}
    elif isinstance(data.get("file"), list | tuple):
        data = {**data, "file": [str(file) if isinstance(file, Path) else file for file in data["file"]]}
    try:
        return kind.model_validate(dict(data))
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        problem = fault["msg"].removeprefix("Value error, ")
        raise SpecError(f"data.{key}", f"{problem}. {kind.model_fields[key].description}") from None


def _names_a_file(data: Mapping[Any, Any]) -> bool:
    """Whether a mapping is meant as a file's options, even if `file` is misspelt or left out."""
    paths = (v for v in data.values() if isinstance(v, str) and re.search(r"\.(csv|tsv|txt|dat|xlsx)$", v, re.I))
    return "file" in data or "columns" in data or any(paths)


def _split(path: Path, options: TableFile) -> tuple[SplitFile, str]:
    """A file's cells, and the words that say how they were found."""
    if is_workbook(path):
        split, sheet = read_sheet(path, options.sheet, comments=options.comments is not False)
        return split, f"the sheet {shown(sheet)} of a workbook"
    refuse_too_many_cells(path, options)
    text, encoding = read_text(path, limit=DATA_BYTES, encoding=options.encoding)
    if options.sheet is not None:
        raise SpecError("data.sheet", f"{path.name} is a text file, which has no sheets. Remove this key.")
    split = split_file(text, path.name, options)
    parted = f"separated by {_SEPARATOR_NAMES.get(split.separator, repr(split.separator))}"
    return split, f"{encoding}, {'one column' if split.separator == 'none' else parted}"


def _file_table(path: Path, options: TableFile) -> Table:
    frame = held_frame(path)
    source = FRAME_SOURCE if frame else path.name
    split, form = (SplitFile([], {}, ","), "a DataFrame") if frame else _split(path, options)
    missing = MISSING | {str(marker).strip().casefold() for marker in options.missing}
    layout = frame.layout if frame else find_layout(split, source, options, missing)
    names = column_names(layout.header, len(layout.rows[0].cells))
    whole = {name: [row.cells[index] for row in layout.rows] for index, name in enumerate(names)}
    # Where semicolons part the cells, 1.234 is as likely to be a thousand as one.
    proven = options.decimal or proven_decimal(chain(*whole.values()))
    decimal = proven or (None if split.separator == ";" else ".")
    missing |= _other_spellings(options.missing, whole, decimal or ".")
    warnings = [*layout.warnings, *_doubts_of_columns(whole, layout, split, options, source)]
    kept = select_rows(whole, options, source, decimal or ".", warnings.append)
    columns = whole if len(kept) == len(layout.rows) else {n: [c[i] for i in kept] for n, c in whole.items()}
    positions = [layout.rows[index].number for index in kept]
    if stray := next((layout.rows[index] for index in kept if layout.rows[index].number in layout.strays), None):
        raise stray_word_error(source, stray, layout.strays[stray.number])
    labels = (*row_label_columns(layout.header, whole), *(frame.labels if frame else ()))
    unit = None if options.unit is None else pick_column(options.unit, whole, "data.unit", source)
    others = {name: cells for name, cells in columns.items() if name != unit or options.time is not None}
    times = _choose_times(others, options, source, named=layout.header is not None)
    if unit in times:
        raise SpecError("data.unit", f"{shown(unit)} cannot hold both the times and the units.")
    if options.columns:
        names = _choose_columns(options.columns, columns, source)
    else:
        names = [name for name in names if name not in labels or name in times or not counts_rows(whole[name])]
    # A column that picks the rows is constant in them, so it holds no observations.
    filters = [pick_column(name, whole, "data.where", source) for name in options.where or ()]
    mark, header = "comma" if decimal == "," else "point", "with" if layout.header else "no"
    notes = [f"Read as {form}, decimal {mark}, {header} header", *layout.notes]
    if len(kept) < len(layout.rows):
        notes.append(f"Kept {len(kept)} of {len(layout.rows)} rows")
    if hidden := [position for position in positions if position in split.marks.hidden]:
        notes.append(f"Read the hidden rows {listed(hidden, 8)} too")
        if not options.where and not options.rows:
            warnings.append(
                f"{source}: the rows {listed(hidden, 8)} are hidden or filtered out, but were read. "
                "Show them, delete them, or choose the rows with `where` or `rows` under `data`."
            )
    if times:
        notes.append(f"Time: {all_shown(times)}")
    return Table(
        source=source,
        names=tuple(names),
        named=layout.header is not None,
        chosen=options.columns is not None,
        notes=tuple(notes),
        _cells=columns,
        _positions=positions,
        _unit="row" if frame else "line",
        _times=times,
        _labels=(*labels, *filters),
        _decimal=options.decimal,
        _likely_decimal=decimal,
        _unproven_separator=None if proven else split.separator,
        _may_guess_time=options.time is None,
        _date_format=options.date_format,
        calendar=options.calendar,
        _missing=missing,
        unit_column=unit,
        warnings=warnings,
        _empty_line=_doubtful_empty_line(layout, kept, positions),
    )


def _doubts_of_columns(
    columns: dict[str, list[str]], layout: Layout, split: SplitFile, options: TableFile, source: str
) -> list[str]:
    """Also fills in the labels of a sheet's merged cells."""
    names, long = list(columns), [key for _, key in options.long] if isinstance(options.long, LongColumns) else []
    given = [*(options.where or ()), *options.time_keys, *filter(None, [options.unit]), *long[:1]]
    keys = {*columns_meant(given, names), *filter(is_time_name, names)}
    used = columns_meant(options.columns, names) if options.columns else set(names)
    warnings = mend_cells(split.marks, columns, [row.number for row in layout.rows], source, keys=keys, used=used)
    for key in options.columns or ():
        if isinstance(key, int) and str(key) in names and 0 < key <= len(names) and names[key - 1] != str(key):
            warnings.append(
                f"{source}: {key} in `columns` was taken for a position, which gives {shown(names[key - 1])}. "
                f"For the column called {key}, write '{key}' in quotes. Otherwise give the name."
            )
    unnamed = layout.header and not layout.header[0] and len(names) > 1 and names[0] not in keys
    fractions = [to_number(cell) or 0.0 for cell in columns[names[0]][:100]] if unnamed and not options.columns else []
    if 2 * sum(value % 1 > 0 for value in fractions) > len(fractions):
        warnings.append(
            f"{source}: the first column has no name, so it was left out as the rows' labels. If it holds values or "
            "times, give it a name. If not, name the others with `columns` under `data`."
        )
    return warnings


def _other_spellings(markers: Sequence[object], columns: Columns, decimal: str) -> set[str]:
    """The cells that equal a numeric marker, as -999.0 equals -999."""
    numbers = {to_number(str(marker)) for marker in markers} - {None}
    cells = set(chain(*columns.values())) if numbers else set()
    return {cell.casefold() for cell in cells if to_number(cell, decimal) in numbers}


def _doubtful_empty_line(layout: Layout, kept: Sequence[int], positions: Sequence[int]) -> int | None:
    """The first empty row that may stand for an observation: any in one column, else one such as `,,`."""
    single = len(layout.rows[0].cells) == 1
    top = positions[0] if kept[0] else 0
    doubtful = (line.number for line in layout.empty if single or line.cells or "\t" in line.text)
    return next((number for number in doubtful if top < number < positions[-1]), None)


def _choose_columns(wanted: Sequence[str | int], columns: Columns, source: str) -> list[str]:
    names = [pick_column(name, columns, "data.columns", source) for name in wanted]
    if len(set(names)) < len(names):
        raise SpecError("data.columns", "A column is chosen twice. Name each one once.")
    return names


def _choose_times(columns: Columns, options: TableFile, source: str, *, named: bool) -> tuple[str, ...]:
    if options.time is None:
        return time_columns(columns, named=named)
    times = [pick_column(key, columns, "data.time", source) for key in options.time_keys]
    pair = year_and_period(columns) if len(times) == 1 else ()
    needs_its_year = pair and times == [pair[1]] and pair[0] not in (options.columns or ())
    return pair if needs_its_year else tuple(dict.fromkeys(times))
