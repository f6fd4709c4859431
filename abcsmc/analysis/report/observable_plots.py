"""The fit of a PEtab problem: each observable in each condition in which it was measured."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from abcsmc.analysis.report.bands import DATA_KEY, DOTS, bands_of, draw_bands, title_of
from abcsmc.analysis.report.replicates import Feature
from abcsmc.analysis.report.sheet import BLUE, LIGHT_BLUE, MID_BLUE, OBSERVABLE_FIGURE, Plot, Sheet, plain
from abcsmc.arrays import Floats, Integers
from abcsmc.results.format import Origin

_COURSES_ON_A_SHEET, _MOMENTS_ON_A_SHEET = 18, 50
_FEWEST_TIMES = 3  # of a course. Fewer are shown one by one
_LOG_RANGE = 300  # the ratio of the bands' ends, from which they need a log scale


class _Measured(NamedTuple):
    """Some rows of an observable in one condition."""

    feature: Feature
    condition: str
    rows: Integers
    times: Floats


def _measured(features: Sequence[Feature], origin: Origin) -> tuple[list[_Measured], list[_Measured]]:
    """The courses over time, and the single moments, such as those of a dose response and steady states."""
    times, ends, courses, moments = np.array(origin.timing["times"], float), origin.timing["first_rows"], [], []
    for feature in features:
        for condition, first, last in zip(origin.timing["units"], ends, ends[1:], strict=False):
            rows = first + np.flatnonzero(np.isfinite(feature.observed[first:last]))
            if len(np.unique(times[finite := rows[np.isfinite(times[rows])]])) >= _FEWEST_TIMES:
                courses.append(_Measured(feature, condition, finite, times[finite]))
                rows = np.setdiff1d(rows, finite)
            for time in np.unique(times[rows]):
                moments.append(_Measured(feature, condition, own := rows[times[rows] == time], times[own]))
    return courses, moments


def _pooled_bands(feature: Feature, replicates: Sequence[Integers]) -> Floats:
    return np.column_stack([bands_of(feature.simulated[:, rows].ravel()) for rows in replicates])


def _needs_log_scale(bands: Floats, observed: Floats) -> bool:
    low = min(bands.min(), observed.min())
    return bool(low > 0 and bands.max() > _LOG_RANGE * low)


def _courses(name: str, courses: Sequence[_Measured]) -> Sheet:
    sheet = Sheet(name, len(courses), height=1.7, key=DATA_KEY)
    for feature, condition, rows, times in courses:
        axes = sheet.panel(title_of(feature), f"time in {condition}", alarm=feature.misfits)
        at, firsts = np.unique(times, return_index=True)
        bands, observed = _pooled_bands(feature, np.split(rows, firsts[1:])), feature.observed[rows]
        draw_bands(axes, at, bands)
        axes.plot(times, observed, markersize=3.2 if len(rows) < 200 else 1.2, **DOTS)
        axes.set_yscale("log" if _needs_log_scale(bands, observed) else "linear")
    return sheet


def _moments(name: str, moments: Sequence[_Measured]) -> Sheet:
    """Of one observable, one below the other."""
    feature, at = moments[0].feature, np.arange(len(moments))
    sheet = Sheet(name, 1, columns=1, height=0.9 + 0.16 * len(moments), left=3.2, key=DATA_KEY)
    axes = sheet.panel(title_of(feature), alarm=feature.misfits)
    bands = _pooled_bands(feature, [each.rows for each in moments])
    for low, high, colour in ((0, 4, LIGHT_BLUE), (1, 3, MID_BLUE)):
        axes.barh(at, bands[high] - bands[low], 0.7, bands[low], color=colour, linewidth=0)
    axes.vlines(bands[2], at - 0.35, at + 0.35, color=BLUE, linewidth=0.9)
    observed = np.concatenate([feature.observed[each.rows] for each in moments])
    axes.plot(observed, np.repeat(at, [len(each.rows) for each in moments]), markersize=3.2, **DOTS)
    axes.use_sticky_edges = False
    axes.set_xscale("log" if _needs_log_scale(bands, observed) else "linear")
    axes.set_yticks(at, [f"{plain(each.condition, 38)} at {each.times[0]:g}" for each in moments])
    axes.set_ylim(len(moments) - 0.5, -0.5)
    return sheet


def observables(features: Sequence[Feature], origin: Origin, count: int) -> Iterator[Plot]:
    courses, moments = _measured(features, origin)
    parts: list[tuple[Any, Any]] = [
        (_courses, courses[i : i + _COURSES_ON_A_SHEET]) for i in range(0, len(courses), _COURSES_ON_A_SHEET)
    ]
    for feature in features:
        own = [each for each in moments if each.feature is feature]
        parts += [(_moments, own[i : i + _MOMENTS_ON_A_SHEET]) for i in range(0, len(own), _MOMENTS_ON_A_SHEET)]
    caption = (
        f"The measurements against {count:,} data sets simulated from the posterior, with their noise. About 95% of "
        "the points should be in the pale band. The bands are known only at the times of the measurements."
    )
    for number, (draw, part) in enumerate(parts, 1):
        title = "Each observable in each condition" + f" ({number} of {len(parts)})" * (len(parts) > 1)
        yield Plot(draw(f"{OBSERVABLE_FIGURE}_{number}", part), title, caption)
