"""The weighted interval score (Bracher et al. 2021) and the coverage of quantile forecasts."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcsmc.analysis.forecast.hub import Quantiles, Subject, read_hub
from abcsmc.analysis.forecast.moments import moment_of
from abcsmc.analysis.forecast.observed import Observed, Series, read_observed
from abcsmc.arrays import Floats
from abcsmc.errors import InputError, suggest
from abcsmc.text import listed

_WEEKLY = re.compile(r"(?<![a-z])(wk|week|weekly)(?![a-z])", re.IGNORECASE)
_INTERVALS = {"coverage_50": (0.25, 0.75), "coverage_95": (0.025, 0.975)}


class Scores(NamedTuple):
    rows: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]


def weighted_interval_score(levels: Floats, values: Floats, observed: float) -> float:
    """For a median and central intervals, it is twice the mean quantile loss."""
    return float(np.mean(2 * ((observed <= values) - levels) * (values - observed)))


def _coverage(pairs: Sequence[tuple[Quantiles, float]], low: float, high: float) -> float | None:
    ends = [dict(zip(each.levels.round(6).tolist(), each.values, strict=True)) for each, _ in pairs]
    if not all(low in own for own in ends):
        return None
    return float(np.mean([own[low] <= seen <= own[high] for own, (_, seen) in zip(ends, pairs, strict=True)]))


def _period(subject: Subject) -> float:
    """The length of one horizon, or NaN."""
    start, horizon, end = map(moment_of, (subject.reference_date, subject.horizon, subject.target_end_date))
    return (end.number - start.number) / horizon.number if start and end and horizon and horizon.number else np.nan


def _rows_to_add(own: Sequence[Quantiles], series: Series, source: str) -> int | None:
    """For one model's forecasts of one series: how many rows of the data make up a period. None if that is in doubt."""
    by_origin: dict[str, list[Quantiles]] = {}
    for each in sorted(own, key=lambda each: each.end):
        by_origin.setdefault(each.subject.reference_date, []).append(each)
    spacings, periods = [], []
    for first, *between, last in (same for same in by_origin.values() if len(same) > 1):
        low, high, span = moment_of(first.subject.horizon), moment_of(last.subject.horizon), last.end[0] - first.end[0]
        spacings.append(span / (len(between) + 1))
        periods += [span / (high.number - low.number)] if low and high and low != high else []
    if spacings and max(spacings) < 0.6 * series.gap:
        raise InputError(
            f"the forecasts are {max(spacings):g} apart, but the values in {source} are {series.gap:g} apart, so they "
            "may count over different lengths of time. Forecast again with --per, or match rows singly with --per 1."
        )
    is_daily, ends = own[0].end.is_date and series.gap <= 1, np.unique([each.end.number for each in own])
    if not periods:
        periods = [period for each in own if (period := _period(each.subject)) > 0]
        # A forecast of a week may be dated any day near the week's start.
        if is_daily and _WEEKLY.search(own[0].subject.target) and all(3 < period < 14 for period in periods):
            periods = [7.0]
    if not periods and (np.diff(ends).min() > 1.5 * series.gap if len(ends) > 1 else is_daily):
        return None
    ratio = np.median(periods) / series.gap if periods else np.nan
    return round(ratio) if ratio > 1.5 else 1


def _paired(
    forecasts: Sequence[Quantiles], observed: Observed, per: int | None, notes: list[str], doubts: list[str]
) -> list[tuple[Quantiles, float]]:
    groups: dict[tuple[str, str, str], list[Quantiles]] = {}
    for each in forecasts:
        if each.end.is_date != observed.is_dated:
            kinds = ("plain numbers", "dates")[:: 1 if observed.is_dated else -1]
            raise InputError(f"the forecasts' times are {kinds[0]}, but those in {observed.source} are {kinds[1]}.")
        groups.setdefault((each.model, each.subject.target, each.subject.location), []).append(each)
    pairs = []
    for (_, target, location), own in groups.items():
        if series := observed.find(target, location):
            rows = per or (1 if target in observed.running_totals else _rows_to_add(own, series, observed.source))
            if rows is None:
                doubts.append(
                    "no horizon says how long a time each forecast covers, so each was scored against one row of "
                    f"{observed.source}. Say with --per how many rows to add up, as 7 does for weeks from days."
                )
            elif rows > 1 and not per:
                notes.append(f"A horizon spans {rows} rows of {observed.source}, so those were added up.")
            pairs += [(each, series.total(each.end.number, rows or 1)) for each in own]
    return [(each, seen) for each, seen in pairs if not np.isnan(seen)]


