"""Split a file's lines into cells, finding the separator."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.tables.cells import clean, is_number, shown
from abcsmc.tables.options import TableFile
from abcsmc.tables.sheet_marks import SheetMarks
from abcsmc.tables.time.dates import is_date

SAMPLE_ROWS = 200
_LINES_IN_A_CELL = 20
# A spreadsheet's error values start with # too, and are data.
_ERROR_VALUE = r"(?-i:[¡¿]?[A-ZÜ_/0]+[!?](?! \w))|N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|NV\b|GETTING_DATA"
COMMENT = re.compile(rf'\s*(?:"#\s|//|```|#(?!{_ERROR_VALUE}))', re.IGNORECASE)
_DECLARATION = re.compile(r'"?sep=([^\w"])"?[,;\t]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+(?: \d\d?:\d\d[\d:]*)?)')


class Line(NamedTuple):
    """A row of cells, with the text and line number it came from. A blank line has no cells."""

    number: int
    text: str
    cells: list[str]


class SplitFile(NamedTuple):
    """A file's rows, its comment lines by number, and its separator."""

    lines: list[Line]
    comments: dict[int, str]
    separator: str
    marks: SheetMarks = SheetMarks()


def split_file(text: str, source: str, options: TableFile) -> SplitFile:
    """Set the comments aside and split the other lines."""
    separator, numbered, comments = options.separator, [], {}
    for number, line in enumerate(text.split("\n"), start=1):
        if number == 1 and (declared := _DECLARATION.fullmatch(line)):
            separator = separator or declared[1]
        elif options.comments is not False and COMMENT.match(line) and line.strip() not in options.missing:
            comments[number] = line
        else:
            numbered.append((number, line))
    if separator is None:
        sample = list(islice((item for item in numbered if item[1].strip()), SAMPLE_ROWS))
        separator = _detect_separator(sample, source, options.decimal)
    return SplitFile(list(_split_lines(iter(numbered), separator, source)), comments, separator)


def split_cells(line: str, separator: str) -> list[str] | None:
    """The cells of one line, or None if its quotation marks do not pair up."""
    if separator == " ":
        matches = islice(_SPACED_CELL.finditer(line), limits.DATA_CELLS + 1)
        return [clean(match[2] or match[1].replace('""', '"')) for match in matches]
    if separator == "none":
        separator = "\0"
    if '"' not in line:
        return [clean(cell) for cell in line.split(separator)]
    try:
        # The extra line is swallowed only by a quotation that is still open.
        rows = list(csv.reader([line, "end"], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    return [clean(cell) for cell in rows[0]] if len(rows) == 2 else None


def filled_width(cells: list[str]) -> int:
    """The number of cells before any trailing separators."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index]), 0)


def commented_cells(comment: str, separator: str) -> list[str]:
    """The cells after a comment's mark, which is where numpy.savetxt puts the names."""
    return split_cells(comment.lstrip("# "), separator) or []


def _split_lines(numbered: Iterator[tuple[int, str]], separator: str, source: str) -> Iterator[Line]:
    total = 0
    for number, text in numbered:
        cells = split_cells(text, separator) if text.strip() else []
        if cells is None:
            for _, more in islice(numbered, _LINES_IN_A_CELL):
                text += "\n" + more
                if (cells := split_cells(text, separator)) is not None:
                    break
            # Two stray marks would otherwise hide the rows between them in one cell.
            if cells is None or text.count('"') % 2 or any(_holds_rows(c, separator) for c in cells):
                raise InputError(f"{source} line {number}: a quotation mark is not closed. Remove or pair it.")
        total += len(cells)
        if total > limits.DATA_CELLS:
            raise too_many_cells(source)
        yield Line(number, text, cells)


def _holds_rows(cell: str, separator: str) -> bool:
    return any(is_number(part) for line in cell.split("\n")[1:] for part in line.split(separator))


def too_many_cells(source: str) -> InputError:
    return InputError(
        f"{source} has more than the limit of {limits.DATA_CELLS:,} cells. Keep only the rows and columns you need."
    )


def _detect_separator(sample: list[tuple[int, str]], source: str, decimal: str | None) -> str:
    lines = [line for _, line in sample]
    # Titles and footers have punctuation of their own, so lines of prose get no vote.
    voters = [line for line in lines if _has_value(line)] or lines
    for separator in "\t;|, ":
        rows = [cells for line in voters if len(cells := split_cells(line, separator) or []) > 1]
        if separator == "," and rows:
            if _is_one_column_with_commas(sample, source, decimal):
                return "none"
            if all(_is_spaced_numbers(line) for line in voters) and not _has_comma_header(lines):
                return " "
        if 2 * len(rows) < len(voters) or not rows:
            continue
        if separator == "\t" and all(not any(row[1:]) or row[0].endswith((",", ";")) for row in rows):
            continue
        if separator == " " and not any(is_number(cell) for row in rows for cell in row):
            continue
        return separator
    return "none"


def _has_value(line: str) -> bool:
    """Whether a line holds a number and is not a sentence."""
    parts = re.split(r"[\t;|,]", line[:1000])
    if any(is_number(cell) or is_date(cell) for cell in (part.strip().strip('"') for part in parts)):
        return True
    words = line[:1000].split()
    return 2 * sum(is_number(word) or is_date(word) for word in words) >= len(words)


def _is_spaced_numbers(line: str) -> bool:
    cells = split_cells(line, " ") or []
    return len(cells) > 1 and all(cell[-1:] != "," and (is_number(cell) or is_date(cell)) for cell in cells)


def _has_comma_header(lines: list[str]) -> bool:
    """Whether the line above the first number has a comma that could part two names."""
    first = next((index for index, line in enumerate(lines) if re.match(r"\s*[-+−]?\d", line)), 0)
    return first > 0 and len(split_cells(lines[first - 1], ",") or []) > 1


def _is_one_column_with_commas(sample: list[tuple[int, str]], source: str, decimal: str | None) -> bool:
    """Settle lines such as 1,5, which may be one number or two."""
    if _has_comma_header([line for _, line in sample]):
        return False
    numeric = [(number, line.strip()) for number, line in sample if _has_value(line)]
    with_comma = [(number, line) for number, line in numeric if "," in line]
    if not with_comma or not all(is_number(line) and line[-1] != "," for _, line in with_comma):
        return False
    if decimal == ",":
        return True
    if len(with_comma) == len(numeric):
        if all(line.count(",") > 1 for _, line in numeric) or _counts_up([line for _, line in numeric]):
            return False
    elif decimal == ".":
        return True
    number, line = with_comma[0]
    raise InputError(
        f"{source} line {number}: {shown(line)} may be one number or two. Add a header row, or say under "
        "`data`: `separator: ','` for two columns, `decimal: ','` for a decimal comma, or "
        "`separator: none` and `decimal: '.'` for thousands."
    )


def _counts_up(lines: list[str]) -> bool:
    """Whether what precedes the comma rises by one, as years do, while what follows varies."""
    pairs = [line.split(",", 1) for line in lines]
    if len(pairs) < 6 or not all(re.fullmatch(r"\d{1,9}", first) for first, _ in pairs):
        return False
    rises = all(int(after[0]) - int(before[0]) == 1 for before, after in pairwise(pairs))
    return rises and len({second for _, second in pairs}) > 1
