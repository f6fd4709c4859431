"""Summaries that are constant or follow from the others. With one of them, the summaries would have no density."""

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from abcsmc.numerics.jit import Floats

ROUNDING = 1e-9  # of a summary's size, below which it is constant
_DEPENDENT = 1e-5  # of its spread, if the others leave no more: that allows for values stored in single precision
_BROKEN = 1e-3  # of its spread, by which the data must miss such a relation
_MOST_ROWS = 20_000  # from which a relation between summaries is judged
_MOST_SUMMARIES = {1: 100, 2: 25, 3: 7}  # among which a curved relation with so many arguments is sought
_FEWEST_CURVE_ROWS, _MOST_CURVE_ROWS, _TRIED_ROWS = 100, 3000, 40
_DEGREE = 4  # of the polynomial through a row's neighbours, which are twice as many as its terms
_LEVELS, _CURVE_MISSES = (0.5, 0.9), (1e-3, 3e-2)  # so many of the tried rows may miss a curve by so much of the spread
_CURVE_BROKEN = 0.05
_FEWEST_REPEATED = 20  # different values of the arguments that came up more than once


class Redundant(NamedTuple):
    """The numbers of the summaries that are left out."""

    constant: list[int]
    dependent: list[int]
    broken: list[int]
    """Those among them whose value in the data no simulation could have."""


def _by_repeats(rows: Floats, observed: Floats, arguments: list[int]) -> np.ndarray:
    """For counts: which columns never differ where the arguments are the same."""
    _, first, group, sizes = np.unique(
        rows[:, arguments], axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    agree = np.isclose(rows, rows[first[group.ravel()]], rtol=1e-6, atol=0).all(axis=0)
    # A column that is nearly always the same would agree by chance.
    varied = (rows[first[sizes > 1]] != np.median(rows, axis=0)).sum(axis=0) >= _FEWEST_REPEATED
    twins = rows[(rows[:, arguments] == observed[arguments]).all(axis=1)][:1]
    misses = np.abs(twins - observed) > _CURVE_BROKEN * rows.std(axis=0)
    return agree & varied & (sizes[sizes > 1].sum() > len(rows) / 2) & ~misses.any(axis=0)


def _by_neighbours(rows: Floats, observed: Floats, arguments: list[int]) -> np.ndarray:
    """Which columns a polynomial through the nearest other rows all but gives."""
    spreads = np.ptp(np.quantile(rows, [0.25, 0.75], axis=0), axis=0)
    terms = [list(term) for term in combinations_with_replacement(range(len(arguments) + 1), _DEGREE)]
    if not spreads[arguments].all() or len(rows) < 4 * len(terms):
        return np.zeros(len(observed), bool)
    tried = np.vstack([rows[np.linspace(0, len(rows) - 1, _TRIED_ROWS).astype(int)], observed])
    places, own = rows[:, arguments] / spreads[arguments], tried[:, arguments] / spreads[arguments]
    distances, nearest = (part[:, 1:] for part in KDTree(places).query(own, 2 * len(terms) + 1))
    if not np.isfinite(distances).all():  # data so far away that their square overflows
        return np.zeros(len(observed), bool)
    gaps = (places[nearest] - own[:, None]) / np.maximum(distances[:, -1:, None], 1e-300)
    features = np.concatenate([np.ones_like(gaps[..., :1]), gaps], axis=2)[:, :, terms].prod(axis=3)
    # The first term is the constant, which is the polynomial's value at the tried row.
    misses = np.abs(np.einsum("tn,tnc->tc", np.linalg.pinv(features)[:, 0], rows[nearest]) - tried)
    follows = (np.quantile(misses[:-1], _LEVELS, axis=0) < np.outer(_CURVE_MISSES, spreads)).all(axis=0)
    among = distances[-1, -1] <= distances[:-1, -1].max()  # beyond the rows, the polynomial is only a guess
    return follows & ~(among & (misses[-1] > np.maximum(_CURVE_BROKEN * spreads, 10 * misses[:-1].max(axis=0))))


def _curved(rows: Floats, observed: Floats) -> Iterator[int]:
    """The columns that are any function of a few others, such as a ratio.

    Only most rows are seen to obey it. So a column is kept if the data do not: they may be among the exceptions.
    """
    if len(rows) < _FEWEST_CURVE_ROWS:
        return
    kept, distinct = np.ones(len(observed), bool), np.unique(rows, axis=0)
    tied = np.array([len(np.unique(column)) < len(rows) / 2 for column in rows.T])
    for size, most in _MOST_SUMMARIES.items():
        if kept.sum() > most:
            return
        for arguments in map(list, combinations(np.flatnonzero(kept).tolist(), size)):
            if kept.sum() == size or not kept[arguments].all():
                continue
            follows = _by_neighbours(distinct, observed, arguments)
            if tied[arguments].all():
                follows |= _by_repeats(rows, observed, arguments)
            follows[arguments] = False
            yield from np.flatnonzero(follows & kept).tolist()
            kept &= ~follows


def find_redundant(summaries: Floats, observed: Floats) -> Redundant:
    found = Redundant([], [], [])
    flat = np.ptp(summaries, axis=0) <= ROUNDING * np.abs(summaries).max(axis=0)
    for i in np.flatnonzero(flat).tolist():
        found.constant.append(i)
        if not np.isclose(summaries[0, i], observed[i], rtol=1e-6, atol=1e-12):
            found.broken.append(i)
    summaries = summaries[-_MOST_ROWS:]
    if len(summaries) < 2 * len(observed):
        return found
    # Each row is shrunk to a bounded size, which keeps any linear relation and stops one outlier from faking one.
    gaps = np.vstack([summaries, observed]) - np.median(summaries, axis=0)
    spreads = np.array([np.median(np.abs(gap[gap != 0])) if gap.any() else 1.0 for gap in gaps[:-1].T])
    gaps = np.column_stack([np.ones(len(gaps)), gaps / spreads])
    gaps /= np.abs(gaps).max(axis=1, keepdims=True)
    basis, orders = gaps[:, :1] / np.linalg.norm(gaps[:-1, 0]), set()
    for i in np.flatnonzero(~flat).tolist():
        left, length = gaps[:, 1 + i], np.linalg.norm(gaps[:-1, 1 + i])
        for _ in range(2):  # once leaves rounding errors
            left = left - basis @ (left[:-1] @ basis[:-1])
        ranks = np.unique(summaries[:, i], return_inverse=True)[1]
        if np.linalg.norm(left[:-1]) < _DEPENDENT * length:
            found.dependent.append(i)
            if abs(left[-1]) > _BROKEN * length / np.sqrt(len(summaries)):
                found.broken.append(i)
        elif ranks.tobytes() in orders:  # a rising or falling function of another
            found.dependent.append(i)
        elif length:
            basis = np.column_stack([basis, left / np.linalg.norm(left[:-1])])
            orders |= {ranks.tobytes(), (ranks.max() - ranks).tobytes()}
    kept = np.setdiff1d(np.flatnonzero(~flat), found.dependent)
    found.dependent.extend(int(kept[i]) for i in _curved(summaries[-_MOST_CURVE_ROWS:, kept], observed[kept]))
    found.dependent.sort()
    return found
