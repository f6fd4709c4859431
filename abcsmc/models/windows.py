"""What a count covers. It is the time since the row before, which is not always what the data mean by it."""

from collections.abc import Iterator, Mapping

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.models.schedule import ALIKE, Schedule, span
from abcsmc.text import listed

_LONGER = 1.5  # a row that is left out doubles a gap, and a visit that is a day late does not
_MOST = 0.75


def _is_alike(lengths: Floats, usual: float) -> np.ndarray:
    return (lengths * ALIKE >= usual) & (lengths <= usual * ALIKE)


def _usual(lengths: Floats) -> float:
    return float(np.quantile(lengths, 0.5, method="lower"))


class _Counts:
    """The values of one column."""

    def __init__(self, schedule: Schedule, values: Floats) -> None:
        self.schedule, self.gaps, self.values = schedule, schedule.gaps, values
        self.seen = ~np.isnan(values)
        self.first = np.isin(np.arange(len(values)), schedule.timing.first_rows)
        self.after_missing = self.seen & ~np.roll(self.seen, 1) & ~self.first

    def skips_regularly(self) -> bool:
        """As weekly totals do among daily rows, and counts that are never made at weekends. Lost rows do not."""
        times, skips = self.schedule.timing.times, self.after_missing
        if skips.any() and skips.sum() >= _MOST * (self.seen & ~self.first).sum():
            return True
        spacings = np.concatenate([np.diff(times[rows][skips[rows]]) for rows in self.schedule.timing.rows])
        return len(spacings) > 1 and _is_alike(spacings, _usual(spacings)).mean() >= _MOST

    def odd_rows(self) -> Iterator[tuple[int, float]]:
        """Each row that covers another time than the other counts of its unit do, with that usual time."""
        for rows in self.schedule.timing.rows:
            own: Integers = rows.start + np.flatnonzero(self.seen[rows])
            if not len(later := self.gaps[own[~self.first[own]]]):
                continue
            gaps, first, usual = self.gaps[own], self.first[own], _usual(later)
            if _is_alike(later, usual).mean() >= 0.5:
                # A short gap is cut short by `start`, or by a row that only another column uses.
                odd = (gaps >= _LONGER * usual) | ((gaps * ALIKE < usual) & (first | self.after_missing[own]))
            else:
                odd = first & ((gaps > 2 * later.max()) | (gaps == 0))
            odd &= (gaps > 0) | (self.values[own] != 0)
            yield from ((int(row), usual) for row in own[odd])


def _doubts(column: str, counts: _Counts, to_total: str) -> Iterator[str]:
    schedule, gaps = counts.schedule, counts.gaps
    if counts.skips_regularly():
        row = int(counts.after_missing.argmax())
        yield (
            f"`{column}` is missing on rows between its values, but each value is compared with the count since the "
            f"row before: over {gaps[row]:g} at {schedule.name_row(row)}. If it is the total since its last value, "
            f"{to_total}."
        )
        return
    odd = list(counts.odd_rows())
    # Without `start`, the first count only repeats the gap that follows it.
    firsts = [each for each in odd if counts.first[each[0]] and schedule.timing.start is not None]
    later = [each for each in odd if not counts.first[each[0]]]
    long, short = ([each for each in later if (gaps[each[0]] > each[1]) == longer] for longer in (True, False))
    for found, advice in (
        ([each for each in firsts if gaps[each[0]] > each[1]], "add a row of NA {usual:g} before it"),
        ([each for each in firsts if gaps[each[0]] < each[1]], "set `start` under `data` {usual:g} before it"),
        (long, "add a row of NA {usual:g} before it, which makes the time between a lost observation"),
        (short, to_total),
    ):
        if found:
            (row, usual), others = found[0], [schedule.name_row(row) for row, _ in found[1:]]
            since = "`start`" if counts.first[row] else "the row before"
            yield (
                f"`{column}` at {schedule.name_row(row)} is compared with the count since {since}, which covers "
                f"{gaps[row]:g} where the usual time is {usual:g}. If it was counted over {usual:g}, "
                f"{advice.replace('{usual:g}', f'{usual:g}')}."
                + f" The same goes for {listed(others, 3)}."
                * bool(others)
            )


def doubts_of_counts(schedule: Schedule, columns: Mapping[str, Floats], to_total: str) -> Iterator[str]:
    """`to_total` says how this kind of model keeps a total over several rows."""
    alike: dict[bytes, list[str]] = {}
    for name, values in columns.items():
        alike.setdefault(np.isnan(values).tobytes(), []).append(name)
    for first, *others in alike.values():
        for doubt in _doubts(first, _Counts(schedule, columns[first]), to_total):
            yield doubt + f" It holds for {listed([f'`{name}`' for name in others], 3)} too." * bool(others)


def describe_counts(schedule: Schedule, columns: Mapping[str, Floats]) -> Iterator[str]:
    unit = schedule.timing.clock.unit if schedule.timing.clock else ""
    alike: dict[str, list[str]] = {}
    for name, values in columns.items():
        if len(gaps := schedule.gaps[~np.isnan(values)]):
            over = f"{span(gaps)} {unit}{'s' * (span(gaps) != '1')}" if unit else f"a time of {span(gaps)}"
            alike.setdefault(f"counted over {over}, on {len(gaps):,} row{'s' * (len(gaps) != 1)}.", []).append(name)
    yield from (f"{listed(names)}: {words}" for words, names in alike.items())
