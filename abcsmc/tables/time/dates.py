"""Recognise the names and cells of time columns, and read dates."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from abcsmc.tables.cells import fold, is_number
from abcsmc.tables.time.periods import to_period, unit_of

_TIME_NAME = re.compile(
    r"(date|time|year|month|week|day|hour|minute|quarter)s?(no|number|index|step)?"
    r"|datetime|timestamp|yr|doy|dayofyear|datum|jahr|année|año|fecha"
    r"|(epi|iso|mmwr|year|calendar)week(no|number)?|weekofyear|(epi|iso|mmwr)year|yearmonth|kw|kalenderwoche"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)|\d{4}-W?\d\d|\d\d?/\d{4}"
    rf"|(?:\d\d?[- ]?)?{_MONTH}[- ]?(?:\d\d?,? )?(?:\d{{4}}|\d\d)|\d\d?[- ]{_MONTH}|{_MONTH} \d|\d{{4}}[- ]{_MONTH})"
    r"(?:[T ]\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?:Z| ?[+-][\d:]+)?)?|\d\d?:\d\d(?::\d\d)?",
    re.IGNORECASE,
)
_AROUND_A_DATE = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,?|w/?[ce]|week (?:of|ending|commencing|beginning|starting)) "
    r"| (?:to|-|\u2013) .{0,10}\d.{0,20}$",
    re.IGNORECASE,
)
_DAY_FORMATS = (
    *(mark.join(order) for mark in "-/." for order in (("%Y", "%m", "%d"), ("%Y", "%m"), ("%m", "%Y"))),
    *(mark.join((*order, year)) for mark in "/.-" for order in (("%d", "%m"), ("%m", "%d")) for year in ("%Y", "%y")),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
    *("%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%Y %b", "%Y-%b", "%Y %B"),
    *("%d-%b", "%d %b", "%d %B", "%b %d", "%B %d", "%b-%d", "%d/%m", "%m/%d", "%d.%m."),
)
_CLOCK_FORMATS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_TIMED_FORMATS = ("%H:%M", "%H:%M:%S", *(day + clock for clock in _CLOCK_FORMATS for day in _DAY_FORMATS))
# Dates without a year may hold no 29 February, or one in their first or second year.
_STAND_IN_YEARS = (2001, 2004, 2003)
_EPOCH = datetime(1970, 1, 1)


def is_time_name(name: str) -> bool:
    """Whether a column's name, less any unit in brackets, is a word for time."""
    return bool(_TIME_NAME.fullmatch(fold(re.split(r"[(\[]", name)[0])))


def mentions_time(name: str) -> bool:
    """Whether a word for time is part of a name, as in `onset_day`, but also in `cases per day`."""
    return bool(unit_of(name)) or any(map(is_time_name, re.split(r"[\W_]+", name)))


def _bare(cell: str) -> str:
    """A date without its weekday or `w/c`, and a range of dates by its start."""
    return _AROUND_A_DATE.sub("", cell) if " " in cell else cell


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of a date, a time of day, or a week or quarter with its year."""
    if _DATE.fullmatch(cell):
        return True
    return bool(not cell.isdecimal() and (period := to_period(cell)) and period.year and not is_number(cell))


def gives_date(cell: str) -> bool:
    """As `is_date`, for a cell of a column. It may have words around its date, which a title may have too."""
    return is_date(cell) or is_date(_bare(cell))


def is_named_period(cell: str) -> bool:
    """Whether a cell is such as `Week 3` or `March`. With one letter, as in W3, it may be any label."""
    return bool(cell[:2].isalpha() and (period := to_period(cell)) and period.unit)


def to_date(cell: str, date_format: str | None) -> datetime | None:
    """A cell read with a strptime format, or as ISO 8601."""
    try:
        moment = datetime.strptime(cell, date_format) if date_format else datetime.fromisoformat(cell)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError, re.error):
        return None


def day_number(moment: datetime) -> float:
    return (moment - _EPOCH) / timedelta(days=1)


def read_dates(cells: Sequence[str], date_format: str | None) -> Iterator[tuple[str | None, list[datetime]]]:
    """Each likely format, with the dates that it reads before it first fails. 01/02/2024 fits two."""
    cells = cells if date_format else list(map(_bare, cells))
    formats = _TIMED_FORMATS if ":" in cells[0] else _DAY_FORMATS
    for candidate in (date_format,) if date_format else (None, *formats):
        yearless = candidate and "%d" in candidate and "%y" not in candidate.lower()
        for year in _STAND_IN_YEARS if yearless else (None,):
            dates = list(_dates(cells, candidate, year))
            yield candidate, dates
            if candidate is None and len(dates) == len(cells):
                return


def _dates(cells: Sequence[str], date_format: str | None, year: int | None) -> Iterator[datetime]:
    last = None
    for cell in cells:
        if year is None:
            moment = to_date(cell, date_format)
        else:
            moment = to_date(f"{year} {cell}", f"%Y {date_format}")
            if moment and last and last.month - moment.month > 6:
                year += 1
                moment = to_date(f"{year} {cell}", f"%Y {date_format}")
        if moment is None:
            return
        yield (last := moment)
