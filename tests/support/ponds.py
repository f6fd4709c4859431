"""Synthetic data for configs/ponds.yaml, and its exact posterior.

Given `spread` and `error` the model is linear and Gaussian, so all else can be integrated out exactly.
"""

from typing import NamedTuple

import numpy as np
import yaml
from scipy import stats

from tests.support import CONFIGS
from tests.support.harness import Exact

PULL, VARIATION, ROWS = 0.5, 0.4, 6
HEADER = (
    "# Synthetic: from typical 2, spread 0.5, warming 0.6 and error 0.5, with numpy.random.default_rng(1).\n"
    "pond,week,warmth,measured\n"
)


class Ponds(NamedTuple):
    """Each is (pond, row)."""

    weeks: np.ndarray
    warmth: np.ndarray
    measured: np.ndarray

    def csv(self):
        cells = np.stack(self, axis=2)
        return HEADER + "".join(f"p{i + 1},{a:g},{b:g},{c:g}\n" for i, pond in enumerate(cells) for a, b, c in pond)


def _responses(weeks, warmth):
    """What `warming` multiplies in each row's mean, and the covariance of the states."""
    response = np.zeros(weeks.shape)
    for k in range(1, ROWS):
        kept = np.exp(-PULL * (weeks[:, k] - weeks[:, k - 1]))
        response[:, k] = kept * response[:, k - 1] + (1 - kept) * warmth[:, k - 1]
    return response, VARIATION**2 * np.exp(-PULL * np.abs(weeks[:, :, None] - weeks[:, None, :]))


def synthetic_ponds(count):
    rng = np.random.default_rng(1)
    weeks = np.column_stack([np.zeros(count), rng.uniform(0.5, 4, (count, ROWS - 1)).round(1).cumsum(axis=1)]).round(1)
    warmth = rng.standard_normal((count, ROWS)).round(2)
    response, covariance = _responses(weeks, warmth)
    drift = np.einsum("uij,uj->ui", np.linalg.cholesky(covariance), rng.standard_normal((count, ROWS)))
    measured = rng.normal(2, 0.5, (count, 1)) + 0.6 * response + drift + rng.normal(0, 0.5, (count, ROWS))
    return Ponds(weeks, warmth, measured.round(3))


def ponds_spec(file, **changes):
    spec = yaml.safe_load((CONFIGS / "ponds.yaml").read_text(encoding="utf-8"))
    spec["model"]["file"], spec["data"]["file"] = str(CONFIGS / spec["model"]["file"]), str(file)
    return spec | changes


def _mixture(weights, means, variances):
    weights, means, sds = weights.ravel(), means.ravel(), np.sqrt(variances.ravel())
    kept = weights > 1e-7 * weights.max()
    weights, means, sds = weights[kept], means[kept], sds[kept]
    grid = np.linspace((means - 6 * sds).min(), (means + 6 * sds).max(), 2000)
    return Exact(grid, stats.norm.pdf(grid[:, None], means, sds) @ weights)


def exact_margins(ponds):
    """Of the four shared parameters, and of the first pond's level."""
    spreads, errors = (np.arange(250) + 0.5) * 0.005, (np.arange(200) + 0.5) * 0.004 + 0.1
    response, covariance = _responses(ponds.weeks, ponds.warmth)
    noise = covariance + errors[:, None, None, None] ** 2 * np.eye(ROWS)
    columns = np.stack([np.ones(response.shape), response, ponds.measured], axis=2)
    products = np.einsum("uia,euij,ujb->euab", columns, np.linalg.inv(noise), columns)
    # Each pond's own level is integrated out by Sherman and Morrison's formula, as (spread, error, pond).
    level_precision = spreads[:, None, None] ** -2 + products[:, :, 0, 0]
    total = products.sum(axis=1) - np.einsum(
        "eua,seu,eub->seab", products[:, :, 0], 1 / level_precision, products[:, :, 0]
    )
    variance = np.linalg.inv(total[..., :2, :2] + np.diag([1 / 9, 1]))
    mean = np.einsum("seab,seb->sea", variance, total[..., :2, 2])
    log_weight = -0.5 * (
        np.linalg.slogdet(noise)[1].sum(axis=1)
        + np.log(level_precision * spreads[:, None, None] ** 2).sum(axis=2)
        - np.linalg.slogdet(variance)[1]
        + total[..., 2, 2]
        - (mean * total[..., :2, 2]).sum(axis=2)
        + spreads[:, None] ** 2
        + errors**2
    )
    weights = np.exp(log_weight - log_weight.max())
    pulls = products[:, 0, 0] / level_precision[:, :, :1]
    slopes = np.array([1, 0]) - pulls[..., :2]
    level_variance = 1 / level_precision[..., 0] + np.einsum("sea,seab,seb->se", slopes, variance, slopes)
    return {
        "spread": Exact(spreads, weights.sum(axis=1)),
        "error": Exact(errors, weights.sum(axis=0)),
        "typical": _mixture(weights, mean[..., 0], variance[..., 0, 0]),
        "warming": _mixture(weights, mean[..., 1], variance[..., 1, 1]),
        "level[p1]": _mixture(weights, pulls[..., 2] + (slopes * mean).sum(axis=2), level_variance),
    }
