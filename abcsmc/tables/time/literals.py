"""Dates within arithmetic, where 2020-11-15 would pass for a subtraction, as times on the data's clock."""

import re
from collections.abc import Collection
from datetime import timedelta
from functools import cached_property

from abcsmc.arrays import Floats
from abcsmc.errors import InputError
from abcsmc.tables.table import Table
from abcsmc.tables.time.clock import Clock
from abcsmc.tables.time.covariates import clock_of
from abcsmc.tables.time.dates import EPOCH
from abcsmc.text import listed

_YEAR, _DAY = r"(?:1[5-9]|2[01])\d\d", r"(?:[12]\d|3[01]|0?[1-9])"
_MONTH = r"(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
_MONTH += r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
_HOUR = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_FULL = (
    rf"(?:{_YEAR}(?P<a>[-/.]){_DAY}(?P=a)(?:[0-3]\d|\d)|{_DAY}(?P<b>[-/.]){_DAY}(?P=b){_YEAR}"
    rf"|(?:{_DAY}[- ]?)?{_MONTH}[- ]{_YEAR}|{_MONTH} {_DAY},? {_YEAR})(?:[T ]{_HOUR}(?:Z|[-+]\d\d:\d\d)?)?"
    rf"|{_YEAR}[- ]?(?:[Ww]\d\d?(?:-[1-7])?|[Qq][1-4])"
)
# These are as often arithmetic: 2020-11, 11/2020, 15/11/20, 20201115 and 15/11.
_SHORT = (
    rf"{_YEAR}[-/][0-5]?\d|[0-5]?\d[-/]{_YEAR}|{_DAY}(?P<c>[-/.]){_DAY}(?P=c)\d\d|{_YEAR}(?:(?!00)[0-5]\d(?:[0-3]\d)?)?"
    rf"|{_DAY}/{_DAY}|{_DAY}[- ]{_MONTH}(?:[- ]\d\d)?|{_MONTH} {_DAY}|{_HOUR}"
)
_LABEL_OR_DATE = re.compile(
    rf"(?<=[\w)\]])\[[^\[\]]*\]|(?<![\w.])(?P<quote>['\"]?)(?:(?P<full>{_FULL})|(?P<short>{_SHORT}))(?P=quote)(?![\w.])"
)
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-"))
_TIME_BEFORE = re.compile(r"\btime\s*(?:[<>=!]=|[<>\u2264\u2265])\s*$")
_TIME_AFTER = re.compile(r"\s*(?:[<>=!]=|[<>\u2264\u2265])\s*time\b")
_AS_ARITHMETIC = "If it is arithmetic, put spaces around its signs."


def is_full_date(text: str) -> bool:
    return bool(re.fullmatch(_FULL, text))


def _number(time: float) -> str:
    return repr(time).removesuffix(".0")


