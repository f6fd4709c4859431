"""Straightening a curved ridge or a funnel, which no metric can whiten.

A bend is a triangular map, from inner coordinates w to outer ones. It leaves the first few alone, which are its
drivers. It stretches each of the others by a smooth function of w[0], shifts it by one of all the drivers, and ends
with a matrix. Any such map keeps the sampler exact, given its Jacobian. Bends are chosen one by one, for as long as
they bring other chains' draws nearer to a standard normal.
"""

import functools
from collections.abc import Collection, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.sampling.nuts.metric import covariance_root, tempering
from abcsmc.sampling.nuts.ridges import fit_ridges, softplus

REACH = 2.5  # in sds of a driver. Further out a stretch levels off
MOST_DRIVERS = 5
_RIDGES_PER_DRIVER = 3
_MOST_BENDS, _MOST_DIMENSIONS, _DRAWS_PER_DIMENSION, _DRAWS_PER_RIDGE = 4, 64, 10, 15
_NEAR_NORMAL = 0.15  # a Fisher divergence for each dimension, below which there is little to gain
_LEAST_GAIN, _LEAST_GROWTH = 0.1, 0.05
_FUNNELS_TRIED = 2
_FURTHEST_CHAIN = 3.0  # sds within a chain, from the mean of all. One further off may be on another peak


class Draws(NamedTuple):
    points: Floats
    slopes: Floats


class Bends(NamedTuple):
    """Each field has a first axis for the bends, of which the outermost comes first. One bend alone has none."""

    matrices: Floats
    offsets: Floats
    growths: Floats
    drivers: Integers
    ridge_counts: Integers
    ridge_slopes: Floats
    """(ridge, driver), and then a last column of intercepts. It is padded with zeros."""
    ridge_weights: Floats
    """(ridge, coordinate)"""

    def straightened(self, draws: Draws) -> Draws:
        for bend in zip(*self, strict=True):
            draws = _pulled_back(Bends(*bend), draws)
        return draws


def _linear(matrix: Floats, offset: Floats) -> Bends:
    size, most = len(matrix), MOST_DRIVERS * _RIDGES_PER_DRIVER + 1
    ridges = np.zeros((most, min(size, MOST_DRIVERS) + 1)), np.zeros((most, size))
    return Bends(matrix, offset, np.zeros(size), np.array(0), np.array(0), *ridges)


def _stacked(bends: list[Bends]) -> Bends:
    return Bends(*map(np.array, zip(*bends, strict=True)))


def no_bends(size: int) -> Bends:
    return Bends._make(part[:0] for part in _stacked([_linear(np.eye(size), np.zeros(size))]))


def _levelled(h: Floats) -> Floats:
    return REACH * np.tanh(h / REACH)


def _pulled_back(bend: Bends, draws: Draws) -> Draws:
    points, slopes = (draws.points - bend.offsets) @ np.linalg.inv(bend.matrices).T, draws.slopes @ bend.matrices
    ridges, weights = bend.ridge_slopes[: bend.ridge_counts], bend.ridge_weights[: bend.ridge_counts]
    drivers, level = ridges.shape[1] - 1, _levelled(points[:, 0])
    values, rises = softplus(points[:, :drivers] @ ridges[:, :-1].T + ridges[:, -1])
    rest, stretch = points - values @ weights, np.exp(np.outer(level, bend.growths))
    inner = slopes * stretch
    inner[:, :drivers] += (slopes @ weights.T * rises) @ ridges[:, :-1]
    inner[:, 0] += (1 - (level / REACH) ** 2) * ((slopes * rest + 1) @ bend.growths)
    return Draws(rest / stretch, inner)


def _about_means(draws: Draws) -> tuple[Floats, Floats]:
    gaps, slopes = (each - each.mean(axis=0) for each in draws)
    return gaps * (factors := tempering(slopes)), slopes * factors


