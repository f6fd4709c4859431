"""The draws that numba lacks have numpy's distributions, shapes and refusals."""

import collections
import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tests.support.compiling import as_in_a_model, refuses

DRAWS, LEAST_P = 40_000, 1e-4
CHANCES = np.array([0.5, 0.0, 0.2, 0.3])
AWKWARD = [[0.5, 0.5], [0.5, 0.6], [0.7, 0.7, 0.1], [-0.1, 1.1], [math.nan, 1], [0.2, 0.3], [1, 0], [0, 0], [1], []]


def assert_follows(rows, chances):
    counts = collections.Counter(map(tuple, rows.tolist()))
    possible = {outcome: chance for outcome, chance in chances.items() if chance}
    assert set(counts) <= set(possible)
    assert (
        stats.chisquare([counts[each] for each in possible], len(rows) * np.array([*possible.values()])).pvalue
        > LEAST_P
    )


def assert_same_refusals(draw, compiled, cases):
    for arguments in cases:
        assert refuses(compiled, 1, *arguments) == refuses(draw, np.random.default_rng(1), *arguments), arguments


def test_one_weighted_choice():
    def draw(rng, count, p):
        out = np.empty((DRAWS, 1))
        for i in range(DRAWS):
            out[i, 0] = rng.choice(count, p=p)
        return out

    compiled = as_in_a_model(draw)
    assert_follows(compiled(1, 4, CHANCES), {(i,): chance for i, chance in enumerate(CHANCES)})
    for p in AWKWARD:
        assert refuses(compiled, 1, 2, np.array(p, float)) == refuses(np.random.default_rng(1).choice, 2, None, True, p)


@pytest.mark.long
def test_samples_with_and_without_replacement():
    def draw(rng, count, size, replace, p, repeats):
        out = np.empty((2, repeats, size), np.int64)
        for i in range(repeats):
            even, weighted = rng.choice(count, size, replace), rng.choice(count, size=size, replace=replace, p=p)
            for j in range(size):
                out[0, i, j], out[1, i, j] = even[j], weighted[j]
        return out

    compiled = as_in_a_model(draw)
    even, weighted = compiled(1, 4, 2, True, CHANCES, DRAWS)
    pairs = list(itertools.product(range(4), repeat=2))
    assert_follows(even, dict.fromkeys(pairs, 1 / 16))
    assert_follows(weighted, {(i, j): CHANCES[i] * CHANCES[j] for i, j in pairs})
    even, weighted = compiled(2, 4, 3, False, CHANCES, DRAWS)
    orders, p = list(itertools.permutations(range(4), 3)), CHANCES
    assert_follows(even, dict.fromkeys(orders, 1 / 24))
    assert_follows(weighted, {(i, j, k): p[i] * p[j] / (1 - p[i]) * p[k] / (1 - p[i] - p[j]) for i, j, k in orders})
    even = compiled(3, 30, 2, False, np.full(30, 1 / 30), DRAWS)[0]  # more places than the table of swaps has slots
    assert_follows(even, dict.fromkeys(itertools.permutations(range(30), 2), 1 / 870))
    cases = itertools.product([0, 2], [1, 2, 3], [True, False], [np.array(p, float) for p in AWKWARD], [1])
    assert_same_refusals(draw, compiled, cases)


@pytest.mark.long
def test_what_may_be_chosen_from_and_the_shapes():
    def draw(rng, table):
        return (
            rng.choice([-1, 1]),
            rng.choice((1, 2.5), p=[0, 1]),
            rng.choice(table),
            rng.choice(table, 4),
            rng.choice(table[0], size=(2, 3)),
            rng.choice([1, 2, 3], 2, replace=False, p=(0.5, 0.25, 0.25)),
            rng.multinomial(5, [0.5, 0.5], size=(2, 3)),
            rng.dirichlet([1, 2]),
            rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]),
        )

    table = np.arange(6.0).reshape(3, 2)
    ours, numpy_s = as_in_a_model(draw)(1, table), draw(np.random.default_rng(1), table)
    assert [(np.shape(x), np.asarray(x).dtype) for x in ours] == [(np.shape(x), np.asarray(x).dtype) for x in numpy_s]
    assert ours[0] in (-1, 1) and ours[1] == 2.5 and all(row in table.tolist() for row in ours[3].tolist())


@pytest.mark.long
def test_multinomial():
    def draw(rng, n, p, size):
        return rng.multinomial(n, p, size)

    compiled = as_in_a_model(draw)
    outcomes = [counts for counts in itertools.product(range(4), repeat=4) if sum(counts) == 3]
    assert_follows(compiled(1, 3, CHANCES, DRAWS), {x: stats.multinomial.pmf(x, 3, CHANCES) for x in outcomes})
    for counts, p in zip(compiled(2, 1000, CHANCES, DRAWS).T[[0, 2, 3]], CHANCES[[0, 2, 3]], strict=True):
        spread = stats.binom.cdf(counts - 1, 1000, p) + np.random.default_rng(1).random(DRAWS) * stats.binom.pmf(
            counts, 1000, p
        )
        assert stats.kstest(spread, "uniform").pvalue > LEAST_P
    assert_same_refusals(draw, compiled, itertools.product([-1, 0, 4], [np.array(p, float) for p in AWKWARD], [1]))


@pytest.mark.long
def test_dirichlet():
    def draw(rng, alpha, size):
        return rng.dirichlet(alpha, size=size)

    compiled, alpha = as_in_a_model(draw), np.array([0.3, 1.0, 4.0])
    for shares, a in zip(compiled(1, alpha, DRAWS).T, alpha, strict=True):
        assert stats.kstest(shares, stats.beta(a, alpha.sum() - a).cdf).pvalue > LEAST_P
    corners = compiled(2, np.array([1e-6, 0, 3e-6]), DRAWS)
    np.testing.assert_allclose(corners.sum(axis=1), 1)
    assert_follows(corners.argmax(axis=1)[:, None], {(0,): 0.25, (2,): 0.75})
    assert_same_refusals(draw, compiled, [(np.array(p, float), 1) for p in AWKWARD if not np.isnan(p).any()])


@pytest.mark.long
def test_multivariate_normal():
    compiled = as_in_a_model(lambda rng, mean, cov: rng.multivariate_normal(mean, cov, DRAWS))
    mean, mixing = np.array([1.0, -2e-6, 3e6]), np.random.default_rng(1).normal(size=(3, 3)) * [[1], [1e-6], [1e6]]
    for rank in (3, 2):
        factor = mixing[:, :rank]
        scales = np.abs(factor).max(axis=1)
        drawn = (compiled(rank, mean, factor @ factor.T) - mean) / scales
        white, misses = np.linalg.lstsq(factor / scales[:, None], drawn.T)[:2]
        assert misses.sum() < 1e-12
        assert stats.kstest((white**2).sum(axis=0), stats.chi2(rank).cdf).pvalue > LEAST_P
        np.testing.assert_allclose(white @ white.T / DRAWS, np.eye(rank), atol=4 * math.sqrt(2 / DRAWS))
    for cov in ([[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]], [[math.nan, 0], [0, 1]], [[1]]):
        assert refuses(compiled, 1, np.zeros(2), np.array(cov, float))
