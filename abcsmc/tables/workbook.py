"""Take the cells of one sheet of an .xlsx workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from abcsmc import limits
from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.tables.cells import all_shown, clean, fold, number_cell, shown
from abcsmc.tables.sheet_marks import SheetMarks, read_marks
from abcsmc.tables.splitting import COMMENT, Line, SplitFile, too_many_cells

_ROWS_IN_A_SHEET = 1_048_576


def is_workbook(path: Path) -> bool:
    """Judged by content, since downloads are often misnamed."""
    with suppress(OSError, ValueError, zipfile.BadZipFile, NotImplementedError):
        if path.is_file() and path.stat().st_size <= limits.DATA_BYTES:
            with zipfile.ZipFile(path) as archive:
                return "xl/workbook.xml" in archive.namelist()
    return False


def read_sheet(path: Path, wanted: str | int | None, *, comments: bool = True) -> tuple[SplitFile, str]:
    """A sheet's rows, numbered as in the spreadsheet, and its name."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.DATA_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {limits.DATA_BYTES:,} bytes. Save the sheet as CSV."
            )
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's are about styles and extensions
            title, rows = _values(path, wanted)
        marks = read_marks(path, title)
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the library
        raise InputError(f"{path} is a damaged workbook ({error!s:.80}). Save it again, or as CSV.") from None
    return _as_lines(rows, marks, path.name, comments=comments), title


def _values(path: Path, wanted: str | int | None) -> tuple[str, list[dict[int, str]]]:
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=True)) as book:
        sheet = _choose_sheet(book.worksheets, wanted, path.name)
        rows = _rows(sheet, path.name)
        return sheet.title, [{cell.column - 1: text for cell in row if (text := _text(cell.value))} for row in rows]


def _rows(sheet: Any, source: str) -> Iterator[list[Any]]:
    """The cells that each row stores."""
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # some programs state a size that leaves rows out
    count = 0
    for row in islice(sheet.iter_rows(), _ROWS_IN_A_SHEET):
        if (count := count + len(row)) > limits.DATA_CELLS:
            raise too_many_cells(source)
        yield [cell for cell in row if cell is not EMPTY_CELL]


def _choose_sheet(sheets: list[Any], wanted: str | int | None, source: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        filled = [s for s in visible if any(cell.value is not None for row in _rows(s, source) for cell in row)]
        if len(filled) > 1:
            names = all_shown(sheet.title for sheet in filled)
            raise SpecError("data", f"{source} has the sheets {names}. Choose one with `sheet` under `data`.")
        return (filled or sheets)[0]
    if str(wanted) in titles:
        return sheets[titles.index(str(wanted))]
    if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
        return sheets[wanted - 1]
    if len(alike := [sheet for sheet in sheets if fold(sheet.title) == fold(str(wanted))]) == 1:
        return alike[0]
    raise SpecError("data.sheet", f"{source} has no sheet {shown(wanted)}. {suggest(wanted, titles[:50])}")


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ", "seconds")
    if isinstance(value, timedelta):  # as the format [h]:mm:ss shows it
        minutes, seconds = divmod(abs(round(value.total_seconds())), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return number_cell(value)
    return "" if value is None else clean(str(value))


def _as_lines(rows: list[dict[int, str]], marks: SheetMarks, source: str, *, comments: bool) -> SplitFile:
    used = sorted({column for row in rows for column in row})
    while rows and not rows[-1]:
        rows.pop()
    if len(rows) * len(used) > limits.DATA_CELLS:
        raise too_many_cells(source)
    lines, skipped = [], {}
    for number, row in enumerate(rows, start=1):
        cells = [row.get(column, "") for column in used]
        text = ", ".join(filter(None, cells))
        if comments and len(row) == 1 and COMMENT.match(cells[0]):
            skipped[number] = text
        else:
            lines.append(Line(number, text, cells))
    return SplitFile(lines, skipped, "\t", marks.among(used))
