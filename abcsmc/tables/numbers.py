"""A column's cells as numbers, under the decimal mark that its file proves or suggests."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import InputError
from abcsmc.tables.cells import is_censored, is_number, proven_decimal, reads_either_way, suggests_thousands, to_number

NUMBER_HINT = "Correct it, or write NA if it is missing."


@dataclass(frozen=True)
class NumberReader:
    """Reads the columns of a table, which lends its way to blame a cell and to warn."""

    cells: Mapping[str, Sequence[str]]
    missing: frozenset[str]
    decimal: str | None
    likely_decimal: str | None
    unproven_separator: str | None
    times: Sequence[str]
    may_lack_header: bool
    fault: Callable[[str, int, str], InputError]
    warn: Callable[[object], None]

    def read(self, name: str) -> Floats:
        cells = self.cells[name]
        decimal = self.decimal or proven_decimal(cells)
        likely = self.likely_decimal
        if decimal is None and self.unproven_separator and suggests_thousands(cells):
            # A file that is parted by commas has no decimal commas, unless a number proves it.
            only_commas = self.unproven_separator == "," and not any("." in cell for cell in cells)
            decimal, likely = "." if only_commas else None, None
        elif decimal is None and suggests_thousands(cells):
            decimal = likely  # another column has proved it
        elif decimal is None and likely == "." and self.unproven_separator not in (None, ","):
            self._doubt_points(name)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if cell.casefold() in self.missing:
                values[row] = math.nan
                continue
            mark = decimal or likely
            if decimal is None and (mark is None or mark not in cell) and reads_either_way(cell):
                raise self.fault(
                    name, row, "may have decimals or thousands. Add `decimal: '.'` or `decimal: ','` under `data`."
                )
            value = to_number(cell, mark or ".")
            if value is None:
                raise self.fault(name, row, self._why_not_a_number(cell, row, mark or "."))
            values[row] = value
        return values

    def _doubt_points(self, name: str) -> None:
        """Where dates are written 20.11.2023, decimals take a comma, and 1.207 is most often a count."""
        if self.times and re.fullmatch(r"\d\d?\.\d\d?\.\d+", self.cells[self.times[0]][0]):
            row = next((row for row, cell in enumerate(self.cells[name]) if reads_either_way(cell)), None)
            if row is not None:
                remedy = "Set `decimal: ','` under `data` if it marks thousands, and `decimal: '.'` if not."
                self.warn(self.fault(name, row, f"was read with a decimal point. {remedy}"))

    def _why_not_a_number(self, cell: str, row: int, decimal: str) -> str:
        if is_number(cell):
            return f"does not fit the decimal mark '{decimal}'. Write all numbers in one way."
        if is_censored(cell):
            return (
                "is not a number but a range, and leaving it out would bias the fit. Only the `observe` of reactions "
                "takes censored cells, written as <5, <=4, >100 or >=100, and not in a running total. Otherwise put "
                "the lower and upper limits in two columns, and give the chance of that range in a `log_likelihood`."
            )
        if cell.startswith("#"):
            return "is not a number but a spreadsheet's sign of a fault. Mend the cell there, and save the file again."
        if row == 0 and self.may_lack_header:
            return f"is not a number. {NUMBER_HINT} If it names the column, add `header: true` under `data`."
        return f"is not a number. {NUMBER_HINT}"
