"""What is kept of a raw output: the numbers that may matter one by one, features that pool it, and sums.

Each is kept as its gap from the data's, in single precision. So memory does not grow with the output's length.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.summaries.pooling import Pooling, pool_into
from abcsmc.numerics.jit import Floats, Integers, compiled

_LARGEST = 1e36


class Features(NamedTuple):
    singles: Integers
    """The places in the output of the numbers that are kept as they are."""
    masked: Integers
    """Those that alone seem to depend on the parameters. They are kept out of the pools, to show if any others do."""
    fillers: Floats
    """The data's values there, which take their place."""
    pooling: Pooling
    sums: Singles
    """As (sum, place): weights for an output in which more numbers matter than can be kept. Often it has no rows."""
    observed: Floats
    """The data's features."""
    width: int
    """Of the output."""

    @property
    def starts(self) -> Integers:
        """Of each kind of feature after the single numbers, and then the number of all."""
        return np.append(len(self.singles) + self.pooling.starts, len(self.observed))


@compiled
def fill_features(features: Features, output: Floats, pools: bool, values: Floats) -> None:
    """It overwrites the output. Without `pools`, only the single numbers are filled in."""
    for i in range(len(features.singles)):
        values[i] = output[features.singles[i]]
    if pools:
        for i in range(len(features.sums)):
            total = 0.0
            for place in range(len(output)):
                total += features.sums[i, place] * output[place]
            values[len(values) - len(features.sums) + i] = total
        for i in range(len(features.masked)):
            output[features.masked[i]] = features.fillers[i]
        pool_into(features.pooling, output, values[len(features.singles) :])


@compiled
def fill_gaps(features: Features, output: Floats, pools: bool, gaps: Singles) -> None:
    values = features.observed.copy()
    fill_features(features, output, pools, values)
    for i in range(len(gaps)):
        gap = values[i] - features.observed[i]
        gaps[i] = _LARGEST if math.isnan(gap) else min(max(gap, -_LARGEST), _LARGEST)  # NaN comes of an overflow


def features_for(
    observed: Floats, pooling: Pooling, singles: Integers, masked: Integers, sums: Singles | None = None
) -> Features:
    sums = np.zeros((0, len(observed)), np.float32) if sums is None else sums
    values = np.empty(len(singles) + pooling.starts[-1] + len(sums))
    features = Features(singles, masked, observed[masked], pooling, sums, values, len(observed))
    fill_features(features, np.array(observed), True, values)
    return features


def gaps_of(features: Features, outputs: Floats | Singles, offsets: Floats | float = 0.0) -> Singles:
    """For rows of outputs, to which `offsets` are added. A failed simulation's row is NaN."""
    gaps = np.full((len(outputs), len(features.observed)), np.nan, np.float32)
    for output, row in zip(outputs, gaps, strict=True):
        if np.isfinite(output).all():
            fill_gaps(features, output.astype(float) + offsets, True, row)
    return gaps
