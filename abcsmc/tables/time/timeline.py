"""One reading of the rows' times, on a number line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.errors import InputError, SpecError
from abcsmc.tables.time.clock import SECONDS, Clock
from abcsmc.tables.time.periods import PER_YEAR, Weeks, first_days
from abcsmc.tables.time.steps import Unevenness, find_unevenness, gaps_between


@dataclass(frozen=True, eq=False)
class Timeline:
    columns: tuple[str, ...]
    """From the coarsest to the finest."""
    units: Sequence[slice]
    values: Floats
    clock: Clock | None = None
    """That of the values: days since 1970 for dates, and periods since their first year began. None for numbers."""
    months: Floats | None = None
    """Of dates that are at one point of their months, and so may be even although their days are not."""
    periods: tuple[Integers, Integers] | None = None
    """The years and numbers of weeks, months or quarters."""
    once_in_days: bool = False
    """Whether these are months in a spelling that release 2 took for dates."""
    names_other_unit: bool = False
    """Whether these are such as `2 h`, so that their writer may not expect days."""
    day_zero: float | None = None
    """For the days of a single year, which count as they stand: the day before its first, in days since 1970."""
    refusal: InputError | None = None
    """This, `doubts` and `remarks` matter only to a model that is told the times."""
    doubts: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def doubted(self, doubt: object) -> "Timeline":
        return replace(self, doubts=(*self.doubts, str(doubt)))

    @property
    def column(self) -> str:
        return self.columns[-1]

    @property
    def kind(self) -> str | None:
        return self.clock.kind if self.clock else None

    @property
    def days(self) -> Floats:
        return self.clock.days(self.values) if self.clock else self.values

    @cached_property
    def gaps(self) -> Floats:
        """From the row before. NaN where a unit begins."""
        gaps = gaps_between(self.values, np.nan)
        gaps[[rows.start for rows in self.units]] = np.nan
        return gaps

    @cached_property
    def is_newest_first(self) -> bool:
        """Whether full dates or periods fall, and never both rise and fall within a unit."""
        if self.kind not in ("date", *PER_YEAR) or not (self.gaps < 0).any():
            return False
        return not any((self.gaps[rows] < 0).any() and (self.gaps[rows] > 0).any() for rows in self.units)

    @property
    def is_ordered(self) -> bool:
        return self.is_newest_first or not (self.gaps < 0).any()

    @cached_property
    def _ticks(self) -> list[Floats]:
        """The ways in which the rows may step evenly."""
        ticks = (86400 * (self.values - self.values[0])).round(5) if self.clock and not self.periods else self.values
        if self.kind == "week" and self.periods and len(self.columns) > 1:  # some give every year 52 weeks
            years, weeks = self.periods
            return [ticks, 52.0 * years + weeks + np.searchsorted(np.unique(years[weeks == 53]), years)]
        return [ticks] if self.months is None else [ticks, self.months]

    @cached_property
    def unevenness(self) -> Unevenness | None:
        """As one series, in the order of the rows."""
        return min(map(find_unevenness, self._ticks), key=lambda found: found.steps if found else 0)

    @property
    def lacks_week_53(self) -> bool:
        """Whether the weeks are even only if a year has 52 that the calendars give 53."""
        return self.kind == "week" and not self.unevenness and bool(find_unevenness(self.values))

    @cached_property
    def irregularity(self) -> int:
        """The number of uneven steps within the units."""
        order = np.sort if self.is_newest_first else np.asarray
        return min(
            sum(found.steps for rows in self.units if (found := find_unevenness(order(ticks[rows]))))
            for ticks in ([self.values] if self.periods else self._ticks)
        )

    @property
    def title(self) -> str:
        return " with ".join(f"`{name}`" for name in self.columns)

    @property
    def spacing(self) -> str:
        """Such as "60 rows, one day apart."."""
        rows = f"{len(self.values):,} row{'s' * (len(self.values) > 1)}"
        rows += f" in {len(self.units):,} units" * (len(self.units) > 1)
        gaps, unit = np.abs(self.gaps[np.isfinite(self.gaps)]), self.clock.unit if self.clock else ""
        if not len(gaps := gaps[gaps > 0]):
            return f"{rows}."
        if unit == "day" and 0 < gaps.max() < 0.999:
            gaps, unit = gaps * (86400 / SECONDS["hour"]), "hour"
        span = " to ".join(dict.fromkeys(f"{gap:.4g}" for gap in (gaps.min(), gaps.max())))
        return f"{rows}, {f'one {unit}' if unit and span == '1' else f'{span} {unit}s' if unit else span} apart."


def periodic(line: Timeline, years: Integers, numbers: Integers, unit: str, weeks: Weeks) -> Timeline:
    """The line with periods that count from 1 in the earliest year."""
    origin = float(first_days(years.min(keepdims=True), np.array([0]), unit, weeks)[0])
    date_format, middle = (line.clock.date_format, line.clock.middle) if line.clock else (None, 0.0)
    clock = Clock(unit, unit, origin, None if unit == "week" else 1, date_format, weeks=weeks, middle=middle)
    values = clock.times(first_days(years, numbers, unit, weeks))
    return replace(line, values=values, clock=clock, periods=(years, numbers))


def on_one_calendar(lines: Sequence[Timeline], named: str | None) -> tuple[list[Timeline], str | None]:
    """Weeks by the calendar that has every week 53 in them and leaves the fewest gaps, and any doubt of it."""
    periods = [line.periods for line in lines if line.periods]
    seen = sorted({year for years, weeks in periods for year in years[weeks == 53].tolist()})
    titles = " ".join(line.title for line in lines).casefold()
    hinted = "mmwr" if "mmwr" in titles or "cdc" in titles else "iso" if "iso" in titles else None
    calendars = map(Weeks, [named] if named else dict.fromkeys([hinted or "iso", "iso", "mmwr"]))
    fitting = [weeks for weeks in calendars if all(weeks.count(year) == 53 for year in seen)]
    if named and not fitting:
        year = next(year for year in seen if Weeks(named).count(year) < 53)
        raise SpecError("data.calendar", f"there is a week 53 of {year}, which the {named.upper()} calendar lacks.")
    readings = [
        [periodic(line, *own, "week", weeks) for line, own in zip(lines, periods, strict=True)]
        for weeks in fitting or [Weeks(long_years=tuple(seen))]
    ]
    faults = [sum(line.irregularity for line in reading) for reading in readings]
    shifts = np.concatenate([one.days - other.days for one, other in zip(readings[0], readings[-1], strict=True)])
    doubt = (
        "the weeks were counted by the ISO calendar, but they fit the MMWR's too, which has its week 53 in another "
        "year. Set `calendar: iso` or `calendar: mmwr` under `data`."
    )
    return readings[int(np.argmin(faults))], doubt if np.ptp(shifts) and faults[0] == faults[
        -1
    ] and not hinted else None
