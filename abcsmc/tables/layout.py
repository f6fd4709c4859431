"""Tell a file's titles, header and footers from its data. A row that might be data is never dropped."""

import re
from collections import Counter
from typing import NamedTuple

from abcsmc.errors import InputError
from abcsmc.tables.cells import fold, is_number, shown
from abcsmc.tables.options import DataFile
from abcsmc.tables.splitting import SAMPLE_ROWS, Line, SplitFile, split_cells
from abcsmc.tables.times import is_date, is_time_name

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b[ :]*(\(.*\))?", re.IGNORECASE)
_REMARK = re.compile(r"(sources?|notes?)\s*:|\(\d+ rows?\b|©|\*+ ?[a-z]", re.IGNORECASE)
_STAND_INS = frozenset({"missing", "unknown", "none", "nd", "nil", "nodata", "notrecorded", "notavailable"})
_LABEL_NAME = re.compile(r"(geno|haplo|spoligo)?type|strain|cluster|state|status|id|name|label|pattern|x")


class Layout(NamedTuple):
    """The table within a file. Every row has as many cells as the header, if there is one."""

    header: list[str] | None
    rows: list[Line]
    empty: list[Line]
    notes: list[str]


def find_layout(split: SplitFile, source: str, options: DataFile, missing: frozenset[str]) -> Layout:
    """Find the header and the data rows, and note each line that is left out."""
    lines = [line for line in split.lines if any(line.cells) or line.text.strip() == '""']
    if not lines:
        raise InputError(f"{source} holds no data.")
    shape = _Shape(lines[:SAMPLE_ROWS], missing, split.separator)
    start, header = _find_header(lines, shape, source, options)
    titles = lines[: start - (header is not None)]
    above = lines[start - 1].number if header else None
    if header and start < len(lines) and all(re.fullmatch(r"[(\[].*[)\]]|", c) for c in lines[start].cells):
        if any(lines[start].cells) and not any(map(str.isdigit, lines[start].text)):
            titles.append(lines[start])
            above, start = lines[start].number, start + 1
    end = len(lines)
    while end > start + 1 and shape.is_footer(lines[end - 1]):
        end -= 1
    rows = lines[start:end]
    if not rows:
        raise InputError(f"{source} has no data rows below {shown(lines[-1].text)}.")
    notes = [f"Skipped line {line.number}: {shown(line.text)}" for line in (*titles, *lines[end:])]
    if split.comments:
        notes.append(f"Skipped comments on {_line_list(list(split.comments))}")
    if header is None and options.header is None:
        header = _commented_header(split, rows[0], shape.width)
    header = _square_up(header, rows, shape, source)
    kept, top = {row.number for row in rows}, above or rows[0].number
    empty = [line for line in split.lines if top < line.number < rows[-1].number and line.number not in kept]
    empty = [line for line in empty if not any(line.cells)]
    if empty:
        notes.append(f"Skipped empty rows on {_line_list([line.number for line in empty])}")
    return Layout(header, rows, empty, notes)