class DateLiterals:
    """`names` are the user's own, so that 2020-Q1 stays a subtraction if there is a Q1."""

    def __init__(self, table: Table, names: Collection[str] = ()) -> None:
        self._table, self._names = table, {*names, *table.covariate_names}
        self._found: dict[str, float] = {}

    @cached_property
    def _clock(self) -> Clock | None:
        try:
            return clock_of(self._table)
        except InputError:
            if self._table.start is not None:
                raise
            return None  # a model that needs these times refuses them itself

    @cached_property
    def _rows(self) -> tuple[Floats, str]:
        """Their days, and the first one's text. Only for data with a clock."""
        assert self._clock
        if timing := self._table.timing:
            return self._clock.days(timing.times), timing.texts[0] if timing.texts else ""
        line = self._table.timeline()
        assert line
        return line.days, self._table.texts(line.column)[0]

    def _is_near(self, year: str) -> bool:
        """Whether a year, of four digits or of two, is about those of the data."""
        if not self._clock or self._clock.kind in ("yearless date", "clock time", "duration"):
            return False
        first, last = ((EPOCH + timedelta(float(day))).year for day in (self._rows[0].min(), self._rows[0].max()))
        return any(str(each).endswith(year) for each in range(first - 1, last + 3))

    def time_of(self, text: str, typed: str | None = None) -> float | None:
        """Of a text that is meant as a date, if the data's clock can read it."""
        if (time := self._clock.time_of(text) if self._clock else None) is not None:
            self._found[typed or text] = time
        return time

    def required(self, text: str) -> float:
        if (time := self.time_of(text)) is not None:
            return time
        if not self._clock:
            cause = "the data's times are not dates. Give it as a number on their scale, or give the data dates"
        else:
            cause = f"it is not one of the data's calendar, or has two readings. Write it as {self._example()} is"
        other = f" {_AS_ARITHMETIC}" * bool(re.fullmatch(r"[\d/-]+", text))
        raise InputError(f"{text!r:.40} looks like a date, but {cause}.{other}")

    def _example(self) -> str:
        assert self._clock
        return self._clock.text_of(float(self._clock.times(self._rows[0][:1])[0]))

    def _of_digits(self, text: str, *, is_time: bool) -> float | None:
        if (len(text) == 4 and not is_time) or not self._is_near(text[:4]):
            return None
        assert self._clock
        days, first = self._rows
        if len(text) == 4:
            if int(text) > self._clock.times(days).max():
                doubt = f"{text} is used as a time, which lies after the data. For that year, write {text}-01-01."
                self._table.warnings.extend({doubt} - set(self._table.warnings))
            return None
        if not is_time and not (first.isdecimal() and len(first) == len(text)):
            return None
        return self.time_of(text if len(text) == 8 else f"{text[:4]}-{text[4:]}", text)

    def _of_short(self, text: str, *, is_time: bool) -> float | None:
        """None for arithmetic. `is_time` says that it stands where a time does."""
        parts = re.split(r"[-/.]", text)
        if text.isdecimal():
            return self._of_digits(text, is_time=is_time)
        if not all(map(str.isdecimal, parts)):
            return self.time_of(text)
        padded, year = min(map(len, parts)) > 1, max(reversed(parts), key=len)
        if len(parts) == 2 and len(year) < 4:
            is_yearless = (is_time or padded) and self._clock and self._clock.kind == "yearless date"
            return self.time_of(text) if is_yearless else None
        if is_time and not re.fullmatch(r"\d/\d{4}", text):
            return self.required(text)
        if not self._is_near(year):
            return None
        as_the_data = re.sub(r"\d+", "0", text) == re.sub(r"\d+", "0", self._rows[1])
        if as_the_data and (is_time or padded):
            return self.required(text)
        if len(parts) == 2 and not (as_the_data or padded):  # 1/2000 and 2000-1
            return None
        raise InputError(f"{text!r} may be a date or arithmetic. Write a date in full, as 2024-03-31. {_AS_ARITHMETIC}")

    def replaced(self, text: str, *, is_time: bool = False) -> str | float:
        """An expression with numbers for its dates, or the number if it is only a date. `is_time`: it is a time."""
        plain, times = text.translate(_DASHES).strip(), dict[str, float]()
        in_any_format = is_time and not re.fullmatch(r"[\d.]+|[\d.]+ ?[-/] ?[\d.]+", plain)
        if in_any_format and (time := self.time_of(plain)) is not None:
            return time

        def replace(match: re.Match[str]) -> str:
            date = match["full"] or match["short"]
            if not date or any(word in self._names for word in re.findall(r"[^\W\d]\w*", date) if "-" in date):
                return text.strip()[match.start() : match.end()]
            compared = _TIME_BEFORE.search(plain[: match.start()]) or _TIME_AFTER.match(plain, match.end())
            timed = bool(compared) or (is_time and match[0] == plain)
            if (time := self.required(date) if match["full"] else self._of_short(date, is_time=timed)) is None:
                return match[0]
            times[match[0]] = time
            return f"({_number(time)})" if time < 0 else _number(time)

        changed = _LABEL_OR_DATE.sub(replace, plain)
        return times.get(plain, changed) if times else text

    def tell(self) -> None:
        """Add the dates that were found to what was read."""
        if self._found:
            pairs = [f"{text} is time {time:.8g}" for text, time in self._found.items()]
            self._table.tell(f"dates in the spec: {listed(pairs, 6)}.")
