"""A measured figure, and how it is printed."""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.text import figure


class Figure(NamedTuple):
    what: str
    values: list[float]
    """One for each repeat."""
    unit: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def median(self):
        return float(np.median(self.values))

    def row(self):
        low, high = min(self.values), max(self.values)
        spread = f"{figure(low, 3)} to {figure(high, 3)} ({len(self.values)})" if len(self.values) > 1 else ""
        return f"| {self.what} | {figure(self.median, 3)}{self.unit} | {spread} |"

    def verdict(self):
        """Against its target, if it has one."""
        if not math.isfinite(self.at_least) and not math.isfinite(self.at_most):
            return ""
        bound = f"≥ {self.at_least:,g}" if math.isfinite(self.at_least) else f"≤ {self.at_most:,g}"
        outcome = "met" if self.at_least <= self.median <= self.at_most else "MISSED"
        return f"{self.what}: {figure(self.median, 3)}{self.unit} against {bound}, {outcome}"


def ratio(what, faster, slower, at_least=-math.inf):
    """Of two rates, repeat by repeat."""
    return Figure(what, [a / b for a, b in zip(faster.values, slower.values, strict=True)], "×", at_least)
