"""The methods of numpy's Generator that numba lacks. Each refuses what numpy refuses."""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload, overload_method, register_jitable

from abcsmc.models.compiling.extensions.elementwise import OPTIONS, SEQUENCES
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.streams import StreamGenerator

# numpy's own allowances for rounding.
_MULTINOMIAL_ROUNDING, _COVARIANCE_ROUNDING = 1e-12, 1e-8
_SPENT_VARIANCE = 1e-14  # the share of a variance below which what is left of it is rounding


def is_absent(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


def _is_size(kind: Any) -> bool:
    return is_absent(kind) or (
        isinstance(getattr(kind, "dtype", kind), types.Integer) and not isinstance(kind, types.Array)
    )


def _is_vector(kind: Any) -> bool:
    return (
        isinstance(kind, SEQUENCES)
        and getattr(kind, "ndim", 1) == 1
        and not isinstance(getattr(kind, "dtype", None), SEQUENCES)
    )


def as_shape(size: Any) -> Any:
    """numpy's `size` as a tuple."""


@overload(as_shape, jit_options=OPTIONS, strict=False)
def _choose_shape(size: Any) -> Any:
    if is_absent(size):
        return lambda size: ()
    return (lambda size: (size,)) if isinstance(size, types.Integer) else lambda size: size


def as_reals(values: Any) -> Any:
    """A list, tuple or array as an array of floats, which may be the caller's own."""


@overload(as_reals, jit_options=OPTIONS, strict=False)
def _choose_reals(values: Any) -> Any:
    if isinstance(values, types.Array) and values.dtype == types.float64:
        return lambda values: values
    if isinstance(values, types.Array):
        return lambda values: values.astype(np.float64)
    return lambda values: np.array(values, np.float64)


def precision(values: Any) -> Any:
    """The spacing near 1 of the floats in a list, tuple or array."""


@overload(precision, jit_options=OPTIONS, strict=False)
def _choose_precision(values: Any) -> Any:
    spacing = float(np.finfo(np.float32 if getattr(values, "dtype", None) == types.float32 else np.float64).eps)
    return lambda values: spacing


@register_jitable(**OPTIONS)
def _checked_total(p: Floats, count: int, spacing: float) -> float:
    if len(p) != count:
        raise ValueError("a and p must have same size")
    total = 0.0
    for chance in p:
        if not chance >= 0:
            raise ValueError("probabilities must be numbers that are not negative")
        total += chance
    if not abs(total - 1) <= math.sqrt(spacing):
        raise ValueError("probabilities do not sum to 1")
    return total


@register_jitable(**OPTIONS)
def _weighted_index(rng: Any, p: Floats, total: float) -> int:
    left, last = rng.random() * total, -1
    for i in range(len(p)):
        if p[i] > 0:
            left, last = left - p[i], i
            if left < 0:
                break
    if last < 0:
        raise ValueError("fewer non-zero entries in p than size")
    return last


@register_jitable(**OPTIONS)
def _even_index(rng: Any, count: int) -> int:
    if count <= 0:
        raise ValueError("there is nothing to choose from")
    return rng.integers(0, count)


@register_jitable(**OPTIONS)
def _even_indices(rng: Any, count: int, replace: bool, out: Integers) -> None:
    if replace:
        for i in range(len(out)):
            out[i] = _even_index(rng, count)
        return
    if len(out) > max(count, 0):
        raise ValueError("cannot take a larger sample than the population when replace is False")
    # The first steps of a shuffle. Only the places that have changed are kept, so the population may be huge.
    places, holders = np.full(4 * len(out), -1), np.empty(4 * len(out), np.int64)
    for i in range(len(out)):
        j = i + _even_index(rng, count - i)
        at_i, at_j = _slot(places, i), _slot(places, j)
        out[i] = holders[at_j] if places[at_j] == j else j
        holders[at_j] = holders[at_i] if places[at_i] == i else i
        places[at_j] = j


@register_jitable(**OPTIONS)
def _slot(places: Integers, place: int) -> int:
    """In a hash table, with -1 for an empty slot."""
    slot = place % len(places)
    while places[slot] >= 0 and places[slot] != place:
        slot = (slot + 1) % len(places)
    return slot


@register_jitable(**OPTIONS)
def _weighted_indices(rng: Any, count: int, replace: bool, p: Any, out: Integers) -> None:
    weights = as_reals(p).copy()
    total = _checked_total(weights, count, precision(p))
    if replace:
        edges = np.cumsum(weights)
        for i in range(len(out)):
            out[i] = np.searchsorted(edges, rng.random() * edges[-1], side="right")
        return
    for i in range(len(out)):
        out[i] = _weighted_index(rng, weights, total)
        weights[out[i]] = 0
        total = weights.sum()


def _indices(rng: Any, count: int, size: Any, replace: bool, p: Any) -> Any:
    """What `choice` draws from the numbers below `count`."""


@overload(_indices, jit_options=OPTIONS)
def _choose_indices(rng: Any, count: Any, size: Any, replace: Any, p: Any) -> Any:
    def one_even(rng: Any, count: Any, size: Any, replace: Any, p: Any) -> Any:
        return _even_index(rng, count)

    def one_weighted(rng: Any, count: Any, size: Any, replace: Any, p: Any) -> Any:
        chances = as_reals(p)
        return _weighted_index(rng, chances, _checked_total(chances, count, precision(p)))

    def many_even(rng: Any, count: Any, size: Any, replace: Any, p: Any) -> Any:
        out = np.empty(size, np.int64)
        _even_indices(rng, count, replace, out.reshape(-1))
        return out

    def many_weighted(rng: Any, count: Any, size: Any, replace: Any, p: Any) -> Any:
        out = np.empty(size, np.int64)
        _weighted_indices(rng, count, replace, p, out.reshape(-1))
        return out

    if is_absent(size):
        return one_even if is_absent(p) else one_weighted
    return many_even if is_absent(p) else many_weighted


@overload_method(StreamGenerator, "choice", jit_options=OPTIONS, strict=False)
def _choice(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    def of_number(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return _indices(rng, a, size, replace, p)

    def one_item(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return a[_indices(rng, len(a), size, replace, p)]

    def one_of_mixed(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return np.array(a)[_indices(rng, len(a), size, replace, p)]

    def items(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        chosen, population = _indices(rng, len(a), size, replace, p), np.asarray(a)
        return population[chosen.ravel()].reshape(chosen.shape + population.shape[1:])

    if not _is_size(size) or not (is_absent(p) or _is_vector(p)):
        return None
    if isinstance(a, types.Integer):
        return of_number
    if not (isinstance(a, types.Array) or _is_vector(a)):
        return None
    # numpy hands back a copy of a row, which the caller may go on to change.
    is_direct = _is_vector(a) and not isinstance(a, types.Tuple)
    return items if not is_absent(size) else one_item if is_direct else one_of_mixed if _is_vector(a) else _one_row


def _one_row(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    return a[_indices(rng, len(a), size, replace, p)].copy()


@register_jitable(**OPTIONS)
def _fill_multinomial(rng: Any, n: int, p: Floats, out: Integers) -> None:
    """Each count is binomial given those before it. As in numpy, the last takes whatever chance is left."""
    count, before_last = len(p), 0.0
    for i in range(count):
        if not 0 <= p[i] <= 1:
            raise ValueError("pvals < 0, pvals > 1 or pvals contains NaNs")
        before_last += p[i] * (i < count - 1)
    if not count or before_last > 1 + _MULTINOMIAL_ROUNDING or not -1 < n < 2.0**63:
        raise ValueError("rng.multinomial needs n >= 0, and sum(pvals[:-1]) <= 1")
    for start in range(0, len(out), count):
        left, chance_left = int(n), 1.0
        for i in range(count - 1):
            drawn = rng.binomial(left, p[i] / max(chance_left, p[i])) if left and p[i] else 0
            out[start + i], left, chance_left = drawn, left - drawn, chance_left - p[i]
        out[start + count - 1] = left


@overload_method(StreamGenerator, "multinomial", jit_options=OPTIONS)
def _multinomial(rng: Any, n: Any, pvals: Any, size: Any = None) -> Any:
    def multinomial(rng: Any, n: Any, pvals: Any, size: Any = None) -> Any:
        out = np.empty(as_shape(size) + (len(pvals),), np.int64)  # noqa: RUF005 - numba does not compile the other form
        _fill_multinomial(rng, n, as_reals(pvals), out.reshape(-1))
        return out

    return multinomial if isinstance(n, types.Integer | types.Float) and _is_vector(pvals) and _is_size(size) else None


@register_jitable(**OPTIONS)
def _fill_dirichlet(rng: Any, alpha: Floats, out: Floats) -> None:
    """Gamma draws over their sum. They are made as logarithms, since those of a small shape underflow."""
    for shape in alpha:
        if not shape >= 0:
            raise ValueError("rng.dirichlet needs alpha >= 0")
    count = len(alpha)
    for start in range(0, len(out), max(count, 1)):
        row, largest, total = out[start : start + count], -math.inf, 0.0
        for i in range(count):
            if alpha[i] >= 1:
                row[i] = math.log(rng.standard_gamma(alpha[i]))
            else:
                row[i] = math.log(rng.standard_gamma(alpha[i] + 1)) - rng.standard_exponential() / abs(alpha[i])
            largest = max(largest, row[i])
        for i in range(count):
            row[i] = math.exp(row[i] - largest) if largest > -math.inf else 0.0
            total += row[i]
        for i in range(count):
            row[i] /= max(total, 1.0)


@overload_method(StreamGenerator, "dirichlet", jit_options=OPTIONS)
def _dirichlet(rng: Any, alpha: Any, size: Any = None) -> Any:
    def dirichlet(rng: Any, alpha: Any, size: Any = None) -> Any:
        out = np.empty(as_shape(size) + (len(alpha),))  # noqa: RUF005
        _fill_dirichlet(rng, as_reals(alpha), out.reshape(-1))
        return out

    return dirichlet if _is_vector(alpha) and _is_size(size) else None


@register_jitable(**OPTIONS)
def _covariance_factor(cov: Floats) -> Floats:
    """Rows f with cov = sum of f f'. Cholesky's method with pivots, so that a singular covariance serves too."""
    count = len(cov)
    left, factor = cov.copy(), np.zeros((count, count))
    for row in factor:
        pivot, most = -1, _SPENT_VARIANCE
        for i in range(count):
            if cov[i, i] > 0 and left[i, i] > most * cov[i, i]:
                pivot, most = i, left[i, i] / cov[i, i]
        if pivot < 0:
            break
        for i in range(count):
            row[i] = left[i, pivot] / math.sqrt(left[pivot, pivot])
        for i in range(count):
            for j in range(count):
                left[i, j] -= row[i] * row[j]
    for i in range(count):
        for j in range(count):
            if not abs(left[i, j]) <= _COVARIANCE_ROUNDING * (1 + math.sqrt(abs(cov[i, i] * cov[j, j]))):
                raise ValueError("covariance is not symmetric positive-semidefinite")
    return factor


@register_jitable(**OPTIONS)
def _fill_normal(rng: Any, mean: Floats, cov: Floats, out: Floats) -> None:
    count = len(mean)
    if cov.shape != (count, count) or not count:
        raise ValueError("mean and cov must have same length")
    factor = _covariance_factor(cov)
    for start in range(0, len(out), count):
        for i in range(count):
            out[start + i] = mean[i]
        for row in factor:
            noise = rng.standard_normal()
            for i in range(count):
                out[start + i] += noise * row[i]


@overload_method(StreamGenerator, "multivariate_normal", jit_options=OPTIONS)
def _multivariate_normal(rng: Any, mean: Any, cov: Any, size: Any = None) -> Any:
    def multivariate_normal(rng: Any, mean: Any, cov: Any, size: Any = None) -> Any:
        out = np.empty(as_shape(size) + (len(mean),))  # noqa: RUF005
        _fill_normal(rng, as_reals(mean), as_reals(cov), out.reshape(-1))
        return out

    return multivariate_normal if _is_vector(mean) and _is_size(size) else None
