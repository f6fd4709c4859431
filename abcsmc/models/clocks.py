"""What follows from the rows' times alone: periods, weekdays, and the windows that counts cover.

A clock has moments, at which a step must end and an event may take place, and a reading, which a model is told as it
would be a covariate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats
from abcsmc.errors import SpecError
from abcsmc.tables.time.timing import Timing

WEEKDAY, AGE = "weekday", "age of a row"
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
ROUNDING = 1e-7
"""The share of a length by which two times may differ and still be one."""
_WEEKDAY_OF_DAY_0 = 3  # 1970 began on a Thursday


def clock_name(subject: str) -> str:
    """One that no covariate can have."""
    return f"clock of {subject}"


class UnitRows(NamedTuple):
    timing: Timing
    unit: int
    start: float
    times: Floats
    """With those of a forecast."""
    following: float
    """The time of the row that would come next."""


class RowClock:
    def moments(self, rows: UnitRows) -> Floats:
        return np.empty(0)

    def reading(self, rows: UnitRows, times: Floats, *, at_rows: bool) -> Floats:
        """At the rows, or else in the steps that begin at these times."""
        raise NotImplementedError


@dataclass(frozen=True)
class Periods(RowClock):
    """It reads the number of the period, from 0 at the start. A row at a period's end belongs to it."""

    length: float

    def count(self, elapsed: float) -> int:
        return max(1, int(np.ceil(elapsed / self.length - ROUNDING)))

    def reading(self, rows: UnitRows, times: Floats, *, at_rows: bool) -> Floats:
        passed = (times - rows.start) / self.length
        return (np.ceil(passed - ROUNDING) - 1).clip(0) if at_rows else np.floor(passed + ROUNDING)


@dataclass(frozen=True)
class Weekdays(RowClock):
    """It reads 0 on a Monday. Where the rows have no hours, the day that ends at a row has that row's date."""

    def moments(self, rows: UnitRows) -> Floats:
        clock = rows.timing.clock
        assert clock
        first, last = clock.days(np.array([rows.start, rows.times[-1]]))
        return clock.times(np.arange(np.ceil(first), last))

    def reading(self, rows: UnitRows, times: Floats, *, at_rows: bool) -> Floats:
        clock = rows.timing.clock
        assert clock
        has_hours = (clock.days(rows.timing.times).round(6) % 1).any()
        return (np.floor(clock.days(times).round(6)) + (not (at_rows or has_hours)) + _WEEKDAY_OF_DAY_0) % 7


@dataclass(frozen=True)
class Elements(RowClock):
    """For plain functions: it reads the place in theta of the element that another clock chooses."""

    name: str
    clock: RowClock
    first: int
    count: int
    stride: int = 0
    """From unit to unit."""

    def reading(self, rows: UnitRows, times: Floats, *, at_rows: bool) -> Floats:
        if (chosen := self.clock.reading(rows, times, at_rows=at_rows)).max() >= self.count:
            problem = "only a network of reactions can take a walk beyond its last period."
            raise SpecError(f"prior.{self.name}", f"{problem} Add rows of NA to the data, and fit again.")
        return self.first + rows.unit * self.stride + chosen


@dataclass(frozen=True)
class Age(RowClock):
    """It reads how long before the data's last row a row lies, or infinity for a count that is taken as complete."""

    complete: bool = False

    def reading(self, rows: UnitRows, times: Floats, *, at_rows: bool) -> Floats:
        ages = rows.timing.times.max() - times
        ages[len(rows.timing.times[rows.timing.rows[rows.unit]]) * (at_rows and not self.complete) :] = np.inf
        return ages


@dataclass(frozen=True, eq=False)
class Windows(RowClock):
    """Its moments are those at which a count begins again, and it reads the time since the latest of them.

    Rows without a value, and those of a forecast, close a window wherever there is room for one.
    """

    length: float | None = None
    """None for the time since the last value."""
    seen: NDArray[np.bool_] | None = None
    """Which of all the data's rows have a value. None for all, and for every later row too."""

    def _seen(self, rows: UnitRows) -> Floats:
        own = rows.timing.rows[rows.unit]
        return rows.times if self.seen is None else np.unique(rows.timing.times[own][self.seen[own]])

    def _ends(self, rows: UnitRows) -> Floats:
        """They reach beyond the last row, since a fit must begin the count that a forecast finishes."""
        seen, gap = self._seen(rows), rows.following - rows.times[-1]
        spacings = np.diff(seen if len(seen) > 1 else np.append(rows.start, seen))
        length = self.length or (float(np.quantile(spacings, 0.5, method="lower")) if len(spacings) else 0.0)
        needed, later = length * (1 - ROUNDING), rows.times[-1] + gap * np.arange(1, min(length / gap, 1e5) + 2)
        times = np.append(rows.times, later)
        ends, next_seen = [rows.start], np.append(seen, np.inf)[np.searchsorted(seen, times)]
        for time, limit in zip(times.tolist(), next_seen.tolist(), strict=True):
            has_room = time - ends[-1] >= needed and (limit - time >= needed if self.length else limit == np.inf)
            if time == limit or has_room:
                ends.append(time)
        return np.unique(ends[1:])

    def closes(self, rows: UnitRows) -> NDArray[np.bool_]:
        """For each row, whether a whole window ends there."""
        return np.isin(rows.times, self._ends(rows))

    def moments(self, rows: UnitRows) -> Floats:
        return self._ends(rows) - self.length if self.length else np.append(rows.start, self._ends(rows))

    def reading(self, rows: UnitRows, times: Floats, *, at_rows: bool) -> Floats:
        if self.length:
            return np.full(len(times), self.length)
        begins = self.moments(rows)
        return times - begins[(np.searchsorted(begins, times) - 1).clip(0)]
