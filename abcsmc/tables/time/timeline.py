"""Put each row's time on a number line. Cells may allow several readings, and the most regular one is taken."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.errors import InputError
from abcsmc.tables.cells import as_whole_numbers, is_number
from abcsmc.tables.time.dates import day_number, read_dates
from abcsmc.tables.time.periods import (
    PER_YEAR,
    count_weeks,
    counted_with_years,
    counted_without_years,
    season_years,
    to_period,
    unit_of,
)
from abcsmc.tables.time.steps import Unevenness, find_unevenness

_SPREADSHEET_EPOCH, _DAY = datetime(1899, 12, 30), timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Timeline:
    """One reading of the rows' times."""

    column: str
    values: Floats
    unit: str | None = None
    """`day` for dates, since 1970; `week`, `month` or `quarter`, since `year` began; None for plain numbers."""
    year: int | None = None
    date_format: str | None = None
    ticks: Floats | None = None
    """What must step evenly, if not the values: monthly dates are even in months."""
    lacks_week_53: bool = False
    """Whether this reading gives 52 weeks to a year that the calendars give 53."""

    @cached_property
    def unevenness(self) -> Unevenness | None:
        return find_unevenness(self.values if self.ticks is None else self.ticks)


@dataclass(frozen=True)
class TimeReader:
    """Reads the columns `names` of a table, which lends its way to read numbers and to blame a cell."""

    names: Sequence[str]
    typed: Mapping[str, Sequence[str]]
    date_format: str | None
    numbers: Callable[[str], Floats]
    fault: Callable[[str, int, str], InputError]

    @cached_property
    def cells(self) -> Mapping[str, Sequence[str]]:
        return {**self.typed, **{name: as_whole_numbers(self.typed[name]) for name in self.names}}

    def readings(self) -> list[Timeline]:
        """Every reading, the most regular first."""
        found, unreadable = list(self._joint_readings()), None
        for name in self.names:
            try:
                found += self._column_readings(name)
            except InputError as error:
                # Weekdays beside dates need not be read, but a damaged week beside its year must.
                if name == self.names[0] or any(map(is_number, self.cells[name][:3])):
                    unreadable = unreadable or error
        if unreadable and all(line.unevenness for line in found):
            raise unreadable
        return sorted(found, key=lambda line: line.unevenness.steps if line.unevenness else 0)

    @cached_property
    def _years(self) -> tuple[str, Integers] | None:
        """The column that gives the year of another's weeks or months."""
        for name in self.names if len(self.names) > 1 else ():
            if all(len(cell) == 4 and cell.isdecimal() and 1500 <= int(cell) < 2200 for cell in self.cells[name]):
                return name, np.array([int(cell) for cell in self.cells[name]])
        return None

    def _joint_readings(self) -> Iterator[Timeline]:
        """Dates that are spread over columns: year, month and day, or a date and a time of day."""
        by_unit = {unit_of(name): name for name in self.names}
        if self._years and {"month", "day"} <= set(by_unit):
            parts = (self.cells[name] for name in (self._years[0], by_unit["month"], by_unit["day"]))
            joined = list(map("-".join, zip(*parts, strict=True)))
            for date_format in ("%Y-%m-%d", "%Y-%b-%d", "%Y-%B-%d"):
                yield from _date_readings(by_unit["day"], joined, date_format)[0]
        for name in self.names[1:]:
            if ":" in self.cells[name][0] or unit_of(name) == "hour":
                pairs = zip(self.cells[self.names[0]], self.cells[name], strict=True)
                joined = [f"{day} {clock if ':' in clock else clock + ':00'}" for day, clock in pairs]
                yield from _date_readings(name, joined, None)[0]

    def _column_readings(self, name: str) -> list[Timeline]:
        cells = self.cells[name]
        date_format = self.date_format if name == self.names[0] else None
        found = [] if date_format else list(self._period_readings(name))
        # One damaged cell does not make a column of numbers one of dates.
        if not date_format and any(map(is_number, cells[:3])):
            # Weeks that rise while their years jump are not even.
            return found if any(line.year for line in found) and len(cells[0]) < 3 else found + self._plain(name)
        if any(line.unit == "week" for line in found) and (unit_of(name) == "week" or "W" in cells[0]):
            return found
        dated, row = _date_readings(name, cells, date_format)
        if years := season_years(cells):
            dated.append(Timeline(name, np.array(years, dtype=float)))
        if not dated and not found:
            advice = "Correct it, or set `date_format` or `time: false` under `data`."
            raise self.fault(name, row, f"is not a date in a known format. {advice}")
        return dated + found

    def _plain(self, name: str) -> list[Timeline]:
        values, cells = self.numbers(name), self.cells[name]
        if all(len(cell) == 8 for cell in cells):
            return [*_date_readings(name, cells, "%Y%m%d")[0], Timeline(name, values)]
        if values.min() > 10_000 and values.max() < 80_000:  # a spreadsheet's numbers for dates
            return [Timeline(name, values, ticks=_months([_SPREADSHEET_EPOCH + _DAY * value for value in values]))]
        return [Timeline(name, values)]

    def _period_readings(self, name: str) -> Iterator[Timeline]:
        cells = self.cells[name]
        known = {cell: to_period(cell) for cell in set(cells)} if to_period(cells[0]) else {}
        periods = [period for cell in cells if (period := known.get(cell))]
        if len(periods) < len(cells) or len({(period.unit, period.year is None) for period in periods}) > 1:
            return
        numbers, unit = np.array([period.number for period in periods]), periods[0].unit or unit_of(name)
        if periods[0].year:
            if "." not in cells[0] or unit == "week" or not is_number(cells[0]):  # 1978.25 is a quarter past 1978
                yield from _yearly_readings(name, np.array([period.year for period in periods]), numbers, unit)
            return
        if self._years and unit in (*PER_YEAR, None):
            yield from _yearly_readings(name, self._years[1], numbers, unit, may_lack_week_53=True)
        if (counted := counted_without_years(numbers, unit)) and self._is_one_series(name, counted[1]):
            yield Timeline(name, counted[0].astype(float))
        if not cells[0].isdecimal() and not (self._years and unit in (*PER_YEAR, None)):
            yield Timeline(name, numbers.astype(float))

    def _is_one_series(self, name: str, restarts: Integers) -> bool:
        """Whether 52, 1 is a New Year. It is not if a region, say, changes just there, or if years are left out."""
        if self._years and np.ptp(self._years[1] - restarts) > 1:
            return False
        others = (np.array(cells, dtype=object) for other, cells in self.cells.items() if other != name)
        return not any(np.array_equal(cells[1:] != cells[:-1], np.diff(restarts) > 0) for cells in others)


