"""Figures that go back to the data: predictive checks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report.bands import (
    DATA_KEY,
    DOTS,
    MOST_SERIES,
    bands_of,
    draw_bands,
    draw_boxes,
    misfits_first,
    title_of,
)
from abcsmc.analysis.report.observable_plots import observables
from abcsmc.analysis.report.replicates import Feature, Replicates
from abcsmc.analysis.report.scales import Draws, Scale, choose_scale
from abcsmc.analysis.report.sheet import INK, MID_BLUE, Plot, Sheet
from abcsmc.analysis.report.time_plots import series
from abcsmc.analysis.report.wording import first_few, percent

_MOST_PANELS = 12


def _groups(replicates: Replicates) -> Plot:
    shown = misfits_first(replicates.groups, MOST_SERIES)
    sheet = Sheet("predictive_groups", len(shown), height=2.5, key=DATA_KEY)
    for feature in shown:
        axes = sheet.panel(title_of(feature), "group of rows", "mean", "x", feature.misfits)
        at = np.arange(1.0, len(feature.observed) + 1)
        draw_boxes(axes, at, bands_of(feature.simulated))
        axes.plot(at, feature.observed, markersize=3.5, **DOTS)
    caption = (
        "The rows are sorted by what the model expects of them, and cut into equal groups. Each group's mean in the "
        f"data is set against its mean in {replicates.count:,} simulated data sets. Points that climb more or less "
        "steeply than the boxes show an effect that the model has wrong."
    )
    return Plot(sheet, "The data, in groups", caption + first_few(len(shown), len(replicates.groups), "columns"))


def _spreads(replicates: Replicates) -> Plot:
    shown = misfits_first(replicates.spreads, MOST_SERIES)
    sheet = Sheet("predictive_spread", len(shown), height=2.5, key=DATA_KEY)
    for feature in shown:
        at, bands = np.asarray(feature.at), bands_of(feature.simulated)
        # Such as cluster sizes: mostly small, with a few that are very large.
        middle = at[np.argmax(feature.observed <= feature.observed[0] / 2)]
        logged = bool(at[0] > 0 and at[-1] > 10 * middle)
        scale = " (log scale)" * logged
        whole = "y" + "x" * bool((at == at.round()).all())
        axes = sheet.panel(
            title_of(feature), feature.name + scale, f"rows at least this large{scale}", whole, feature.misfits
        )
        if logged:
            axes.set(xscale="log", yscale="log", ylim=(0.7, 1.4 * max(bands.max(), feature.observed.max())))
            bands = bands.clip(min=0.1)
        draw_bands(axes, at, bands)
        met = np.diff(feature.observed, append=0) < 0
        axes.plot(at[met], feature.observed[met], markersize=3.2 if met.sum() < 60 else 2, **DOTS)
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
    axes = sheet.panel(title_of(feature), label, whole="x" * view.whole, alarm=feature.misfits)
    edges = view.edges() if view.whole else Scale(view.low, view.high, logged).edges()[::20]
    axes.set(xscale="log" if logged else "linear", yticks=[])
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=MID_BLUE)
    axes.axvline(observed, color=INK, linewidth=1.4)
    axes.spines["left"].set_visible(False)


def _numbers(features: Sequence[Feature], count: int, name: str, title: str, more: str = "") -> Plot:
    shown = misfits_first(features, _MOST_PANELS)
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
    plots, count = list[Plot](), replicates.count
    if replicates.observables:
        plots += observables(replicates.observables, posterior.origin, count)
    if replicates.series:
        plots.append(series(replicates, posterior.origin))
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
