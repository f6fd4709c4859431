"""Find rows that sum up the others, or that have a word where the others have a time."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence

from abcsmc.errors import InputError
from abcsmc.tables.cells import is_number, shown, to_number
from abcsmc.tables.splitting import SAMPLE_ROWS, Line
from abcsmc.tables.time.dates import gives_date, is_named_period
from abcsmc.tables.time.periods import to_period

_WORD = re.compile(r"[^\W\d_]{2}|^[^\W\d_]$|[^\W\d\0-\x7f]")
_TOTAL_WORD = re.compile(r"totals?\b|\b(sum|summe|mean|average|all|overall)\b|gesamt", re.IGNORECASE)
_STATISTIC = re.compile(
    r"s\.?d\.?|s\.?e\.?(m\.?)?|st(an)?d?(ard)?\.? ?(dev(iation)?|err(or)?)\.?|std|var(iance)?|%? ?cv ?(%|\(%\))?"
    r"|median|geomean|avg|min(imum)?|max(imum)?",
    re.IGNORECASE,
)


def _outline(cell: str) -> str:
    """A cell with its words and numbers blanked, so that 5 Mai 2024 looks like 28 Apr 2024."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", cell))


def rows_with_stray_words(rows: Sequence[Line], column: int, missing: Collection[str]) -> set[int]:
    """The rows that have words in a column where most have a date, a period or a number."""
    cells = [row.cells[column] if column < len(row.cells) else "" for row in rows]
    sample = [cell for cell in cells[:SAMPLE_ROWS] if cell]
    times = [cell for cell in sample if is_number(cell) or gives_date(cell) or _is_period(cell)]
    if 2 * len(times) < len(sample) or not times:
        return set()
    usual = Counter(map(_outline, times)).most_common(1)[0][0]

    def is_stray(cell: str) -> bool:
        if not _WORD.search(cell) or cell.casefold() in missing or gives_date(cell) or is_number(cell):
            return False
        if cell.startswith("#"):  # a spreadsheet's #REF! is a damaged time
            return False
        # Among dates such as `3 May 2024`, a cell of the same outline may be a misspelt one.
        unlike = _outline(cell) != usual or usual == "a" or is_named_period(times[0])
        return not is_named_period(cell) and bool(unlike or _TOTAL_WORD.search(cell))

    strays = set(filter(is_stray, set(cells)))
    return {index for index, cell in enumerate(cells) if cell in strays}


def _is_period(cell: str) -> bool:
    return not _TOTAL_WORD.search(cell) and to_period(cell) is not None


def without_margins(rows: list[Line], strays: dict[int, int]) -> list[Line]:
    """The rows less the totals above them and the footers below. `strays` gives the column of a row's word."""
    body = [row for index, row in enumerate(rows) if index not in strays] if strays else rows
    start, end = 0, len(rows)
    while end - 1 in strays:
        row, word = rows[end - 1], rows[end - 1].cells[strays[end - 1]]
        # `12 (provisional)` may be an observation, and so is left to be refused.
        if re.search(r"\d", word) and sum(map(is_number, row.cells)) and not _is_total(row, word, body):
            break
        end -= 1
    while start < end and start in strays and _is_total(rows[start], rows[start].cells[strays[start]], body):
        start += 1
    return rows[start:end] or rows


def doubts_of_footers(source: str, footers: Sequence[Line], body: Sequence[Line]) -> list[str]:
    """A row such as `Unknown,7` is no total, so leaving it out may lose observations."""
    for row in footers:
        counted = any(is_number(cell) and re.search("[1-9]", cell) for cell in row.cells)
        if counted and not _is_total(row, row.text, body) and not any(map(_STATISTIC.fullmatch, row.cells)):
            return [
                f"{source} line {row.number}: {shown(row.text)} was left out, since it has no time, but it is not a "
                "total. Add its values to the rows that they belong to, or if they belong to none, remove the line."
            ]
    return []


def _is_total(row: Line, word: str, body: Sequence[Line]) -> bool:
    columns = ([line.cells[i] for line in body if i < len(line.cells)] for i in range(len(row.cells)))
    return bool(_TOTAL_WORD.search(word)) or any(map(_is_sum, row.cells, columns))


def _is_sum(cell: str, cells: Sequence[str]) -> bool:
    for decimal in ".,":
        total = to_number(cell, decimal)
        if total and math.isclose(total, sum(to_number(part, decimal) or 0 for part in cells)):
            return True
    return False


def stray_word_error(source: str, row: Line, column: int) -> InputError:
    return InputError(
        f"{source} line {row.number}: {shown(row.cells[column])} stands where the other rows have a time. Write "
        "the time alone, or remove the row if it is a total or a remark. `rows` under `data` can leave it out too."
    )
