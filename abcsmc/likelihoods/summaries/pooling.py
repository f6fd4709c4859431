"""Features that pool a long output: of its values' distribution, of their dependence, and of blocks of rows.

Nothing here is trained. A sample gets only those that do not depend on the order of its rows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from abcsmc.arrays import Singles
from abcsmc.numerics.jit import Floats, Integers, compiled, inner

WHOLE, BLOCK_MEANS, BLOCK_SPREADS = range(3)  # the kinds of feature
_FEWEST_ROWS = 4
_MOST_SERIES = 12  # more columns than this are pooled as one series, like the lines of an image
_MOST_BINS, _BINS_IN_ALL = 32, 200  # of the sorted values: for one column, and for all together
_MOST_SORTED = 8192  # values of a series. Its moments use them all
_MOST_PAIRS = 40
_EVERY_LAG, _LAG_GROWTH = 8, 1.5
_SHAPE_LAGS = (1, 2, 3, 5, 12, 40)  # at which sizes are compared too, for dependence that is not linear
_CROSS_LAGS = (1, 2, 5)
_BLOCKS = (4, 16, 64)
_SKEWED = 10  # a column whose large values are so many times its small ones is pooled on a log scale as well
_TINY = 1e-300
_GOLDEN = (math.sqrt(5) - 1) / 2
_LANES = 64
_ROOM = 20_000  # more than the features of any one kind


class Pooling(NamedTuple):
    places: Integers
    """As (channel, row): where in the output each value is. A channel is a column, on one scale."""
    bends: Floats
    """For each channel: 0 for the values as they are, or else the size above which the scale is logarithmic."""
    edges: Integers
    """Of the bins of sorted values."""
    lags: Integers
    pairs: Integers
    is_ordered: bool
    arrives_sorted: bool
    starts: Integers
    """Of each kind among the features, and then their number."""


@inner
def _put(out: Floats, at: Integers, kind: int, value: float) -> None:
    out[at[kind]] = value
    at[kind] += 1


@inner
def _mean_product(first: Singles, second: Singles, lag: int, lanes: Singles) -> float:
    """Of first[t] x second[t + lag]. The sum is kept in lanes, which can be vectorised without fast maths."""
    count, total = len(first) - lag, 0.0
    for j in range(len(lanes)):
        lanes[j] = 0
    for start in range(0, count, len(lanes)):
        left, right = first[start:], second[start + lag :]
        for j in range(min(len(lanes), count - start)):
            lanes[j] += left[j] * right[j]
    for j in range(min(len(lanes), count)):
        total += lanes[j]
    return total / count


@inner
def _mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@inner
def _put_distribution(
    values: Floats, ordered: Floats, edges: Integers, levels: Singles, sizes: Singles, out: Floats, at: Integers
) -> None:
    """Also fills in each value's bounded distance from the middle, with its sign and without, less their means."""
    count, middle, mean = len(values), ordered[len(ordered) // 2], _mean(values)
    spread = squares = zeros = 0.0
    for value in values:
        spread, squares, zeros = spread + abs(value - middle), squares + (value - mean) ** 2, zeros + (value == 0)
    spread = spread / count + _TINY
    for value in (mean, math.log(spread), 0.5 * math.log(squares / count + _TINY), squares / count, zeros / count):
        _put(out, at, WHOLE, value)
    # A mean between two quantiles is steadier than one quantile, and changes smoothly even if the values are counts.
    for i in range(len(edges) - 1):
        quantile = _mean(ordered[edges[i] : edges[i + 1]])
        _put(out, at, WHOLE, quantile)
        _put(out, at, WHOLE, (quantile - middle) / spread)
    scale = 1 / spread
    for i in range(count):
        level = np.float32((values[i] - middle) * scale)
        levels[i] = level / np.sqrt(np.float32(1) + level * level * np.float32(1 / 16))
    first = second = third = fourth = 0.0
    for level in levels:
        first, second, third, fourth = first + level, second + abs(level), third + level**3, fourth + level**4
    for value in (first, second, third, fourth):
        _put(out, at, WHOLE, value / count)
    for i in range(count):
        levels[i], sizes[i] = levels[i] - first / count, abs(levels[i]) - second / count


@inner
def _put_dependence(
    first: tuple[Singles, Singles], second: tuple[Singles, Singles], lag: int, lanes: Singles, out: Floats, at: Integers
) -> None:
    """Between the levels and the sizes of one channel, and those of another `lag` rows later."""
    for one in first:
        for other in second:
            _put(out, at, WHOLE, _mean_product(one, other, lag, lanes))


@inner
def _put_blocks(values: Floats, out: Floats, at: Integers) -> None:
    count = len(values)
    for blocks in _BLOCKS:
        for block in range(blocks * (count >= 2 * blocks)):
            own, steps = values[block * count // blocks : (block + 1) * count // blocks], _TINY
            _put(out, at, BLOCK_MEANS, _mean(own))
            if blocks < _BLOCKS[-1] and count >= 4 * blocks:
                for i in range(len(own) - 1):
                    steps += abs(own[i + 1] - own[i])
                _put(out, at, BLOCK_SPREADS, math.log(steps))


@inner
def _put_scales(values: Floats, out: Floats, at: Integers) -> None:
    """The roughness at each scale of a Haar pyramid, which is a coarse spectrum. It overwrites the values."""
    count = len(values)
    while count >= _FEWEST_ROWS:
        steps = squares = bends = _TINY
        cubes = 0.0
        for i in range(count - 2):
            step = values[i + 1] - values[i]
            steps, squares, cubes = steps + abs(step), squares + step * step, cubes + step * abs(step)
            bends += abs(values[i + 2] - values[i + 1] - step)
        for value in (math.log(steps), 0.5 * math.log(squares), math.log(bends), cubes / squares):
            _put(out, at, WHOLE, value)
        count //= 2
        for i in range(count):
            values[i] = 0.5 * (values[2 * i] + values[2 * i + 1])


@compiled
def pool_into(pooling: Pooling, output: Floats, out: Floats) -> None:
    (channels, rows), at = pooling.places.shape, pooling.starts.copy()
    levels, sizes = np.empty((channels, rows), np.float32), np.empty((channels, rows), np.float32)
    values, lanes = np.empty(rows), np.empty(_LANES, np.float32)
    ordered = np.empty(pooling.edges[-1] if channels else 0)
    for channel in range(channels):
        bend, own = pooling.bends[channel], (levels[channel], sizes[channel])
        for row in range(rows):
            value = output[pooling.places[channel, row]]
            values[row] = math.copysign(math.log(1 + abs(value) / bend), value) if bend else value
        for i in range(len(ordered)):  # an even stride could fall in step with a season
            ordered[i] = values[i if len(ordered) == rows else int(i * _GOLDEN % 1 * rows)]
        if not pooling.arrives_sorted:
            ordered.sort()
        _put_distribution(values, ordered, pooling.edges, own[0], own[1], out, at)
        if pooling.is_ordered:
            variance = _mean_product(own[0], own[0], 0, lanes) + _TINY
            for lag in pooling.lags:
                _put(out, at, WHOLE, _mean_product(own[0], own[0], lag, lanes) / variance)
            for lag in _SHAPE_LAGS:
                if 2 * lag <= rows:
                    _put_dependence(own, own, lag, lanes, out, at)
            _put_blocks(values, out, at)
            _put_scales(values, out, at)
    for pair in range(len(pooling.pairs)):
        one, other = pooling.pairs[pair, 0], pooling.pairs[pair, 1]
        first, second = (levels[one], sizes[one]), (levels[other], sizes[other])
        _put_dependence(first, second, 0, lanes, out, at)
        for lag in _CROSS_LAGS:
            if pooling.is_ordered and 2 * lag <= rows:
                _put(out, at, WHOLE, _mean_product(first[0], second[0], lag, lanes))
                _put(out, at, WHOLE, _mean_product(second[0], first[0], lag, lanes))


def _places(present: np.ndarray, *, is_ordered: bool) -> Integers:
    """A missing value of a series is stood in for by the one before it, or at the start by the first."""
    numbers = np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)
    numbers = numbers[present.any(axis=1)][:, present.any(axis=0)].T
    firsts = np.where(numbers < 0, present.size, numbers).min(axis=1, keepdims=True)
    numbers = np.maximum(np.maximum.accumulate(numbers, axis=1), firsts)
    if is_ordered and (len(numbers) > _MOST_SERIES or numbers.shape[1] < _FEWEST_ROWS):
        numbers = numbers.reshape(1, -1)
    return numbers[: len(numbers) * (numbers.shape[1] >= _FEWEST_ROWS or not is_ordered)]


def _bend(values: Floats) -> float:
    if values.min() < 0 or not values.any():
        return 0.0
    small, large = np.quantile(values[values > 0], [0.05, 0.99])
    return float(small / 10 if values.all() else small) if large >= _SKEWED * small else 0.0


def _lags(rows: int, columns: int, length: int) -> Integers:
    """`length` is that of a column, which is the lag between neighbours if several were joined."""
    growth = _LAG_GROWTH ** math.ceil(columns / 3)
    longer = _EVERY_LAG * growth ** np.arange(1, 30)
    lags = np.unique([*range(1, _EVERY_LAG + 1), *longer[longer < rows].round(), length])
    return lags[2 * lags <= rows].astype(np.int64)


def pooling_for(observed: Floats, present: np.ndarray, *, is_ordered: bool) -> Pooling:
    """`present` is (row, column): the cells that an output holds, row by row. A sample of one column is sorted."""
    places = _places(present, is_ordered=is_ordered)
    columns, rows = places.shape
    bends = np.array([_bend(observed[own]) for own in places] if columns <= _MOST_SERIES else [0.0] * columns)
    places, bends = np.vstack([places, places[bends > 0]]), np.append(np.zeros(columns), bends[bends > 0])
    # Even in the log odds, so that the tails get narrow bins.
    count = min(rows, _MOST_SORTED) if is_ordered else rows
    bins = int(np.clip(_BINS_IN_ALL // max(1, len(places)), 3, _MOST_BINS))
    inside = expit(np.linspace(-1, 1, bins + 1)[1:-1] * math.log(2 * count)) * count
    edges = np.unique([0, *inside.round(), count]).astype(np.int64)
    pairs = [(one, one + gap) for gap in range(1, columns) for one in range(columns - gap)]
    pooling = Pooling(
        np.ascontiguousarray(places),
        bends,
        edges,
        _lags(rows, max(1, columns), len(present)),
        np.array(pairs[: _MOST_PAIRS * (1 if is_ordered else 5)], np.int64).reshape(-1, 2),
        is_ordered,
        not is_ordered and columns == 1,
        np.arange(4) * _ROOM,
    )
    # The number of each kind is found by trying.
    out = np.full(3 * _ROOM, np.nan)
    pool_into(pooling, np.arange(1.0, len(observed) + 1), out)
    return pooling._replace(starts=np.append(0, np.cumsum((~np.isnan(out)).reshape(3, -1).sum(axis=1))))
