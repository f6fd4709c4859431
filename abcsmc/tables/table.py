"""A table of data, and the checked numbers that models take from it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats
from abcsmc.errors import InputError, suggest
from abcsmc.tables.advice import advise_columns, columns_key
from abcsmc.tables.cells import MISSING, all_shown, is_number, reads_either_way, shown, to_number
from abcsmc.tables.columns import counts_up, likely_time, matching_names
from abcsmc.tables.doubts import Doubts
from abcsmc.tables.numbers import NUMBER_HINT, NumberReader
from abcsmc.tables.time.choice import TimeChoice
from abcsmc.tables.time.dates import is_time_name
from abcsmc.tables.time.order import RowOrder
from abcsmc.tables.time.periods import season_years
from abcsmc.tables.time.reader import TimeReader
from abcsmc.tables.time.timeline import Timeline
from abcsmc.tables.time.timing import Timing

_MOST_NOTES = 20


class Series(NamedTuple):
    """Value columns, as rows by columns, with the time of each row as it was written."""

    names: tuple[str, ...]
    values: Floats
    times: tuple[str, ...] | None


class Covariates(NamedTuple):
    table: "Table | None"
    """None for columns of the data's own."""
    columns: Mapping[str, str]
    """By the name of the argument that gets each."""
    between: str
    chosen: bool


