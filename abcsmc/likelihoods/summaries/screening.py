"""Which features depend on the parameters: through their level, through their spread, or in a product of two."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from abcsmc.arrays import Singles
from abcsmc.likelihoods.abc.distances import inverse, spreads
from abcsmc.likelihoods.learned.fitting import input_scaling
from abcsmc.likelihoods.learned.likelihood import inputs_at
from abcsmc.likelihoods.learned.training import regression
from abcsmc.likelihoods.summaries.summariser import squashed_rows
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.priors.prior import Prior

SURE = 1e-3  # the probability that a family of tests finds anything where there is nothing
_FALSE_SHARE = 0.05  # of the features that pass the looser test of Benjamini and Hochberg (1995)
_MOST_CROSSED, _MOST_SQUARED = 6, 20  # parameters whose products, and whose squares, are targets too
_MOST_LEADERS = 50
_MOST_PAIRED = 200


class Targets(NamedTuple):
    """What is to be predicted, as (row, target), with a spread of about 1 in the near rows."""

    first: Singles
    """The parameters, whitened."""
    second: Singles
    """Their squares and products, less what is linear in them. A symmetric posterior's mean says nothing."""

    @property
    def both(self) -> Singles:
        return np.hstack(self)


def targets_of(prior: Prior, theta: Floats, near: np.ndarray) -> Targets:
    scaling = input_scaling(prior, theta[near])
    first, count = inputs_at(scaling, theta), len(scaling.columns)
    units = np.linalg.norm(np.linalg.inv(scaling.whitening), axis=1)
    own = inputs_at(scaling._replace(whitening=np.diag(1 / units)), theta)
    one, other = np.triu_indices(count) if count <= _MOST_CROSSED else [np.arange(count * (count <= _MOST_SQUARED))] * 2
    products, linear = own[:, one] * own[:, other], np.column_stack([own, np.ones(len(own))])
    left = products - linear @ regression(linear[near], products[near], np.ones(near.sum()))[0]
    sds = left[near].std(axis=0)
    varying = sds > 1e-4  # a parameter with two values is linear in its square
    return Targets(first, squashed_rows((left[:, varying] / sds[varying]).astype(np.float32, order="C")))


def standardised(gaps: Singles, near: np.ndarray) -> tuple[Singles, Singles, Singles]:
    """On a scale that is linear among the near rows and logarithmic beyond; and its centres and inverse units."""
    nearby = gaps[near]
    centres, scales = np.median(nearby, axis=0), inverse(spreads(nearby.astype(float)))
    # What is constant in the near rows may still tell the far ones from them.
    scales[scales == 0] = inverse(spreads(gaps[:, scales == 0].astype(float)))
    scales = scales.clip(max=1e30).astype(np.float32)
    with np.errstate(over="ignore"):
        return squashed_rows(np.ascontiguousarray((gaps - centres) * scales)), centres, scales


def _squared_scores(values: Singles, targets: Singles) -> Singles:
    """As (value, target). Each is its own sum over its own root sum of squares, which no tail can inflate."""
    values, targets = values - values.mean(axis=0), targets - targets.mean(axis=0)
    return (values.T @ targets) ** 2 / ((values**2).T @ targets**2 + np.float32(1e-20))


def p_values(values: Singles, targets: Singles, near: np.ndarray) -> Floats:
    """That a column is unrelated to every target, in all the rows and in the near ones."""
    scores = [_squared_scores(values[rows], targets[rows]) for rows in (slice(None), near)[: 1 + (not near.all())]]
    return chdtrc(1, np.hstack(scores).max(axis=1).astype(float)) * len(scores) * targets.shape[1]


def passing(p: Floats, tests: int) -> np.ndarray:
    """These columns may be the most promising of more `tests`."""
    ordered = np.sort(p)
    passed = ordered[ordered <= _FALSE_SHARE * np.arange(1, len(p) + 1) / max(tests, 1)]
    return p <= passed.max(initial=-1.0)


def with_companions(p: Floats, sure: np.ndarray, values: Singles, leaders: Singles) -> Floats:
    """A number that only shares the noise of the `sure` ones, whose values are `leaders`, helps to remove it."""
    if not 0 < leaders.shape[1] <= _MOST_LEADERS:
        return p
    return np.where(sure, p, np.minimum(p, p_values(values, leaders, np.ones(len(values), bool))))


def dependent_pairs(values: Singles, targets: Singles, near: np.ndarray) -> tuple[Integers, Floats]:
    """Every two columns, if they are few, and the p-value of their product, which a correlation moves."""
    if not 1 < values.shape[1] <= _MOST_PAIRED:
        return np.zeros((0, 2), np.int64), np.zeros(0)
    best, views = np.zeros((values.shape[1],) * 2), (slice(None), near)[: 1 + (not near.all())]
    for rows in views:
        own = values[rows] - values[rows].mean(axis=0)
        squares = own**2
        for target in (targets[rows] - targets[rows].mean(axis=0)).T:
            best = np.maximum(best, ((own.T * target) @ own) ** 2 / ((squares.T * target**2) @ squares + 1e-20))
    pairs = np.triu_indices(len(best), 1)
    return np.column_stack(pairs), chdtrc(1, best[pairs]) * len(views) * targets.shape[1]
