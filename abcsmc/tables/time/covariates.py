"""Put a table's times, its `start` and its covariates on one number line."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats
from abcsmc.errors import InputError, SpecError
from abcsmc.tables.cells import shown
from abcsmc.tables.table import Covariates, Table
from abcsmc.tables.time.clock import Clock
from abcsmc.tables.time.dates import zone_shift
from abcsmc.tables.time.order import REPLICATES_HINT
from abcsmc.tables.time.periods import PER_YEAR, unit_of
from abcsmc.tables.time.timeline import Timeline, on_one_calendar
from abcsmc.tables.time.timing import Course, Timing
from abcsmc.text import listed


def _timelines(table: Table, source: Table | None) -> tuple[Timeline | None, Timeline | None]:
    """Of the data and of their covariates' file."""
    line, own = table.timeline(), source.timeline() if source else None
    if not line or line.kind != "week":
        return line, own
    weekly = [line, own] if own and own.kind == "week" else [line]
    (line, *others), doubt = on_one_calendar(weekly, table.calendar or (source.calendar if source else None))
    if doubt and (warning := f"{table.source}: {doubt}") not in table.warnings:
        table.warnings.append(warning)
    return line, others[0] if others else own


def _clock_and_start(table: Table, line: Timeline | None) -> tuple[Clock | None, float | None]:
    """Dates count from `start`, if that is a date, and otherwise from the earliest. Periods keep their own count."""
    start, unit = table.start, table.time_unit
    if not line or not line.clock:
        if isinstance(start, str):
            raise SpecError("data.start", f"{shown(start)} should be a number, since the data's times are not dates.")
        if unit and not (line and unit == unit_of(line.column)):
            problem = "this says what dates count in, but the data's times are plain numbers, which are not converted."
            raise SpecError("data.time_unit", f"{problem} Remove it, or give dates.")
        return None, start
    doubt = (
        f"{table.source}: the times in {line.title} were turned into days, so rates are per day. "
        "Set `time_unit` under `data` to `hour`, `day` or `week`."
    )
    if line.names_other_unit and not unit and doubt not in table.warnings:
        table.warnings.append(doubt)
    clock, day = line.clock, line.clock.day_of(start) if isinstance(start, str) else None
    if isinstance(start, str) and day is None:
        example = clock.text_of(line.values.min())
        raise SpecError("data.start", f"{shown(start)} is no date. Write it as the data's are, or as {example}.")
    if clock.kind not in PER_YEAR or unit not in (None, clock.unit):
        earliest = 0.0 if clock.kind == "duration" else float(line.days.min())
        clock = clock.counting(unit or "day", earliest if day is None else day, line.days)
    return clock, clock.time_of(start) if isinstance(start, str) else start


def _on_clock(clock: Clock | None, table: Table, source: Table, own: Timeline) -> Floats:
    """The covariates' times, counted as the data's are. A month is its first day, but a week could be any of seven."""
    if not clock and not own.clock:
        return own.values
    if clock and clock.kind == "date" and own.day_zero is not None:
        return clock.times(own.values + own.day_zero)
    if own.kind == "date" and (line := table.timeline()) and line.day_zero is not None:
        return own.days - line.day_zero
    kinds = {each.kind if each else "" for each in (clock, own.clock)}
    if clock and own.clock and (len(kinds) == 1 or kinds <= {"date", "month"} or kinds == {"duration", "clock time"}):
        return clock.times(own.days + zone_shift(own.clock.zone, clock.zone))
    theirs, ours = (each.plural if each else "plain numbers" for each in (own.clock, clock))
    ours = ours if table.time_names else "only the rows' numbers"
    problem = f"the times in {source.source} are {theirs}, but those in {table.source} are {ours}."
    raise SpecError("covariates", f"{problem} Write both in one way, or choose the columns with `time`.")


def _telling_words(names: Sequence[str], *, whole: bool = False) -> list[str]:
    """Each name's words between spaces. Unless `whole`, those with which all begin or end are left out."""
    words = [re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()) for name in names]
    ends = (zip(*(each[::way] for each in words), strict=False) for way in (1, -1))
    head, tail = (0 if whole else len(list(takewhile(lambda same: len(set(same)) == 1, end))) for end in ends)
    spare = max(0, min(map(len, words)) - 1)
    head, tail = min(head, spare), min(tail, max(0, spare - head))
    return [f" {' '.join(each[head : len(each) - tail])} " for each in words]


def _paired_files(table: Table, source: Table) -> list[int | None]:
    """For each unit, the file with the shortest name that holds the unit's."""
    names, places = _telling_words(source.units, whole=True), list[int | None]()
    for unit in _telling_words(table.units):
        found = sorted((name.count(" "), place) for place, name in enumerate(names) if unit in name)
        places.append(found[0][1] if found and (len(found) == 1 or found[0][0] < found[1][0]) else None)
    places = [place if places.count(place) == 1 else None for place in places]
    in_order = len(names) == len(places) and all(place in (None, own) for own, place in enumerate(places))
    if None not in places or not (table.from_files and in_order):
        return places
    if len(places) > 1:
        table.warnings.append(
            f"the covariates' files do not have the units' names, so they were paired in the order given: "
            f"{table.units[0]} has {source.file_of(0)}, and so on. Put each unit's name in its file's name."
        )
    return list(range(len(names)))