def fisher_divergence(draws: Draws) -> float:
    """From a standard normal, after the best metric."""
    gaps, slopes = _about_means(draws)
    products = np.linalg.eigvals(gaps.T @ gaps @ (slopes.T @ slopes)).real
    return 2 * float(np.sqrt(products.clip(0)).sum() + np.sum(gaps * slopes)) / len(gaps)


def _growths(rest: Floats, slopes: Floats, level: Floats) -> Floats:
    """By Newton's method on each column's own divergence."""
    growth = np.zeros(rest.shape[1])
    for _ in range(5):
        stretch = np.exp(2 * np.outer(level, growth))
        narrow, steep = rest**2 / stretch, slopes**2 * stretch
        growth -= level @ (steep - narrow) / (2 * level**2 @ (steep + narrow))
    return np.where(np.abs(growth) > _LEAST_GROWTH, growth, 0.0)


def _fit_bend(draws: Draws, directions: Floats) -> Bends:
    """Its drivers are the coordinates along the directions, standardised."""
    count, centre = len(directions), draws.points.mean(axis=0)
    axes, gaps = np.linalg.qr(directions.T, mode="complete")[0], draws.points - centre
    along, across = axes[:, :count], axes[:, count:]
    spread = np.linalg.cholesky(np.atleast_2d(np.cov(gaps @ along, rowvar=False)))
    inputs = np.column_stack([gaps @ along @ np.linalg.inv(spread).T, np.ones(len(gaps))])
    # The others are measured in their sds given the drivers, which their slopes tell.
    slopes = draws.slopes @ across
    factors = tempering(slopes)
    curvature = np.linalg.cholesky((slopes * factors).T @ (slopes * factors) / len(gaps))
    others, across = gaps @ across @ curvature, across @ np.linalg.inv(curvature).T
    slopes = draws.slopes @ across
    # Those slopes have a mean of 0 at any drivers, and take most of the noise out of the regression.
    linear = np.hstack([inputs, slopes])
    ridges = fit_ridges(inputs, others, linear, factors, _RIDGES_PER_DRIVER * count + 1)
    rest = others - softplus(inputs @ ridges.slopes.T)[0] @ ridges.weights
    trend = np.linalg.lstsq(linear * factors, rest * factors)[0][: count + 1]
    rest, slopes, level = (rest - inputs @ trend) * factors, slopes * factors, _levelled(inputs[:, 0])
    root = covariance_root(rest, slopes)
    white, white_slopes = rest @ np.linalg.inv(root).T, slopes @ root
    turn = np.linalg.eigh(white.T * level @ white - white_slopes.T * level @ white_slopes)[1]
    bend = _linear(
        np.hstack([along @ spread + across @ trend[:-1].T, across @ root @ turn]), centre + across @ trend[-1]
    )
    bend.growths[count:] = _growths(white @ turn, white_slopes @ turn, level)
    bend.ridge_slopes[: len(ridges.slopes), [*range(count), -1]] = ridges.slopes
    bend.ridge_weights[: len(ridges.slopes), count:] = ridges.weights @ np.linalg.inv(root @ turn).T
    return bend._replace(drivers=np.array(count), ridge_counts=np.array(len(ridges.slopes)))


