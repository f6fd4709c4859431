"""Turn dates, weeks and months into the times that a model is told, and back."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.tables.time.dates import EPOCH, day_number, lacks_year, read_dates, to_date, to_duration, zone_of
from abcsmc.tables.time.periods import PER_YEAR, Weeks, first_days, month_days, to_period

SECONDS = {"hour": 3600, "day": 86400, "week": 604800, "month": 2629800, "quarter": 7889400, "year": 31557600}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def _in_months(days: Floats, day_of_month: int) -> Floats:
    """Calendar months since 1970, which are whole on that day of each."""
    months = np.floor(days).astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)
    months = months - (days < month_days(months, day_of_month))
    first, after = month_days(months, day_of_month), month_days(months + 1, day_of_month)
    return months + (days - first) / (after - first)


@dataclass(frozen=True)
class Clock:
    """A *day* is a moment in days since 1970, and a *time* is what the model is told. A period is its first day."""

    kind: str
    """How the data's times are written: date, yearless date, week, month, quarter, clock time or duration."""
    unit: str = "day"
    origin: float = 0.0
    """The day of time 0."""
    day_of_month: int | None = None
    """Where months and years are the calendar's, the day on which they turn. Otherwise a year is 365.25 days."""
    date_format: str | None = None
    zone: float | None = None
    """The first row's, in hours ahead of UTC."""
    weeks: Weeks = field(default_factory=Weeks)
    middle: float = 0.0
    """A date without a year, or without its century, is the one nearest to this day."""

    def counting(self, unit: str, origin: float, rows: Floats) -> "Clock":
        """In another unit. Months are the calendar's if the days of all `rows` are at one point of their months."""
        day = max((EPOCH + timedelta(each)).day for each in set(rows.tolist())) if unit in _MONTHS else None
        monthly = day and not (_in_months(rows, day) % 1).any()
        return replace(self, unit=unit, origin=origin, day_of_month=day if monthly else None)

    def times(self, days: Floats) -> Floats:
        if self.day_of_month:
            months = _in_months(np.append(self.origin, days), self.day_of_month)
            return (months[1:] - months[0]) / _MONTHS[self.unit]
        elapsed = days - self.origin
        return elapsed if self.unit == "day" else (86400 * elapsed).round(5) / SECONDS[self.unit]

    def days(self, times: Floats) -> Floats:
        if not self.day_of_month:
            return self.origin + times * (SECONDS[self.unit] / 86400)
        months = (_in_months(np.array([self.origin]), self.day_of_month) + times * _MONTHS[self.unit]).round(9)
        first, after = (month_days(np.floor(months).astype(np.int64) + step, self.day_of_month) for step in (0, 1))
        return first + months % 1 * (after - first)

    def day_of(self, text: str) -> float | None:
        """Of a text that is written as the data's times are, or in a way that has one reading only."""
        if self.kind in ("clock time", "duration"):
            # `15min` is no time of day.
            is_time = self.kind == "duration" or ":" in text or "day" in text
            return to_duration(text, self.date_format) if is_time else None
        moment = to_date(text, self.date_format) if self.date_format else None
        if self.kind == "yearless date":
            year = (EPOCH + timedelta(self.middle)).year
            dated = (to_date(f"{each} {text}", f"%Y {self.date_format}") for each in (year - 1, year, year + 1))
            return min(map(day_number, filter(None, dated)), key=lambda day: abs(day - self.middle), default=None)
        if moment and self.middle and "%y" in (self.date_format or ""):
            centuries = round((day_number(moment) - self.middle) / 36525)
            with suppress(ValueError):  # 1900 had no 29 February
                moment = moment.replace(year=moment.year - 100 * centuries)
        # 2000/10 and 1/2000 may be arithmetic.
        is_spelt = re.search(r"[^\W\d]|^\d{4}-\d\d$|\d[-/.]\d+[-/.]\d", text)
        if not moment and is_spelt and (period := to_period(text)) and period.year:
            unit = period.unit or (self.kind if self.kind in PER_YEAR else "month")
            most = self.weeks.count(period.year) if unit == "week" else PER_YEAR.get(unit, 0)
            if not 0 < period.number <= most:
                return None
            return float(first_days(np.array([period.year]), np.array([period.number]), unit, self.weeks)[0])
        if not (moment := moment or to_date(text, None)) and is_spelt:
            found = {dates[0] for form, dates in read_dates([text], None) if dates and "%Y" in (form or "%Y")}
            moment = found.pop() if len(found) == 1 else None
        return day_number(moment, self.zone) if moment and not self.weeks.long_years else None

    def time_of(self, text: str) -> float | None:
        """The time of a date such as 2020-11-15, or of a period such as 2020-W46. None for any other text."""
        return None if (day := self.day_of(text)) is None else float(self.times(np.array([day]))[0])

    def text_of(self, time: float) -> str:
        """The date of a time, or its week, month or quarter where the data have those and it begins one."""
        seconds = round(86400 * float(self.days(np.array([float(time)]))[0]))
        if self.kind in ("clock time", "duration"):
            hours, rest = divmod(abs(seconds), 3600)
            text = f"{'-' * (seconds < 0)}{hours:02}:{rest // 60:02}:{rest % 60:02}"
            return text if self.date_format else text.removesuffix(":00")
        moment, day = EPOCH + timedelta(seconds=seconds), seconds / 86400
        if self.kind == "yearless date":
            return moment.strftime(self.date_format or "")
        if self.kind == "week":
            year = next(year for year in range(moment.year + 9, 0, -1) if self.weeks.first_day(year) <= day)
            if (week := (day - self.weeks.first_day(year)) / 7 + 1).is_integer():
                return f"{year}-W{week:02.0f}"
        elif self.kind in PER_YEAR and moment.day == 1 and not (moment.month - 1) % _MONTHS[self.kind] + day % 1:
            return (
                f"{moment.year}-{moment.month:02}"
                if self.kind == "month"
                else f"{moment.year}-Q{moment.month // 3 + 1}"
            )
        return moment.isoformat(" ").removesuffix(" 00:00:00").removesuffix(":00")

    @property
    def plural(self) -> str:
        return "dates without a year" if self.kind == "yearless date" else f"{self.kind}s"

    def describe(self) -> str:
        if self.unit == self.kind:
            calendar = f"{self.weeks.name.upper()} " * (self.kind == "week" and not self.weeks.long_years)
            return f"in {calendar}{self.unit}s, where {self.text_of(1)} is 1"
        length = f" of {SECONDS[self.unit] / 86400:g} days" * (self.unit in _MONTHS and not self.day_of_month)
        zone = "" if self.zone is None else f" in UTC{self.zone:+g}"
        return f"in {self.unit}s{length} from {self.text_of(0)}{zone}"

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Clock":
        return cls(**{**stored, "weeks": Weeks(stored["weeks"][0], tuple(stored["weeks"][1]))})

    @classmethod
    def behind(cls, texts: Sequence[str], times: Floats) -> "Clock | None":
        """For a result that keeps no clock: the format in which its dates give its times, in days."""
        for date_format, dates in read_dates(texts, None):
            if len(dates) == len(times) and not lacks_year(date_format):
                zone = None if zone_of(dates[0]) is None else 0.0
                origins = np.array([day_number(date, zone) for date in dates]) - times
                if np.ptp(origins) < 1e-6:
                    return cls("date", origin=float(origins[0]), date_format=date_format, zone=zone)
        return None
