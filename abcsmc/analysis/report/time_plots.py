"""Figures against time, unit by unit in a panel: the data among simulated ones, and the hidden states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report.bands import (
    BAND_KEY,
    DATA_KEY,
    DOTS,
    MOST_SERIES,
    bands_of,
    draw_bands,
    draw_boxes,
    misfits_first,
    title_of,
)
from abcsmc.analysis.report.replicates import MOST_SEPARATE_ROWS, Replicates
from abcsmc.analysis.report.sheet import ORANGE, Plot, Sheet, plain
from abcsmc.analysis.report.wording import first_few, percent
from abcsmc.arrays import Floats
from abcsmc.results.format import Origin, is_shown_state

_MOST_POINTS = 2000
_MOST_CELLS = 24  # of a panel's figure, which is then two pages long


class Stretch(NamedTuple):
    """One unit's rows, or all of them."""

    unit: str
    rows: slice
    texts: Sequence[str]
    times: Floats | None


def _stretches(origin: Origin, length: int) -> list[Stretch]:
    texts, timing = origin.labels.get("time", []), origin.timing
    if len(timing.get("times", ())) == length:
        times, ends = np.array(timing["times"]), timing["first_rows"]
        parts = zip(timing["units"] or [""], map(slice, ends, ends[1:]), strict=True)
        return [Stretch(unit, rows, texts[rows], times[rows]) for unit, rows in parts]
    return [Stretch("", slice(0, length), texts if len(texts) == length else [], None)]


def _as_numbers(texts: Sequence[str]) -> Floats | None:
    try:
        numbers = np.array(texts, float)
    except ValueError:
        return None
    return numbers if len(numbers) and np.isfinite(numbers).all() and (np.diff(numbers) >= 0).all() else None


def _with_steady_state_in_sight(times: Floats) -> Floats:
    """It is drawn a little after the last finite time."""
    finite = times[np.isfinite(times)]
    return np.minimum(times, finite[-1] + (np.ptp(finite) or 4.0) / 4 if len(finite) else 0.0)


