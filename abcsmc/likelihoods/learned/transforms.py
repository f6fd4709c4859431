"""Finding a scale for each summary on which its noise is nearer to a Gaussian's.

The scales are asinh((x - centre) / width). That is linear within a width of the centre and logarithmic beyond, so it
holds the identity, the logarithm, and cures for skew on either side and for heavy tails.
"""

from typing import NamedTuple

import numpy as np

from abcsmc.likelihoods.learned.training import regression
from abcsmc.numerics.jit import Floats

_MOST_ROWS = 2000  # more would choose the same
_ROWS_PER_FEATURE = 10
_LEAST_GAIN = 0.01  # in log density for each row, for which it is worth leaving the summary's own scale
_STRAIGHT = 1e6  # a width of so many ranges leaves a summary as it is
_FEWEST_ROWS = 20


class Scales(NamedTuple):
    centres: Floats
    widths: Floats

    def __call__(self, values: Floats) -> Floats:
        return np.arcsinh((values - self.centres) / self.widths)

    def log_slopes(self, values: Floats) -> Floats:
        return -np.log(np.hypot(values - self.centres, self.widths))


def _straight(values: Floats) -> tuple[float, float]:
    return (float(np.median(values)), _STRAIGHT * (np.ptp(values) or 1.0)) if len(values) else (0.0, _STRAIGHT)


def straight_scales(values: Floats) -> Scales:
    return Scales(*np.array([_straight(column[~np.isnan(column)]) for column in values.T]).reshape(-1, 2).T)


def _candidates(values: Floats) -> Scales:
    """The first leaves the values as they are."""
    low, lower, middle, upper, high = np.quantile(values, [0.01, 0.25, 0.5, 0.75, 0.99])
    spread, pairs = upper - lower, [_straight(values)]
    # Distances from a natural bound: 0 for sizes and counts, and 1 for shares.
    for bound in (0.0, 1.0)[: 1 + (0 <= values.min() <= values.max() <= 1)]:
        if not low < bound < high:
            least, small, usual = np.quantile(np.abs(values - bound), [0.01, 0.1, 0.5])
            pairs += [(bound, least / 100), (bound, small), (bound, usual)]
    pairs += [(centre, spread * factor) for centre in (low, middle, high) for factor in (0.3, 1.5)]
    return Scales(*np.array([pair for pair in pairs if pair[1] > 0]).T)


def quadratic_features(inputs: Floats) -> Floats:
    """As much of a quadratic as the rows can bear."""
    first, second = np.triu_indices(inputs.shape[1], 1)
    features = np.ones((len(inputs), 1))
    for count, more in (
        (inputs.shape[1], lambda: inputs),
        (inputs.shape[1], lambda: inputs**2),
        (len(first), lambda: inputs[:, first] * inputs[:, second]),
    ):
        if (features.shape[1] + count) * _ROWS_PER_FEATURE <= len(inputs):
            features = np.hstack([features, more()])
    return features


def _best_scale(inputs: Floats, values: Floats) -> tuple[float, float]:
    """By the likelihood of a regression on the parameters, as Box and Cox (1964) choose a power."""
    if len(values) < _FEWEST_ROWS or not np.ptp(values):
        return _straight(values)
    candidates = _candidates(values)
    bent = candidates(values[:, None])
    _, residuals = regression(quadratic_features(inputs), bent - bent.mean(axis=0), np.ones(len(values)))
    scores = candidates.log_slopes(values[:, None]).mean(axis=0) - np.log(residuals.std(axis=0) + 1e-300)
    scores[0] += _LEAST_GAIN + 2 / len(values)
    return candidates.centres[best := np.argmax(scores)], candidates.widths[best]


def fitted_scales(inputs: Floats, values: Floats) -> tuple[Scales, bool]:
    """For each column, leaving out its NaNs; and whether any is not straight."""
    inputs, values = inputs[-_MOST_ROWS:].astype(float), values[-_MOST_ROWS:]
    pairs = [
        _best_scale(inputs[known], column[known]) for column, known in zip(values.T, ~np.isnan(values.T), strict=True)
    ]
    scales = Scales(*np.array(pairs).reshape(-1, 2).T)
    return scales, bool((scales.widths != straight_scales(values).widths).any())