def _doubts_of_comparison(pairs: Sequence[tuple[Quantiles, float]]) -> list[str]:
    tasks: dict[str, set[tuple[Any, ...]]] = {}
    for each, _ in pairs:
        tasks.setdefault(each.model, set()).add(
            (each.subject.location, each.end, each.subject.horizon, len(each.levels))
        )
    first, *others = tasks
    if not (other := next((model for model in others if tasks[model] != tasks[first]), None)):
        return []
    return [
        f"{first} and {other} did not forecast the same locations, dates, horizons and levels, so their scores cannot "
        "be compared. Keep only the forecasts that both made."
    ]


def check_grouping(by: Sequence[str]) -> None:
    if unknown := [name for name in by if name not in Subject._fields]:
        raise InputError(f"--by: {unknown[0]!r} is no column of a hub file. {suggest(unknown[0], Subject._fields)}")


def scores_of(
    forecasts: Sequence[Quantiles], observed: Observed, by: Sequence[str] = (), per: int | None = None
) -> Scores:
    """One row for each model, and each value of the columns in `by`."""
    notes: list[str] = []
    doubts: list[str] = []
    if not (pairs := _paired(forecasts, observed, per, notes, doubts)):
        units = listed([unit for own in list(observed.series.values())[:1] for unit in own if unit])
        raise InputError(
            f"{observed.source} has no value for any forecast, such as {forecasts[0].subject}. Give data with the same "
            f"dates and locations{f', where it has {units}' * bool(units)}."
        )
    if skipped := len(forecasts) - len(pairs):
        notes.append(f"{skipped:,} of {len(forecasts):,} forecasts have no value in {observed.source}, and no score.")
    groups: dict[tuple[str, ...], list[tuple[Quantiles, float]]] = {}
    for each, seen in pairs:
        groups.setdefault((each.model, *(getattr(each.subject, name) for name in by)), []).append((each, seen))
    rows = []
    for key, own in groups.items():
        wis = float(np.mean([weighted_interval_score(each.levels, each.values, seen) for each, seen in own]))
        row: dict[str, Any] = dict(zip(("model", *by), key, strict=True)) | {"forecasts": len(own), "wis": wis}
        rows.append(row | {title: _coverage(own, *ends) for title, ends in _INTERVALS.items()})
    if len(targets := max(({each.subject.target for each, _ in own} for own in groups.values()), key=len)) > 1:
        notes.append(f"Each score is a mean over {listed(sorted(targets))}. Part them with --by target.")
    return Scores(rows, list(dict.fromkeys(notes)), [*dict.fromkeys(doubts), *_doubts_of_comparison(pairs)])


def score_files(
    paths: Sequence[Path],
    data: Path,
    *,
    by: Sequence[str] = (),
    target: str | None = None,
    column: str | None = None,
    per: int | None = None,
) -> Scores:
    check_grouping(by)
    notes: list[str] = []
    forecasts = [each for path in paths for each in read_hub(path, notes)]
    if twice := [key for key, count in Counter((each.model, each.subject) for each in forecasts).items() if count > 1]:
        raise InputError(f"{twice[0][0]}'s forecast {twice[0][1]} is in two files. Name each file after its model.")
    targets = {each.subject.target for each in forecasts}
    if target is not None and target not in targets:
        raise InputError(f"--target: there is no forecast of {target!r}. {suggest(target, sorted(targets))}")
    forecasts = [each for each in forecasts if target in (None, each.subject.target)]
    locations = {each.subject.location for each in forecasts}
    observed = read_observed(data, targets if target is None else [target], locations, column, notes)
    scores = scores_of(forecasts, observed, by, per)
    return scores._replace(notes=[*dict.fromkeys(notes), *scores.notes])
