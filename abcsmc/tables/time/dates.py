"""Recognise the names and cells of time columns, and read dates."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise, takewhile

from abcsmc.tables.cells import fold, is_number
from abcsmc.tables.time.month_names import all_in_english, in_english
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
    r"(?:[T :]\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?:Z| ?[+-][\d:]+)?)?",
    re.IGNORECASE,
)
_DURATION = re.compile(r"(?=.)(?:(-?\d{1,6}) days?,? ?\+?)?(?:(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?")
_MINUTES_AND_SECONDS = re.compile(r"(\d{1,6}):([0-5]\d(?:\.\d+)?)")
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("wk", "wks", "week", "weeks"), 604800),
}
# No `m`, which may be minutes or months, and no `1,440 min`, whose mark may be either.
_AMOUNT = re.compile(rf"(\d{{1,6}}(?:\.\d+|,\d\d?)?) ?({'|'.join(_SECONDS_IN)})\.? ?", re.IGNORECASE | re.ASCII)
_AMOUNTS = re.compile(rf"-?(?:{_AMOUNT.pattern}){{1,4}}", _AMOUNT.flags)
_AROUND_A_DATE = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,?|w/?[ce]|week (?:of|ending|commencing|beginning|starting)) "
    r"| (?:to|-|\u2013) .{0,10}\d.{0,20}$|/\d{4}-\d\d-\d\d$|(?<=\d)(?:st|nd|rd|th)(?: of)?(?=[ ,]|$)",
    re.IGNORECASE,
)
_DAY_FORMATS = (
    *(mark.join(order) for mark in "-/." for order in (("%Y", "%m", "%d"), ("%Y", "%m"), ("%m", "%Y"))),
    *(mark.join((*order, year)) for mark in "/.-" for order in (("%d", "%m"), ("%m", "%d")) for year in ("%Y", "%y")),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%d%b%Y", "%d%b%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
    "%B %d %Y",
    *("%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%Y %b", "%Y-%b", "%Y %B"),
    *("%d-%b", "%d %b", "%d %B", "%b %d", "%B %d", "%b-%d", "%d/%m", "%m/%d", "%d.%m."),
)
_CLOCK_FORMATS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_SAS_FORMATS = ("%d%b%Y:%H:%M:%S", "%d%b%Y:%H:%M", "%d%b%y:%H:%M:%S", "%d%b%y:%H:%M")
_TIMED_FORMATS = (*(day + clock for clock in _CLOCK_FORMATS for day in _DAY_FORMATS), *_SAS_FORMATS)
_DIGIT_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LATEST_SHORT_YEAR = 2045
STOPWATCH = "%M:%S"
EPOCH, DAY = datetime(1970, 1, 1), timedelta(days=1)


def is_time_name(name: str) -> bool:
    """Whether a column's name, less any unit in brackets, is a word for time."""
    return bool(_TIME_NAME.fullmatch(fold(re.split(r"[(\[]", name)[0])))


def mentions_time(name: str) -> bool:
    """Whether a word for time is part of a name, as in `onset_day`, but also in `cases per day`."""
    return bool(unit_of(name)) or any(map(is_time_name, re.split(r"[\W_]+", name)))


def _bare(cell: str) -> str:
    """A date without its weekday, `w/c` or the `th` of 4th, and a range of dates by its start."""
    return _AROUND_A_DATE.sub("", cell) if " " in cell or "/" in cell else cell


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of a date, a time of day, or a week or quarter with its year."""
    if _DATE.fullmatch(cell) or (":" in cell and _DURATION.fullmatch(cell)):
        return True
    return bool(not cell.isdecimal() and (period := to_period(cell)) and period.year and not is_number(cell))


def gives_date(cell: str) -> bool:
    """As `is_date`, for a cell of a column. It may have words around its date, which a title may have too."""
    return is_date(cell) or is_date(in_english(_bare(cell)))


def is_named_period(cell: str) -> bool:
    """Whether a cell is such as `Week 3` or `March`. With one letter, as in W3, it may be any label."""
    return bool(cell[:2].isalpha() and (period := to_period(cell)) and period.unit)


def names_minutes(name: str) -> bool:
    """Whether a column's name, such as `Time (mm:ss)` or `minutes`, speaks of minutes or seconds and not of hours."""
    words = set(re.findall(r"[^\W\d_]+", name.casefold()))
    units = {_SECONDS_IN.get(word) for word in words - {"s"}} | {{"ss": 1, "hh": 3600}.get(word) for word in words}
    return 3600 not in units and bool(units & {1, 60} or re.search(r"m:s\b|[(\[]s[)\]]", name))


