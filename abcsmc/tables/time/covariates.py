"""Put a table's times, its `start` and its covariates on one number line."""

from collections.abc import Collection, Sequence
from datetime import timedelta

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import InputError, SpecError
from abcsmc.tables.cells import shown
from abcsmc.tables.table import Covariates, Table
from abcsmc.tables.time.dates import day_number, read_dates, to_date
from abcsmc.tables.time.timeline import Timeline
from abcsmc.tables.time.timing import Course, Timing
from abcsmc.text import listed

_KINDS = {None: "plain numbers", "day": "dates", "week": "weeks", "month": "months", "quarter": "quarters"}


def _origin_and_start(start: float | str | None, line: Timeline | None) -> tuple[float, float | None]:
    """Dates count in days from `start`, if that is a date, and otherwise from the earliest."""
    dated = line is not None and line.unit == "day"
    if not isinstance(start, str):
        return float(line.values.min()) if line and dated else 0.0, start
    if not line or not dated:
        raise SpecError("data.start", f"{shown(start)} should be a number, since the data's times are not dates.")
    if not (moment := to_date(start, line.date_format) or to_date(start, None)):
        raise SpecError("data.start", f"{shown(start)} is no date. Write it as the data's are, or as 2024-03-31.")
    return day_number(moment), 0.0


def _on_line_of(table: Table, line: Timeline | None, source: Table, own: Timeline) -> Floats:
    """The covariates' times, counted as the data's are."""
    if own.unit != (line.unit if line else None):
        kind = _KINDS[line.unit] if line else "only the rows' numbers"
        problem = f"the times in {source.source} are {_KINDS[own.unit]}, but those in {table.source} are {kind}."
        raise SpecError("covariates", f"{problem} Write both in one way, or choose the columns with `time`.")
    if not line or own.year == line.year:
        return own.values
    known = dict(zip(source.time_cells(), own.values, strict=True))
    for cells, value in zip(table.time_cells(), line.values, strict=True):
        if cells in known:
            return own.values + value - known[cells]
    raise SpecError("covariates", f"{source.source} has none of the times in {table.source}. Write both in one way.")


def _rows_for_units(table: Table, source: Table) -> list[slice]:
    """The covariates' rows for each of the data's units, or once for all."""
    if not source.units:
        return source.unit_rows
    if not table.units:
        raise SpecError("covariates", "these are given for several units, but `data` has no `unit`.")
    rows = dict(zip(source.units, source.unit_rows, strict=True))
    if source.from_files and table.from_files and len(rows) == len(table.units) and rows.keys().isdisjoint(table.units):
        return source.unit_rows
    if absent := [unit for unit in table.units if unit not in rows]:
        raise SpecError("covariates", f"{source.source} has no rows for the unit {listed(absent, 5)}.")
    return [rows[unit] for unit in table.units]


def _row_by_row(table: Table, times: Floats, source: Table, parts: Sequence[slice]) -> list[Floats]:
    """Times for covariates that have none: those of the data's rows, or none at all for a single row."""
    owners = table.unit_rows if source.units else [slice(0, len(table))] * (len(table.units) < 2)
    found = [times[rows] for rows in owners] or [times[:0]]
    for part, own in zip(parts, found, strict=True):
        if part.stop - part.start not in (1, len(own)):
            raise SpecError(
                "covariates",
                f"{source.source} has no column of times, and not one row for each row of the data. "
                "Name its times with `time`, or its units with `unit`.",
            )
    return [own if part.stop - part.start == len(own) > 1 else own[:0] for part, own in zip(parts, found, strict=True)]


def _courses(
    source: Table, column: str, parts: Sequence[slice], times: Sequence[Floats], *, linear: bool, own: bool
) -> tuple[Course, ...]:
    values, courses = source.numbers(column, missing=True), []
    for part, at in zip(parts, times, strict=True):
        if not (known := ~np.isnan(values[part])).any():
            raise InputError(f"{source.place(part.start)}: the covariate {shown(column)} has no value for these rows.")
        courses.append(Course(at[known] if len(at) else at, values[part][known], linear))
    # Such as a patient's weight, which also holds before and after the rows.
    if own and source.units and not any(np.ptp(each.values) for each in courses):
        return tuple(Course(np.empty(0), each.values[:1]) for each in courses)
    return tuple(courses)


def _read(
    table: Table, given: Covariates, names: Collection[str], line: Timeline | None, origin: float, times: Floats
) -> tuple[dict[str, tuple[Course, ...]], bool]:
    """The covariates, and whether they go with the data's rows."""
    source = given.table or table
    parts, own_line = _rows_for_units(table, source), given.table.timeline() if given.table else None
    if own_line:
        source.order.require_rising(own_line, repeats=False)
        every = _on_line_of(table, line, source, own_line) - origin
        at = [every[part] for part in parts]
    else:
        at = _row_by_row(table, times, source, parts) if given.table else [times[part] for part in parts]
    wanted = {name: column for name, column in given.columns.items() if name in names}
    linear, own = given.between == "linear", not own_line
    return {name: _courses(source, column, parts, at, linear=linear, own=own) for name, column in wanted.items()}, own


def timing_of(table: Table, covariates: Collection[str], *, repeats: bool) -> Timing:
    """With the covariates that are named. `repeats` allows rows of one unit to share a time."""
    if table.timing:
        return table.timing
    line = table.timeline()
    origin, start = _origin_and_start(table.start, line)
    if line:
        table.order.require_rising(line, repeats=repeats)
        times, texts = line.values - origin, tuple(table.texts(line.column))
    else:
        times, texts = np.concatenate([np.arange(1.0, rows.stop - rows.start + 1) for rows in table.unit_rows]), None
    courses, own = _read(table, table.covariates, covariates, line, origin, times) if table.covariates else ({}, False)
    first_rows = np.array([*(rows.start for rows in table.unit_rows), len(table)])
    return Timing(times, texts, first_rows, table.units, start, courses, own)


def _time_among(timing: Timing, text: str) -> float | None:
    """For data that were read before, by the format in which their dates give their times."""
    for date_format, dates in read_dates(timing.texts, None) if timing.texts else ():
        days = [(date - dates[0]) / timedelta(days=1) for date in dates]
        fits = len(days) == len(timing.times) and np.allclose(days, timing.times - timing.times[0])
        if fits and (moment := to_date(text, date_format) or to_date(text, None)):
            return float(timing.times[0] + (moment - dates[0]) / timedelta(days=1))
    return None


def time_of_date(table: Table, text: str) -> float | None:
    """A date as a number among the data's times. None unless both it and they are dates."""
    if table.timing:
        return _time_among(table.timing, text)
    line = table.timeline()
    if not line or line.unit != "day" or not (moment := to_date(text, line.date_format) or to_date(text, None)):
        return None
    return day_number(moment) - _origin_and_start(table.start, line)[0]
