"""Whether simulations show that the data's rows are a sample, which should not be compared row by row.

If the rows are exchangeable given the parameters, each simulation's ranks are in a random order. Then neither the rank
at a row nor the ranks' autocorrelation at a lag departs from its mean, on average or along with any parameter.
"""

import numpy as np
from scipy.special import chdtri

from abcsmc.arrays import Floats
from abcsmc.models.definition import Definition

_FEWEST_ROWS = 10  # fewer can be matched one by one
_FEWEST_SIMULATIONS = 100
_ENOUGH_VALUES = 500_000
_MISSED_SHARE = 1e-3  # of exchangeable models, at most, are taken for ordered ones


def _centred_ranks(table: Floats) -> Floats:
    """Within each row, from -1 to 1. Ties share their rank."""
    pairs = zip(np.sort(table, axis=1), table, strict=True)
    return (
        np.array([order.searchsorted(own) + order.searchsorted(own, "right") for order, own in pairs]) / len(table.T)
        - 1
    )


def _signs_of_order(values: Floats) -> list[Floats]:
    """Tables with a row for each simulation, whose every cell has mean 0 under exchangeability."""
    ranks, count, tables = _centred_ranks(values), values.shape[1], []
    for scores in (ranks, _centred_ranks(np.abs(ranks).round(9))):  # for a row's level, and for its spread
        products = np.fft.irfft(np.abs(np.fft.rfft(scores)) ** 2, count)
        tables += [scores, np.round(products[:, 1 : count // 2 + 1] + products[:, :1] / (count - 1), 9)]
    return tables


def are_exchangeable(simulations: Floats, theta: Floats) -> bool:
    """`simulations` is (simulation, row, column). False too where too few of them vary to tell."""
    if (np.ptp(simulations, axis=1) > 0).any(axis=1).sum() < _FEWEST_SIMULATIONS:
        return False
    weights = np.vstack([np.ones(len(theta)), _centred_ranks(theta.T)])
    tables = [table for column in np.moveaxis(simulations, 2, 0) for table in _signs_of_order(column)]
    level = _MISSED_SHARE / (2 * len(tables) * len(weights))
    for table in tables:
        squares, count = (weights @ table) ** 2 / np.maximum(weights**2 @ table**2, 1e-300), table.shape[1]
        if squares.max() > chdtri(1, level / count) or squares.sum(axis=1).max() > chdtri(count, level):
            return False
    return True


def doubt_of_order(definition: Definition, summaries: Floats, theta: Floats) -> str | None:
    """A warning, from draws of the prior and their summaries, if those are rows with no times that have no order."""
    if definition.is_sample or definition.times or definition.source_of_order or "summaries" in definition.functions:
        return None
    columns = len(definition.outcome)
    missing = np.isnan(definition.data).reshape(-1, columns)
    rows = int((~missing.any(axis=1)).sum())
    if rows < _FEWEST_ROWS or rows * columns != summaries.shape[1]:
        return None
    used = slice(max(2 * _FEWEST_SIMULATIONS, _ENOUGH_VALUES // (rows * columns)))
    if not are_exchangeable(summaries[used].reshape(-1, rows, columns), theta[used]):
        return None
    return (
        f"The data's {rows:,} rows are compared one by one, but the simulations show no sign that their order means "
        "anything. That favours simulations with too little spread, so the posterior may be far off. If the rows are "
        f"a sample, set `sample: true` under `data`{' and `distance: energy` under `algorithm`' * (columns > 1)}."
    )
