"""Weeks, months and quarters as people write them, counted on across New Year."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Integers
from abcsmc.tables.cells import fold

_UNIT_WORDS = {
    "week": r"(?:epi|iso|mmwr|cdc|year|calendar|kalender|melde)?(?:weeks?|wk|woche)"
    r"|[kce]w|se|sem|semaine|semana|settimana",
    "month": r"(?:year)?months?|monat|mois|mes",
    "quarter": r"(?:year)?(?:quarters?|qtr)|quartal",
    "year": r"(?:epi|iso|mmwr)?years?|yr|(?:melde)?jahr|ann[ée]e|a[ñn]o|anno",
    "day": r"days?|doy|tag|jour|d[ií]a",
    "hour": r"hours?|hr",
}
_UNIT = re.compile("|".join(f"(?P<{unit}>{words})" for unit, words in _UNIT_WORDS.items()))
_UNIT_LETTERS = {"w": "week", "s": "week", "m": "month", "q": "quarter"}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: number for number, name in enumerate(_MONTH_NAMES.split(), start=1) for n in (3, 4, 9)}
_YEAR, _WORD = r"(?P<year>(?:1[5-9]|2[01])[0-9]{2})", r"(?P<word>[^\W\d_]{1,14}(?: [^\W\d_]{1,9})?)[-_. ]{0,2}"
_SPELLINGS = tuple(
    re.compile(spelling)
    for spelling in (
        rf"(?:{_WORD})?(?P<number>[0-9]{{1,3}})",
        rf"{_YEAR}[-/_, ]{{0,3}}{_WORD}(?P<number>[0-9]{{1,2}})",
        rf"(?:{_WORD})?{_YEAR}(?:[-/_ ]|\.?(?=\d\d))(?P<number>[0-9]{{1,2}})",
        rf"(?:{_WORD})?(?P<number>[0-9]{{1,2}})(?:[-/_, ]{{1,3}}| of |\.(?=\d)){_YEAR}",
    )
)
PER_YEAR = {"week": 52, "month": 12, "quarter": 4}
_CYCLES = PER_YEAR | {"day": 365, "hour": 24}


class Period(NamedTuple):
    """A numbered period, with as much of its year and unit as the cell states."""

    number: int
    year: int | None
    unit: str | None


def unit_of(name: str) -> str | None:
    """The finest unit of time among a name's words: "week" for `MMWR Week` and for `yearWeek`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    units = {match.lastgroup for word in (*words, fold(name)) if (match := _UNIT.fullmatch(word))}
    return next((unit for unit in ("hour", "day", "week", "month", "quarter", "year") if unit in units), None)


def to_period(cell: str) -> Period | None:
    """A cell such as 47, Week 47, 2023-W47, 202347, 47/2023, 2023 Q4 or Nov."""
    if month := _MONTHS.get(cell.casefold().removesuffix(".")):
        return Period(month, None, "month")
    if re.fullmatch(r"[0-9]{2}-?W[0-9]{2}", cell):
        cell = ("20" if cell < "69" else "19") + cell
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(cell):
            year, word = match.groupdict().get("year"), match["word"] or ""
            unit = word and (_UNIT_LETTERS.get(word.casefold()) or unit_of(word))
            if word and not unit and (year or word.casefold() in _MONTHS):
                return None
            return Period(int(match["number"]), int(year) if year else None, unit or None)
    return None


def _long_years(first_weekday: int) -> Callable[[int], bool]:
    """A year has 53 weeks if the middle day of the week occurs in it 53 times."""
    middle = (first_weekday + 3) % 7
    return lambda year: middle in (date(year, 1, 1).weekday(), date(year, 12, 31).weekday())


def counted_with_years(years: Integers, numbers: Integers, unit: str) -> list[Integers]:
    """Periods counted from the start of the earliest year. Weeks give a count by ISO's and by MMWR's calendar."""
    if unit != "week":
        return [(years - years.min()) * PER_YEAR[unit] + numbers] if numbers.max() <= PER_YEAR[unit] else []
    if numbers.max() > 53:
        return []
    span, seen = range(years.min(), years.max() + 1), set(years[numbers == 53].tolist())
    calendars = (set(filter(_long_years(day), span)) for day in (calendar.MONDAY, calendar.SUNDAY))
    return [count_weeks(years, numbers, long) for long in [c for c in calendars if seen <= c] or [seen]]


def count_weeks(years: Integers, weeks: Integers, long_years: set[int]) -> Integers:
    """Weeks counted from the start of the earliest year, where `long_years` have 53."""
    return (years - years.min()) * 52 + weeks + np.searchsorted(sorted(long_years), years)


def counted_without_years(numbers: Integers, unit: str | None) -> tuple[Integers, Integers] | None:
    """Periods that start again, as in 51, 52, 1, counted on; and the number of new starts up to each row."""
    cycle = _CYCLES[unit] if unit in _CYCLES else 52 if unit is None and numbers.max() >= 52 else 0
    restarts = np.diff(numbers) < -cycle / 2
    if not cycle or numbers.max() > cycle + (cycle > 24) or not restarts.any():
        return None
    added = np.where(restarts, np.maximum(cycle, numbers[:-1]), 0)
    return numbers + np.r_[0, added.cumsum()], np.r_[0, restarts.cumsum()]


def season_years(cells: Sequence[str]) -> list[int] | None:
    """The first years of seasons such as 2023/24."""
    years = []
    for cell in cells:
        match = re.fullmatch(r"([0-9]{4})[-/–]([0-9]{2}|[0-9]{4})", cell)
        if not match or not str(int(match[1]) + 1).endswith(match[2]):
            return None
        years.append(int(match[1]))
    return years
