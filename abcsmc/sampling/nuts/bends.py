"""Straightening a curved ridge or a funnel, which no metric can whiten.

A bend is a triangular map, from inner coordinates w to outer ones. It leaves h = w[0] alone, stretches and shifts each
other coordinate by a smooth function of h, and ends with a matrix. Any such map keeps the sampler exact, given its
Jacobian. Bends are chosen one by one, for as long as they bring other chains' draws nearer to a standard normal.
"""

from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.sampling.nuts.metric import covariance_root, tempering

# The rows of a bend's coefficients. Those from SHIFTS on multiply the four `features`.
OFFSET, GROWTH, SHIFTS, ROWS = 0, 1, 2, 6
REACH = 2.5  # in sds of h. Further out a stretch levels off, and a shift goes straight on
_MOST_BENDS, _MOST_DIMENSIONS, _DRAWS_PER_DIMENSION = 4, 64, 10
_NEAR_NORMAL = 0.15  # a Fisher divergence for each dimension, below which there is little to gain
_LEAST_GAIN, _LEAST_GROWTH = 0.1, 0.05
_SHORTLIST = 2  # directions, for each of curvature and change of scale
_FURTHEST_CHAIN = 3.0  # sds within a chain, from the mean of all. One further off may be on another peak


class Draws(NamedTuple):
    points: Floats
    slopes: Floats


class Bends(NamedTuple):
    """The outermost comes first."""

    matrices: Floats
    coefficients: Floats

    def straightened(self, draws: Draws) -> Draws:
        for bend in zip(*self, strict=True):
            draws = _pulled_back(*bend, draws)
        return draws


def no_bends(size: int) -> Bends:
    return Bends(np.zeros((0, size, size)), np.zeros((0, ROWS, size)))


def _features(h: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The levelled h and its slope, and then 1, h, about h² and about h³, with their slopes."""
    level, root = REACH * np.tanh(h / REACH), np.sqrt(1 + h * h / 2)
    rise, bowl, bowl_slope = 1 - (level / REACH) ** 2, 4 * (root - 1), 2 * h / root
    slopes = np.column_stack([0 * h, h**0, bowl_slope, rise * bowl + level * bowl_slope])
    return level, rise, np.column_stack([h**0, h, bowl, level * bowl]), slopes


def _pulled_back(matrix: Floats, coefficients: Floats, draws: Draws) -> Draws:
    points, slopes = (draws.points - coefficients[OFFSET]) @ np.linalg.inv(matrix).T, draws.slopes @ matrix
    (level, rise, features, feature_slopes), growth = _features(points[:, 0]), coefficients[GROWTH]
    rest, stretch = points - features @ coefficients[SHIFTS:], np.exp(np.outer(level, growth))
    along = np.sum(slopes * (feature_slopes @ coefficients[SHIFTS:]), axis=1) + rise * ((slopes * rest + 1) @ growth)
    slopes = slopes * stretch
    slopes[:, 0] += along
    return Draws(rest / stretch, slopes)


def _about_means(draws: Draws) -> tuple[Floats, Floats]:
    gaps, slopes = (each - each.mean(axis=0) for each in draws)
    return gaps * (factors := tempering(slopes)), slopes * factors


def _divergence(draws: Draws) -> float:
    """Fisher's, from a standard normal, after the best metric."""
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


def _fit_bend(draws: Draws, direction: Floats) -> tuple[Floats, Floats]:
    size, centre = len(direction), draws.points.mean(axis=0)
    matrix = np.linalg.qr(direction[:, None], mode="complete")[0]
    points, slopes = (draws.points - centre) @ matrix, (draws.slopes @ matrix)[:, 1:]
    spread, factors = points[:, 0].std(), tempering(slopes)
    level, _, features, _ = _features(points[:, 0] / spread)
    # The other slopes have a mean of 0 at each h, and take most of the noise out of the regression.
    design = np.hstack([features, slopes]) * factors
    shifts = np.linalg.solve(design.T @ design, design.T @ (points[:, 1:] * factors))[: features.shape[1]]
    rest, slopes = (points[:, 1:] - features @ shifts) * factors, slopes * factors
    root = covariance_root(rest, slopes)
    white, white_slopes = rest @ np.linalg.inv(root).T, slopes @ root
    axes = np.linalg.eigh(white.T * level @ white - white_slopes.T * level @ white_slopes)[1]
    coefficients = np.zeros((ROWS, size))
    coefficients[OFFSET], coefficients[GROWTH, 1:] = centre, _growths(white @ axes, white_slopes @ axes, level)
    coefficients[SHIFTS:, 1:] = shifts @ np.linalg.inv(root @ axes).T
    return np.column_stack([matrix[:, 0] * spread, matrix[:, 1:] @ root @ axes]), coefficients


def _promising(draws: Draws, directions: Floats) -> Floats:
    """Those along which the others' centre curves most, and those along which their spread changes most."""
    (gaps, slopes), curves, funnels = _about_means(draws), [], []
    for direction in directions:
        level, _, features, _ = _features((h := gaps @ direction) / h.std())
        curves.append(np.linalg.norm((features[:, 2] - features[:, 2].mean()) @ slopes))
        funnels.append(np.linalg.norm(gaps.T * level @ gaps - slopes.T * level @ slopes))
    return directions[np.union1d(np.argsort(curves)[-_SHORTLIST:], np.argsort(funnels)[-_SHORTLIST:])]


def _best_direction(draws: Draws, parameters: Floats) -> Floats | None:
    """Of those along each parameter. A bend is fitted to one half of the draws, and judged on the other."""
    gaps, middle = draws.points - draws.points.mean(axis=0), len(parameters) // 2
    first, second = (Draws(draws.points[rows], draws.slopes[rows]) for rows in (slice(middle), slice(middle, None)))
    directions = _promising(draws, np.linalg.solve(gaps.T @ gaps, gaps.T @ parameters).T)
    before = _divergence(first) + _divergence(second)
    after = [
        _divergence(_pulled_back(*_fit_bend(first, each), second))
        + _divergence(_pulled_back(*_fit_bend(second, each), first))
        for each in directions
    ]
    return directions[np.argmin(after)] if min(after) < (1 - _LEAST_GAIN) * before else None


def fit_bends(draws: Draws, parameters: Floats, chains: int) -> Bends:
    """`draws` are whitened, and `parameters` are the same before that. Each has one chain after another."""
    (count, size), found = parameters.shape, list[tuple[Floats, Floats]]()
    by_chain = draws.points.reshape(chains, -1, size)
    gaps, spreads = by_chain.mean(axis=1) - draws.points.mean(axis=0), np.sqrt(by_chain.var(axis=1).mean(axis=0))
    are_apart = (np.abs(gaps) > _FURTHEST_CHAIN * spreads).any()
    if are_apart or not 1 < size <= min(_MOST_DIMENSIONS, count / _DRAWS_PER_DIMENSION):
        return no_bends(size)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            while len(found) < _MOST_BENDS and _divergence(draws) > _NEAR_NORMAL * size:
                if (direction := _best_direction(draws, parameters)) is None:
                    break
                found.append(_fit_bend(draws, direction))
                draws = _pulled_back(*found[-1], draws)
            if not found:
                return no_bends(size)
            found.append((covariance_root(*_about_means(draws)), np.zeros((ROWS, size))))
    except (np.linalg.LinAlgError, FloatingPointError):  # the chains have hardly moved
        return no_bends(size)
    return Bends(np.array([matrix for matrix, _ in found]), np.array([own for _, own in found]))
