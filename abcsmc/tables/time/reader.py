"""Read a table's time columns, each by itself or several together."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import cached_property

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.errors import InputError
from abcsmc.tables.cells import as_whole_numbers, fold, is_number, shown
from abcsmc.tables.time.clock import Clock
from abcsmc.tables.time.dates import (
    DAY,
    STOPWATCH,
    day_number,
    format_of_digits,
    in_their_century,
    lacks_year,
    names_minutes,
    read_dates,
    to_duration,
    with_unit_for_zero,
    zone_of,
)
from abcsmc.tables.time.periods import PER_YEAR, Weeks, new_cycles, season_years, to_period, unit_of
from abcsmc.tables.time.timeline import Timeline, on_one_calendar, periodic

_CYCLES = PER_YEAR | {"day": 365, "hour": 24}
_DAY_OF_YEAR = ("doy", "dayofyear")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
# Dates without a year may hold no 29 February, or one in their first or second year.
_STAND_IN_YEARS = (2001, 2004, 2003)


def _months(dates: Sequence[datetime]) -> Floats | None:
    """Dates counted in months, if all fall at the same point of their month, and not all in one."""
    days, months = [date.day for date in dates], np.array([12.0 * date.year + date.month for date in dates])
    return months if (min(days) >= 28 or max(days) - min(days) <= 1) and np.ptp(months) else None


@dataclass(frozen=True)
class TimeReader:
    """Reads the columns `names` of a table, which lends its way to read numbers and to blame a cell."""

    names: Sequence[str]
    typed: Mapping[str, Sequence[str]]
    units: Sequence[slice]
    date_format: str | None
    calendar: str | None
    numbers: Callable[[str], Floats]
    fault: Callable[[str, int, str], InputError]

    @cached_property
    def cells(self) -> Mapping[str, Sequence[str]]:
        return {name: as_whole_numbers(self.typed[name]) for name in self.names}

    def read(self) -> tuple[list[Timeline], dict[str, InputError]]:
        """The readings, and the faults of the columns that have none."""
        found, faults = list(self._joined()), {}
        parts = {name for line in found for name in line.columns} - {self.years and self.years[0]}
        for name in (name for name in self.names if name not in parts):
            try:
                found.append(self._within_year(self._column(name)))
            except InputError as error:
                # Weekdays beside dates need not be read, but a damaged week beside its year must.
                if name == self.names[0] or any(map(is_number, self.cells[name][:3])):
                    faults[name] = error
        return found, faults

    def _plain(self, name: str, values: Floats) -> Timeline:
        return Timeline((name,), self.units, values)

    @cached_property
    def years(self) -> tuple[str, Integers] | None:
        """The column that gives the year of another's days, weeks or months."""
        for name in self.names if len(self.names) > 1 else ():
            if all(len(cell) == 4 and cell.isdecimal() and 1500 <= int(cell) < 2200 for cell in self.cells[name]):
                return name, np.array([int(cell) for cell in self.cells[name]])
        return None

    def _joined(self) -> Iterator[Timeline]:
        """Dates that are spread over columns: a year with what lacks one, and a time of day."""
        by_unit = {unit_of(name): name for name in self.names}
        columns, formats = tuple(self.names[:1]), [self.date_format]
        if self.years and {"month", "day"} <= set(by_unit):
            columns, formats = (self.years[0], by_unit["month"], by_unit["day"]), ["%Y-%m-%d", "%Y-%b-%d", "%Y-%B-%d"]
        elif self.years and "day" in by_unit and self._is_day_of_year(by_unit["day"], self.years[1]):
            columns, formats = (self.years[0], by_unit["day"]), ["%Y-%j"]
        elif self.years and (form := self._format_needing_year(*self.years)):
            columns, formats = (self.years[0], self.names[0]), [f"%Y-{form}"]
        days = list(map("-".join, zip(*(self.cells[name] for name in columns), strict=True)))
        ways = [(columns, days, each) for each in formats if len(columns) > 1]
        for name in (name for name in self.names if name not in columns):
            if ":" in self.cells[name][0] or unit_of(name) == "hour":
                pairs = zip(days, self.cells[name], strict=True)
                cells = [f"{day} {clock if ':' in clock else clock + ':00'}" for day, clock in pairs]
                timed = [each and f"{each} %H:%M" + ":%S" * (cells[0].count(":") > 1) for each in formats]
                ways = [((*columns, name), cells, each) for each in (*timed, None)] + ways
        for way in ways:
            with suppress(InputError):
                yield self._dates(*way)
                return

    def _format_needing_year(self, name: str, years: Integers) -> str | None:
        """Of dates such as 15-May, unless the years beside them are those in which their seasons began."""
        for form, dates in read_dates(self.cells[self.names[0]], self.date_format):
            if lacks_year(form) and len(dates) == len(years):
                days = 366.0 * years + np.array(list(map(day_number, dates)))
                if not (self._plain(name, days).gaps < 0).any() and not re.fullmatch("%[dm]/%[dm]", form or ""):
                    return form
        return None

    def _is_day_of_year(self, name: str, years: Integers) -> bool:
        """Days that only rise may count from anywhere, and within one year they serve as they stand."""
        if not all(cell.isdecimal() and len(cell) < 4 for cell in self.cells[name]):
            return False
        days, new_year = self._plain(name, self.numbers(name)), np.abs(self._plain(name, years.astype(float)).gaps) > 0
        is_named = fold(name) in _DAY_OF_YEAR
        return bool(new_year.any() and (is_named or (days.gaps[new_year] * np.diff(years)[new_year[1:]] <= 0).any()))

    def _within_year(self, line: Timeline) -> Timeline:
        """Days of one year stay numbers, but can be set beside another file's dates."""
        if line.clock or not self.years or np.ptp(self.years[1]) or fold(line.column) not in _DAY_OF_YEAR:
            return line
        return replace(line, day_zero=day_number(datetime(self.years[1][0] - 1, 12, 31)))

    def _column(self, name: str) -> Timeline:
        cells = with_unit_for_zero(self.cells[name])
        if self.date_format and name == self.names[0] and not re.fullmatch("%H:%M(:%S)?", self.date_format):
            return self._dates((name,), cells, self.date_format)
        if (years := season_years(cells)) and len(set(years)) > 1:
            return self._plain(name, np.array(years, dtype=float))
        if line := self._periods(name):
            return line
        # One damaged cell does not make a column of numbers one of dates.
        if any(map(is_number, cells[:3])):
            line = self._plain(name, self.numbers(name))
            if form := format_of_digits(cells):
                return self._dates((name,), cells, form)
            if line.values.min() > 10_000 and line.values.max() < 80_000:  # a spreadsheet's numbers for dates
                return replace(line, months=_months([_SPREADSHEET_EPOCH + DAY * value for value in line.values]))
            return line
        has_two_parts = any(cell.count(":") == 1 for cell in cells)
        form = STOPWATCH if has_two_parts and names_minutes(name) and not self.date_format else None
        if to_duration(cells[0], form) is None:
            return self._dates((name,), cells, None)
        days = np.array([to_duration(cell, form) for cell in cells], dtype=float)
        if np.isnan(days).any():
            raise self.fault(name, int(np.isnan(days).argmax()), "is not a time such as 08:30 or 15 min. Correct it.")
        if form:
            remark = "Its name makes these minutes and seconds. For hours and minutes, set `date_format: '%H:%M'`."
            clock = Clock("duration", date_format=form)
            return Timeline((name,), self.units, days, clock, names_other_unit=True, remarks=(remark,))
        kind = "duration" if days.max() >= 1 or re.search("[a-zA-Z]", cells[0]) else "clock time"
        other_unit = any(re.search(r"\d ?[hmsw]", cell, re.IGNORECASE) for cell in cells)
        return Timeline((name,), self.units, days, Clock(kind), names_other_unit=other_unit)

    def _dates(self, columns: tuple[str, ...], cells: Sequence[str], date_format: str | None) -> Timeline:
        """Of several formats, one is taken only if it alone puts the rows in order, or alone makes them even."""
        read = list(read_dates(cells, date_format))
        lines = [line for form, dates in read if len(dates) == len(cells) for line in self._dated(columns, dates, form)]
        if not lines:
            advice = "Correct it, or set `date_format` or `time: false` under `data`."
            row = min(max(len(dates) for _, dates in read), len(cells) - 1)
            raise self.fault(columns[-1], row, f"is not a date in a known format. {advice}")
        if unit_of(columns[-1]) == "month":  # there, Nov-22 is no 22 November
            lines = [line for line in lines if line.kind == "month" and line.is_ordered] or lines
        lines.sort(key=lambda line: (not line.is_ordered, line.irregularity))
        best, formats = lines[0], [line.clock.date_format if line.clock else None for line in lines]
        for other, form in zip(lines, formats, strict=True):
            as_good = other.is_ordered and bool(other.irregularity) == bool(best.irregularity)
            if as_good and form != formats[0] and (differ := other.days != best.days).any():
                keys = f"`date_format: '{formats[0]}'` or `date_format: '{form}'`"
                problem = f"can be read in two ways. Set {keys} under `data`."
                return replace(best, refusal=self.fault(columns[-1], int(np.argmax(differ)), problem))
        if not date_format and (short := re.match(r"%[dm](.)%[dm].%y", formats[0] or "")):
            ((form, dates),) = read_dates(cells, short[1].join(("%y", "%m", "%d")) + str(formats[0])[short.end() :])
            if len(dates) == len(cells) and 100 * np.ptp(list(map(day_number, dates))) < np.ptp(best.days):
                keys = f"`date_format: '{formats[0]}'` or `date_format: '{form}'`"
                problem = f"was read with its year last, but may have it first. Set {keys} under `data`."
                return best.doubted(self.fault(columns[-1], 0, problem))
        return best

    def _dated(self, columns: tuple[str, ...], dates: list[datetime], form: str | None) -> Iterator[Timeline]:
        if all(date.time() == time() for date in dates) and len(set(map(zone_of, dates))) > 1:
            dates = [date.replace(tzinfo=None) for date in dates]  # whole days, whatever daylight saving does
        typed, dates, zone = dates, in_their_century(dates, form), zone_of(dates[0])
        days = np.array([day_number(date, zone) for date in dates])
        line = Timeline(columns, self.units, days, Clock("date", date_format=form, zone=zone), _months(dates))
        if dates != typed:
            clock = Clock("date", date_format=form, zone=zone, middle=float(days.min() + np.ptp(days) / 2))
            remark = f"The years of two digits were taken for {min(dates).year} to {max(dates).year}."
            line = replace(line, clock=clock, remarks=(remark,))
        if form and re.search("%[mbB]", form) and not re.search("%[dej]", form):
            years, months = np.array([(date.year, date.month) for date in dates]).T
            yield replace(periodic(line, years, months, "month", Weeks()), months=None, once_in_days=True)
        elif not lacks_year(form):
            yield line
        else:
            counts, said = self._restarts(line, days - day_number(datetime(2003, 12, 31)), 366, of_calendar=True)
            for year in _STAND_IN_YEARS:
                with suppress(ValueError):
                    moved = [date.replace(year=year + count) for date, count in zip(dates, counts, strict=True)]
                    days = np.array(list(map(day_number, moved)))
                    middle = float(days.min() + min(np.ptp(days) / 2, 150))
                    clock = Clock("yearless date", date_format=form, middle=middle)
                    yield replace(said, values=days, clock=clock, months=_months(moved))

    def _restarts(self, line: Timeline, numbers: Floats, cycle: int, *, of_calendar: bool) -> tuple[Integers, Timeline]:
        """How often each row's unit has started again, and the line with what is to be said of that."""
        found = [new_cycles(numbers[rows], cycle, of_calendar=of_calendar) for rows in self.units]
        counts = np.concatenate([each[0] for each in found if each]) if all(found) else np.zeros(len(numbers), int)
        if not counts.any():
            return counts, line
        row, cells = int(np.argmax(counts)), self.typed[line.column]
        taken = f"was taken to follow {shown(cells[row - 1])}, in the next {'day' if cycle == 24 else 'year'}."
        if cycle != 24 and all(each and each[1] and each[0].any() for each in found):
            return counts, replace(line, remarks=(f"{shown(cells[row])} {taken}",))
        each_unit = " Each unit was taken to begin in the first." * (len(self.units) > 1)
        remedy = "If it is out of place, sort the rows. Otherwise give full dates, or numbers that keep rising."
        return counts, line.doubted(self.fault(line.column, row, f"{taken}{each_unit} {remedy}"))

    def _periods(self, name: str) -> Timeline | None:
        cells = self.cells[name]
        known = {cell: to_period(cell) for cell in set(cells)} if to_period(cells[0]) else {}
        periods = [period for cell in cells if (period := known.get(cell))]
        if len(periods) < len(cells) or len({(period.unit, period.year is None) for period in periods}) > 1:
            return None
        numbers, unit = np.array([period.number for period in periods]), periods[0].unit or unit_of(name)
        line = self._plain(name, numbers.astype(float))
        if periods[0].year:
            if is_number(cells[0]) and unit != "week" and ("." in cells[0] or not numbers.all()):
                return None  # 1978.25 is a quarter past 1978
            line = replace(line, once_in_days=bool(re.fullmatch(r"\d+[-/]\d+", cells[0])))
            return self._in_years(line, np.array([period.year for period in periods]), numbers, unit)
        dated = None
        if self.years and (unit in PER_YEAR or (unit is None and (line.gaps < 0).any())):
            dated = self._in_years(replace(line, columns=(self.years[0], name)), self.years[1], numbers, unit)
            if dated and dated.is_ordered:  # otherwise the year may be a season's, or turn a week early or late
                return dated
        cycle = _CYCLES.get(unit or ("week" if numbers.max() >= 52 else ""), 0)
        if cycle and numbers.max() <= cycle + (cycle > 24):
            counts, said = self._restarts(
                line, line.values, cycle, of_calendar=unit in PER_YEAR or fold(name) in _DAY_OF_YEAR
            )
            if counts.any() and self._is_one_series(name, counts):
                added = np.append(0, (np.diff(counts) > 0) * np.maximum(cycle, numbers[:-1]))
                return replace(said, values=line.values + np.concatenate([added[rows].cumsum() for rows in self.units]))
        return dated or (None if cells[0].isdecimal() else line)

    def _in_years(self, line: Timeline, years: Integers, numbers: Integers, unit: str | None) -> Timeline | None:
        """Periods that do not say what they are are months, unless there are more than twelve to a year."""
        unit = unit if unit in PER_YEAR else "month" if numbers.max() <= 12 else "week"
        if numbers.max() > PER_YEAR[unit] + (unit == "week"):
            return None
        line = replace(
            periodic(line, years, numbers, unit, Weeks()), once_in_days=line.once_in_days and unit == "month"
        )
        return on_one_calendar([line], self.calendar)[0][0] if unit == "week" else line

    def _is_one_series(self, name: str, counts: Integers) -> bool:
        """Whether 52, 1 is a New Year. It is not if a region, say, changes just there, or if years are left out."""
        if self.years and np.ptp(self.years[1] - counts) > 1:
            return False
        others = (np.array(cells, dtype=object) for other, cells in self.typed.items() if other != name)
        return not any(np.array_equal(cells[1:] != cells[:-1], np.diff(counts) > 0) for cells in others)
