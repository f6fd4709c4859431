"""Judge the order of a table's rows by their times, and say how to mend it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcsmc.errors import InputError
from abcsmc.tables.cells import is_number, shown, to_number
from abcsmc.tables.columns import is_index
from abcsmc.tables.time.steps import find_unevenness
from abcsmc.tables.time.timeline import Timeline, TimeReader

_OR_UNITS = ", or name the column that tells the series apart with `unit`"
_MENDS = {
    "repeats": "Keep one row for each time, or pick one series with `where` under `data`.",
    "comes before": "Sort the rows from early to late, or pick one series with `where` or `rows` under `data`.",
    "is an uneven step after": "Add a row for each time that is left out, with NA if its value is unknown.",
}


@dataclass(frozen=True)
class RowOrder:
    reader: TimeReader
    unit_rows: Sequence[slice]
    is_panel: bool
    warn: Callable[[object], None]

    def timeline(self) -> Timeline:
        """The best reading of the times, however uneven. Dates that read as well in two ways are refused."""
        readings = self.reader.readings()
        if self.is_panel:
            readings.sort(key=self._irregularity)
        best, *others = [line for line in readings if not self._falls(line).any()] or readings
        for other in others:
            rival = other.date_format and best.date_format and other.date_format != best.date_format
            uneven = [self._irregularity(line)[0] for line in (best, other)]
            as_good = not uneven[1] or (uneven[0] and not self._falls(other).any())
            if rival and as_good and other.column == best.column and (differ := other.values != best.values).any():
                formats = f"`date_format: '{best.date_format}'` or `date_format: '{other.date_format}'`"
                problem = f"can be read in two ways. Set {formats} under `data`."
                raise self.reader.fault(best.column, int(np.argmax(differ)), problem)
        return best

    def _irregularity(self, line: Timeline) -> tuple[int, bool]:
        """Numbers that start again with each unit are best taken as they stand, and not as weeks of a new year."""
        ticks = line.values if line.ticks is None else line.ticks
        uneven = sum(found.steps for rows in self.unit_rows if (found := find_unevenness(ticks[rows])))
        return uneven, line.unit is None and line.values[-1] != to_number(self.reader.typed[line.column][-1])

    def _falls(self, line: Timeline, *, repeats: bool = True) -> NDArray[np.bool_]:
        """The rows that are earlier than the one before them in their unit, or unless it `repeats`, no later."""
        gaps = np.diff(line.values, prepend=-np.inf)
        gaps[[rows.start for rows in self.unit_rows]] = np.inf
        return gaps < 0 if repeats else gaps <= 0

    def _step_fault(self, line: Timeline, row: int, problem: str, ending: str) -> InputError:
        before = shown(self.reader.typed[line.column][row - 1])
        return self.reader.fault(line.column, row, f"{problem} {before}{ending}")

    def require_rising(self, line: Timeline, *, repeats: bool) -> None:
        if (wrong := self._falls(line, repeats=repeats)).any():
            row = int(np.argmax(wrong))
            same = line.values[row] == line.values[row - 1]
            remedy = "Keep one row for each time" if same else "Sort the rows from early to late"
            remedy += " in each unit" if self.is_panel else _OR_UNITS
            raise self._step_fault(line, row, "repeats" if same else "comes before", f". {remedy}.")

    def _uneven_step(self, line: Timeline, harm: str, way_out: str, hint: str) -> InputError | None:
        if not (found := line.unevenness):
            if line.lacks_week_53:
                row = int(np.argmax(np.diff(line.values) > np.diff(line.values).min())) + 1
                problem = "follows a year that has a week 53, but the data have none."
                self.warn(self.reader.fault(line.column, row, f"{problem} Add a row of NA if that week is missing."))
            return None
        # Only a model that has a way to take uneven times can take a panel.
        if hint and (np.diff(line.values) <= 0).any():
            hint = " To fit several series together, name the column that tells them apart with `unit`."
        ending = f", but {harm}. {_MENDS[found.problem]} {way_out}{hint}"
        return self._step_fault(line, found.row, found.problem, ending)

    def require_even_steps(self, without_times: str, hint: str) -> Timeline:
        """`without_times` is how to leave the times out of the data, and `hint` ends the message."""
        line, way_out = self.reader.readings()[0], f"{without_times} turns this check off."
        if fault := self._uneven_step(line, "the model needs even, rising steps", way_out, hint):
            raise fault
        return line

    def doubt_steps(self, without_times: str, hint: str) -> bool:
        """As `require_even_steps`, but only warns. Returns whether the times could be read."""
        try:
            line = self.reader.readings()[0]
        except InputError as error:
            if any(re.search(r"\d", cell) for cell in self.reader.typed[self.reader.names[0]][:3]):
                self.warn(f"{error} Until then, the order of the rows is not checked.")
            return False
        way_out, cells = f"If the model allows for these times, set {without_times}.", self.reader.typed[line.column]
        if is_number(cells[0]) and not is_index(cells):
            way_out += f" If {shown(line.column)} holds observations, set `time: false` alone."
        harm = "the model is not told the times, and gets the rows in the order given"
        if fault := self._uneven_step(line, harm, way_out, hint):
            self.warn(fault)
        return True