def time_panel(sheet: Sheet, title: str, stretch: Stretch, alarm: bool = False) -> tuple[Axes, Floats, slice]:
    """The axes, the places along them, and which rows those are: all, unless there are too many to draw."""
    length, typed = stretch.rows.stop - stretch.rows.start, _as_numbers(stretch.texts)
    if stretch.times is None:
        at = typed if typed is not None and np.diff(typed).all() else np.arange(1.0, length + 1)
    else:
        at = _with_steady_state_in_sight(stretch.times)
    title = f"{title}: {stretch.unit}" if stretch.unit else title
    axes = sheet.panel(
        title, "time" if stretch.texts else "row", whole="x" * bool((at == at.round()).all()), alarm=alarm
    )
    if stretch.times is not None and np.isinf(stretch.times[-1]):
        ends = np.unique([0, max(0, np.isfinite(stretch.times).sum() - 1), length - 1])
        axes.set_xticks(at[ends], [f"{stretch.times[row]:g}" for row in ends])
    elif stretch.texts and (typed is None or not np.array_equal(typed, at)):
        count = 3 if stretch.unit else 6
        marked = np.unique(np.searchsorted(at, at[0] + np.ptp(at) * np.arange(count) / count))
        marked = marked[np.diff(at[marked], prepend=-np.inf) >= 0.7 * np.ptp(at) / count]
        axes.set_xticks(at[marked], [plain(stretch.texts[row], 16) for row in marked])
    axes.set_xmargin(0.04 if stretch.unit else 0.01)
    thinning = -(-length // _MOST_POINTS)
    return axes, at[::thinning], slice(stretch.rows.start, stretch.rows.stop, thinning)


def _sheet(name: str, quantities: int, stretches: Sequence[Stretch], **options: Any) -> Sheet:
    if stretches[0].unit:
        return Sheet(name, quantities * len(stretches), height=1.7, **options)
    return Sheet(name, quantities, columns=1, height=2.3, **options)


def _keep_data_legible(axes: Axes, observed: Floats, bands: Floats) -> None:
    """Simulations of a growing or wandering series can fan out far beyond the data."""
    low, high = np.nanmin([*observed, bands[1].min()]), np.nanmax([*observed, bands[3].max()])
    reach = 2 * (high - low)
    if min(low, bands[0].min()) > 0 and bands[4].max() > high + reach:
        axes.set_yscale("log")
        axes.set_ylabel("log scale")
    elif reach and np.ptp(bands) > 3 * reach:
        axes.set_ylim(max(low - reach, bands.min() - reach / 20), min(high + reach, bands.max() + reach / 20))
        axes.set_ylabel("the pale band is cut off")


def _dots(axes: Axes, at: Floats, values: Floats) -> None:
    axes.plot(at, values, markersize=3.2 if len(at) < 200 else 1.8, **DOTS)


def series(replicates: Replicates, origin: Origin) -> Plot:
    shown = misfits_first(replicates.series, MOST_SERIES)
    observed = np.array([each.observed for each in shown])
    bands = np.array([bands_of(each.simulated) for each in shown])
    outside, every = (observed < bands[:, 0]) | (observed > bands[:, 4]), _stretches(origin, observed.shape[1])
    worst = sorted(every, key=lambda stretch: -outside[:, stretch.rows].mean())[: _MOST_CELLS // len(shown)]
    stretches = sorted(worst, key=lambda stretch: stretch.rows.start)
    sheet = _sheet("predictive_series", len(shown), stretches, key=DATA_KEY)
    for feature, own in zip(shown, bands, strict=True):
        for stretch in stretches:
            # The verdict is on a column as a whole, and blames no one unit.
            title, alarm = (feature.name, False) if stretch.unit else (title_of(feature), feature.misfits)
            axes, at, rows = time_panel(sheet, title, stretch, alarm)
            separate = not np.ptp(at) or (not stretch.texts and len(at) <= MOST_SEPARATE_ROWS)
            (draw_boxes if separate else draw_bands)(axes, at, own[:, rows])
            _keep_data_legible(axes, feature.observed[stretch.rows], own[:, stretch.rows])
            sides = np.array(origin.timing.get("censoring", {}).get(feature.name, np.zeros(observed.shape[1])))[rows]
            _dots(axes, at, np.where(sides, np.nan, feature.observed[rows]))
            for marker, own_side in (("v", sides < 0), ("^", sides > 0)):
                if own_side.any():
                    style: dict[str, Any] = DOTS | {"marker": marker, "markersize": 5}
                    axes.plot(at[own_side], feature.observed[rows][own_side], **style)
    caption = (
        f"The data against {replicates.count:,} data sets simulated afresh from the posterior. About 95% of the "
        f"points should be in the pale band, and {percent(1 - outside[np.isfinite(observed)].mean())} are. The bands "
        "hold for each point alone: they do not follow the chance turns that the data took."
    )
    if origin.timing.get("censoring"):
        caption += " A triangle is a censored value's limit. Simulated values beyond a limit are drawn at it too."
    if len(stretches) < len(every):
        caption += f" Of the {len(every):,} units, these {len(stretches)} have the largest share of points outside it."
    return Plot(sheet, "The data, point by point", caption + first_few(len(shown), len(replicates.series), "columns"))


class _Overlay(NamedTuple):
    """A column of the data on a state's axes, where it stands at `offset` + `slope` times it, or its logarithm."""

    likeness: float
    column: str
    values: Floats
    logged: bool = False
    offset: float = 0.0
    slope: float = 1.0

    @property
    def rescaled(self) -> bool:
        return self.logged or (self.offset, self.slope) != (0, 1)

    def draw(self, sheet: Sheet, axes: Axes, at: Floats, rows: slice) -> None:
        _dots(axes, at, self.offset + self.slope * (np.log(self.values[rows]) if self.logged else self.values[rows]))
        if self.rescaled:
            own, limits = axes.twinx(), (np.array(axes.get_ylim()) - self.offset) / self.slope
            own.set(
                yscale="log" if self.logged else "linear",
                ylim=np.exp(limits.clip(-300, 300)) if self.logged else limits,
            )
            sheet.style_right_axis(own, self.column)


def _overlay(column: str, values: Floats, median: Floats) -> _Overlay:
    """On the state's own scale if it is close to the state there, and else on the one that makes it most alike."""
    both = np.isfinite(values) & np.isfinite(median)
    seen, state = values[both].clip(-1e150, 1e150), median[both]
    if len(seen) < 3 or not (seen.std() and state.std()):
        return _Overlay(-1.0, column, values)
    if np.mean((seen - state) ** 2) < seen.var():
        return _Overlay(1 + np.corrcoef(seen, state)[0, 1], column, values)
    found = []
    for logged, own in [(False, seen), *([(True, np.log(seen))] if np.nanmin(values) > 0 else [])]:
        slope = state.std() / own.std()
        found.append(
            _Overlay(np.corrcoef(own, state)[0, 1], column, values, logged, state.mean() - slope * own.mean(), slope)
        )
    return max(found, key=lambda each: each.likeness)


def _overlays(data: Mapping[str, Floats], medians: Mapping[str, Floats]) -> dict[str, _Overlay]:
    """Each column goes with the state that it follows most closely, and each state has one column at most."""
    pairs = [
        (state, _overlay(column, values, own)) for state, own in medians.items() for column, values in data.items()
    ]
    chosen: dict[str, _Overlay] = {}
    for state, overlay in sorted(pairs, key=lambda pair: -pair[1].likeness):
        if state not in chosen and all(overlay.column != other.column for other in chosen.values()):
            chosen[state] = overlay
    return chosen


def states(posterior: Posterior) -> Plot | None:
    groups = [seed.groups["states"] for seed in posterior.seeds if "states" in seed.groups]
    names = [name for name in (groups[0] if groups else ()) if is_shown_state(name)]
    if not names or not (count := sum(len(group[names[0]]) for group in groups)):
        return None
    paths = {name: np.concatenate([group[name] for group in groups]) for name in names[:MOST_SERIES]}
    bands, length = {name: bands_of(own) for name, own in paths.items()}, paths[names[0]].shape[1]
    origin, columns = posterior.origin, list(posterior.seeds[0].groups.get("observed_data", {}).items())[:_MOST_CELLS]
    data = {origin.column_titles.get(name, name): values for name, values in columns if len(values) == length}
    for name, sides in origin.timing.get("censoring", {}).items():
        data |= {name: np.where(sides, np.nan, data[name])} if name in data else {}
    overlays, every = _overlays(data, {name: own[2] for name, own in bands.items()}), _stretches(origin, length)
    stretches, rescaled = every[: _MOST_CELLS // len(paths)], any(each.rescaled for each in overlays.values())
    key = [*(DATA_KEY if overlays else BAND_KEY), (Line2D([], [], color=ORANGE, linewidth=0.7), "One path")]
    sheet = _sheet("states", len(paths), stretches, key=key, has_right_axis=rescaled)
    for name, own in paths.items():
        overlay = overlays.get(name)
        for stretch in stretches:
            title = f"{name}, with {overlay.column}" if overlay and not stretch.unit else name
            axes, at, rows = time_panel(sheet, title, stretch)
            axes.plot(at, own[0, rows], color=ORANGE, linewidth=0.6, zorder=1.5)
            (draw_boxes if len(at) == 1 else draw_bands)(axes, at, bands[name][:, rows])
            if overlay:
                overlay.draw(sheet, axes, at, rows)
    caption = (
        f"What was not observed, given all of the data, from {count:,} sampled paths. The bands hold for each time "
        "alone, and include the uncertainty in the parameters. They widen where data are missing. Any one path is "
        "rougher than the median."
    )
    caption += " Each column of the data is drawn on the state that it follows most closely." * bool(overlays)
    caption += " Data on another scale are stretched to fit, and have their own axis on the right." * rescaled
    caption += first_few(MOST_SERIES, len(names), "states") + first_few(len(stretches), len(every), "units")
    return Plot(sheet, "Hidden states", caption)
