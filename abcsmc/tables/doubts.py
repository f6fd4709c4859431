"""Warn where the values that a model takes from a table may not be the observations that were meant."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import InputError
from abcsmc.tables.advice import columns_key
from abcsmc.tables.cells import is_rough_number, shown, to_number
from abcsmc.tables.columns import counts_up, is_index, numbers_the_rows

_MAY_BE_EMPTY = re.compile(r"note|comment|remark|flag|^column \d+$|^Unnamed: ", re.IGNORECASE)
_BELOW_ALL = (-9, -99, -99.9, -99.99, -999, -999.9, -999.99, -7999, -9999, -9999.9, -99999, -999999)
_ABOVE_ALL = (999, 999.9, 9999, 9999.9, 99999, 999999)


@dataclass(frozen=True)
class Doubts:
    """Checks the columns of a table, which lends its ways to name a row, to blame a cell and to warn."""

    source: str
    cells: Mapping[str, Sequence[str]]
    times: Sequence[str]
    named: bool
    chosen: bool
    is_inline: bool
    place: Callable[[int], str]
    fault: Callable[[str, int, str], InputError]
    warn: Callable[[object], None]

    def of_time_column(self, names: Sequence[str]) -> None:
        """In `id,time` and `time,status`, the column called time is the one that was measured."""
        time, values = self.times[0], self.cells[names[0]]
        measured = [to_number(cell) or 0.0 for cell in self.cells[time]]
        jumbled = measured != sorted(measured) and measured != sorted(measured, reverse=True)
        flags = set(values) <= {"0", "1"} and any(value % 1 for value in measured)
        if not self.chosen and jumbled and not is_index(self.cells[time]) and (counts_up(values) or flags):
            self.warn(
                f"{self.source}: {shown(names[0])} was taken for the observations, and {shown(time)} for their "
                f"times. Name the column of observations with `columns` under `data`."
            )

    def of_left_out(self, name: str, texts: Sequence[str]) -> None:
        """A column of words is left out, but `about 120` is an observation, and in a lone row any word may be."""
        filled = {row: cell for row, cell in enumerate(texts) if cell}
        if filled and (len(texts) == 1 or all(map(is_rough_number, filled.values()))):
            remedy = "remove the column" if self.is_inline else "name the other columns with `columns` under `data`"
            problem = f"is not a number, so its column was left out. Write the number alone, or {remedy}."
            self.warn(self.fault(name, min(filled), problem))
        elif not filled and not _MAY_BE_EMPTY.search(name):
            self.warn(
                f"{self.source}: the column {shown(name)} is empty, so it was left out. Fill it in, remove it, "
                "or name the other columns with `columns` under `data`."
            )

    def of_serial_numbers(self, names: Sequence[str]) -> None:
        """They stay among the values, since a model may pick its columns by position."""
        leading = list(takewhile(lambda name: name not in self.times, self.cells)) if self.times else []
        for name in names if len(names) > 1 and not self.chosen else ():
            if numbers_the_rows(name, self.cells[name], before_time=name in leading):
                key = columns_key([other for other in names if other != name], named=self.named)
                remedy = (
                    "Remove it." if self.is_inline else f"Set `{key}` under `data`, or name it there too if it is one."
                )
                self.warn(
                    f"{self.source}: {shown(name)} seems to number the rows, but was read as an observation. {remedy}"
                )

    def of_markers(self, name: str, values: Floats) -> None:
        """Loggers and archives write a missing value as nines that lie far from all the real ones."""
        low, high = np.isin(values, _BELOW_ALL), np.isin(values, _ABOVE_ALL)
        others = values[~(low | high | np.isnan(values))]
        if self.is_inline or len(others) < 3:
            return
        # A -9 is common enough among numbers of either sign.
        low &= (values / 3 < others.min()) & ((values < -9) | (others.min() >= 0))
        if (far := low | (high & (values / 20 > np.abs(others).max()))).any():
            row = int(far.argmax())
            remedy = f"If it marks a missing value, set `missing: [{values[row]:g}]` beside the file's name."
            self.warn(self.fault(name, row, f"lies far from the other values, but was read as a number. {remedy}"))

    def of_last_row(self, values: Floats) -> None:
        """Without times, only its size gives a total away. Small counts may add up by chance."""
        above, last = np.nan_to_num(values[:-1]), values[-1]
        if len(above) < 4 or np.abs(above).max() > 1e300:
            return
        if np.allclose(above.sum(axis=0), last, rtol=1e-9) and ((last >= 20) & (last > 2 * above.max(axis=0))).any():
            self.warn(
                f"{self.place(len(above))} is the sum of the rows above it, but was read as an observation. "
                "If it is a total, remove it, or leave it out with `rows` under `data`."
            )
