"""Figures that go back to the data: predictive checks and hidden states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report.replicates import MOST_SEPARATE_ROWS, Feature, Replicates
from abcsmc.analysis.report.scales import Draws, Scale, choose_scale
from abcsmc.analysis.report.sheet import BLUE, INK, LIGHT_BLUE, MID_BLUE, ORANGE, Plot, Sheet, plain
from abcsmc.analysis.report.wording import first_few, percent
from abcsmc.numerics.weights import Floats

_MOST_SERIES = 6
_MOST_PANELS = 12
_MOST_POINTS = 2000
_BAND_KEY = [
    (Line2D([], [], color=BLUE, linewidth=1), "Median"),
    (Patch(color=MID_BLUE), "50%"),
    (Patch(color=LIGHT_BLUE), "95%"),
]
_DOTS: dict[str, Any] = {"color": INK, "marker": "o", "linewidth": 0, "markeredgewidth": 0}
_DATA_KEY = [(Line2D([], [], markersize=3.5, **_DOTS), "Data"), *_BAND_KEY]


def _bands(table: Floats) -> Floats:
    return np.quantile(table, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="inverted_cdf").clip(-1e150, 1e150)


def _draw_bands(axes: Axes, at: Floats, bands: Floats) -> None:
    for low, high, colour in ((0, 4, LIGHT_BLUE), (1, 3, MID_BLUE)):
        axes.fill_between(at, bands[low], bands[high], color=colour, linewidth=0)
    axes.plot(at, bands[2], color=BLUE, linewidth=0.9)


def _draw_boxes(axes: Axes, at: Floats, bands: Floats) -> None:
    """For rows that may have no order, which a band would suggest."""
    for low, high, colour in ((0, 4, LIGHT_BLUE), (1, 3, MID_BLUE)):
        axes.bar(at, bands[high] - bands[low], 0.7, bands[low], color=colour, linewidth=0)
    axes.hlines(bands[2], at - 0.35, at + 0.35, color=BLUE, linewidth=0.9)
    axes.use_sticky_edges = False


def _time_panel(
    sheet: Sheet, title: str, times: Sequence[str], length: int, alarm: bool = False
) -> tuple[Axes, Floats, slice]:
    """The axes, the places along them, and which rows those are: all, unless there are too many to draw."""
    at, rows = np.arange(1.0, length + 1), slice(None, None, -(-length // _MOST_POINTS))
    try:
        numbers = np.array(times, float)
    except ValueError:
        numbers = np.empty(0)
    if numeric := len(numbers) == length and np.isfinite(numbers).all() and (np.diff(numbers) > 0).all():
        at = numbers
    whole = "x" * bool((at == at.round()).all())
    axes = sheet.panel(title, "time" if len(times) == length else "row", whole=whole, alarm=alarm)
    if len(times) == length and not numeric:
        marked = range(0, length, -(-length // 6))
        axes.set_xticks(at[list(marked)], [plain(times[row], 16) for row in marked])
    axes.set_xmargin(0.01)
    return axes, at[rows], rows


def _title(feature: Feature) -> str:
    return "Misfit: " * feature.misfits + feature.name


def _misfits_first(features: Sequence[Feature], most: int) -> list[Feature]:
    return list(features) if len(features) <= most else sorted(features, key=lambda each: not each.misfits)[:most]


def _keep_data_legible(axes: Axes, observed: Floats, bands: Floats) -> None:
    """Simulations of a growing or wandering series can fan out far beyond the data."""
    low, high = min(np.nanmin(observed), bands[1].min()), max(np.nanmax(observed), bands[3].max())
    reach = 2 * (high - low)
    if min(low, bands[0].min()) > 0 and bands[4].max() > high + reach:
        axes.set_yscale("log")
        axes.set_ylabel("log scale")
    elif reach and np.ptp(bands) > 3 * reach:
        axes.set_ylim(max(low - reach, bands.min() - reach / 20), min(high + reach, bands.max() + reach / 20))
        axes.set_ylabel("the pale band is cut off")


def _series(replicates: Replicates, times: Sequence[str]) -> Plot:
    shown = _misfits_first(replicates.series, _MOST_SERIES)
    sheet, inside = Sheet("predictive_series", len(shown), columns=1, height=2.3, key=_DATA_KEY), []
    for feature in shown:
        bands, observed = _bands(feature.simulated), feature.observed
        axes, at, rows = _time_panel(sheet, _title(feature), times, len(observed), feature.misfits)
        separate = not times and len(observed) <= MOST_SEPARATE_ROWS
        (_draw_boxes if separate else _draw_bands)(axes, at, bands[:, rows])
        _keep_data_legible(axes, observed, bands)
        axes.plot(at, observed[rows], markersize=3.2 if len(at) < 200 else 1.8, **_DOTS)
        inside.append(((bands[0] <= observed) & (observed <= bands[4]))[np.isfinite(observed)])
    caption = (
        f"The data against {replicates.count:,} data sets simulated afresh from the posterior. About 95% of the "
        f"points should be in the pale band, and {percent(np.concatenate(inside).mean())} are. The bands hold for "
        "each point alone: they do not follow the chance turns that the data took."
    )
    return Plot(sheet, "The data, point by point", caption + first_few(len(shown), len(replicates.series), "columns"))


def _groups(replicates: Replicates) -> Plot:
    shown = _misfits_first(replicates.groups, _MOST_SERIES)
    sheet = Sheet("predictive_groups", len(shown), height=2.5, key=_DATA_KEY)
    for feature in shown:
        axes = sheet.panel(_title(feature), "group of rows", "mean", "x", feature.misfits)
        at = np.arange(1.0, len(feature.observed) + 1)
        _draw_boxes(axes, at, _bands(feature.simulated))
        axes.plot(at, feature.observed, markersize=3.5, **_DOTS)
    caption = (
        "The rows are sorted by what the model expects of them, and cut into equal groups. Each group's mean in the "
        f"data is set against its mean in {replicates.count:,} simulated data sets. Points that climb more or less "
        "steeply than the boxes show an effect that the model has wrong."
    )
    return Plot(sheet, "The data, in groups", caption + first_few(len(shown), len(replicates.groups), "columns"))


def _spreads(replicates: Replicates) -> Plot:
    shown = _misfits_first(replicates.spreads, _MOST_SERIES)
    sheet = Sheet("predictive_spread", len(shown), height=2.5, key=_DATA_KEY)
    for feature in shown:
        at, bands = np.asarray(feature.at), _bands(feature.simulated)
        # Such as cluster sizes: mostly small, with a few that are very large.
        middle = at[np.argmax(feature.observed <= feature.observed[0] / 2)]
        logged = bool(at[0] > 0 and at[-1] > 10 * middle)
        scale = " (log scale)" * logged
        whole = "y" + "x" * bool((at == at.round()).all())
        axes = sheet.panel(
            _title(feature), feature.name + scale, f"rows at least this large{scale}", whole, feature.misfits
        )
        if logged:
            axes.set(xscale="log", yscale="log", ylim=(0.7, 1.4 * max(bands.max(), feature.observed.max())))
            bands = bands.clip(min=0.1)
        _draw_bands(axes, at, bands)
        met = np.diff(feature.observed, append=0) < 0
        axes.plot(at[met], feature.observed[met], markersize=3.2 if met.sum() < 60 else 2, **_DOTS)
    caption = (
        f"For each value, how many rows are at least that large, in the data and in {replicates.count:,} simulated "
        "data sets. The order of the rows plays no part. Points that leave the pale band show at which values the "
        "model gives too many or too few."
    )
    return Plot(sheet, "The spread of the data", caption + first_few(len(shown), len(replicates.spreads), "columns"))


def _draw_number(sheet: Sheet, feature: Feature) -> None:
    observed, values = float(feature.observed[0]), feature.simulated[:, 0]
    above, below = (values > observed).mean(), (values < observed).mean()
    share, side = (above, "higher") if above >= below else (below, "lower")
    label = f"{percent(share)} of simulations are {side}" if share else "every simulation is the same"
    draws = Draws.of(values) or Draws(feature.observed, np.ones(1))
    view = choose_scale(draws, None, (draws.values.min(), draws.values.max()), is_scale=False)
    logged = view.logged and observed > 0
    axes = sheet.panel(_title(feature), label, whole="x" * view.whole, alarm=feature.misfits)
    edges = view.edges() if view.whole else Scale(view.low, view.high, logged).edges()[::20]
    axes.set(xscale="log" if logged else "linear", yticks=[])
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=MID_BLUE)
    axes.axvline(observed, color=INK, linewidth=1.4)
    axes.spines["left"].set_visible(False)


def _numbers(features: Sequence[Feature], count: int, name: str, title: str, more: str = "") -> Plot:
    shown = _misfits_first(features, _MOST_PANELS)
    key = [(Line2D([], [], color=INK, linewidth=1.4), "Data"), (Patch(color=MID_BLUE), "Simulated")]
    sheet = Sheet(name, len(shown), height=1.8, left=0.24, key=key)
    for feature in shown:
        _draw_number(sheet, feature)
    caption = (
        f"The line is the data's value, and the histogram is that of {count:,} data sets simulated afresh from the "
        f"posterior. A line far out in a tail is something that the model does not reproduce.{more}"
    )
    return Plot(sheet, title, caption + first_few(len(shown), len(features), "values"))


def predictive(posterior: Posterior, replicates: Replicates) -> list[Plot]:
    plots, count = [], replicates.count
    if replicates.series:
        plots.append(_series(replicates, posterior.origin.labels.get("time", [])))
    if replicates.groups:
        plots.append(_groups(replicates))
    if replicates.spreads:
        plots.append(_spreads(replicates))
    if replicates.numbers:
        plots.append(_numbers(replicates.numbers, count, "predictive_values", "The data's values"))
    if replicates.summaries:
        more = " Where the fit aimed at these summaries, agreement is a weak test."
        plots.append(_numbers(replicates.summaries, count, "predictive_summaries", "The summaries", more))
    return plots


def states(posterior: Posterior) -> Plot | None:
    groups = [seed.groups["states"] for seed in posterior.seeds if "states" in seed.groups]
    names = [name for name in (groups[0] if groups else ()) if name != "path_parameters"]
    if not names or not (count := sum(len(group[names[0]]) for group in groups)):
        return None
    key = [*_BAND_KEY, (Line2D([], [], color=ORANGE, linewidth=0.7), "One path")]
    sheet = Sheet("states", len(names[:_MOST_SERIES]), columns=1, height=2.3, key=key)
    for name in names[:_MOST_SERIES]:
        paths = np.concatenate([group[name] for group in groups])
        axes, at, rows = _time_panel(sheet, name, posterior.origin.labels.get("time", []), paths.shape[1])
        axes.plot(at, paths[0, rows], color=ORANGE, linewidth=0.6, zorder=1.5)
        _draw_bands(axes, at, _bands(paths[:, rows]))
    caption = (
        f"What was not observed, given all of the data, from {count:,} sampled paths. The bands hold for each time "
        "alone, and include the uncertainty in the parameters. They widen where data are missing. Any one path is "
        "rougher than the median."
    )
    return Plot(sheet, "Hidden states", caption + first_few(_MOST_SERIES, len(names), "states"))
