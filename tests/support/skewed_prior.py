"""One normal observation under a skewed prior, with its exact posterior and evidence."""

import numpy as np
from scipy import stats

from tests.support import MODELS
from tests.support.harness import Exact

X = 0.5
SPEC = {
    "model": {"file": MODELS / "skewed_prior.py"},
    "data": [X],
    "prior": {"theta": {"dist": "gamma", "shape": 3, "rate": 1.5}},
    "seeds": "1-4",
}
GRID = np.arange(0.0005, 14, 0.001)
PRIOR = stats.gamma(3, scale=1 / 1.5).pdf(GRID)
KERNELS = {
    "uniform": lambda u: np.abs(u) <= 1,
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}


def exact_answer(tolerance, kernel="uniform", prior=PRIOR):
    """The posterior, and the log evidence, with the ABC kernel integrated out."""
    likelihood = stats.norm.pdf(X - GRID)
    if tolerance:
        u = np.arange(-4.975, 5, 0.05)
        likelihood = stats.norm.pdf(X + tolerance * u - GRID[:, None]) @ KERNELS[kernel](u) * 0.05 * tolerance
    return Exact(GRID, prior * likelihood), np.log(prior @ likelihood * 0.001)


SMC = {"name": "smc_abc", "tolerance": 0.1, "particles": 2000}
PMC = SMC | {"name": "pmc_abc"}
