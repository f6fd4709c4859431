"""What happened, against which forecasts are scored."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcsmc.analysis.forecast.moments import is_dated, moments_at
from abcsmc.arrays import Floats
from abcsmc.errors import InputError, suggest
from abcsmc.spec.study import load_study
from abcsmc.tables.cells import is_number
from abcsmc.tables.columns import matching_names
from abcsmc.tables.source import load_table
from abcsmc.tables.table import Table
from abcsmc.tables.time.covariates import timing_of
from abcsmc.tables.time.timing import Timing
from abcsmc.text import listed

_SAME_TIME = 1e-6
_AHEAD = re.compile(r"^-?\d+ (wk|day) ahead ")  # older hubs put the horizon in the target
_CUMULATIVE = re.compile(r"(?<![a-z])cum(ulative)?(?![a-z])", re.IGNORECASE)


class Series(NamedTuple):
    """One unit's values of one column, without the missing ones."""

    times: Floats
    values: Floats

    @property
    def gap(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.nan

    def total(self, end: float, rows: int = 1) -> float:
        """Of the rows that end at a time. NaN if any is missing."""
        last = int(np.searchsorted(self.times, end - _SAME_TIME))
        if not (rows <= last + 1 <= len(self.times) and self.times[last] < end + _SAME_TIME):
            return np.nan
        is_unbroken = rows == 1 or self.times[last] - self.times[last + 1 - rows] < (rows - 0.5) * self.gap
        return float(self.values[last + 1 - rows : last + 1].sum()) if is_unbroken else np.nan


def _series(times: Floats, values: Floats, *, counts: bool) -> Series:
    """If each row `counts` from the row before, one after a gap covers more than a row, and cannot be used."""
    seen = ~np.isnan(values)
    if counts and len(gaps := np.diff(distinct := np.unique(times))):
        seen &= ~np.isin(times, distinct[1:][gaps > 1.5 * np.median(gaps)])
    return Series(times[seen], values[seen])


def _label(text: str) -> str:
    """A spreadsheet turns the code 09 into 9."""
    return text.lstrip("0") if text.isdecimal() else text.casefold()


@dataclass(frozen=True)
class Observed:
    source: str
    is_dated: bool
    series: Mapping[str, Mapping[str, Series]]
    """By target, and then by unit. One series has the unit ""."""
    running_totals: frozenset[str] = frozenset()
    """The targets whose rows are never added up."""

    @classmethod
    def of(cls, source: str, timing: Timing, columns: Mapping[str, Floats], counts: Collection[str] = ()) -> "Observed":
        """`counts` are the columns in which each row covers the time since the row before."""
        times = np.array([moment.number for moment in moments_at(timing.clock, timing.times)])
        units = dict(zip(timing.units or [""], timing.rows, strict=True))
        series = {
            name: {unit: _series(times[rows], values[rows], counts=name in counts) for unit, rows in units.items()}
            for name, values in columns.items()
        }
        return cls(source, is_dated(timing.clock), series)

    def find(self, target: str, location: str) -> Series | None:
        units = self.series.get(target, {})
        if not location and len(units) > 1:
            raise InputError(f"{self.source} has several locations, but the forecasts have no column `location`.")
        if location in units or "" in units or not location:
            return units.get(location) or next(iter(units.values()), None)
        return next((own for unit, own in units.items() if _label(unit) == _label(location)), None)


def _from_file(block: dict[str, Any], plain: Table, locations: Collection[str]) -> Table:
    """Its locations are in the column that has the forecasts' own. `plain` is the file without times or units."""
    wanted = set(map(_label, locations)) - {""}
    named = plain.find("location", "unit")
    holding = [name for name in plain.names if wanted.intersection(map(_label, set(plain.typed(name))))]
    holding = [name for name in holding if name == named or not all(map(str.isdecimal, wanted)) or not named]
    if not named and all(map(str.isdecimal, wanted)):  # a count may equal a code by chance
        holding = [name for name in holding if 2 * len(set(plain.typed(name))) <= len(plain) and len(wanted) > 1]
    unit = named if named in holding or not holding else holding[0]
    return load_table(block | {"time": plain.find("target_end_date", "date"), "unit": unit}, Path())


def _columns(table: Table, targets: Collection[str], column: str | None) -> dict[str, str]:
    """The data's column for each target that has one."""
    names = [name for name in table.names if name not in table.given_names]
    if column is not None and not matching_names(column, names):
        raise InputError(f"--column: {table.source} has no column {column!r}. {suggest(column, names)}")
    found = {target: own[0] for target in targets if (own := matching_names(target, names))}
    if column is None and found:
        return found
    if len({_AHEAD.sub("", target) for target in targets}) > 1:
        raise InputError(
            f"the forecasts have the targets {listed(sorted(targets))}, and {table.source} has no columns of those "
            "names. Choose one with --target."
        )
    only = names[0] if len(names) == 1 else None
    if not (chosen := table.find(column) if column else only or table.find("observation", "value")):
        raise InputError(f"{table.source}: say with --column which of {listed(names)} was forecast.")
    return dict.fromkeys(targets, chosen)


def _observed_in(
    table: Table, targets: Collection[str], locations: Collection[str], column: str | None, notes: list[str]
) -> Observed:
    if not table.time_names:
        raise InputError(f"{table.source} has no column of dates. Call it `date`, or give a spec as --data.")
    if not table.units and len(locations) > 1:
        raise InputError(
            f"the forecasts are for {listed(sorted(locations))}, but {table.source} has no column with those locations."
        )
    columns, table = _columns(table, targets, column), table.in_order_of_time()
    try:
        timing = timing_of(table, (), repeats=False)
    except InputError as error:
        raise InputError(f"{error} To choose among the rows, give a spec with `where` or `unit` as --data.") from None
    notes += [f"{target}: scored against `{name}`." for target, name in columns.items() if target and target != name]
    values = {target: table.numbers(name, missing=True) for target, name in columns.items()}
    counts = {target for target, name in columns.items() if name in table.increases}
    # A forecast of ours by a column's own name is a sum over its period, whatever that name.
    totals = {target for target, name in columns.items() if _CUMULATIVE.search(target) and target != name}
    notes += table.warnings
    return replace(Observed.of(table.source, timing, values, counts), running_totals=frozenset(totals - counts))


def read_observed(
    path: Path, targets: Collection[str], locations: Collection[str], column: str | None, notes: list[str]
) -> Observed:
    """From a table, or from the `data` of a spec. A column `target` in a table says what each row measures."""
    if path.suffix.lower() in (".yaml", ".yml"):
        variant = load_study(path).variants[0]
        with variant.document.located():
            table = load_table(variant.values.get("data"), variant.document.folder)
        return _observed_in(table, targets, locations, column, notes)
    block: dict[str, Any] = {"file": str(path), "header": True}
    plain = load_table(block | {"time": False}, Path())
    title = plain.find("target")
    labels = {cell for cell in plain.texts(title) if cell and not is_number(cell)} if title else set()
    if not labels or (len(labels) == 1 and not labels & set(targets) and (column or not any(targets))):
        return _observed_in(_from_file(block, plain, locations), targets, locations, column, notes)
    tables = {
        target: _from_file(block | {"where": {title: target}}, plain, locations)
        for target in sorted(labels.intersection(targets))
    }
    if not tables:
        remedy = "name the column of values with --column" if len(labels) == 1 else "give a spec with `where` as --data"
        raise InputError(
            f"{plain.source} has values of {listed(sorted(labels))}, but the forecasts are of "
            f"{listed(sorted(targets))}. If one is another name for the same thing, {remedy}."
        )
    parts = [_observed_in(table, [target], locations, column, notes) for target, table in tables.items()]
    return replace(
        parts[0],
        series={target: own for part in parts for target, own in part.series.items()},
        running_totals=frozenset().union(*(part.running_totals for part in parts)),
    )
