"""Figures of a fit by maximum likelihood: where its starts ended, and its profiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abcsmc.analysis.maximum import at_best
from abcsmc.analysis.report.quantities import MOST_QUANTITIES
from abcsmc.analysis.report.sheet import BLUE, GREY, INK, LIGHT_BLUE, Plot, Sheet
from abcsmc.text import figure

_DEEPEST_SHOWN = 3  # times the cut's depth
_LOGGED_RATIO = 30


def starts(optimum: Mapping[str, Any]) -> Plot:
    sheet, reached = Sheet("starts", 1), at_best(optimum)
    gaps = np.maximum(optimum["height"] - np.array(optimum["starts"])[:, 0], 0)
    title = f"{sum(reached)} of {len(gaps)} reached the best"
    axes = sheet.panel(title, "start, best first", "log10(1 + gap to the best)", whole="x", alarm=sum(reached) < 2)
    axes.scatter(np.arange(len(gaps)) + 1, np.log10(1 + gaps), 12, [BLUE if each else GREY for each in reached])
    axes.set_ylim(-0.05 * (top := max(np.log10(1 + gaps.max()), 0.5)), 1.1 * top)
    reading = (
        "How far each search ended below the best log-likelihood, or log posterior. Several blue points give "
        "confidence in the maximum. A level run of grey ones is a lower peak, or a plateau."
    )
    return Plot(sheet, "Starts", reading)


def profiles(optimum: Mapping[str, Any]) -> Plot | None:
    if not (shown := list(optimum["profiles"].items())[:MOST_QUANTITIES]):
        return None
    sheet = Sheet("profiles", len(shown))
    for name, profile in shown:
        (values, heights), (along, curve) = np.array(profile["points"]), np.array(profile["curve"])
        low, high, top = profile["low"], profile["high"], curve.max()
        ends = " to ".join("open" if end is None else figure(end, 3) for end in (low, high))
        axes = sheet.panel(name, f"95%: {ends}", "fall from the maximum", alarm=None in (low, high))
        if values.min() > 0 and values.max() > _LOGGED_RATIO * values.min():
            axes.set_xscale("log")
        axes.axvspan(values.min() if low is None else low, values.max() if high is None else high, color=LIGHT_BLUE)
        axes.plot(along, curve - top, color=BLUE, linewidth=1.2)
        axes.scatter(values, heights - top, 6, INK, zorder=3)
        axes.axhline(depth := profile["cut"] - top, color=GREY, linewidth=0.8, linestyle="--")
        axes.set_ylim(max(_DEEPEST_SHOWN * depth, min(heights.min() - top, depth)) - 0.3, heights.max() - top + 0.3)
    reading = (
        "Each point is the best fit with that quantity held at one value. The 95% interval (shaded) is where the "
        "curve lies above the dashed cut. Under a filter the curve is smoothed, and the cut allows for the noise."
    )
    return Plot(sheet, "Profiles", reading)
