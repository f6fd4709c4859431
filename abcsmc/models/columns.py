"""The data's columns, and which of the names that a model returns stands for each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from abcsmc.models.compiling.values import TIME_SLACK, ColumnError, Floats, ReturnError
from abcsmc.tables.cells import fold, to_number
from abcsmc.tables.columns import matching_names
from abcsmc.tables.table import Series, Table
from abcsmc.tables.time.dates import is_time_name
from abcsmc.text import listed

_MOST_ADVISED_WIDTH = 6


class Choice(NamedTuple):
    """Places among the returned names."""

    values: list[int]
    time: int | None = None
    """A column that must step as the data's times do."""


def _bare(name: str) -> str:
    return fold(re.sub(r"\W", "", name))


def _find(wanted: str, given: Sequence[str]) -> int | None:
    matches = [wanted] if wanted in given else matching_names(wanted, given)
    found = [i for i, name in enumerate(given) if name in matches]
    # A name such as `cases (%)` cannot be a field of a namedtuple, and results store it without its signs.
    if not found and (plain := _bare(wanted)):
        found = [i for i, name in enumerate(given) if _bare(name) == plain]
    if len(found) > 1:
        raise ReturnError(f"it returned {listed([given[i] for i in found])}, and each could be {wanted}. Rename one.")
    return found[0] if found else None


def find_all(wanted: Sequence[str], given: Sequence[str]) -> list[int] | None:
    """The place of each wanted name, if each has one of its own."""
    places = [place for name in wanted if (place := _find(name, given)) is not None]
    return places if len(set(places)) == len(wanted) else None


def time_steps(times: Sequence[str] | None) -> Floats:
    """The steps from row to row: one number if they are even, and NaN for dates or where there are no times."""
    numbers = np.array([to_number(time) for time in times or ()], float)
    if len(numbers) < 2 or not np.isfinite(numbers).all() or not np.isfinite(steps := np.diff(numbers)).all():
        return np.array([np.nan])
    usual = np.median(steps, keepdims=True)
    return usual if (np.abs(steps - usual) <= TIME_SLACK * np.abs(usual)).all() else steps


@dataclass(frozen=True)
class Columns:
    """What the values that a user's model returns are matched with."""

    names: tuple[str, ...]
    named: bool
    """Whether the user gave those names."""
    times: tuple[str, ...] = ()
    """The columns that were taken for times."""
    set_aside: tuple[str, ...] = ()
    reports: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    advice: Mapping[int, str] = field(default_factory=dict, repr=False)
    """How to give the data another number of columns."""

    @classmethod
    def of(cls, table: Table, series: Series, reports: tuple[str, ...] = (), states: tuple[str, ...] = ()) -> "Columns":
        count = len(series.names)
        widths = {*range(1, min(count, _MOST_ADVISED_WIDTH)), count + 1}
        return cls(
            names=series.names,
            named=table.named and not all(re.fullmatch(r"column \d+", name) for name in series.names),
            times=tuple(name for name in table.time_names if name not in series.names),
            set_aside=table.set_aside,
            reports=reports,
            states=states,
            advice={width: table.column_advice(width) for width in widths if width < count or table.time_names},
        )

    def describe(self) -> str:
        count = len(self.names)
        names = f" ({listed(self.names, 20)})" if self.named else ""
        time = f" beside their time ({listed(self.times)})" if self.times else ""
        return f"the data have {count} column{'s' * (count != 1)}{names}{time}"

    def mismatch(self, returned: str, width: int, remedy: str) -> ColumnError:
        """`width` is the number of columns that came back."""
        advice = f" Or change the data. {self.advice[width]}" if width in self.advice else ""
        return ColumnError(f"it returned {returned}, but {self.describe()}. {remedy}{advice}")

    def choose(self, given: Sequence[str], *, strict: bool, numbers: bool) -> Choice:
        """Which of the returned names to use, in the data's order. Others are left out.

        `numbers` says that each name has one number. Unless `strict`, names that cannot be confused may differ from
        the data's: that of a lone column, or those of the numbers that make up a lone column.
        """
        time = _find(self.times[0], given) if self.times else None
        if self.named and (places := find_all(self.names, given)) is not None:
            return Choice(places, None if time in places else time)
        if len(self.names) == 1 and numbers and not (strict and self.named):
            return Choice(list(range(len(given))))
        others = [i for i, name in enumerate(given) if i != time]
        if len(others) > len(self.names):
            others = [i for i in others if not is_time_name(given[i]) and given[i] != "t"]
        lone = (
            len(self.names) == 1 and not strict and all(_find(name, given) in (None, time) for name in self.set_aside)
        )
        if len(others) == len(self.names) and (lone or not self.named):
            return Choice(others, time)
        remedy = "Return a column under each of those names." if self.named else "Return one for each, in their order."
        raise self.mismatch(f"the column{'s' * (len(given) != 1)} {listed(given, 20)}", len(others), remedy)

    def choose_state(self, given: Sequence[str]) -> list[int]:
        if (places := find_all(self.states, given)) is not None and len(places) == len(given):
            return places
        if len(given) == len(self.states) and all(_find(name, given) is None for name in self.states):
            return list(range(len(given)))
        raise ReturnError(
            f"it returned a state of {listed(given, 20)}, but the model's `states` are {listed(self.states, 20)}."
        )
