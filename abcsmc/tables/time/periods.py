"""Weeks, months and quarters as people write them, counted on across New Year."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats, Integers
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


class Weeks(NamedTuple):
    """A calendar of weeks. Week 1 holds 4 January, and begins on a Monday for `iso` and on a Sunday for `mmwr`."""

    name: str = "iso"
    long_years: Sequence[int] = ()
    """The years of 53 weeks, for data that follow neither calendar."""

    def first_day(self, year: int) -> int:
        """Of a year's week 1, in days since 1970."""
        if self.long_years:
            weeks = 52 * (year - self.long_years[0]) + bisect_left(self.long_years, year)
            return Weeks().first_day(self.long_years[0]) + 7 * weeks
        fourth = date(year, 1, 4)
        return (fourth - date(1970, 1, 1)).days - (fourth.weekday() + (self.name == "mmwr")) % 7

    def count(self, year: int) -> int:
        return (self.first_day(year + 1) - self.first_day(year)) // 7


def month_days(months: Integers, day: int = 1) -> Floats:
    """That day of each month since 1970, or its last if it is shorter, in days since 1970."""
    first, after = (np.asarray(each).astype("M8[M]").astype("M8[D]").astype(float) for each in (months, months + 1))
    return np.minimum(first + day - 1, after - 1)


def first_days(years: Integers, numbers: Integers, unit: str, weeks: Weeks) -> Floats:
    """Of numbered weeks, months or quarters, in days since 1970."""
    if unit == "week":
        return np.array([weeks.first_day(year) for year in years.tolist()]) + 7.0 * (numbers - 1)
    return month_days(12 * (years - 1970) + (numbers - 1) * (12 // PER_YEAR[unit]))


def new_cycles(numbers: Floats, cycle: int, *, of_calendar: bool) -> tuple[Integers, bool] | None:
    """How often one series has started again by each row, as in 51, 52, 1, and whether that is beyond doubt.

    None where a row that is out of place explains the fall as well, as in the hours 1, 4, 24, 2.
    """
    steps = np.diff(numbers)
    restarts = steps < -cycle / 2
    counts = np.append(0, restarts.cumsum())
    if not restarts.any():
        return counts, True
    steps = steps + restarts * np.maximum(cycle, numbers[:-1])
    usual = np.median(steps[steps != 0]) if steps.any() else 0
    regular = np.abs(steps - usual) <= usual / 10
    is_regular, is_short = 3 * regular.sum() >= 2 * np.count_nonzero(steps), steps.sum() < cycle / 2
    goes_on = of_calendar and np.bincount(counts).min() > 1
    is_sure = (is_regular and regular[restarts].all()) or (goes_on and (is_short or (is_regular and len(steps) > 8)))
    return (counts, bool(is_sure)) if is_sure or is_short or goes_on else None


def season_years(cells: Sequence[str]) -> list[int] | None:
    """The first years of seasons such as 2023/24."""
    years = []
    for cell in cells:
        match = re.fullmatch(r"([0-9]{4})[-/–]([0-9]{2}|[0-9]{4})", cell)
        if not match or not str(int(match[1]) + 1).endswith(match[2]):
            return None
        years.append(int(match[1]))
    return years