def to_duration(cell: str, form: str | None = None) -> float | None:
    """The days in a cell such as 08:30, 36:00:00, `2 days 06:00:00` or `1 h 30 min`."""
    if form == STOPWATCH and (match := _MINUTES_AND_SECONDS.fullmatch(cell)):
        return (60 * float(match[1]) + float(match[2])) / 86400
    if _AMOUNTS.fullmatch(cell):
        amounts = (
            float(number.replace(",", ".")) * _SECONDS_IN[unit.lower()] for number, unit in _AMOUNT.findall(cell)
        )
        return sum(amounts) / (-86400 if cell[0] == "-" else 86400)
    if not (match := _DURATION.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return days + (3600 * hours + 60 * minutes + seconds) / 86400


def with_unit_for_zero(cells: Sequence[str]) -> Sequence[str]:
    """In 0, `15 min`, `1 h`, the 0 is a duration too."""
    first = next((cell for cell in cells if cell != "0"), "")
    return ["0 h" if cell == "0" else cell for cell in cells] if _AMOUNTS.fullmatch(first) else cells


def lacks_year(date_format: str | None) -> bool:
    return bool(date_format and "%d" in date_format and "%y" not in date_format.lower())


def to_date(cell: str, date_format: str | None) -> datetime | None:
    """A cell read with a strptime format, or as ISO 8601. One without a year is put in a leap year."""
    if lacks_year(date_format):
        cell, date_format = f"2004 {cell}", f"%Y {date_format}"
    try:
        return datetime.strptime(cell, date_format) if date_format else datetime.fromisoformat(cell)
    except (ValueError, OverflowError, re.error):
        return None


def format_of_digits(cells: Sequence[str]) -> str | None:
    """Of dates such as 20231120 and 202311200830. Ten digits that begin below 19 are seconds since 1970."""
    width = len(cells[0])
    form, earliest = _DIGIT_FORMATS.get(width), "15" if width == 8 else "19"
    fits = form and all(len(cell) == width and earliest < cell < "22" and to_date(cell, form) for cell in cells)
    return form if fits else None


def in_their_century(dates: list[datetime], date_format: str | None) -> list[datetime]:
    """strptime puts the year 68 in 2068 and 69 in 1969. Years that lead up to such a late one go back a century."""
    years = sorted({date.year for date in dates})
    if "%y" in (date_format or "") and years[-1] > _LATEST_SHORT_YEAR:
        steps = (pair for pair in pairwise([years[-1] - 100, *years]) if pair[0] <= _LATEST_SHORT_YEAR)
        after_gap = max(steps, key=lambda pair: pair[1] - pair[0])[1]
        first = max(2000, after_gap)
        with suppress(ValueError):  # 1900 had no 29 February
            return [date.replace(year=date.year - 100 * (date.year >= first)) for date in dates]
    return dates


def zone_of(moment: datetime) -> float | None:
    """In hours ahead of UTC."""
    return None if (offset := moment.utcoffset()) is None else offset / timedelta(hours=1)


def zone_shift(source: float | None, target: float | None) -> float:
    """In days. A time without a zone is taken to be in the other's."""
    return 0.0 if source is None or target is None else (target - source) / 24


def day_number(moment: datetime, zone: float | None = None) -> float:
    """Days since 1970 began in that zone."""
    return (moment.replace(tzinfo=None) - EPOCH) / DAY + zone_shift(zone_of(moment), zone)


def read_dates(cells: Sequence[str], date_format: str | None) -> Iterator[tuple[str | None, list[datetime]]]:
    """Each likely format, with the dates that it reads before it first fails. 01/02/2024 fits two."""
    cells = cells if date_format else all_in_english(list(map(_bare, cells)))
    formats = _TIMED_FORMATS if ":" in cells[0] else _DAY_FORMATS
    for candidate in (date_format,) if date_format else (None, *formats):
        dates = list(filter(None, takewhile(bool, (to_date(cell, candidate) for cell in cells))))
        yield candidate, dates
        if candidate is None and len(dates) == len(cells):
            return
