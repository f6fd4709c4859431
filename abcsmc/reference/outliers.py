"""Whether data lie among a model's simulations.

Each summary must be within their range, give or take a margin. Together, as whitened normal scores, the summaries
must be about as near to some simulations as those are to one another.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from abcsmc.arrays import Floats
from abcsmc.reference.table import Arrays, ReferenceTable

_SAMPLE_ROWS, _SAMPLE_CELLS, _FEWEST_ROWS = 2000, 200_000, 200
_TAIL = 0.01  # the margin beyond the range is as wide as this last share of the simulations
_NEIGHBOUR = 3
_BEYOND_ALL = 1.1  # times the distance of the loneliest simulation
_RIDGE = 0.01


class Placement(NamedTuple):
    p_value: float
    """The share of the simulations that lie farther from the others than the data do."""
    beyond: list[int]
    """The summaries that are out of range."""
    outside: bool


def samples_of(table: ReferenceTable) -> Arrays:
    arrays = {}
    for model, summaries in enumerate(table.summaries):
        count = min(len(summaries), _SAMPLE_ROWS, max(_FEWEST_ROWS, _SAMPLE_CELLS // summaries.shape[1]))
        arrays[f"sample/{model}"] = summaries[np.random.default_rng(0).choice(len(summaries), count, replace=False)]
        least, low, high, most = np.quantile(summaries, [0, _TAIL, 1 - _TAIL, 1], axis=0)
        slack = 1e-6 * np.maximum(np.abs(least), np.abs(most))  # for a file that was written with few digits
        arrays[f"range/{model}"] = np.array([2 * least - low - slack, 2 * most - high + slack])
    return arrays


def normal_scores(sample: Floats, points: Floats) -> Floats:
    """Of points, by their ranks in each column of a sample."""
    ranks = [
        ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1
        for ordered, values in zip(np.sort(sample.T), points.T, strict=True)
    ]
    return ndtri(np.transpose(ranks) / (2 * len(sample) + 2))


def placements(arrays: Arrays, model: int, summaries: Floats) -> list[Placement]:
    sample, (low, high) = arrays[f"sample/{model}"], arrays[f"range/{model}"]
    own, data = normal_scores(sample, sample), normal_scores(sample, summaries)
    # The axes come from other rows than those that are measured, which would else seem nearer than any new point.
    fitted, own = np.array_split(own, [len(own) // 3])
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(fitted, rowvar=False)))
    whitening = axes / np.sqrt(variances.clip(0) + _RIDGE)
    own, data = own @ whitening, data @ whitening
    usual = np.partition(cdist(own, own), _NEIGHBOUR, axis=1)[:, _NEIGHBOUR]
    found = []
    for point, values in zip(data, summaries, strict=True):
        distance = np.partition(cdist(point[None], own)[0], _NEIGHBOUR - 1)[_NEIGHBOUR - 1]
        beyond = np.flatnonzero((values < low) | (values > high)).tolist()
        share = (1 + (not beyond) * np.sum(usual >= distance)) / (1 + len(usual))
        found.append(Placement(float(share), beyond, bool(beyond or distance > _BEYOND_ALL * usual.max() + 0.1)))
    return found
