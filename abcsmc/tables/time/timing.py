"""When and of whom each row was observed, and the covariates, as numbers. A result keeps this beside its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from abcsmc.arrays import Floats, Integers


class Course(NamedTuple):
    """A covariate's known values. Without `times`, its one value holds for ever."""

    times: Floats
    values: Floats
    linear: bool = True

    def _piece(self, times: Floats) -> Integers:
        """It is -1 before the first value. A time that is a rounding short of a change belongs after it."""
        nudge = 1e-12 * np.abs(self.times).max(initial=0)
        return np.searchsorted(self.times, times + nudge, side="right") - 1

    def at(self, times: Floats) -> Floats:
        if self.linear and len(self.times):
            return np.interp(times, self.times, self.values)
        return self.values[self._piece(times).clip(0)]

    def at_rows(self, times: Floats) -> Floats:
        """Rows that share a time may still have values of their own."""
        return self.values if np.array_equal(times, self.times) else self.at(times)

    def slope(self, times: Floats) -> Floats:
        """Just after each time."""
        if not self.linear or len(self.times) < 2:
            return np.zeros(len(times))
        slopes = np.append(np.diff(self.values) / np.diff(self.times), 0.0)  # the last also serves piece -1
        return slopes[self._piece(times)]

    def between(self, first: float, last: float) -> "Course":
        """Only the values that matter from one time to another."""
        if not len(self.times):
            return self
        low = max(0, min(np.searchsorted(self.times, first), np.searchsorted(self.times, first, side="right") - 1))
        high = max(np.searchsorted(self.times, last) + 1, np.searchsorted(self.times, last, side="right"))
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

    @property
    def rows(self) -> list[slice]:
        """Of each unit."""
        return [slice(*ends) for ends in pairwise(self.first_rows)]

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
                {"times": each.times.tolist(), "values": each.values.tolist(), "linear": each.linear} for each in own
            ]
            for name, own in self.covariates.items()
        }
        rows = {"times": self.times.tolist(), "first_rows": self.first_rows.tolist(), "units": list(self.units)}
        return rows | {"start": self.start, "covariates": covariates, "own": self.own}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], texts: tuple[str, ...] | None) -> "Timing":
        covariates = {
            name: tuple(Course(np.array(each["times"]), np.array(each["values"]), each["linear"]) for each in own)
            for name, own in stored["covariates"].items()
        }
        times, first_rows = np.array(stored["times"]), np.array(stored["first_rows"])
        return cls(times, texts or None, first_rows, tuple(stored["units"]), stored["start"], covariates, stored["own"])
