"""Events that take their times or their amounts from the data."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import Node, Symbol, evaluate, symbols_in
from abcsmc.expressions.reading import typed_name
from abcsmc.models.columns import find_all
from abcsmc.models.reactions.network import Event, Network
from abcsmc.models.schedule import CELL, Schedule
from abcsmc.solvers.system import TIME
from abcsmc.tables.table import Table
from abcsmc.tables.time.timing import Timing
from abcsmc.text import listed


def column_named(table: Table, name: str) -> str | None:
    """The data's column that a name in an event means. A covariate from another file is none."""
    if not table.timing and (given := table.covariates) and name in given.columns:
        return None if given.table else given.columns[name]
    columns = list(table.timing.event_columns if table.timing else table.all_names)
    found = find_all([name], [re.sub(r"\W+", "_", column).strip("_") or "_" for column in columns])
    return columns[found[0]] if found else None


def _columns_in(nodes: list[Node]) -> dict[Symbol, str]:
    return {each: each.name.removesuffix(CELL) for each in symbols_in(nodes) if each.name.endswith(CELL)}


def _columns_of(event: Event) -> dict[Symbol, str]:
    return _columns_in([event.rows, *event.sizes.values()]) if event.rows else {}


def take_event_columns(network: Network, table: Table) -> tuple[Table, dict[str, Floats]]:
    """The table without them among its observations, or among its covariates if only events use them."""
    names = list(dict.fromkeys(name for event in network.events for name in _columns_of(event).values()))
    if table.timing or not names:
        return table, {}
    for seen in (seen for seen in network.observations if find_all([seen.column], names)):
        problem = "an event's `rows` or `set` names this column, so it cannot hold observations too. Copy the column."
        raise SpecError(f"model.observe.{seen.column}", problem)
    columns = {name: table.numbers(name, missing=True) for name in names}
    if (given := table.covariates) and not given.table:
        used = {typed_name(each.name) for each in network.symbols if each.kind == "covariate"}
        kept = {name: column for name, column in given.columns.items() if name in used or column not in names}
        table = replace(table, covariates=given._replace(columns=kept) if kept else None)
    return replace(table, names=tuple(name for name in table.names if name not in names)), columns


def rows_with(event: Event, timing: Timing) -> NDArray[np.bool_]:
    """Where its test holds. It does not on a row that lacks all that it tests."""
    assert event.rows
    cells: dict[Node, Floats] = {each: timing.event_columns[name] for each, name in _columns_in([event.rows]).items()}
    holds = np.broadcast_to(evaluate([event.rows], cells | {TIME: timing.times})[0], timing.times.shape) != 0
    return holds & ~np.isnan(list(cells.values())).all(axis=0) if cells else holds


def points_of(event: Event, schedule: Schedule) -> Iterator[int]:
    """The first step after each of its rows. A unit's last row has one only in a forecast."""
    holds, first = rows_with(event, schedule.timing), 0
    for rows, grid in zip(schedule.timing.rows, schedule.grids, strict=True):
        following = 1 + np.flatnonzero(holds[rows])
        yield from schedule.first_points[first + following[following < len(grid.times)]].tolist()
        first += len(grid.times)


def _check_rows(event: Event, timing: Timing, table: Table) -> None:
    key, holds, names = f"model.events.{event.entry}", rows_with(event, timing), list(_columns_of(event).values())
    for name in names:
        if (lacking := holds & np.isnan(timing.event_columns[name])).any():
            place = table.place(int(lacking.argmax()), name)
            raise SpecError(key, f"this event takes place at {place}, where {name} is missing. Fill it in.")
    if not (count := int(holds.sum())):
        table.warnings.append(f"{key}.rows holds on no row of the data, so that event never takes place.")
    source = f", from {listed(names)}" * bool(names)
    table.tell(f"event {event.entry + 1}: just after {count:,} row{'s' * (count != 1)}{source}.")


def check_events(network: Network, timing: Timing, table: Table) -> None:
    for event in network.events:
        if event.rows:
            _check_rows(event, timing, table)
        for name in (typed_name(each.name) for each in symbols_in([event.at] if event.at else [])):
            if any(np.ptp(course.values) for course in timing.covariates.get(name, ())):
                raise SpecError(
                    f"model.events.{event.entry}.at",
                    f"{name} changes from row to row, so it gives no one time. For an event at some rows, use `rows`.",
                )
