"""Judge the order of a table's rows by their times, and say how to mend it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abcsmc.errors import InputError
from abcsmc.tables.cells import is_number, shown
from abcsmc.tables.columns import is_index
from abcsmc.tables.time.choice import TimeChoice
from abcsmc.tables.time.reader import TimeReader
from abcsmc.tables.time.timeline import Timeline

_OR_UNITS = ", or name the column that tells the series apart with `unit`"
REPLICATES_HINT = " If such rows are further observations of the same state, set `replicates: true` under `data`."
_MENDS = {
    "repeats": "Keep one row for each time, or pick one series with `where` under `data`.",
    "comes before": "Sort the rows from early to late, or pick one series with `where` or `rows` under `data`.",
    "is an uneven step after": "Add a row for each time that is left out, with NA if its value is unknown.",
}


@dataclass(frozen=True)
class RowOrder:
    reader: TimeReader
    choice: TimeChoice
    is_panel: bool
    warn: Callable[[object], None]

    def _step_fault(self, line: Timeline, row: int, problem: str, ending: str) -> InputError:
        before = shown(self.reader.typed[line.column][row - 1])
        return self.reader.fault(line.column, row, f"{problem} {before}{ending}")

    def require_rising(self, line: Timeline, *, repeats: bool, hint: str = "") -> None:
        """`hint` ends the refusal of a repeated time."""
        if (wrong := line.gaps < 0 if repeats else line.gaps <= 0).any():
            row = int(np.argmax(wrong))
            same = line.values[row] == line.values[row - 1]
            remedy = "Keep one row for each time" if same else "Sort the rows from early to late"
            remedy += " in each unit" if self.is_panel else _OR_UNITS
            remedy += ". If another column holds the times, name it with `time`" * (len(self.choice.readings) > 1)
            raise self._step_fault(
                line, row, "repeats" if same else "comes before", f". {remedy}.{hint if same else ''}"
            )

    def _uneven_step(self, line: Timeline, harm: str, way_out: str, hint: str) -> InputError | None:
        if not (found := line.unevenness):
            if line.lacks_week_53:
                row = int(np.argmax(np.diff(line.values) > np.diff(line.values).min())) + 1
                problem = "follows a year that has a week 53, but the data have none."
                self.warn(self.reader.fault(line.column, row, f"{problem} Add a row of NA if that week is missing."))
            return None
        if found.problem != "comes before" and any(not other.unevenness for other in self.choice.readings):
            # Another column numbers the rows evenly. A sample that is a day late is then no fault, but a gap may be.
            if not 0 < np.diff(line.values).max() < 2 * np.diff(line.values).min():
                self.warn(self._step_fault(line, found.row, found.problem, f", but {harm}. {way_out}"))
            return None
        # Only a model that has a way to take uneven times can take a panel.
        if hint and (np.diff(line.values) <= 0).any():
            hint = " To fit several series together, name the column that tells them apart with `unit`."
            hint += REPLICATES_HINT * (found.problem == "repeats")
        ending = f", but {harm}. {_MENDS[found.problem]} {way_out}{hint}"
        return self._step_fault(line, found.row, found.problem, ending)

    def require_even_steps(self, without_times: str, hint: str) -> Timeline:
        """`without_times` is how to leave the times out of the data, and `hint` ends the message."""
        line, way_out = self.choice.best, f"{without_times} turns this check off."
        if fault := self._uneven_step(line, "the model needs even, rising steps", way_out, hint):
            raise fault
        return line

    def doubt_steps(self, without_times: str, hint: str) -> Timeline | None:
        """As `require_even_steps`, but only warns. None if the times could not be read."""
        try:
            line = self.choice.best
        except InputError as error:
            if any(re.search(r"\d", cell) for cell in self.reader.typed[self.reader.names[0]][:3]):
                self.warn(f"{error} Until then, the order of the rows is not checked.")
            return None
        way_out, cells = f"If the model allows for these times, set {without_times}.", self.reader.typed[line.column]
        if is_number(cells[0]) and not is_index(cells):
            way_out += f" If {shown(line.column)} holds observations, set `time: false` alone."
        harm = "the model is not told the times, and gets the rows in the order given"
        if fault := self._uneven_step(line, harm, way_out, hint):
            self.warn(fault)
        return line
