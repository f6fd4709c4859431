"""Recognise time columns, and find where their steps are uneven."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from abcsmc.tables.cells import fold

_TIME_NAME = re.compile(
    r"(date|time|year|month|week|day|hour|minute|quarter)s?(no|number|index|step)?"
    r"|datetime|timestamp|yr|doy|dayofyear|epiweek|isoweek|datum|jahr|année|año|fecha"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)|\d{4}-W?\d\d|\d\d?/\d{4}"
    rf"|(?:\d\d?[- ]?)?{_MONTH}[- ]?(?:\d\d?,? )?(?:\d{{4}}|\d\d)|\d\d?[- ]{_MONTH})"
    r"(?:[T ]\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?:Z| ?[+-][\d:]+)?)?|\d\d?:\d\d(?::\d\d)?",
    re.IGNORECASE,
)
_DAY_FORMATS = (
    *(mark.join(order) for mark in "-/." for order in (("%Y", "%m", "%d"), ("%Y", "%m"), ("%m", "%Y"))),
    *(mark.join((*order, year)) for mark in "/.-" for order in (("%d", "%m"), ("%m", "%d")) for year in ("%Y", "%y")),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
    *("%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%b", "%B"),
)
_CLOCK_FORMATS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_FORMATS = ("%H:%M", "%H:%M:%S", *(day + clock for clock in _CLOCK_FORMATS for day in _DAY_FORMATS))


def is_time_name(name: str) -> bool:
    """Whether a column's name, less any unit in brackets, is a word for time."""
    return bool(_TIME_NAME.fullmatch(fold(re.split(r"[(\[]", name)[0])))


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of a date or a time of day."""
    return bool(_DATE.fullmatch(cell))


def to_date(cell: str, date_format: str | None) -> datetime | None:
    """A cell read with a strptime format, or as ISO 8601."""
    try:
        moment = datetime.strptime(cell, date_format) if date_format else datetime.fromisoformat(cell)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError, re.error):
        return None


def read_dates(cells: Sequence[str], date_format: str | None) -> tuple[list[NDArray[np.float64]], int]:
    """Each way to put all the dates on a number line, and how many cells the best format read.

    01/02/2024 gives a line for either order of day and month. Monthly and yearly dates give one in months.
    """
    lines, furthest = [], 0
    for candidate in (date_format,) if date_format else (None, *_FORMATS):
        dates = []
        for cell in cells:
            if (date := to_date(cell, candidate)) is None:
                break
            dates.append(date)
        furthest = max(furthest, len(dates))
        if len(dates) == len(cells):
            lines.append(np.array([(date - dates[0]).total_seconds() for date in dates]))
            days = [date.day for date in dates]
            if min(days) >= 28 or max(days) - min(days) <= 1:
                lines.append(np.array([12.0 * date.year + date.month for date in dates]))
            if candidate is None:
                break
    return lines, furthest


def first_uneven(times: NDArray[np.float64]) -> tuple[int, str] | None:
    """The first row whose step from the row before is wrong, and what is wrong with it."""
    steps = np.diff(times / 2)  # halved so that no difference overflows
    if not len(steps):
        return None
    if (steps <= 0).any():
        row = int(np.argmax(steps <= 0))
        return row + 1, "repeats" if steps[row] == 0 else "comes before"
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    wrong = np.abs(steps - usual) > max(1e-6 * usual, _rounding(times, 2 * float(usual)) / 2)
    return (int(np.argmax(wrong)) + 1, "is an uneven step after") if wrong.any() else None


def _rounding(times: NDArray[np.float64], step: float) -> float:
    """How far steps may differ because times were rounded, as months are in 1978.08, 1978.17, 1978.25."""
    if np.abs(times).max() > 1e9:
        return 0.0
    digits = next((n for n in range(7) if np.array_equal(times.round(n), times)), 0)
    unit = 10.0**-digits
    return 1.5 * unit if digits >= 2 and unit < step / 6 else 0.0