def _yearly_readings(
    name: str, years: Integers, numbers: Integers, unit: str | None, *, may_lack_week_53: bool = False
) -> Iterator[Timeline]:
    for each in [unit] if unit in PER_YEAR else ["month", "week"]:
        for counts in counted_with_years(years, numbers, str(each)):
            line = Timeline(name, counts.astype(float), each, int(years.min()))
            yield line
            if each == "week" and may_lack_week_53 and line.unevenness:
                as_given = count_weeks(years, numbers, set(years[numbers == 53].tolist()))
                yield replace(line, ticks=as_given.astype(float), lacks_week_53=True)


def _date_readings(name: str, cells: Sequence[str], date_format: str | None) -> tuple[list[Timeline], int]:
    """The readings of cells as dates, and how many cells the best format read."""
    lines, furthest = [], 0
    for candidate, dates in read_dates(cells, date_format):
        furthest = max(furthest, len(dates))
        if len(dates) == len(cells):
            days = np.array([day_number(date) for date in dates])
            seconds = np.array([(date - dates[0]).total_seconds() for date in dates])
            for ticks in (seconds, _months(dates)):
                if ticks is not None:
                    lines.append(Timeline(name, days, "day", date_format=candidate, ticks=ticks))
    return lines, furthest


def _months(dates: Sequence[datetime]) -> Floats | None:
    """Dates counted in months, if all fall at the same point of their month, and not all in one."""
    days, months = [date.day for date in dates], np.array([12.0 * date.year + date.month for date in dates])
    return months if (min(days) >= 28 or max(days) - min(days) <= 1) and np.ptp(months) else None
