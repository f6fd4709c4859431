"""A calibration's rank histograms and estimates against truth. It needs matplotlib."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import bdtr

from abcsmc.analysis.report.sheet import BLUE, GREY, MID_BLUE, ORANGE, PALE, Sheet
from abcsmc.priors.vectors import is_element

_MOST_QUANTITIES = 24


def _draw_ranks(axes: Axes, counts: list[int]) -> None:
    """The band holds 99% of the bars of a correct sampler."""
    total, bins = sum(counts), len(counts)
    low, high = np.searchsorted(bdtr(np.arange(total + 1), total, 1 / bins), [0.005, 0.995])
    axes.axhspan(low, high, color=PALE, linewidth=0)
    axes.bar(np.arange(bins) / bins, counts, 1 / bins, align="edge", color=MID_BLUE, edgecolor=BLUE, linewidth=0.5)
    axes.axhline(total / bins, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, 1), ylim=(0, 1.08 * max(high, *counts)))


def _draw_recovery(axes: Axes, truths: np.ndarray, means: np.ndarray, line: Mapping[str, float] | None) -> None:
    ends = np.array([truths.min(), truths.max()])
    axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")
    axes.scatter(truths, means, 6, BLUE, alpha=0.6, linewidths=0)
    if line:
        axes.plot(ends, line["intercept"] + line["slope"] * ends, color=ORANGE, linewidth=1.2)


def save_figure(findings: Mapping[str, Any], folder: Path) -> Path:
    """As PNG and PDF. Returns the first."""
    faulty_first = sorted(findings["quantities"].items(), key=lambda item: (not item[1]["faults"], is_element(item[0])))
    quantities = faulty_first[:_MOST_QUANTITIES]
    sheet = Sheet("calibration", 2 * len(quantities), columns=2)
    for name, each in quantities:
        title = f"{name}: {' and '.join(each['faults'])}" if each["faults"] else name
        ranks = sheet.panel(title, "rank of the true value", "synthetic data sets", "y", alarm=bool(each["faults"]))
        _draw_ranks(ranks, each["histogram"])
        own = [fit["quantities"][name] for fit in findings["fits"] if name in fit["quantities"]]
        truths, means = np.array([(recovery["truth"], recovery["mean"]) for recovery in own]).T
        line = each["regression"]
        title = f"slope {line['slope']:.2f}, adjusted R² {line['adjusted_r2']:.2f}" if line else name
        _draw_recovery(sheet.panel(title, f"true {name}", "posterior mean"), truths, means, line)
    sheet.save(folder)
    return folder / f"{sheet.name}.png"