def _line_list(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _filled(cells: list[str]) -> int:
    """The number of cells before any trailing separators."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index]), 0)


class _Shape:
    """What a file's data rows look like, judged from its first rows."""

    def __init__(self, sample: list[Line], missing: frozenset[str], separator: str) -> None:
        self.missing, self.separator = missing, separator
        rows = [line.cells for line in sample if self._has_data(line.cells)] or [s.cells for s in sample]
        length = Counter(map(len, reversed(rows))).most_common(1)[0][0]
        rows = [row for row in rows if len(row) == length]
        self.length, self.width = length, max(1, *map(_filled, rows))
        self.valued = [i for i in range(self.width) if self._is_valued([row[i] for row in rows])]
        if self.width == 1 and 2 * len(rows) < len(sample) - 6:
            self.valued = []  # labels, of which a few happen to be numbers

    def _has_data(self, cells: list[str]) -> bool:
        if self.separator == " " and sum(map(self.is_word, cells)) > max(2, len(cells) / 2):
            return False
        return any(_is_value(cell) or (cell and cell.casefold() in self.missing) for cell in cells)

    def _is_valued(self, cells: list[str]) -> bool:
        present = [cell for cell in cells if cell.casefold() not in self.missing]
        return 2 * sum(map(_is_value, present)) >= len(present)

    def is_word(self, cell: str) -> bool:
        """Whether a cell is text that cannot be a mistyped or missing value, as 1O, <5 and ? can."""
        words = re.findall(r"[^\W\d_]+", cell[:200])
        if not words or cell.casefold() in self.missing or fold(cell) in _STAND_INS or _is_value(cell):
            return False
        return cell[0] != "#" or " " in cell if len(words) > 1 else not re.match(r"\W*\d|#\S", cell)

    def is_names(self, line: Line) -> bool:
        """Whether a line has words, and no values, where the data have values."""
        cells = line.cells
        if len(cells) == self.width - 1:
            cells = ["", *cells]
        above_values = [cells[index] for index in self.valued if index < len(cells)]
        return any(map(self.is_word, above_values)) and not any(map(_is_value, cells))

    def is_prose(self, line: Line) -> bool:
        """Whether a line cannot be a data row, even a damaged one."""
        first = next((cell for cell in line.cells if cell), "")
        if re.fullmatch(r"[-=_*~+| \t]{4,}", line.text):
            return True
        if self.separator == " ":
            return len(line.cells) != self.width and 2 * sum(map(self.is_word, line.cells)) > len(line.cells)
        if len(line.cells) < self.width or 0 in self.valued:
            return self.is_word(first) and not any(map(_is_value, line.cells[1:]))
        return self.is_word(first) and " " in first and _filled(line.cells) == 1

    def is_preamble(self, line: Line) -> bool:
        """Whether a line may stand above the header, as `Exported,2024-01-31` may."""
        labelled = self.is_word(line.cells[0]) and (0 in self.valued or len(line.cells) != self.length)
        return labelled or self.is_prose(line) or self.is_names(line)

    def is_total(self, line: Line) -> bool:
        return self.width > 1 and bool(_TOTAL.fullmatch(next((cell for cell in line.cells if cell), "")))

    def is_footer(self, line: Line) -> bool:
        if self.is_total(line) or _REMARK.match(line.cells[0]) or _REMARK.match(line.text):
            return True
        enough_words = len(line.text.split()) > (2 if self.width == 1 else 0)
        return bool(self.valued) and enough_words and self.is_prose(line)


def _find_header(
    lines: list[Line], shape: _Shape, source: str, options: DataFile
) -> tuple[int, list[str] | None]:
    """The index of the first data row, and the names above it."""
    if options.header is False:
        return (_count_titles(lines, shape) if shape.valued else 0), None
    if not shape.valued:
        return _find_header_of_labels(lines, shape, source, options)
    leading = next((index for index, line in enumerate(lines) if not shape.is_preamble(line)), len(lines))
    for index in reversed(range(leading)):
        if header := _as_header(lines, index, shape, source):
            if shape.width == 1 and index and _may_be_header_too(lines[index - 1], lines[index]):
                if options.header is None:
                    raise InputError(
                        f"{source} line {lines[index].number}: {shown(header[0])} may be the column's name or "
                        "a value. Write NA for a missing value, or start the title above it with #."
                    )
                return index, lines[index - 1].cells
            return index + 1, header
    start = _count_titles(lines, shape)
    if start < len(lines) and (options.header or _is_pandas_header(lines[start:])):
        return start + 1, lines[start].cells
    return start, None


def _count_titles(lines: list[Line], shape: _Shape) -> int:
    """How many lines are titles where no header follows them. A lone word may be a value."""
    titles = (shape.is_prose(line) and (shape.width > 1 or " " in line.cells[0]) for line in lines)
    return next((index for index, is_title in enumerate(titles) if not is_title), len(lines))


def _may_be_header_too(above: Line, line: Line) -> bool:
    return above.number + 1 == line.number and bool(re.fullmatch(r"\w+", above.cells[0]))


def _as_header(lines: list[Line], index: int, shape: _Shape, source: str) -> list[str] | None:
    line = lines[index]
    cells, filled = line.cells, _filled(line.cells)
    if not shape.is_names(line) or (index and all(re.fullmatch(r"[(\[].*[)\]]|", c) for c in cells)):
        return None
    if len(cells) == shape.width - 1 and _has_row_names(lines[index + 1 :]):
        return ["", *cells]
    if shape.separator == " " and filled != shape.width:
        if len(aligned := re.split(r" {2,}|\t", line.text.strip())) == shape.width:
            return aligned
        if filled == 1:
            raise InputError(
                f"{source} line {line.number}: one name stands above {shape.width} columns parted by spaces. "
                "Name each column, or add `separator: none` under `data` if the spaces are within values."
            )
        return None
    if shape.width == 1 and shape.length == 1:
        return cells
    return cells if filled > 1 or shape.width == 1 else None


def _has_row_names(rows: list[Line]) -> bool:
    """Whether rows start as R's write.table starts them, with a quoted name or their number."""
    sample = enumerate(rows[:SAMPLE_ROWS], start=1)
    return all(row.text.startswith('"') or row.cells[0] == str(number) for number, row in sample)


def _is_pandas_header(lines: list[Line]) -> bool:
    """Whether the first line is `,0,1`, as pandas writes for columns without names."""
    first, *names = lines[0].cells
    numbered = bool(names) and names == [str(index) for index in range(len(names))]
    return not first and numbered and len(lines) > 1 and lines[1].cells[0] == "0"


def _find_header_of_labels(
    lines: list[Line], shape: _Shape, source: str, options: DataFile
) -> tuple[int, list[str] | None]:
    """With no numbers below it, a header shows only by being unlike the other rows."""
    asked = {fold(str(name)) for name in (*(options.columns or ()), *(options.where or ()))}
    for index, line in enumerate(lines[:10]):
        names = [fold(cell) for cell in line.cells if not is_number(cell)]
        known = any(
            n in asked or _LABEL_NAME.fullmatch(n.removesuffix("s")) or is_time_name(n) for n in names
        )
        if known and all(other.cells != line.cells for other in lines[index + 1 :]):
            return index + 1, line.cells
        if " " not in line.cells[0]:
            break
    if options.header:
        return 1, lines[0].cells
    patterns = [re.sub(r"\d+", "0", re.sub(r"[A-Z]", "A", line.text)) for line in lines[:SAMPLE_ROWS]]
    if patterns[0] in patterns[1:] or not any(map(shape.is_word, lines[0].cells)):
        return 0, None
    raise InputError(
        f"{source} line {lines[0].number}: {shown(lines[0].text)} may be a header or data, as no column "
        "holds numbers. Add `header: true` or `header: false` under `data`, or check `separator`."
    )


def _commented_header(split: SplitFile, first: Line, width: int) -> list[str] | None:
    """The names in a comment just above the data, where numpy.savetxt puts them."""
    cells = split_cells(split.comments.get(first.number - 1, "").lstrip("# "), split.separator) or []
    if split.separator == " " and not any(map(is_time_name, cells)):
        return None  # any comment of the right length would fit
    return cells if len(cells) == width > 1 and all(c.isidentifier() or not c for c in cells) else None


def _square_up(header: list[str] | None, rows: list[Line], shape: _Shape, source: str) -> list[str] | None:
    """Drop trailing separators, and refuse a row with too few or too many cells."""
    if header is None:
        width = max(1, *(_filled(row.cells[: shape.length]) for row in rows))
    else:
        width = max(1, _filled(header), min(len(header), shape.width))
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            count = len(row.cells) if len(row.cells) < width else _filled(row.cells)
            raise InputError(
                f"{source} line {row.number}: {shown(row.text)} has {count} cell{'s' * (count != 1)}, but the "
                f"{'header' if header else 'table'} has {width}. Write NA for a missing value, remove "
                "thousands separators, start a remark with #, or set `separator` under `data`."
            )
        if 0 in shape.valued and shape.is_total(row):
            raise InputError(
                f"{source} line {row.number}: {shown(row.text)} is a total among the data. Remove it."
            )
        del row.cells[width:]
    return header and header[:width]
