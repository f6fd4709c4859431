"""Times as a hub file has them, so that forecasts and data on different clocks can be matched."""

import math
from typing import NamedTuple

from abcsmc.arrays import Floats
from abcsmc.tables.cells import to_number
from abcsmc.tables.time.clock import SECONDS, Clock
from abcsmc.tables.time.dates import day_number, to_date
from abcsmc.tables.time.periods import PER_YEAR


class Moment(NamedTuple):
    number: float
    """Days since 1970 for a date."""
    is_date: bool

    def __str__(self) -> str:
        return Clock("date").text_of(self.number) if self.is_date else f"{self.number:.12g}"


def moment_of(text: str) -> Moment | None:
    if (number := to_number(text)) is not None:
        return Moment(number, False) if math.isfinite(number) else None
    return Moment(day_number(date), True) if (date := to_date(text, None)) else None


def is_dated(clock: Clock | None) -> bool:
    return bool(clock and (clock.kind == "date" or clock.kind in PER_YEAR))


def moments_at(clock: Clock | None, times: Floats) -> list[Moment]:
    """A week, a month or a quarter is its last day."""
    if not (clock and is_dated(clock)):
        return [Moment(time, False) for time in times.tolist()]
    days = clock.days(times).round(6)
    if clock.kind == "week":
        days += 6
    elif clock.kind in PER_YEAR:
        months = days.astype(int).astype("M8[D]").astype("M8[M]") + SECONDS[clock.kind] // SECONDS["month"]
        days = months.astype("M8[D]").astype(float) - 1
    return [Moment(day, True) for day in days.tolist()]
