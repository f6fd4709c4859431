"""What a sheet shows beside its cells' values: merged cells, hidden rows and formulas that were never worked out."""

import zipfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from abcsmc.errors import InputError
from abcsmc.tables.cells import is_number, shown

_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


class SheetMarks(NamedTuple):
    """Rows count from 1, as the sheet's do, and columns from 0."""

    merged: Sequence[tuple[int, int, int]] = ()
    """The column, first row and last row of each cell that covers several rows."""
    hidden: Collection[int] = ()
    placeholders: Sequence[tuple[int, int, str]] = ()
    """The column, row and address of each formula whose stored result is only a stand-in."""

    def among(self, used: Sequence[int]) -> "SheetMarks":
        """With the columns counted among those that hold anything."""
        places = {column: place for place, column in enumerate(used)}
        return self._replace(
            merged=[(places[column], first, last) for column, first, last in self.merged if column in places],
            placeholders=[(places[column], row, cell) for column, row, cell in self.placeholders if column in places],
        )


def _no_result(source: str, address: str) -> InputError:
    return InputError(
        f"{source}: the formula in {address} has no stored result. Open the workbook in a spreadsheet program, "
        "have it recalculate, and save it."
    )


def read_marks(path: Path, title: str) -> SheetMarks:
    """From the sheet's XML, since openpyxl gives these only after building every cell that a merged range covers."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    merged, hidden, zeros, worked_out, row, column = [], set(), [], set(), 0, 0
    with zipfile.ZipFile(path) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        relation = next(sheet.get(_RELATION) for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
        relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(each.attrib["Target"] for each in relations if each.get("Id") == relation)
        with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as sheet:
            for _, element in ElementTree.iterparse(sheet):
                if element.tag.endswith("}mergeCell"):
                    left, top, _, bottom = range_boundaries(element.attrib["ref"])
                    merged += [(left - 1, top, bottom)] if top and left and bottom > top else []
                elif element.tag.endswith("}row"):
                    row, column = int(float(element.get("r", row + 1))), 0
                    hidden |= {row} if element.get("hidden") in ("1", "true") else set()
                    for cell in element.iterfind("{*}c"):
                        column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                        if cell.find("{*}f") is None or cell.get("t") == "inlineStr":
                            continue
                        result, address = cell.findtext("{*}v"), cell.get("r", f"row {row}")
                        if result is None or not (result or cell.get("t") == "str"):
                            raise _no_result(path.name, address)
                        if result == "0":
                            zeros.append((column - 1, row, address))
                        else:
                            worked_out.add(column - 1)
                    element.clear()
    # A program that cannot calculate, such as XlsxWriter, stores 0 and asks the spreadsheet to work it out.
    pending = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    return SheetMarks(merged, hidden, [zero for zero in zeros if pending and zero[0] not in worked_out])


def mend_cells(
    marks: SheetMarks,
    columns: Mapping[str, list[str]],
    lines: Sequence[int],
    source: str,
    *,
    keys: Collection[str],
    used: Collection[str],
) -> list[str]:
    """Give each row the labels that are merged over it, and return any warning. `keys` say which row is which."""
    names, rows, warnings = list(columns), {line: row for row, line in enumerate(lines)}, []
    for column, line, address in marks.placeholders:
        if line in rows and column < len(names):
            if names[column] in (*keys, *used):
                raise _no_result(source, address)
            columns[names[column]][rows[line]] = "#UNCALCULATED"
    for column, first, last in marks.merged:
        if first not in rows or column >= len(names):
            continue
        name, cells, row = names[column], columns[names[column]], rows[first]
        if name in keys or not is_number(cells[row]):
            while (row := row + 1) < len(lines) and lines[row] <= last:
                cells[row] = cells[row - 1]
        elif name in used:
            warnings.append(
                f"{source} line {first}: {shown(cells[row])} in column {shown(name)} is merged over several rows, and "
                "was taken for the first one's value alone. Unmerge it, and give each row its value or NA."
            )
    return warnings[:1]
