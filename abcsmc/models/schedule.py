"""The times at which a model's functions are called, and what they are told there.

Rows are counted over all units. Each row is reached in one or more steps, whose beginnings are the *points*.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats, Integers
from abcsmc.errors import SpecError, suggest
from abcsmc.models.clocks import AGE, Age, RowClock, UnitRows, Windows
from abcsmc.models.compiling.values import TIME_SLACK
from abcsmc.tables.cells import to_number
from abcsmc.tables.table import Series, Table
from abcsmc.tables.time.covariates import timing_of
from abcsmc.tables.time.steps import gaps_between
from abcsmc.tables.time.timing import Timing
from abcsmc.text import listed

TIME_ARGUMENTS = ("times", "time", "dt", "start")
SLOPE = "__slope"  # after a covariate's name: its slope within a step
CELL = " (cell)"  # after a column's name: its cell in the row that a step leaves
SIDE = " (side)"  # and the side of its limit on which a censored value lies
_ROUNDING = 1e-5  # the share by which a step may pass `max_dt`, so that 0.142857 cuts a day into 7
ALIKE = 1.12  # gaps within this factor count as the same, as months of 28 and of 31 days do
_MOST_POINTS = 10_000_000  # a few hundred megabytes of times and covariates

RowsNeeding = Mapping[str, Any]
"""By covariate: for each row, whether it is needed there."""


class Grid(NamedTuple):
    """One unit's steps."""

    start: float
    times: Floats  # of its rows
    counts: Integers  # of each row's points
    points: Floats
    lengths: Floats  # of their steps. A row at the start, or a replicate, has one point, of length 0

    @property
    def covered(self) -> Floats:
        """For each row, the time since the latest earlier one, or since the start."""
        return gaps_between(self.times, self.start)[np.searchsorted(self.times, self.times)]


def _distinct(times: Floats) -> Floats:
    """Without replicates and steady states, which say nothing of how rows are spaced."""
    return np.unique(times[np.isfinite(times)])


def span(values: Floats) -> str:
    return " to ".join(dict.fromkeys((f"{values.min():g}", f"{values.max():g}")))


def multiples(start: float, period: float, times: Floats) -> Floats:
    """The moments at whole periods after the start, up to the last of some times."""
    if (count := (times[np.isfinite(times)].max(initial=start) - start) / period) > _MOST_POINTS:
        raise SpecError("model", f"a period of {period:g} makes more than the limit of {_MOST_POINTS:,} steps.")
    return start + period * np.arange(1, count + 1)


