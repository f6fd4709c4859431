"""Judge single lines against what a file's data rows look like."""

import re
from collections import Counter

from abcsmc.tables.cells import fold, is_number
from abcsmc.tables.splitting import Line, filled_width
from abcsmc.tables.time.dates import is_date

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b[ :]*(\(.*\))?", re.IGNORECASE)
_REMARK = re.compile(r"(sources?|notes?)\s*:|\(\d+ rows?\b|©|\*+ ?[a-z]", re.IGNORECASE)
_STAND_INS = frozenset({"missing", "unknown", "none", "nd", "nil", "nodata", "notrecorded", "notavailable"})


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_worded_date(cell: str) -> bool:
    return cell[:1].isalpha() and is_date(cell)


class Shape:
    """What a file's data rows look like, judged from its first rows."""

    def __init__(self, sample: list[Line], missing: frozenset[str], separator: str) -> None:
        self.missing, self.separator = missing, separator
        rows = [line.cells for line in sample if self._has_data(line.cells)] or [s.cells for s in sample]
        length = Counter(map(len, reversed(rows))).most_common(1)[0][0]
        rows = [row for row in rows if len(row) == length]
        self.length, self.width = length, max(1, *map(filled_width, rows))
        self.valued = [i for i in range(self.width) if self._is_valued([row[i] for row in rows])]
        self.has_spaced_labels = any(" " in row[0] for row in rows)
        self.has_worded_dates = 2 * sum(_is_worded_date(row[0]) for row in rows) >= len(rows)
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
        if re.fullmatch(r"[-=_*~+| \t]{4,}", line.text) or (line.cells == ["---"] and self.width > 1):
            return True
        if self.width > 1 == filled_width(line.cells) and _is_worded_date(first) and not self.has_worded_dates:
            return True  # a title such as Week 6 2024
        if self.separator == " ":
            return len(line.cells) != self.width and 2 * sum(map(self.is_word, line.cells)) > len(line.cells)
        if len(line.cells) < self.width or 0 in self.valued:
            return self.is_word(first) and not any(map(_is_value, line.cells[1:]))
        return self.is_word(first) and " " in first and filled_width(line.cells) == 1 and not self.has_spaced_labels

    def is_preamble(self, line: Line) -> bool:
        """Whether a line may stand above the header, as `Exported,2024-01-31` may."""
        labelled = self.is_word(line.cells[0]) and (0 in self.valued or len(line.cells) != self.length)
        return labelled or not any(line.cells) or self.is_prose(line) or self.is_names(line)

    def is_total(self, line: Line) -> bool:
        return self.width > 1 and bool(_TOTAL.fullmatch(next((cell for cell in line.cells if cell), "")))

    def is_footer(self, line: Line, *, set_apart: bool) -> bool:
        if self.is_total(line) or _REMARK.match(line.cells[0]) or _REMARK.match(line.text):
            return True
        # In a single column, words right below the data may stand for a value.
        is_sentence = self.width > 1 or (set_apart and len(line.text.split()) > 1)
        return bool(self.valued) and is_sentence and self.is_prose(line)