@dataclass(frozen=True)
class Table:
    """Columns of cells as text. `load_table` builds it. Rows count from 0."""

    source: str
    names: tuple[str, ...]
    named: bool
    chosen: bool
    notes: tuple[str, ...]
    # The rest is for the reader: every column (chosen or not), and how to read and locate its cells.
    _cells: Mapping[str, Sequence[str]] = field(repr=False)
    _positions: Sequence[int] = field(repr=False)
    _unit: str = "line"
    _times: tuple[str, ...] = ()
    _labels: tuple[str, ...] = ()
    _decimal: str | None = "."
    _likely_decimal: str | None = "."
    _unproven_separator: str | None = None
    """The separator of a file in which no number settles the decimal mark."""
    _may_guess_time: bool = False
    _date_format: str | None = None
    calendar: str | None = None
    _missing: frozenset[str] = MISSING
    _empty_line: int | None = None
    _first_rows: Sequence[int] = ()
    _sources: Sequence[str] = ()
    """Each row's file, where there are several."""
    _lines: Mapping[tuple[str, str, int], int] = field(default_factory=dict, repr=False)
    """By file, column and a row's position, the line of a cell that a long table had on a line of its own."""
    increases: tuple[str, ...] = ()
    """The columns that were running totals in the file."""
    units: tuple[str, ...] = ()
    """A panel's labels. Its rows are grouped by them."""
    unit_column: str | None = None
    start: float | str | None = None
    time_unit: str | None = None
    replicates: bool = False
    """Whether rows at one time are further observations of the same state."""
    reaches_steady_state: bool = False
    """Whether the model that reads it can take a row at the time `inf`."""
    covariates: Covariates | None = None
    timing: Timing | None = None
    """For data that a model has read before: it stands in for the times, the start and the covariates."""
    warnings: list[str] = field(default_factory=list, compare=False)
    """Doubts about the data. They depend on what the model takes from the table, so read them after that."""
    what_was_read: list[str] = field(default_factory=list, compare=False)
    """What was decided about the data, which `run` and `check` print and a result keeps. `tell` adds a line."""

    def __len__(self) -> int:
        return len(self._positions)

    @classmethod
    def stacked(cls, tables: Sequence["Table"], column: str, labels: Sequence[str]) -> "Table":
        """The columns that all have, and a new one with each table's label."""
        first = tables[0]
        shared = [name for name in first._cells if all(name in table._cells for table in tables)]
        for table in tables:
            if len(table._cells) == 1 or not table._times:
                table._refuse_empty_line()
        if len({table._likely_decimal for table in tables} - {None}) > 1:
            for table, name in product(tables, shared):
                doubtful = np.array(list(map(reads_either_way, table._cells[name])))
                table._refuse(name, doubtful, "is in doubt, as the files' decimal marks differ. Save all in one way.")
        skipped = [f"{table.source}: {note}" for table in tables[1:] for note in table.notes if "Skipped line" in note]
        cells = {name: [cell for table in tables for cell in table._cells[name]] for name in shared}
        return replace(
            first,
            source=f"{first.source} and {len(tables) - 1:,} more" if len(tables) > 1 else first.source,
            notes=(*first.notes, *skipped[:_MOST_NOTES]),
            warnings=[warning for table in tables for warning in table.warnings],
            what_was_read=list(dict.fromkeys(line for table in tables for line in table.what_was_read)),
            _cells=cells
            | {column: [label for table, label in zip(tables, labels, strict=True) for _ in table._positions]},
            _positions=[position for table in tables for position in table._positions],
            _sources=[table.source for table in tables for _ in table._positions],
            _lines={key: line for table in tables for key, line in table._lines.items()},
            _missing=frozenset().union(*(table._missing for table in tables)),
        )

    def with_rows(self, rows: Sequence[int]) -> "Table":
        """As one series. Its warnings are this table's."""
        cells = {name: [own[row] for row in rows] for name, own in self._cells.items()}
        positions = [self._positions[row] for row in rows]
        sources = [self._sources[row] for row in rows] if self._sources else []
        return replace(self, _cells=cells, _positions=positions, _sources=sources, _first_rows=(), units=())

    def oldest_first(self) -> "Table":
        """With each unit's rows sorted, if they have full dates and run newest first. Any other order is kept."""
        line, given = None, self.covariates and self.covariates.table
        with suppress(InputError):  # `series` and `timeline` name the fault
            line = self.order.choice.best if self._times else None
        if not line or not line.is_newest_first or (given and not given._times and len(given) == len(self)):
            return self
        self.tell(f"{self.source} runs newest first, so its rows were sorted by date.")
        return self.in_order_of_time()

    def in_order_of_time(self) -> "Table":
        """Only for a table that has times."""
        times = self.order.choice.best.values
        rows = [row for unit in self.unit_rows for row in unit.start + np.argsort(times[unit], kind="stable")]
        return replace(self.with_rows(rows), _first_rows=self._first_rows, units=self.units)

    def tell(self, line: str) -> "Table":
        """Add a line to what was read. Returns this table."""
        if line not in self.what_was_read:
            self.what_was_read.append(line)
        return self

    def tell_time(self, words: str) -> None:
        """The line on time comes first, and replaces an earlier one."""
        self.what_was_read[:] = [f"time: {words}", *(old for old in self.what_was_read if not old.startswith("time: "))]

    def require_known_times(self) -> None:
        """Rows are counted in place of times only where no column could be holding them."""
        spare = [name for name in self._cells if name not in (self.unit_column, *self._labels)]
        if self._may_guess_time and not self._times and len(spare) > 1:
            raise InputError(
                f"{self.source}: the model needs times, but none of {all_shown(spare)} was recognised as them. "
                "Name the column with `time` under `data`, or count the rows from 1 with `time: false`."
            )

    @property
    def unit_rows(self) -> list[slice]:
        """Data that are no panel count as one unit."""
        return [slice(*ends) for ends in pairwise(self._first_rows or (0, len(self)))]

    def _each_unit(self) -> list["Table"]:
        return [self.with_rows(range(len(self))[rows]) for rows in self.unit_rows] if self.units else [self]

    @property
    def from_files(self) -> bool:
        return bool(self._sources)

    @property
    def all_names(self) -> tuple[str, ...]:
        return tuple(self._cells)

    @property
    def given_names(self) -> tuple[str, ...]:
        """The columns that say of whom, when and under what conditions a row was observed."""
        own = self.covariates.columns.values() if self.covariates and not self.covariates.table else ()
        return tuple(dict.fromkeys(filter(None, (self.unit_column, *self._times, *own))))

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """As a model's arguments."""
        return tuple(self.timing.covariates if self.timing else self.covariates.columns if self.covariates else ())

    @property
    def time_names(self) -> tuple[str, ...]:
        """The columns that were taken for times."""
        return self._times

    @property
    def set_aside(self) -> tuple[str, ...]:
        """The columns that a series leaves out: times, labels, remarks and those that `columns` does not name."""
        values = self._value_names(None)
        return tuple(name for name in self._cells if name not in values)

    @property
    def summary_names(self) -> tuple[str, ...]:
        """The observations of a lone row, in which `days` is a summary like any other, but a date is not."""
        dates = [name for name in self._times if not is_number(self._cells[name][0])]
        return self.names if self.chosen else tuple(n for n in self.names if n not in (*self._labels, *dates))

    def column_advice(self, width: int) -> str:
        """A sentence that says how to give a series `width` columns, for a model that returns that many."""
        values = self._value_names(None)
        return advise_columns(self._cells, values, self._times, width, named=self.named, inline=self._is_inline)

    @property
    def _is_inline(self) -> bool:
        return self._unit in ("item", "")

    def file_of(self, row: int) -> str:
        return self._sources[row] if self._sources else self.source

    def place(self, row: int, column: str = "") -> str:
        """Where a row is, for a message: "counts.csv line 7" or "data item 3"."""
        source = self.file_of(row)
        position = self._lines.get((source, column, self._positions[row]), self._positions[row])
        return f"{source} {self._unit} {position}" if self._unit else source

    def find(self, *aliases: str) -> str | None:
        """The column named by the first alias that fits, ignoring case, spaces, hyphens and underscores."""
        for alias in aliases:
            matches = matching_names(alias, self.names)
            if len(matches) > 1:
                raise InputError(
                    f"{self.source}: the columns {all_shown(matches)} could each be {shown(alias)}. "
                    "Rename one, or choose with `columns` under `data`."
                )
            if matches:
                return matches[0]
        return None

    def typed(self, name: str) -> Sequence[str]:
        """A column's cells as they stand."""
        return self._cells[self._resolve(name)]

    def texts(self, name: str) -> list[str]:
        """A column's cells, with "" for a missing one."""
        return ["" if cell.casefold() in self._missing else cell for cell in self._cells[self._resolve(name)]]

    def numbers(self, name: str, *, missing: bool = False, whole: bool = False, minimum: float | None = None) -> Floats:
        """A column's finite numbers, with NaN for a missing one if `missing` allows it."""
        name = self._resolve(name)
        if len(self._cells) == 1:
            self._refuse_empty_line()
        values = self._parse(name)
        present = ~np.isnan(values)
        if not missing:
            self._refuse(name, ~present, "is a missing value, which this model cannot use. Fill it in.")
        self._refuse(name, np.isinf(values), f"is not finite. {NUMBER_HINT}")
        if whole:
            self._refuse(name, present & (values != np.floor(values)), "must be a whole number.")
            self._refuse(name, np.abs(values) > 2**53, "is too large for an exact whole number.")
        if minimum is not None:
            self._refuse(name, values < minimum, f"must be at least {minimum:g}.")
        self._doubts.of_markers(name, values)
        return values

    def series(
        self,
        *,
        width: int | None = None,
        missing: bool = False,
        whole: bool = False,
        minimum: float | None = None,
        even: bool = False,
        ordered: bool = True,
        steps: bool = True,
        hint: str = "",
    ) -> Series:
        """The value columns: `width` of them if given.

        Times that fall, repeat or skip are refused if `even`, and otherwise bring a warning if the rows are `ordered`.
        `hint` ends those messages. Without `steps`, the times are left for the caller to check.
        """
        guess = self._guess_time()
        if guess and even and width and not self.chosen and len(self._value_names(None)) == width + 1:
            timed = replace(self, _times=(guess,))
            return timed.series(width=width, missing=missing, whole=whole, minimum=minimum, even=True)
        names = self._value_names(width)
        self._tell_left_out(names)
        self._doubts.of_serial_numbers(names)
        if missing and not self._times:
            self._refuse_empty_line()
        columns = [self.numbers(name, missing=missing, whole=whole, minimum=minimum) for name in names]
        values = np.column_stack(columns)
        if np.isnan(values).all():
            raise InputError(f"{self.source}: every value of {all_shown(names)} is missing.")
        if not self._times:
            if guess and guess not in names and (even or ordered):
                replace(self, _times=(guess,))._tell_steps(names, hint)
            if self._unit == "line":
                self._doubts.of_last_row(values)
            return Series(names, values, None)
        # A row without a time is most often an unlabelled total.
        absent = np.array([not cell for cell in self.texts(self._times[0])])
        self._refuse(self._times[0], absent, "gives no time. Fill it in, or remove the row if it is a total.")
        if even or (ordered and not set(self._times) & set(names)):
            self.require_finite_times()
        if even and steps:
            lines = [unit.order.require_even_steps(self._without_time(names), hint) for unit in self._each_unit()]
            self.tell_time(f"{lines[0].title}. {lines[0].spacing} The model takes one step to each row.")
            return Series(names, values, tuple(self._cells[lines[0].column]))
        if steps and ordered and not set(self._times) & set(names):
            known = len(self.warnings)
            for unit in takewhile(lambda _: len(self.warnings) == known, self._each_unit()):
                unit._tell_steps(names, hint)
        elif not ordered:
            self._doubts.of_time_column(names)
        return Series(names, values, tuple(self._cells[self._times[0]]))

    @cached_property
    def order(self) -> RowOrder:
        """Only for a table that has times."""
        reader = TimeReader(
            self._times, self._cells, self.unit_rows, self._date_format, self.calendar, self._time_numbers, self._fault
        )
        return RowOrder(reader, TimeChoice(reader, *reader.read()), bool(self.units), self._warn)

    def _time_numbers(self, name: str) -> Floats:
        values = self._parse(name)
        is_negative = np.array([not re.match(r"[+\w∞]", cell) for cell in self._cells[name]])
        self._refuse(name, np.isinf(values) & is_negative, "cannot be a time. Only `inf` can, for a steady state.")
        self._refuse(name, np.isnan(values), "is a missing value, which this model cannot use. Fill it in.")
        return values

    def require_finite_times(self) -> None:
        problem = (
            "stands for a steady state, which only the data of reactions with `method: ode` can have. Here a time "
            "cannot be infinite, so give one by which that state is reached."
        )
        for name in () if self.reaches_steady_state else self._times:
            self._refuse(name, np.array([to_number(cell) == np.inf for cell in self._cells[name]]), problem)

    def timeline(self) -> Timeline | None:
        """Each row's time as a number, however uneven, or None if there is no time column. Doubts are raised here."""
        if not self._times:
            return None
        line = self.order.choice.best
        if line.refusal:
            raise line.refusal
        for doubt in line.doubts:
            self._warn(doubt)
        return line

    def _guess_time(self) -> str | None:
        """A column such as `onset_day`, which steps like a time but could be a value."""
        if self._times or not self._may_guess_time or len(self._cells) < 2:
            return None
        labels = (*self._labels, self.unit_column)
        return next((n for n, cells in self._cells.items() if n not in labels and likely_time(n, cells)), None)

    def _tell_steps(self, names: Sequence[str], hint: str) -> None:
        if line := self.order.doubt_steps(self._without_time(names), hint):
            self.tell_time(f"{line.title}. {line.spacing} The model gets the rows in this order, without their times.")
        elif self._unit == "line":
            self._doubts.of_last_row(np.column_stack([self._parse(name) for name in names]))

    def _without_time(self, names: Sequence[str]) -> str:
        if self._unit != "line":
            return "the data without their times"
        return f"`time: false` with `{columns_key(names, named=self.named)}` under `data`"

    @property
    def _doubts(self) -> Doubts:
        known = (self.source, self._cells, self._times, self.named, self.chosen, self._is_inline)
        return Doubts(*known, self.place, self._fault, self._warn)

    def _tell_left_out(self, names: Sequence[str]) -> None:
        used = (*names, *self._times, *self._labels)
        left_out = [name for name in self.names if name not in used and not self.chosen]
        for name in left_out:
            self._doubts.of_left_out(name, self.texts(name))
        if left_out:
            self.tell(f"Left out, for holding words or nothing: {all_shown(left_out, 8)}.")

    def _warn(self, message: object) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))

    def _resolve(self, name: str) -> str:
        found = name if name in self._cells else self.find(name)
        if found is None:
            raise InputError(f"{self.source} has no column {shown(name)}. {suggest(name, self.names)}")
        return found

    def _value_names(self, width: int | None) -> tuple[str, ...]:
        names = tuple(name for name in self.names if name not in (*self._times, *self._labels))
        if self.chosen and len(names) != width:
            names = tuple(n for n in self.names if n not in self._times or is_number(self._cells[n][0]))
        elif not self.chosen:
            names = tuple(name for name in names if not self._holds_remarks(name)) or names
        names = names or self.names
        if not self.chosen and is_time_name(names[0]) and len(self.names) == 1 and counts_up(self._cells[names[0]]):
            raise InputError(f"{self.source} has times in {shown(names[0])}, but no column of values.")
        if width is None or len(names) == width:
            return names
        raise InputError(
            f"{self.source}: the model needs {width} column{'s' * (width != 1)} of values, "
            f"but found {len(names)}: {all_shown(names)}. {self.column_advice(width)}"
        )

    def _holds_remarks(self, name: str) -> bool:
        """Whether a column is blank, names seasons, or has words and no number, not even a mistyped one."""
        cells = self.texts(name)
        if not any(cells):
            return not any(self._cells[name])
        if self._times and season_years(cells):
            return True
        return not any(is_number(cell) or re.match(r"\W*\d|#", cell) for cell in cells)

    def _parse(self, name: str) -> Floats:
        reader = NumberReader(
            cells=self._cells,
            missing=self._missing,
            decimal=self._decimal,
            likely_decimal=self._likely_decimal,
            unproven_separator=self._unproven_separator,
            times=self._times,
            may_lack_header=not self.named and self._unit == "line",
            fault=self._fault,
            warn=self._warn,
        )
        return reader.read(name)

    def _refuse_empty_line(self) -> None:
        if self._empty_line is not None:
            raise InputError(
                f"{self.source} line {self._empty_line} is blank, which may or may not be a missing "
                "observation. Write NA there if it is one, or remove the line."
            )

    def _refuse(self, name: str, wrong: NDArray[np.bool_], problem: str) -> None:
        if wrong.any():
            raise self._fault(name, int(np.argmax(wrong)), problem)

    def _fault(self, name: str, row: int, problem: str) -> InputError:
        cell = self._cells[name][row]
        column = f" in column {shown(name)}" if self.named else f" in {name}" * (len(self._cells) > 1)
        return InputError(f"{self.place(row, name)}: {shown(cell) if cell else 'the empty cell'}{column} {problem}")