@dataclass(frozen=True, eq=False)
class Schedule:
    timing: Timing
    asked: frozenset[str] = frozenset()
    """The names of times and covariates that the functions take."""
    moving: frozenset[str] | None = None
    """Those that start or move the state. None for a model without one."""
    max_dt: float | None = None
    breaks: Sequence[float] = ()
    """Further times at which a step must end."""
    periods: Sequence[float] = ()
    """A step must also end at every multiple of each of these after a unit's start."""
    clocks: Mapping[str, RowClock] = field(default_factory=dict)
    """Each can be read by its name, and a step ends at each of its moments."""
    slopes: bool = False
    """Whether steps end at the covariates' own times too."""
    ahead: int = 0
    """Rows after each unit's last, for a forecast. They are a usual gap apart."""
    needed: RowsNeeding = field(default_factory=dict)
    """For a covariate that only observations use, such as the size of a survey: the rows that have those."""

    def _of(self, unit: int) -> str:
        return f" of the unit {self.timing.units[unit]}" if self.timing.units else ""

    @cached_property
    def _between_rows(self) -> Floats:
        return np.concatenate([np.diff(_distinct(self.timing.times[rows])) for rows in self.timing.rows])

    @cached_property
    def _usual_gap(self) -> float:
        return float(np.median(self._between_rows)) if len(self._between_rows) else 1.0

    @cached_property
    def _least_slack(self) -> float:
        gaps, start = self._between_rows, self.timing.start
        firsts = self.timing.times[self.timing.first_rows[:-1]]
        gaps = gaps if start is None else np.append(gaps, _distinct(firsts) - start)
        shortest = gaps[gaps > 0].min() if (gaps > 0).any() else 1.0
        # The end of a step is rounded as coarsely as its beginning, which may lie far below 0.
        return float(1e-9 * shortest - 1e-14 * min(firsts.min(), start or 0.0, 0.0))

    def slack(self, times: Any) -> Any:
        """How far apart two times near these may be, and still be one but for rounding. A long gap adds nothing."""
        return self._least_slack + 1e-14 * np.abs(times)

    def _start(self, unit: int, times: Floats) -> float:
        if (start := self.timing.start) is not None:
            if start > times[0]:
                problem = f"this is {start - times[0]:g} after the first row{self._of(unit)}."
                raise SpecError("data.start", f"{problem} It is the time of the initial state, so make it earlier.")
            return start
        if len(distinct := _distinct(times)) > 1:
            return float(2 * distinct[0] - distinct[1])
        if self.timing.texts and ("start" in self.asked or "dt" in (self.moving or ()) or self.max_dt):
            subject = f"the unit {self.timing.units[unit]} has" if self.timing.units else "the data have"
            lone = "row" if len(times) == 1 else "finite time"
            problem = f"{subject} only one {lone}, so there is no first step to tell when the state starts."
            raise SpecError("data", f"{problem} Set `start` under `data`, or leave that row out.")
        return float(times[0] - self._usual_gap)

    def _future(self, start: float, times: Floats, count: int) -> Floats:
        """Rows that fall on one day of their months stay on it, although months differ in length."""
        steps, clock = np.arange(1, count + 1), self.timing.clock
        if np.isinf(times[-1]):
            raise SpecError("data", "nothing comes after a row at the time `inf`, so there is nothing to forecast.")
        if len(times := _distinct(times)) == 1:
            return times[0] + (times[0] - start or self._usual_gap) * steps
        if clock and not clock.day_of_month:
            days = clock.days(times).round(6)
            if (monthly := clock.counting("month", days[0], days)).day_of_month:
                months = monthly.times(days)
                return clock.times(monthly.days(months[-1] + np.quantile(np.diff(months), 0.5, method="lower") * steps))
        return times[-1] + np.median(np.diff(times)) * steps

    def rows_of(self, unit: int) -> UnitRows:
        times = self.timing.times[self.timing.rows[unit]]
        if np.isinf(times[-1]):
            raise SpecError("data", "a row at the time `inf` cannot go with delays, windows, walks or weekdays.")
        future = self._future(start := self._start(unit, times), times, self.ahead + 1)
        return UnitRows(self.timing, unit, start, np.append(times, future[:-1]), float(future[-1]))

    def closes(self, window: str) -> NDArray[np.bool_]:
        """For each row, whether a window of one of the clocks ends there."""
        clock = self.clocks[window]
        assert isinstance(clock, Windows)
        return np.concatenate([clock.closes(self.rows_of(unit)) for unit in range(len(self.grids))])

    def completed(self) -> "Schedule":
        """For a nowcast: every count as it will stand when all has been reported."""
        return replace(self, clocks={**self.clocks, AGE: Age(complete=True)}) if AGE in self.clocks else self

    def _grid(self, unit: int, times: Floats) -> Grid:
        start = self._start(unit, times)
        if self.ahead:
            times = np.append(times, self._future(start, times, self.ahead))
        own = [self.timing.course(name, unit).times for name in self.timing.covariates if self.slopes]
        own += [clock.moments(self.rows_of(unit)) for clock in self.clocks.values()]
        own += [multiples(start, period, times) for period in self.periods]
        edges, cuts = np.append(start, times), np.unique(np.concatenate([np.array(self.breaks, float), *own]))
        cuts = cuts[(cuts > start) & (cuts < times[-1]) & (np.diff(cuts, prepend=-np.inf) > self.slack(cuts))]
        after = np.searchsorted(edges, cuts)
        room = np.minimum(edges[after] - cuts, cuts - edges[after - 1])
        cuts = cuts[room > self.slack(cuts)]
        order = np.argsort(ends := np.append(times, cuts), kind="stable")
        rows = np.append(np.arange(len(times)), np.searchsorted(times, cuts))[order]
        edges, spans = np.append(start, ends[order]), gaps_between(ends[order], start)
        finite = np.where(np.isfinite(spans), spans, 0.0)  # the way to a steady state is one step
        counts = np.ceil(finite / (self.max_dt or np.inf) * (1 - _ROUNDING)).clip(1)
        if counts.sum() * len(self.timing.first_rows[1:]) > _MOST_POINTS:
            raise SpecError("model.max_dt", f"this makes more than the limit of {_MOST_POINTS:,} steps. Raise it.")
        piece = np.repeat(np.arange(len(spans)), counts.astype(int))
        lengths, within = (spans / counts)[piece], np.arange(len(piece)) - (counts.cumsum() - counts)[piece]
        return Grid(start, times, np.bincount(rows[piece]), edges[piece] + within * (finite / counts)[piece], lengths)

    @cached_property
    def grids(self) -> list[Grid]:
        return [self._grid(unit, self.timing.times[rows]) for unit, rows in enumerate(self.timing.rows)]

    @cached_property
    def first_points(self) -> Integers:
        """Of each row, and then the number of all points."""
        return np.append(0, np.concatenate([grid.counts for grid in self.grids]).cumsum())

    @cached_property
    def gaps(self) -> Floats:
        """From the row before each row, or from the start."""
        return np.concatenate([gaps_between(grid.times, grid.start) for grid in self.grids])

    @cached_property
    def covered(self) -> Floats:
        """As `gaps`, but a replicate has that of the first row at its time."""
        return np.concatenate([grid.covered for grid in self.grids])

    def _values(self, name: str, where: str) -> Iterator[Any]:
        for unit, grid in enumerate(self.grids):
            times = {"unit": np.array([grid.start]), "row": grid.times, "point": grid.points}[where]
            if name in ("time", "times", "start"):
                yield times
            elif name == "dt":
                yield {"unit": grid.lengths[:1], "row": grid.covered}.get(where, grid.lengths)
            elif name in self.clocks:
                yield self.clocks[name].reading(self.rows_of(unit), times, at_rows=where == "row")
            elif name.endswith((CELL, SIDE)):
                yield self._marks(name, unit, where, len(times))
            elif name not in self.timing.covariates:
                yield self.timing.course(name.removesuffix(SLOPE), unit).slope(times)
            else:
                course = self.timing.course(name, unit)
                yield course.at(times) if where == "point" else course.at_rows(times)

    def _marks(self, name: str, unit: int, where: str, count: int) -> Floats:
        """Only steps use an event's cells, and only rows their sides. Both are 0 elsewhere, and in a forecast."""
        rows, future = self.timing.rows[unit], np.zeros(self.ahead)
        if name.endswith(SIDE) and where == "row":
            return np.append(self.timing.censoring[name.removesuffix(SIDE)][rows], future)
        if name.endswith(CELL) and where == "point":
            cells = np.concatenate([[0.0], self.timing.event_columns[name.removesuffix(CELL)][rows], future])
            return np.repeat(np.nan_to_num(cells[:-1]), self.grids[unit].counts)
        return np.zeros(count)

    def values(self, name: str, where: str) -> Floats:
        """An argument at each `unit`'s start, at each `row`, or at each `point`."""
        return np.concatenate(list(self._values(name, where)))

    def _times_needing(self, name: str, unit: int) -> Floats:
        times = self.grids[unit].times
        if name not in self.needed:
            return times
        return times[np.append(self.needed[name][self.timing.rows[unit]], np.ones(self.ahead, bool))]

    def rows_without(self, name: str) -> NDArray[np.bool_]:
        """Those for which a covariate is not given: its cell is missing, or its own times do not reach so far."""
        lacking = []
        for unit, grid in enumerate(self.grids):
            times, known = grid.times, self.timing.course(name, unit).times
            if not len(known):
                lacking.append(np.zeros(len(times), bool))
            elif self.timing.own:
                lacking.append(~np.isin(times, known))
            else:
                lacking.append(np.abs(times - times.clip(known[0], known[-1])) > self.slack(times))
        return np.concatenate(lacking)

    def _require_settling(self, name: str, unit: int) -> None:
        course = self.timing.course(name, unit)
        since = course.values[max(0, np.isfinite(course.times).sum() - 1) :]
        if name in (self.moving or ()) and np.isinf(course.times).any() and not course.backward and np.ptp(since):
            problem = f"{name}{self._of(unit)} changes at the time `inf`, which the state never reaches."
            raise SpecError("covariates", f"{problem} Set `between: backward`, or give each value a unit of its own.")

    def require_covariates(self) -> None:
        for name in self.timing.covariates:
            early = name in (self.moving or ()) and not self.timing.own
            for unit, grid in enumerate(self.grids):
                known = self.timing.course(name, unit).times
                self._require_settling(name, unit)
                if not len(times := self._times_needing(name, unit)) or np.isinf(times[0]):
                    continue
                # On the way to a steady state, a covariate keeps its last value.
                first, last = grid.start if early else times[0], _distinct(times)[-1]
                rows = "the rows" if len(times) == len(grid.times) else "the observations that use it"
                if len(known) and self.timing.course(name, unit).begins > first + self.slack(first):
                    need = f"the state starts at {first:g}" if first < times[0] else f"{rows} begin at {first:g}"
                    other = ", or set a later `start` under `data`" * bool(known[0] <= grid.times[0])
                    problem = f"{name}{self._of(unit)} begins at time {known[0]:g}, but {need}{self._as_typed(first)}."
                    raise SpecError("covariates", f"{problem} Give it a value that early{other}.")
                if len(known) and known[-1] < last - self.slack(last):
                    need = "the forecast runs" if self.ahead else f"{rows} run"
                    problem = f"{name}{self._of(unit)} ends at time {known[-1]:g}, but {need} to {last:g}"
                    remedy = "Give it a value that late" + ", in a file of its own" * bool(
                        self.ahead and self.timing.own
                    )
                    other = "forecast fewer steps" if self.ahead else "fit fewer rows"
                    raise SpecError("covariates", f"{problem}{self._as_typed(last)}. {remedy}, or {other}.")

    def _as_typed(self, time: float) -> str:
        rows = np.flatnonzero(self.timing.times == time)
        typed = self.timing.texts[rows[0]] if self.timing.texts and len(rows) else ""
        if not typed and self.timing.clock:
            typed = self.timing.clock.text_of(time)
        return f" ({typed})" if typed and typed != f"{time:g}" else ""

    def name_row(self, row: int) -> str:
        """For a message: its time as it was typed, and its unit."""
        unit = int(np.searchsorted(self.timing.first_rows, row, side="right")) - 1
        return f"{self.timing.texts[row] if self.timing.texts else f'{self.timing.times[row]:g}'}{self._of(unit)}"

    def doubts_of_start(self) -> Iterator[str]:
        """The default of one first step before the first row suits even rows, and seldom a time since a dose."""
        timing = self.timing
        if timing.start is not None or not timing.texts or "dt" not in (self.moving or ()):
            return
        starts, firsts = self.values("start", "unit"), timing.times[timing.first_rows[:-1]]
        leads, slack = firsts - starts, self.slack(firsts).max()
        # Units that join a calendar at different times are meant to start apart.
        from_zero = to_number(timing.texts[0]) == firsts[0] and abs(starts.min()) <= leads.max()
        rule = "Without `start`, the initial state is put one first step before the first row"
        if np.ptp(starts) > slack and (from_zero or leads.max() > ALIKE * leads.min()):
            each = listed([f"{unit} at {start:g}" for unit, start in zip(timing.units, starts, strict=True)], 5)
            remedy = "If they share one, such as 0, set it as `start` under `data`."
            yield f"{rule}, so the units start at different times: {each}. {remedy}"
        elif from_zero and starts[0] < -slack < slack < firsts[0] and leads[0] * ALIKE < self.gaps.max():
            yield f"{rule}, which is at time {starts[0]:g}. If it belongs at 0, set `start: 0` under `data`."

    def require_equal_steps(self) -> None:
        """For a model that cannot know how long a step is."""
        lengths = np.concatenate([grid.lengths[grid.lengths > 0] for grid in self.grids])
        if len(lengths) and np.ptp(lengths) > TIME_SLACK * lengths.max():
            raise SpecError(
                "model",
                f"the steps are from {lengths.min():g} to {lengths.max():g} long, but the model is not told so. Let it "
                "take the argument `dt`, or check the times, `start` and `max_dt`.",
            )

    def describe(self) -> Iterator[str]:
        """What the model is told, in lines for a person."""
        first, last = self.timing.times.min(), self.timing.times.max()
        counted = "" if self.timing.texts else ", counting the rows"
        yield f"times from {first:g}{self._as_typed(first)} to {last:g}{self._as_typed(last)}{counted}"
        if self.moving is not None:
            starts, lengths = self.values("start", "unit"), self.values("dt", "point")
            lengths = lengths[lengths > 0]
            steps = f", and takes {len(lengths):,} steps of {span(lengths)}" if len(lengths) else ""
            yield f"the state starts at {span(starts)}{steps}"
        for name in self.timing.covariates:
            yield f"covariate {name}: {span(self.values(name, 'row'))} at the rows"

    def extended(self, rows: int) -> "Schedule":
        schedule = replace(self, ahead=rows)
        schedule.require_covariates()
        return schedule

    def as_json(self) -> dict[str, Any]:
        return self.timing.from_time(min(grid.start for grid in self.grids)).as_json()


