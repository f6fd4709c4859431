"""Choosing each coordinate's scale, so that a sample looks as Gaussian as it can.

The measure is the likelihood of the best Gaussian on those scales, with their Jacobian (Box and Cox 1964). It rewards
a ridge that becomes straight as much as a margin that becomes symmetric.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.distributions.transforms import (
    ABOVE,
    ARCSINH,
    BELOW,
    BETWEEN,
    PLAIN,
    Scale,
    identity_transforms,
    unconstrain_points,
)
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.weights import effective_size

_LEAST_GAIN = 0.01  # in log-likelihood for each point: less would not repay the time that a scale takes
_CHANCE_GAIN = 3.0  # in log-likelihood for the whole sample: what a needless scale may gain by luck
_BEND = 0.1  # of a typical size: where the arcsinh scale turns logarithmic
_FEWEST_POINTS = 4  # effective ones, for each coordinate
_MOST_TOGETHER = 30  # coordinates: the search costs the fourth power of their number
_RIDGE = 1e-12  # keeps a determinant above 0


def _candidates(low: float, high: float, values: Floats) -> list[Scale]:
    """Ridges such as a * b = c are straight in the logarithms, so 0 is tried as a bound besides the prior's own."""
    lows = [] if low == -math.inf else [0.0, low] if low > 0 else [low]
    scales: list[Scale] = [(PLAIN, 0.0, 0.0), *((ABOVE, edge, 0.0) for edge in lows)]
    if high < math.inf:
        scales += [(BELOW, 0.0, high), *((BETWEEN, edge, high) for edge in lows)]
    if low < 0 < high and (typical := float(np.median(np.abs(values)))):
        scales.insert(1, (ARCSINH, _BEND * typical, 0.0))
    return scales


class _Options(NamedTuple):
    """All the coordinates' candidate scales, in one list."""

    scales: Floats
    of_coordinate: list[Integers]
    gains: Floats
    """Each one's score if the coordinates were independent."""
    correlation: Floats

    def scores(self, tries: Integers) -> Floats:
        """Of many choices at once, each along the last axis."""
        correlations = self.correlation[tries[..., :, None], tries[..., None, :]]
        return self.gains[tries].sum(axis=-1) - 0.5 * np.linalg.slogdet(correlations)[1]

    def best_from(self, choices: Integers) -> Integers:
        """In each, change one coordinate's scale at a time, for as long as that helps."""
        while True:
            before = choices
            for i, own in enumerate(self.of_coordinate):
                tries = np.repeat(choices[:, None], 1 + len(own), axis=1)  # the first stays, and wins a tie
                tries[:, 1:, i] = own
                choices = tries[np.arange(len(choices)), self.scores(tries).argmax(axis=1)]
            if (choices == before).all():
                return choices[self.scores(choices).argmax()]


def _options(bounds: Floats, points: Floats, weights: Floats, penalty: float) -> _Options:
    scales: list[Scale] = []
    of_coordinate, gains, columns = [], [], []
    for (low, high), values in zip(bounds, points.T, strict=True):
        first = len(scales)
        for scale in _candidates(low, high, values):
            scaled, log_slopes = unconstrain_points(np.array([scale]), values[:, None])
            centred = scaled[:, 0] - weights @ scaled[:, 0]
            spread = math.sqrt(weights @ centred**2)
            if scale[0] == PLAIN or (0 < spread < math.inf and np.ptp(values)):
                scales.append(scale)
                columns.append(centred / (spread or 1.0))
                gains.append(-math.log(spread or 1.0) - weights @ log_slopes - penalty * (scale[0] != PLAIN))
        of_coordinate.append(np.arange(first, len(scales)))
    standard = np.array(columns)
    correlation = (standard * weights) @ standard.T + _RIDGE * np.eye(len(scales))
    return _Options(np.array(scales, float), of_coordinate, np.array(gains), correlation)


def choose_scales(bounds: Floats, points: Floats, weights: Floats) -> Floats:
    """`bounds` has each coordinate's lowest and highest value."""
    size, dimension = effective_size(weights), points.shape[1]
    if dimension > _MOST_TOGETHER:
        return choose_scales_apart(bounds, points, weights)
    if size < _FEWEST_POINTS * (dimension + 1):
        return identity_transforms(dimension)
    options = _options(bounds, points, weights / weights.sum(), _LEAST_GAIN + _CHANCE_GAIN / size)
    # A ridge may straighten only if several scales change at once. So begin from all plain, all log and all logit.
    starts = [[own[min(place, len(own) - 1)] for own in options.of_coordinate] for place in (0, 1, -1)]
    return options.scales[options.best_from(np.array(starts))]


def choose_scales_apart(bounds: Floats, points: Floats, weights: Floats) -> Floats:
    """Each from its own margin."""
    return np.vstack([choose_scales(bounds[[i]], points[:, [i]], weights) for i in range(len(bounds))])
