"""Which part of a quantity's range to show, on which scale, and its density there."""

import math
from dataclasses import dataclass

import numpy as np

from abcsmc.numerics.weights import Floats, weighted_quantiles

_GRID = 600
_MOST_BARS = 60
_TAIL = 0.002
# How many times longer the upper half of the 95% interval must be than the lower, to deserve a log axis.
_LOPSIDED = 8
# Beyond this, the arithmetic that places things on an axis overflows.
_LARGEST = 1e150


@dataclass(frozen=True)
class Draws:
    """Weighted values, without those that cannot be plotted."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> "Draws | None":
        weights = np.ones(len(values)) if weights is None else weights
        kept = (np.abs(values) < _LARGEST) & (weights > 0)
        return cls(values[kept], weights[kept] / weights[kept].sum()) if kept.any() else None

    def quantiles(self, *levels: float) -> Floats:
        return weighted_quantiles(self.values, self.weights, levels)

    def share_between(self, low: float, high: float) -> float:
        return float(self.weights[(self.values >= low) & (self.values <= high)].sum())

    @property
    def is_whole(self) -> bool:
        return bool((self.values == np.round(self.values)).all() and np.abs(self.values).max() < 1e12)


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    logged: bool = False
    whole: bool = False

    @property
    def name(self) -> str:
        return "log" if self.logged else "linear"

    def edges(self) -> Floats:
        """Of bars that each hold equally many whole numbers, or of a fine grid."""
        if self.whole:
            width = math.ceil((self.high - self.low) / _MOST_BARS)
            return np.arange(self.low, self.high + width - 0.5, width, dtype=np.float64)
        spaced = np.geomspace if self.logged else np.linspace
        return spaced(self.low, self.high, _GRID + 1).astype(np.float64)


def is_lopsided(low: float, median: float, high: float) -> bool:
    return bool(low > 0 and high - median > _LOPSIDED * (median - low) > 0)


def _range_of(values: Floats, weights: Floats) -> tuple[float, float]:
    """Nearly all of the sample, but no more of a heavy tail than leaves the bulk visible."""
    least, low, below, above, high, most = weighted_quantiles(
        values, weights, (_TAIL, 0.025, 0.25, 0.75, 0.975, 1 - _TAIL)
    )
    reach = 3 * (above - below) or math.inf
    return max(least, low - reach), min(most, high + reach)


def choose_scale(posterior: Draws, prior: Draws | None, support: tuple[float, float], is_scale: bool) -> Scale:
    """The posterior sets the view. The prior joins it only as far as the posterior stays easy to read."""
    whole = posterior.is_whole and (prior is None or prior.is_whole)
    positive = posterior.values.min() > 0
    logged = bool(positive and not whole and (is_scale or is_lopsided(*posterior.quantiles(0.025, 0.5, 0.975))))

    def along(values: Floats) -> Floats:
        return np.log10(np.maximum(values, 1e-300)) if logged else values

    low, high = _range_of(along(posterior.values), posterior.weights)
    # A sample that has collapsed still needs an axis.
    width = max(high - low, 1e-9 * abs(low), 1e-200) if high > low else (0.1 * abs(low) or 1.0)
    low, high = low - 0.12 * width, high + 0.12 * width
    if prior:
        first, last = _range_of(along(prior.values), prior.weights)
        if max(last, high) - min(first, low) < 3 * width:
            low, high = min(first, low), max(last, high)
    least, most = along(np.array(support))
    if most - least > 1e-9 * abs(low):
        # A bound that is nearly in view is worth seeing.
        low, high = (least if low - 0.15 * width < least else low), (most if high + 0.15 * width > most else high)
    if whole:
        return Scale(math.floor(low) - 0.5, math.ceil(high) + 0.5, whole=True)
    if not logged:
        return Scale(float(low), float(high))
    # The way back from the logarithm could round a bound inwards, and lose the draws that are on it.
    return Scale(max(support[0], 1e-300) if low == least else 10**low, support[1] if high == most else 10**high, True)


def _smoothed(shares: Floats, width: float) -> Floats:
    from scipy.ndimage import gaussian_filter1d  # slow to import, and `run` needs this module but not this function

    return gaussian_filter1d(shares, width)


def _bandwidth(shares: Floats, size: float) -> float:
    """In grid cells: the one that is best for the density's curvature, which is estimated in turn.

    A rule of thumb from the sd would blur a sharp peak and merge separate modes.
    """
    width = len(shares) / 20
    for _ in range(6):
        pilot = 2.2 * width
        slopes = np.diff(_smoothed(shares / shares.sum(), pilot), 2)
        best = (2 * math.sqrt(math.pi) * size * max(float(slopes @ slopes), 1e-30)) ** -0.2
        width = min(max(best, 1.0), len(shares) / 20)
    return width


def shares_along(scale: Scale, draws: Draws, size: float) -> Floats:
    """The probability in each of the scale's bins, for a sample worth `size` independent draws.

    Smoothing reflects at the ends, so nothing leaks past a bound, and a pile against one stays there.
    """
    shares = np.histogram(draws.values, scale.edges(), weights=draws.weights)[0].clip(min=0)
    if scale.whole or not shares.any():
        return shares
    return _smoothed(shares, _bandwidth(shares, max(1.0, size * shares.sum())))
