"""Putting a network's windows on the data's rows, and refusing those that cannot be counted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import SpecError
from abcsmc.models.clocks import AGE, ROUNDING, Windows
from abcsmc.models.reactions.network import Network, Observation
from abcsmc.models.schedule import Schedule
from abcsmc.models.windows import length_in_words
from abcsmc.tables.table import Table

_FAR = 1.5  # the factor by which a first window may differ from the others, unremarked


def _starts(schedule: Schedule) -> Floats:
    """For each row, that of its unit."""
    return np.repeat(schedule.values("start", "unit"), np.diff(schedule.timing.first_rows))


def _time_in_words(schedule: Schedule, time: float) -> str:
    return schedule.timing.clock.text_of(time) if schedule.timing.clock else f"{time:g}"


def _require_room(key: str, length: float, schedule: Schedule, has_value: np.ndarray, remedy: str) -> None:
    """`remedy` is for windows that overlap."""
    times, window = schedule.timing.times, length_in_words(schedule, length)
    if (early := has_value & (times - _starts(schedule) < length * (1 - ROUNDING))).any():
        row = int(early.argmax())
        problem = f"the value at {schedule.name_row(row)} covers {window}, which reaches back before the state starts."
        begins = _time_in_words(schedule, times[row] - length)
        raise SpecError(key, f"{problem} Set `start` under `data` to {begins}, or earlier.")
    for rows in schedule.timing.rows:
        own = rows.start + np.flatnonzero(has_value[rows])
        if (close := ((gaps := np.diff(times[own])) > 0) & (gaps < length * (1 - ROUNDING))).any():
            one, other = (schedule.name_row(int(row)) for row in own[close.argmax() :][:2])
            problem = f"the values at {one} and {other} each cover {window}, so their windows overlap"
            raise SpecError(key, f"{problem} and would count the same events twice. {remedy}")


def _require_whole_steps(key: str, step: float, schedule: Schedule, rows: np.ndarray, lengths: Floats) -> None:
    """What is delayed is known only for whole steps."""
    for subject, times in (("lies", schedule.timing.times - _starts(schedule)), ("covers", lengths)):
        if (odd := rows & (np.abs(times / step - np.rint(times / step)) > 1e3 * ROUNDING)).any():
            row = int(odd.argmax())
            found = f"{subject} {length_in_words(schedule, times[row])}{' after the start' * (subject == 'lies')}"
            problem = f"a delay counts in whole steps of {step:g}, but the row at {schedule.name_row(row)} {found}."
            raise SpecError(key, f"{problem} Set a `delay_step` that fits the rows, or move `start` under `data`.")


def _doubts_of_first(seen: Observation, schedule: Schedule, has_value: np.ndarray) -> Iterator[str]:
    """With `over: last`, no earlier value says where the first count begins."""
    lengths = schedule.values(seen.window, "row")
    for rows in schedule.timing.rows:
        first, *later = (rows.start + np.flatnonzero(has_value[rows])).tolist() or [0]
        if later and not lengths[later].min() / _FAR < lengths[first] < lengths[later].max() * _FAR:
            usual = float(np.quantile(lengths[later], 0.5, method="lower"))
            begins = _time_in_words(schedule, schedule.timing.times[first] - usual)
            advice = f"set `over: {usual:g}`" + f" and `start: {begins}`" * bool(lengths[first] < usual)
            yield (
                f"`{seen.column}` at {schedule.name_row(first)} is compared with the count since the start, which "
                f"covers {length_in_words(schedule, lengths[first])}. Its other counts usually cover "
                f"{length_in_words(schedule, usual)}. If this one does too, {advice}."
            )
            return


def _doubts_of_outputs(network: Network, schedule: Schedule) -> Iterator[str]:
    """A start long before the rows would put a spike on the first, and in any sum or maximum."""
    firsts, names = (
        schedule.timing.first_rows[:-1],
        [each.column for each in network.counting_outputs if not each.window],
    )
    later = np.delete(schedule.covered, firsts)
    if names and len(later) and (first := schedule.covered[firsts].max()) > _FAR * later.max():
        long_form = f"{{value: ..., over: {later.min():g}}}"
        yield (
            f"On the first row, the output `{names[0]}` counts from `start`, over {length_in_words(schedule, first)}. "
            f"To make it like the other rows, write it as {long_form}."
        )


def _check_outputs(network: Network, schedule: Schedule) -> None:
    every_row = np.ones(len(schedule.covered), bool)
    for output in network.counting_outputs:
        key, lengths = f"model.outputs.{output.column}", schedule.values(output.window or "dt", "row")
        if output.window:
            _require_room(
                f"{key}.over", lengths[0], schedule, every_row, "Make it no longer than the gaps between rows."
            )
        if output.is_delayed:
            _require_whole_steps(key, network.delay_step, schedule, every_row, lengths)


def with_clocks(network: Network, schedule: Schedule, outcome: Mapping[str, Floats], table: Table) -> Schedule:
    """The schedule with the network's clocks, whose windows now know the rows that have values."""
    table.warnings.extend(_doubts_of_outputs(network, schedule))
    if not (network.clocks or network.tallies):
        return schedule
    if np.isinf(schedule.timing.times).any():
        raise SpecError("data", "a row at the time `inf` cannot go with delays, windows, weekdays or walks.")
    clocks, has_value = dict(network.clocks), {column: ~np.isnan(values) for column, values in outcome.items()}
    for seen in (seen for seen in network.observations if seen.window):
        windows = clocks[seen.window]
        assert isinstance(windows, Windows)
        clocks[seen.window] = replace(windows, seen=has_value[seen.column])
        if windows.length:
            remedy = "Keep only values that lie that far apart, or set `over: last`."
            _require_room(f"model.observe.{seen.column}.over", windows.length, schedule, has_value[seen.column], remedy)
    schedule = replace(schedule, clocks=clocks)
    for seen in network.counting:
        lengths = schedule.values(seen.window or "dt", "row")
        if seen.is_delayed:
            key = f"model.observe.{seen.column}"
            _require_whole_steps(key, network.delay_step, schedule, has_value[seen.column], lengths)
        if seen.window:
            table.warnings.extend(_doubts_of_first(seen, schedule, has_value[seen.column]))
    _check_outputs(network, schedule)
    if AGE in clocks:
        last = _time_in_words(schedule, schedule.timing.times.max())
        table.tell(f"`incomplete` takes the counts as they stood at {last}, the data's last row.")
    return schedule
