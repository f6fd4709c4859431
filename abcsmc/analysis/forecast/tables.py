"""A forecast's paths as columns: bands, single draws, and the totals by which scenarios are compared."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abcsmc.analysis.forecast.paths import Paths
from abcsmc.analysis.synthetic_tables import unused_name
from abcsmc.arrays import Floats
from abcsmc.spec.scenarios import BASELINE

LEVELS = {"q2.5": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q97.5": 0.975}
Columns = dict[str, np.ndarray]


def quantiles(draws: Floats, levels: Iterable[float]) -> Floats:
    """Over the first axis. They are values of the sample, so counts stay whole and an overflow stays in its tail."""
    ordered, sizes = np.sort(draws, axis=0), (~np.isnan(draws)).sum(axis=0)
    places = np.array([np.ceil(level * sizes - 1e-9) - 1 for level in levels]).clip(0).astype(int)
    return np.take_along_axis(ordered, places, axis=0)


def stacked(parts: Sequence[Mapping[str, Any]]) -> Columns:
    """One below another. A single value fills its part's rows, and a column that a part lacks is NaN."""
    sizes = [max(np.size(values) for values in part.values() if np.ndim(values)) for part in parts]
    return {
        name: np.concatenate(
            [np.broadcast_to(part.get(name, np.nan), size) for part, size in zip(parts, sizes, strict=True)]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _keys(paths: Paths) -> Columns:
    """Of each unit's steps in turn."""
    keys = {"unit": np.repeat(paths.units, len(paths.steps))} if paths.units else {}
    keys["step"] = np.tile(paths.steps, len(paths.units) or 1)
    if paths.times is not None:
        times = paths.times.ravel()
        keys["time"] = np.array(list(map(paths.clock.text_of, times))) if paths.clock else times
    return keys


def bands(paths: Paths) -> Columns:
    parts, keys = [], _keys(paths)
    for name, values in paths.values.items():
        exists = paths.exists(name).ravel()
        found = quantiles(values.reshape(len(values), -1), LEVELS.values())
        columns = keys | dict(zip(LEVELS, found, strict=True))
        parts.append({"quantity": name} | {title: column[exists] for title, column in columns.items()})
    return stacked(parts)


def bands_table(scenarios: Mapping[str, Paths]) -> Columns:
    return stacked([{"scenario": name} | bands(paths) for name, paths in scenarios.items()])


def draws_table(scenarios: Mapping[str, Paths]) -> Columns:
    parts = []
    for scenario, paths in scenarios.items():
        count, keys = len(paths.values[paths.columns[0]]), _keys(paths)
        part = {"scenario": scenario, "draw": np.repeat(np.arange(1, count + 1), len(keys["step"]))}
        part |= {title: np.tile(column, count) for title, column in keys.items()}
        for name, values in paths.values.items():
            part[unused_name(name, part)] = np.where(paths.exists(name), values, np.nan).ravel()
        parts.append(part)
    return stacked(parts)


def _total(paths: Paths, name: str) -> Floats:
    return paths.counted(name)[:, :, paths.steps > 0].sum(axis=(1, 2))


def totals(scenarios: Mapping[str, Paths]) -> list[dict[str, Any]]:
    """Of each flow over the steps ahead and all units, and its difference from the baseline's, draw by draw."""
    baseline, rows = scenarios[BASELINE], []
    levels = {title: LEVELS[title] for title in ("median", "q2.5", "q97.5")}
    for name in (name for name in baseline.values if name in baseline.flows and baseline.exists(name).any()):
        for scenario, paths in (pair for pair in scenarios.items() if name in pair[1].flows):
            total = _total(paths, name)
            with np.errstate(invalid="ignore"):
                difference = total - _total(baseline, name)
            row = {"quantity": name, "scenario": scenario}
            for prefix, draws in (("", total), ("difference_", difference)):
                found = quantiles(draws, levels.values()).tolist()
                row |= {prefix + title: value for title, value in zip(levels, found, strict=True)}
            paired = difference[np.isfinite(difference)]
            means = [float(np.mean(each)) if len(paired) else np.nan for each in (paired, paired < 0)]
            rows.append(row | {"difference_mean": means[0], "probability_lower": means[1]})
    return rows


def totals_table(scenarios: Mapping[str, Paths]) -> Columns:
    rows = totals(scenarios)
    return {title: np.array([row[title] for row in rows]) for title in (rows[0] if rows else ["quantity"])}