def bare_schedule(table: Table) -> Schedule:
    """The rows and the start, for what must know them before the model is defined."""
    table.require_known_times()
    return Schedule(timing_of(table.oldest_first(), (), repeats=True), frozenset({"start"}))


def _require_use_of_covariates(table: Table, asked: Collection[str], arguments: Collection[str]) -> None:
    if not (given := table.covariates):
        return
    unused = [name for name in given.columns if name not in asked]
    if len(unused) == len(given.columns) or (unused and given.chosen):
        problem = f"no function of the model takes {listed(unused)}. An argument gets the column of the same name."
        raise SpecError("covariates", f"{problem} {suggest(unused[0], arguments) if arguments else ''}".strip())


def read_schedule(
    table: Table,
    asked: Collection[str],
    *,
    stepwise: bool,
    moving: Collection[str] | None = None,
    arguments: Collection[str] = (),
    needed: Callable[[Series], RowsNeeding] | None = None,
    **cutting: Any,
) -> tuple[Series, Schedule | None]:
    """The data, with a schedule unless the model takes no times and the data are a plain series.

    `asked` and `moving` are the Schedule's, and `cutting` has its `max_dt`, `breaks` and `slopes`. `stepwise` says
    that the model moves from row to row, and `arguments` are the names among which to look for a slip. `needed` gives
    the Schedule's. By default a covariate that does not move the state is needed on every row that has an observation.
    """
    asked = frozenset(asked)
    steering = frozenset(asked if moving is None else moving) if stepwise else None
    told = not {"dt", "times"}.isdisjoint(asked if steering is None else steering)
    has_replicates = table.replicates or bool(table.timing and table.timing.is_replicate.any())
    checks_steps = not (told or cutting.get("max_dt") or (stepwise and has_replicates))
    _require_use_of_covariates(table, asked, arguments)
    dated_covariates = table.covariates and table.covariates.table and table.covariates.table.time_names
    if not (checks_steps and asked.isdisjoint(TIME_ARGUMENTS)) or dated_covariates:
        table.require_known_times()
    hint = f" A Python model that takes `{'dt' if stepwise else 'times'}` accepts uneven times."
    if asked or not checks_steps:
        table = table.oldest_first()
    series = table.series(missing=True, even=stepwise, steps=checks_steps, hint=hint)
    if checks_steps and not (asked or table.units or table.timing or (stepwise and table.start is not None)):
        return series, None
    timing = timing_of(table, {name.removesuffix(SLOPE) for name in asked} | asked, repeats=not stepwise)
    observed = ~np.isnan(series.values).all(axis=1)
    rows = needed(series) if needed else dict.fromkeys(timing.covariates if stepwise else (), observed)
    rows = {name: own for name, own in rows.items() if name not in (steering or ())}
    schedule = Schedule(timing, asked, steering, needed=rows, **cutting)
    schedule.require_covariates()
    table.warnings.extend(schedule.doubts_of_start())
    if stepwise and not told:
        schedule.require_equal_steps()
    return series._replace(times=timing.texts), schedule
