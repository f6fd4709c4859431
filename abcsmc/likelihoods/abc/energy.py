"""The energy distance between two samples of one size (Székely and Rizzo 2013; in ABC, Nguyen et al. 2020).

Its square is 2 E|X - Y| - E|X - X'| - E|Y - Y'|, where each mean is over all pairs of rows.
"""

import math

from abcsmc.numerics.jit import Floats, inner

_ROUNDING = 1e-12


@inner
def energy_of_sorted(first: Floats, second: Floats) -> float:
    """For one column, the square is twice the integral of the squared gap between the distribution functions."""
    count, i, j = len(first), 0, 0
    total, previous = 0.0, min(first[0], second[0])
    while i < count or j < count:
        is_first = j == count or (i < count and first[i] <= second[j])
        value = first[i] if is_first else second[j]
        total += (i - j) * (i - j) * (value - previous)
        previous = value
        if is_first:
            i += 1
        else:
            j += 1
    return math.sqrt(2 * total) / count


@inner
def energy_of_rows(first: Floats, second: Floats, columns: int) -> float:
    """Each sample has its rows one after the other."""
    between = within = 0.0
    for i in range(0, len(first), columns):
        for j in range(0, i + 1, columns):
            forth = back = in_first = in_second = 0.0
            for k in range(columns):
                forth += (first[i + k] - second[j + k]) ** 2
                back += (first[j + k] - second[i + k]) ** 2
                in_first += (first[i + k] - first[j + k]) ** 2
                in_second += (second[i + k] - second[j + k]) ** 2
            between += math.sqrt(forth) + (math.sqrt(back) if j < i else 0.0)
            within += math.sqrt(in_first) + math.sqrt(in_second)
    # The same rows in another order must be at distance 0, though their sums round differently.
    if between - within < _ROUNDING * between:
        return 0.0
    return math.sqrt(2 * (between - within)) * columns / len(first)
