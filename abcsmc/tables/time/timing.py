"""When and of whom each row was observed, and the covariates, as numbers. A result keeps this beside its data."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats, Integers
from abcsmc.tables.time.clock import Clock
from abcsmc.tables.time.steps import gaps_between

_BY_ROW = ("event_columns", "censoring")


class Course(NamedTuple):
    """A covariate's known values. Without `times`, its one value holds for ever."""

    times: Floats
    values: Floats
    linear: bool = True
    backward: bool = False
    """Whether a value holds over the gap that ends at its time, and not over the one that begins there."""

    def _piece(self, times: Floats, side: int = 1) -> Integers:
        """Just after each time, or just before it for `side` -1, despite rounding. It is -1 before the first value."""
        nudge = 1e-12 * np.maximum(np.abs(times), np.abs(self.times[:1]).sum())  # not the last: it may be far off
        nudge = np.where(np.isfinite(nudge), nudge, 0.0)
        return np.searchsorted(self.times, times + side * nudge, side="right" if side > 0 else "left") - 1

    def at(self, times: Floats, side: int = 1) -> Floats:
        """For steps that begin at these times."""
        if self.linear and len(self.times):
            return np.interp(times, self.times, self.values)
        return self.values[(self._piece(times, side) + self.backward).clip(0, len(self.values) - 1)]

    def at_rows(self, times: Floats) -> Floats:
        """Rows that share a time may still have values of their own."""
        found = self.at(times, -1 if self.backward else 1)
        if not len(self.times):
            return found
        own = np.searchsorted(self.times, times) + np.arange(len(times)) - np.searchsorted(times, times)
        own = own.clip(max=len(self.times) - 1)
        return np.where(self.times[own] == times, self.values[own], found)

    @property
    def begins(self) -> float:
        """The earliest time that it covers. Carried backward, its first value covers a gap as long as the next."""
        first, second = self.times[0], np.unique(self.times)[:2][-1]
        return float(2 * first - second if self.backward and second > first else first)

    def slope(self, times: Floats) -> Floats:
        """Just after each time."""
        if not self.linear or len(self.times) < 2:
            return np.zeros(len(times))
        gaps = gaps_between(self.times[1:], self.times[0])
        slopes = np.append(np.diff(self.values) / np.where(gaps, gaps, np.inf), 0.0)  # the last also serves piece -1
        return slopes[self._piece(times)]

    def between(self, first: float, last: float) -> "Course":
        """Only the values that matter from one time to another."""
        if not len(self.times):
            return self
        low = max(0, min(np.searchsorted(self.times, first), np.searchsorted(self.times, first, side="right") - 1))
        high = max(int(np.searchsorted(self.times, last)) + 1, int(np.searchsorted(self.times, last, side="right")))
        high = max(high, 1 + self.backward)  # `begins` needs the first gap
        return self._replace(times=self.times[low:high], values=self.values[low:high])


@dataclass(frozen=True, eq=False)
class Timing:
    times: Floats
    """Of each row."""
    texts: tuple[str, ...] | None
    """The times as they were typed. None where the rows were only counted."""
    first_rows: Integers
    """Where each unit's rows begin, and then the number of all rows."""
    units: tuple[str, ...] = ()
    """Their labels. Data that are no panel have none, and count as one unit."""
    start: float | None = None
    covariates: Mapping[str, tuple[Course, ...]] = field(default_factory=dict)
    """One course for each unit, or one for all."""
    own: bool = False
    """Whether the covariates came with the data's rows, so that none can be known before the first."""
    clock: Clock | None = None
    """Between these times and dates. None where the times are plain numbers."""
    event_columns: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    """The data's columns that say at which rows an event takes place, and what it does."""
    censoring: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    """The sides of `tables.censoring`. The data hold the limits."""

    def __post_init__(self) -> None:
        assert all(len(own) == len(self.times) for key in _BY_ROW for own in getattr(self, key).values())

    @property
    def rows(self) -> list[slice]:
        """Of each unit."""
        return [slice(*ends) for ends in pairwise(self.first_rows)]

    @property
    def is_replicate(self) -> NDArray[np.bool_]:
        """For each row, whether the one before it in its unit has the same time."""
        return np.concatenate([gaps_between(self.times[rows], np.nan) == 0 for rows in self.rows])

    def course(self, name: str, unit: int) -> Course:
        return self.covariates[name][unit % len(self.covariates[name])]

    def from_time(self, first: float) -> "Timing":
        """Without the covariates' values before `first` or after the data, which a fit does not depend on."""
        last = float(self.times.max())
        kept = {name: tuple(each.between(first, last) for each in own) for name, own in self.covariates.items()}
        return replace(self, covariates=kept)

    def as_json(self) -> dict[str, Any]:
        covariates = {
            name: [
                {"times": each.times.tolist(), "values": each.values.tolist(), "linear": each.linear}
                | ({"backward": True} if each.backward else {})
                for each in own
            ]
            for name, own in self.covariates.items()
        }
        rows: dict[str, Any] = {
            "times": self.times.tolist(),
            "first_rows": self.first_rows.tolist(),
            "units": list(self.units),
        }
        for key in (key for key in _BY_ROW if getattr(self, key)):
            columns = getattr(self, key).items()
            rows[key] = {name: [None if np.isnan(x) else x for x in own.tolist()] for name, own in columns}
        clock = self.clock and json.loads(json.dumps(asdict(self.clock)))  # with lists, as it is read back
        return rows | {"start": self.start, "covariates": covariates, "own": self.own, "clock": clock}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], texts: tuple[str, ...] | None) -> "Timing":
        covariates = {
            name: tuple(Course(**each | {key: np.array(each[key]) for key in ("times", "values")}) for each in own)
            for name, own in stored["covariates"].items()
        }
        times, first_rows = np.array(stored["times"]), np.array(stored["first_rows"])
        clock = Clock.from_json(stored["clock"]) if stored.get("clock") else None
        if texts and "clock" not in stored:
            clock = Clock.behind(texts, times)
        units = tuple(stored["units"])
        by_row = {key: {name: np.array(own, float) for name, own in stored.get(key, {}).items()} for key in _BY_ROW}
        return cls(times, texts or None, first_rows, units, stored["start"], covariates, stored["own"], clock, **by_row)
