"""What the figures of data and states share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abcsmc.analysis.report.intervals import LEVELS
from abcsmc.analysis.report.replicates import Feature
from abcsmc.analysis.report.sheet import BLUE, INK, LIGHT_BLUE, MID_BLUE
from abcsmc.numerics.weights import Floats

MOST_SERIES = 6
BAND_KEY = [
    (Line2D([], [], color=BLUE, linewidth=1), "Median"),
    (Patch(color=MID_BLUE), "50%"),
    (Patch(color=LIGHT_BLUE), "95%"),
]
DOTS: dict[str, Any] = {"color": INK, "marker": "o", "linewidth": 0, "markeredgewidth": 0}
DATA_KEY = [(Line2D([], [], markersize=3.5, **DOTS), "Data"), *BAND_KEY]


def bands_of(table: Floats) -> Floats:
    return np.quantile(table, LEVELS, axis=0, method="inverted_cdf").clip(-1e150, 1e150)


def draw_bands(axes: Axes, at: Floats, bands: Floats) -> None:
    for low, high, colour in ((0, 4, LIGHT_BLUE), (1, 3, MID_BLUE)):
        axes.fill_between(at, bands[low], bands[high], color=colour, linewidth=0)
    axes.plot(at, bands[2], color=BLUE, linewidth=0.9)


def draw_boxes(axes: Axes, at: Floats, bands: Floats) -> None:
    """For rows that may have no order, which a band would suggest."""
    for low, high, colour in ((0, 4, LIGHT_BLUE), (1, 3, MID_BLUE)):
        axes.bar(at, bands[high] - bands[low], 0.7, bands[low], color=colour, linewidth=0)
    axes.hlines(bands[2], at - 0.35, at + 0.35, color=BLUE, linewidth=0.9)
    axes.use_sticky_edges = False


def title_of(feature: Feature) -> str:
    return "Misfit: " * feature.misfits + feature.name


def misfits_first(features: Sequence[Feature], most: int) -> list[Feature]:
    return list(features) if len(features) <= most else sorted(features, key=lambda each: not each.misfits)[:most]
