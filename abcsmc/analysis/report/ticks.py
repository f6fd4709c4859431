"""Ticks with short, plain labels, and without the offsets that readers overlook."""

import math
import re

import numpy as np
from matplotlib.axis import Axis, YAxis
from matplotlib.ticker import MaxNLocator, NullLocator

from abcsmc.numerics.weights import Floats


def _label(value: float, digits: int, positional: bool) -> str:
    if value == 0 or positional:
        text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
    else:
        text = re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:#.{digits - 1}e}").removesuffix("e")
    return text.replace("-", "−")


def tick_labels(ticks: Floats) -> list[str]:
    """With the fewest digits that put each label where its tick is."""
    gaps = np.abs(np.gradient(ticks)) if len(ticks) > 1 else np.abs(ticks)
    slack = 1e-3 * np.minimum(gaps, np.abs(ticks))
    for digits in range(1, 17):
        if all(abs(float(f"{x:.{digits}g}") - x) <= room for x, room in zip(ticks, slack, strict=True)):
            break
    positional = all(1e-4 <= abs(tick) < max(1e6, 10.0 ** (digits + 2)) for tick in ticks if tick)
    return [_label(tick, digits, positional) for tick in ticks]


def _positions(low: float, high: float, most: int, logged: bool, whole: bool) -> Floats:
    if not logged or high < 5 * low:
        ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high))
        margin = 1e-9 * (high - low)
        ticks[np.abs(ticks) < margin] = 0
        return ticks[(ticks >= low - margin) & (ticks <= high + margin)]
    powers = np.arange(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(10.0**powers, multiples).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) <= most + 1:
            return ticks
    return 10.0 ** _positions(math.log10(low), math.log10(high), most, logged=False, whole=True)


def set_ticks(axis: Axis, inches: float, whole: bool = False) -> int:
    """As many as fit along an axis of this length. Returns the length of the longest label."""
    low, high = sorted(map(float, axis.get_view_interval()))
    for most in range(min(9, max(4, round(4 * inches))), 0, -1):
        ticks = _positions(low, high, most, axis.get_scale() == "log", whole)
        labels = tick_labels(ticks)
        if isinstance(axis, YAxis) or (max(map(len, labels), default=0) + 1) * len(labels) < 15 * inches:
            break
    axis.set_ticks(ticks, labels)
    axis.set_minor_locator(NullLocator())
    return max(map(len, labels), default=0)