def _standardised(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _curving(gaps: Floats, values: Floats, most: int) -> Iterator[list[int]]:
    """Ever larger sets of the columns of `values`, whose curved functions say most about the rest of the draws."""
    chosen, basis, values = list[int](), np.linalg.qr(gaps)[0], _standardised(values)

    @functools.cache
    def curved(column: int, other: int) -> Floats:
        h = values[:, [column]]
        if other != column:
            return _standardised(np.sqrt(2 + _standardised(h - values[:, [other]]) ** 2))
        return _standardised(np.sqrt(2 + h * h) * np.hstack([h**0, _levelled(h)]))

    def gain(columns: list[int]) -> float:
        own = np.hstack([curved(*pair) for pair in combinations_with_replacement(sorted(columns), 2)])
        gram, drivers = own.T @ own + 1e-6 * len(own) * np.eye(own.shape[1]), np.linalg.qr(values[:, columns])[0]
        given = [np.linalg.slogdet(gram - (known := each.T @ own).T @ known)[1] for each in (drivers, basis)]
        return float(given[0] - given[1])

    def best_with(kept: list[int]) -> int:
        others = (column for column in range(values.shape[1]) if column not in kept)
        return max(others, key=lambda column: gain([*kept, column]))

    for _ in range(most):
        chosen = [*chosen, best_with(chosen)]
        if len(chosen) > 1:  # alone, what the others drive may have looked the best driver
            chosen[0] = best_with(chosen[1:])
        yield chosen


def _funnelling(draws: Draws, values: Floats) -> Floats:
    """For each column of `values`, how much the draws' spread changes with it."""
    gaps, slopes = _about_means(draws)
    levels = _levelled(_standardised(values)).T
    return np.array([np.linalg.norm(gaps.T * level @ gaps - slopes.T * level @ slopes) for level in levels])


def _best_drivers(draws: Draws, parameters: Floats, most: int, suspects: Collection[int]) -> Floats | None:
    """Of the directions along each parameter. A bend is fitted to one half of the draws, and judged on the other."""
    gaps, middle = draws.points - draws.points.mean(axis=0), len(parameters) // 2
    first, second = (Draws(draws.points[rows], draws.slopes[rows]) for rows in (slice(middle), slice(middle, None)))
    directions = np.linalg.solve(gaps.T @ gaps, gaps.T @ parameters).T
    ranked = np.argsort(-_funnelling(draws, values := gaps @ directions.T)).tolist()
    # What an earlier bend has left in one tail can outrank a hierarchy's funnel.
    funnels = ranked[:_FUNNELS_TRIED] + [column for column in ranked if column in suspects][:_FUNNELS_TRIED]
    sets = [*_curving(gaps, values, most), *([column] for column in funnels)]
    best, least = None, (1 - _LEAST_GAIN) * (fisher_divergence(first) + fisher_divergence(second))
    for columns in dict.fromkeys(map(tuple, sets)):
        own = directions[list(columns)]
        after = sum(
            fisher_divergence(_pulled_back(_fit_bend(a, own), b)) for a, b in ((first, second), (second, first))
        )
        if after < least:
            best, least = own, after
    return best


def fit_bends(draws: Draws, parameters: Floats, chains: int, suspects: Collection[int] = ()) -> Bends:
    """`draws` are whitened, and `parameters` are the same before that. Each has one chain after another.

    `suspects` are the coordinates that may well drive a funnel.
    """
    (count, size), found = parameters.shape, list[Bends]()
    by_chain = draws.points.reshape(chains, -1, size)
    gaps, spreads = by_chain.mean(axis=1) - draws.points.mean(axis=0), np.sqrt(by_chain.var(axis=1).mean(axis=0))
    are_apart = (np.abs(gaps) > _FURTHEST_CHAIN * spreads).any()
    if are_apart or not 1 < size <= min(_MOST_DIMENSIONS, count / _DRAWS_PER_DIMENSION):
        return no_bends(size)
    most = max(1, min(MOST_DRIVERS, size - 1, count // (_DRAWS_PER_RIDGE * _RIDGES_PER_DRIVER)))
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            while len(found) < _MOST_BENDS and fisher_divergence(draws) > _NEAR_NORMAL * size:
                if (directions := _best_drivers(draws, parameters, 1 if found else most, suspects)) is None:
                    break
                found.append(_fit_bend(draws, directions))
                draws = _pulled_back(found[-1], draws)
            if not found:
                return no_bends(size)
            return _stacked([*found, _linear(covariance_root(*_about_means(draws)), np.zeros(size))])
    except (np.linalg.LinAlgError, FloatingPointError):  # the chains have hardly moved
        return no_bends(size)
