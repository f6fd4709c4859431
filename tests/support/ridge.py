"""A posterior along a curved ridge, with one exact margin."""

import numpy as np
from scipy import stats

from tests.support import MODELS
from tests.support.harness import Exact

UNIT = {"dist": "uniform", "low": 0, "high": 1}
RIDGE = {
    "model": {"file": str(MODELS / "ridge.py")},
    "data": [2.2, 0.034],
    "prior": {"a": {"dist": "uniform", "low": 1, "high": 80}, "b": UNIT, "c": UNIT},
    "algorithm": "mcmc",
}


def ridge_margin():
    """Of b. Given b, each of the other two integrates to a lognormal's mean over its prior's range."""
    b = (np.arange(100_000) + 0.5) / 100_000

    def mass(centre, sd, low, high):
        return centre * np.diff(stats.norm.cdf((np.log([low, high])[:, None] - np.log(centre)) / sd - sd), axis=0)[0]

    return Exact(b, mass(2.2 / b, 0.03, 1, 80) * mass(0.034 / b, 0.1, 1e-300, 1))
