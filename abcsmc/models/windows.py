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
        self.schedule, self.gaps, self.values = schedule, schedule.covered, values
        # The first row at each time stands for its replicates.
        leads = ~schedule.timing.is_replicate
        has_value = np.logical_or.reduceat(~np.isnan(values), np.flatnonzero(leads))[leads.cumsum() - 1]
        self.seen = has_value & leads
        self.first = np.isin(np.arange(len(values)), schedule.timing.first_rows)
        self.after_missing = self.seen & ~np.roll(has_value, 1) & ~self.first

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
            if self.schedule.timing.start is not None and first[0] and _is_alike(later, gaps[0]).mean() >= 0.5:
                usual = usual if _is_alike(gaps[:1], usual).all() else float(gaps[0])  # the first breaks a tie
            if _is_alike(later, usual).mean() >= 0.5:
                # A short gap is cut short by `start`, or by a row that only another column uses.
                odd = (gaps >= _LONGER * usual) | ((gaps * ALIKE < usual) & (first | self.after_missing[own]))
            else:
                odd = first & ((gaps > 2 * later.max()) | (gaps == 0))
            odd &= (gaps > 0) | (self.values[own] != 0)
            yield from ((int(row), usual) for row in own[odd])


def length_in_words(schedule: Schedule, lengths: Floats | float) -> str:
    text, clock = span(np.atleast_1d(lengths)), schedule.timing.clock
    return f"{text} {clock.unit}{'s' * (text != '1')}" if clock else f"a time of {text}"


def _doubts(column: str, counts: _Counts, to_total: str, to_cover: str) -> Iterator[str]:
    """One for each cause."""
    schedule, gaps, timing = counts.schedule, counts.gaps, counts.schedule.timing
    if counts.skips_regularly():
        row = int(counts.after_missing.argmax())
        yield (
            f"`{column}` is missing on rows between its values, but each value is compared only with the count since "
            f"the row before: at {schedule.name_row(row)}, that covers {length_in_words(schedule, gaps[row])}. "
            f"If it is the total since its last value, {to_total}."
        )
        return
    by_cause: dict[tuple[bool, bool], list[tuple[int, float]]] = {}
    for row, usual in counts.odd_rows():
        # Without `start`, the first count only repeats the gap that follows it.
        if timing.start is not None or not counts.first[row]:
            by_cause.setdefault((counts.first[row], gaps[row] > usual), []).append((row, usual))
    for (is_first, is_long), ((row, usual), *others) in by_cause.items():
        before = timing.times[row] - usual
        begins = timing.clock.text_of(before) if timing.clock else f"{before:g}"
        advice = f"add a row of NA at {begins}" if is_long else f"set `start` to {begins}" if is_first else to_total
        advice += f". Or {to_cover.format(f'{usual:g}')}" * bool(to_cover and is_long)
        yield (
            f"`{column}` at {schedule.name_row(row)} is compared with the count since "
            f"{'`start`' if is_first else 'the row before'}, which covers {length_in_words(schedule, gaps[row])}. "
            f"Its other counts usually cover {length_in_words(schedule, usual)}. If this one does too, {advice}."
            + f" The same goes for {listed([schedule.name_row(row) for row, _ in others], 3)}."
            * bool(others)
        )


def doubts_of_counts(
    schedule: Schedule, columns: Mapping[str, Floats], to_total: str, to_cover: str = ""
) -> Iterator[str]:
    """`to_total` says how this kind of model keeps a total over several rows, and `to_cover` one over a set time."""
    alike: dict[bytes, list[str]] = {}
    for name, values in columns.items():
        alike.setdefault(np.isnan(values).tobytes(), []).append(name)
    for first, *others in alike.values():
        for doubt in _doubts(first, _Counts(schedule, columns[first]), to_total, to_cover):
            yield doubt + f" It holds for {listed([f'`{name}`' for name in others], 3)} too." * bool(others)


def describe_counts(
    schedule: Schedule, columns: Mapping[str, Floats], windows: Mapping[str, str] | None = None
) -> Iterator[str]:
    """`windows` names the clock of each column that has one."""
    alike: dict[str, list[str]] = {}
    for name, values in columns.items():
        covered = schedule.values(windows[name], "row") if windows and name in windows else schedule.covered
        if len(gaps := covered[~np.isnan(values)]):
            over = length_in_words(schedule, gaps)
            alike.setdefault(f"counted over {over}, on {len(gaps):,} row{'s' * (len(gaps) != 1)}.", []).append(name)
    yield from (f"{listed(names)}: {words}" for words, names in alike.items())
