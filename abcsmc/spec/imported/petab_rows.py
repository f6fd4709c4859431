"""PEtab's measurements as a panel: a unit for each condition, a column for each observable, and covariates.

What differs from one unit or row to the next reaches the network as a covariate. It holds a number, or says which
of some parameters is meant.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.errors import suggest
from abcsmc.expressions.graph import Node, number, symbol, where
from abcsmc.spec.imported.petab_files import Entry, PetabFiles, Row, is_missing
from abcsmc.tables.inline import ValueColumns
from abcsmc.tables.time.timing import Course, Timing


class Unit(NamedTuple):
    before: str
    """The condition in which a steady state is first reached, if any."""
    condition: str


def _one_of(choice: Node, options: Sequence[Node], first: int = 0) -> Node:
    if half := len(options) // 2:
        lower, upper = _one_of(choice, options[:half], first), _one_of(choice, options[half:], first + half)
        return where(choice < first + half, lower, upper)
    return options[0]


class Panel:
    def __init__(self, files: PetabFiles) -> None:
        found: dict[Unit, dict[tuple[float, int], dict[str, Row]]] = {}
        replicates = Counter[tuple[Unit, float, str]]()
        for row in files.measurements:
            unit = Unit(row.text("preequilibrationConditionId"), row.text("simulationConditionId"))
            observable, time = row.text("observableId"), row.number("time")
            named = [(unit.condition, "conditions"), (observable, "observables"), (unit.before, "conditions")]
            for name, table in named[: 2 + bool(unit.before)]:
                if name not in (known := getattr(files, table)):
                    raise row.fault(f"{name!r:.100} is not in the table of {table}. {suggest(name, known)}")
            if time < 0:
                raise row.fault("a time cannot be negative, since each condition begins at 0.")
            replicates[unit, time, observable] += 1
            found.setdefault(unit, {}).setdefault((time, replicates[unit, time, observable]), {})[observable] = row
        self.units = list(found)
        self.rows = [own[key] for own in found.values() for key in sorted(own)]
        """For each row of the panel, its measurements by observable."""
        self._times = np.array([time for own in found.values() for time, _ in sorted(own)])
        self._first_rows = np.cumsum([0, *map(len, found.values())])
        measured = {observable for _, _, observable in replicates}
        self.observables = [name for name in files.observables if name in measured]
        if len(self.rows) * len(measured) > limits.DATA_CELLS:
            raise row.fault(f"with a column for each observable, this passes {limits.DATA_CELLS:,} cells.")
        self._covariates: dict[str, tuple[Course, ...]] = {}

    def _covariate(self, name: str, values: Sequence[float], by_row: bool) -> Node:
        if len(set(values)) == 1:
            return number(values[0])
        edges = self._first_rows if by_row else np.arange(len(values) + 1)
        courses, numbers = [], np.array(values, float)
        for part in map(slice, edges[:-1], edges[1:]):
            is_steady = (numbers[part] == numbers[part][0]).all()
            times, own = (np.empty(0), numbers[part][:1]) if is_steady else (self._times[part], numbers[part])
            courses.append(Course(times, own, linear=False))
        self._covariates[name] = tuple(courses)
        return symbol("covariate", name)

    def varying(
        self, name: str, entries: Sequence[Entry], meaning: Callable[[str], Node], *, by_row: bool = False
    ) -> Node:
        """One node for the entries of all units, or of all rows. `meaning` gives that of an id, and of "" for NaN."""
        entries = ["" if is_missing(each) else each for each in entries]
        ids = {each: None for each in entries if isinstance(each, str)}
        options, numbers = list(map(meaning, ids)), [each for each in entries if not isinstance(each, str)]
        if numbers:
            filled = [numbers[0] if isinstance(each, str) else each for each in entries]
            options.append(self._covariate(f"value_{name}", filled, by_row))
        codes: dict[Entry, int] = {each: code for code, each in enumerate(ids)}
        choice = self._covariate(f"choice_{name}", [codes.get(each, len(ids)) for each in entries], by_row)
        return _one_of(choice, options)

    def flag(self, name: str, holds: Sequence[bool], *, by_row: bool = False) -> Node:
        return self._covariate(name, holds, by_row)

    def _labels(self) -> tuple[str, ...]:
        uses = Counter(unit.condition for unit in self.units)
        return tuple(
            f"{unit.before}:{unit.condition}" if unit.before and uses[unit.condition] > 1 else unit.condition
            for unit in self.units
        )

    def data(self, used: set[str]) -> ValueColumns:
        """With the covariates that are `used`."""
        columns = ValueColumns({name: [_measurement(row.get(name)) for row in self.rows] for name in self.observables})
        covariates = {name: courses for name, courses in self._covariates.items() if name in used}
        texts = tuple(f"{time:.15g}" for time in self._times)
        columns.timing = Timing(self._times, texts, self._first_rows, self._labels(), 0.0, covariates, own=True)
        return columns


def _measurement(row: Row | None) -> float | None:
    if row and math.isinf(row.number("measurement")):
        raise row.fault("a measurement should be a finite number.")
    return row.number("measurement") if row else None
