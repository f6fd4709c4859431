"""Near misses show a tail that chance has left without a draw, and are not fooled by a fringe."""

import numpy as np
import pytest

from abcsmc.likelihoods.abc.kernel import euclidean_kernel
from abcsmc.numerics.mixture import prior_only
from abcsmc.sampling.importance.near_misses import expected_ess, fit_exponents, guiding_weights
from abcsmc.sampling.importance.pool import Pool, Round

CORE, OUTER, HEAVY, TOLERANCE = 2000, 30, 7.0, 0.2


def pool_with(outer_distances):
    """A narrow core, and a few heavy draws far from it with a tenth of the weight. None of those is a hit."""
    rng = np.random.default_rng(1)
    points = np.append(rng.normal(0, 0.1, CORE), rng.choice([-1, 1], OUTER) * rng.uniform(1, 5, OUTER))
    distances = np.append(rng.random(CORE), outer_distances)
    rows = np.column_stack(np.broadcast_arrays(0.0, 0.0, points, points, distances, distances))
    log_effort = np.append(np.zeros(CORE), np.full(OUTER, -np.log(HEAVY)))
    rounds = (Round((prior_only(1),) * 2, 1.0),)
    pool = Pool(euclidean_kernel(np.zeros(1), tolerance=1.0), rounds, rows, np.arange(len(rows)) % 2, log_effort)
    return pool, fit_exponents(pool, np.ones(1), rng)


def test_a_tail_without_hits_lowers_the_ess_and_stays_in_the_guide():
    pool, exponents = pool_with(np.linspace(0.21, 1, OUTER))
    assert pool.within(TOLERANCE).least_ess() > 350
    assert expected_ess(pool, exponents, TOLERANCE) < 100
    assert guiding_weights(pool, exponents, TOLERANCE)[CORE:].sum() > 0.02


def test_a_fringe_is_let_go():
    tail, fringe = (pool_with(np.linspace(least, 1, OUTER)) for least in (0.21, 0.9))
    assert guiding_weights(*fringe, TOLERANCE)[CORE:].sum() < guiding_weights(*tail, TOLERANCE)[CORE:].sum() / 3


def test_without_near_misses_nothing_is_foretold():
    pool, exponents = pool_with(np.linspace(0.21, 1, OUTER))
    assert expected_ess(pool, exponents, 1.0) == pytest.approx(pool.least_ess())
    np.testing.assert_allclose(guiding_weights(pool, exponents, 1.0), pool.weights)
