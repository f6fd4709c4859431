"""Choose among a table's time columns by what they hold. Dates win, however uneven they are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abcsmc.errors import InputError
from abcsmc.tables.time.periods import unit_of
from abcsmc.tables.time.reader import TimeReader
from abcsmc.tables.time.timeline import Timeline

_CHOOSE = "Name the column of times with `time` under `data`."


@dataclass(frozen=True)
class TimeChoice:
    reader: TimeReader
    readings: list[Timeline]
    faults: dict[str, InputError]
    """Of the columns that could not be read."""

    def _is_coarse(self, line: Timeline) -> bool:
        """Whether it stands still where another column moves on, as a year does beside its weeks."""
        return any(other.is_ordered and (np.abs(other.gaps[line.gaps == 0]) > 0).any() for other in self.readings)

    def _rank(self, line: Timeline) -> tuple[bool, int]:
        """Dates come before periods, and those before numbers. Years are as good as periods for a yearly census."""
        days = [np.diff(each.days)[each.gaps[1:] >= 0] for each in self.readings if each.periods]
        is_year = self.reader.years and line.column == self.reader.years[0] and (line.gaps > 0).any()
        is_annual = is_year and days and (np.concatenate(days) > 180).all()
        return self._is_coarse(line), 1 if line.periods or is_annual else 0 if "date" in (line.kind or "") else 2

    @cached_property
    def best(self) -> Timeline:
        if not self.readings:
            raise next(iter(self.faults.values()))
        line = min(self.readings, key=lambda each: (*self._rank(each), not each.is_ordered, each.irregularity))
        for name, fault in self.faults.items():
            if line.kind != "date" or name == self.reader.names[0]:
                if line.irregularity:
                    raise fault
                line = line.doubted(f"{fault} Until then, {line.title} is taken for the time.")
        for other in self.readings:
            if not other.refusal and other.is_ordered and np.nansum(np.abs(other.gaps)):
                line = self._beside_rival(line, other)
        for name in self.reader.names:
            line = line if name in line.columns else self._beside_part(line, name)
        return line

    def _beside_rival(self, line: Timeline, other: Timeline) -> Timeline:
        """With what is to be said of another column that could be the time, and has other steps."""
        if np.allclose(line.gaps, other.gaps, equal_nan=True):
            return line
        if self._rank(other) == self._rank(line) or self._rank(other)[1] < self._rank(line)[1]:
            problem = f"could be the time, but {line.title} was taken for it, and their steps differ. {_CHOOSE}"
            return line.doubted(self.reader.fault(other.column, 0, problem))
        was_preferred = other.irregularity < line.irregularity or line.columns[:-1] == other.columns
        if was_preferred and not self._is_coarse(other):
            remark = f"Earlier releases took {other.title}, which `time` under `data` can still name."
            return replace(line, remarks=(*line.remarks, remark))
        return line

    def _beside_part(self, line: Timeline, name: str) -> Timeline:
        """A column that tells apart rows of one time may hold a part of it, which would be lost."""
        cells = np.array(self.reader.cells[name], dtype=object)
        if not len(lost := np.flatnonzero((line.gaps[1:] == 0) & (cells[1:] != cells[:-1]))):
            return line
        problem = f"differs from the row before, but cannot be joined with {line.title}, which does not."
        fault = self.reader.fault(name, lost[0] + 1, f"{problem} Give the whole time in one column. {_CHOOSE}")
        is_part = (unit_of(name) or unit_of(line.column) == "year") and line.kind != "date"
        return replace(line, refusal=fault) if is_part or not np.nansum(np.abs(line.gaps)) else line.doubted(fault)