def _rows_for_units(table: Table, source: Table) -> list[slice]:
    """The covariates' rows for each of the data's units, or once for all."""
    if not source.units:
        return source.unit_rows
    if not table.units:
        raise SpecError("covariates", "these are given for several units, but `data` has no `unit`.")
    known, rows = {unit: place for place, unit in enumerate(source.units)}, source.unit_rows
    places = [known.get(unit) for unit in table.units]
    by_file = source.from_files and None in places
    places = _paired_files(table, source) if by_file else places
    if absent := [unit for unit, place in zip(table.units, places, strict=True) if place is None]:
        remedy = " Put each unit's name in the name of its file." * by_file
        raise SpecError("covariates", f"{source.source} has no rows for the unit {listed(absent, 5)}.{remedy}")
    parts = [rows[place] for place in places if place is not None]
    if by_file:
        pairs = [f"{unit} has {source.file_of(part.start)}" for unit, part in zip(table.units, parts, strict=True)]
        table.tell(f"covariates: {listed(pairs, 12)}.")
    return parts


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


def _with_every_replicate(times: Floats, values: Floats, known: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The known times and values. A row without one takes that of another row at its time, so that rows stay paired."""
    kept = np.isin(times, times[known])
    shared = values[known][np.searchsorted(times[known], times[kept])]
    return times[kept], np.where(known[kept], values[kept], shared)


def _courses(
    source: Table, column: str, parts: Sequence[slice], times: Sequence[Floats], *, between: str, own: bool
) -> tuple[Course, ...]:
    values, courses = source.numbers(column, missing=True), []
    for part, at in zip(parts, times, strict=True):
        if not (known := ~np.isnan(values[part])).any():
            raise InputError(f"{source.place(part.start)}: the covariate {shown(column)} has no value for these rows.")
        at, found = _with_every_replicate(at, values[part], known) if len(at) else (at, values[part][known])
        courses.append(Course(at, found, between == "linear", between == "backward"))
    # Such as a patient's weight, which also holds before and after the rows.
    if own and source.units and not any(np.ptp(each.values) for each in courses):
        return tuple(Course(np.empty(0), each.values[:1]) for each in courses)
    return tuple(courses)


def _covariates(
    table: Table, given: Covariates, names: Collection[str], own_line: Timeline | None, timing: Timing
) -> dict[str, tuple[Course, ...]]:
    source = given.table or table
    parts = _rows_for_units(table, source)
    if own_line:
        source.require_finite_times()
        source.order.require_rising(own_line, repeats=False)
        every = _on_clock(timing.clock, table, source, own_line)
        at = [every[part] for part in parts]
    else:
        at = _row_by_row(table, timing.times, source, parts) if given.table else [timing.times[part] for part in parts]
    return {
        name: _courses(source, column, parts, at, between=given.between, own=not own_line)
        for name, column in given.columns.items()
        if name in names
    }


def _in_words(table: Table, line: Timeline | None, clock: Clock | None) -> str:
    if not line:
        return "no column, so the rows count as 1, 2, 3 and so on."
    counting = clock.describe() if clock else "as the numbers stand"
    if clock and isinstance(table.start, str) and clock.time_of(table.start) == 0:
        counting += " (start)"
    words = [f"{line.title}, {counting}.", line.spacing, *line.remarks]
    if table.replicates and (line.gaps == 0).any():
        words.append("Rows at one time are replicates.")
    if np.isinf(line.values).any():
        words.append("A row at `inf` sees the steady state.")
    if line.once_in_days and not table.time_unit:
        words.append("Earlier releases counted these months in days, as `time_unit: day` under `data` still does.")
    return " ".join(words)


def timing_of(table: Table, covariates: Collection[str], *, repeats: bool) -> Timing:
    """With the covariates that are named. `repeats` allows rows of one unit to share a time."""
    if table.timing:
        return table.timing
    given = table.covariates
    if given and given.table:
        given = given._replace(table=given.table.oldest_first())
    line, own_line = _timelines(table, given.table if given else None)
    clock, start = _clock_and_start(table, line)
    if line:
        table.require_finite_times()
        table.order.require_rising(line, repeats=repeats or table.replicates, hint=REPLICATES_HINT)
        times, texts = clock.times(line.days) if clock else line.values, tuple(table.texts(line.column))
    else:
        times, texts = np.concatenate([np.arange(1.0, rows.stop - rows.start + 1) for rows in table.unit_rows]), None
    table.tell_time(_in_words(table, line, clock))
    first_rows = np.array([*(rows.start for rows in table.unit_rows), len(table)])
    timing = Timing(times, texts, first_rows, table.units, start, clock=clock)
    if not given:
        return timing
    return replace(timing, covariates=_covariates(table, given, covariates, own_line, timing), own=not own_line)


def clock_of(table: Table) -> Clock | None:
    """What turns dates into the data's times and back. None if those are plain numbers."""
    if table.timing:
        return table.timing.clock
    return _clock_and_start(table, _timelines(table, table.covariates.table if table.covariates else None)[0])[0]
