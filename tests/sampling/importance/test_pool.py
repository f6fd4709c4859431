"""The weights of draws from several rounds, and the ESS that guards a tail."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.likelihoods.abc.kernel import euclidean_kernel
from abcsmc.numerics.mixture import build_mixture
from abcsmc.numerics.weights import effective_size
from abcsmc.sampling.importance.pool import Pool, Round

KERNEL = euclidean_kernel(np.zeros(1), tolerance=1.0)


def rows_at(points, distances=0.0):
    """The log prior and log likelihood are 0. Then come the point, theta, the distance and the summary."""
    return np.column_stack(np.broadcast_arrays(0.0, 0.0, points, points, distances, distances))


def round_of(sds, each):
    return Round(tuple(build_mixture(np.ones(1), np.zeros((1, 1)), np.full((1, 1, 1), sd), 0.0) for sd in sds), each)


def test_a_draw_is_weighted_against_every_round_of_its_own_fold():
    pool = Pool(KERNEL, (), rows_at(np.empty(0)), np.empty(0, np.int64), np.empty(0))
    pool = pool.joined(round_of((3.0, 2.0), 10.0), rows_at([0.3, -1.0], [0.1, 0.9]), np.array([0, 1]))
    pool = pool.joined(round_of((1.0, 0.5), 40.0), rows_at([0.7, 0.2], [0.8, 0.2]), np.array([0, 1]))
    points = np.array([0.3, -1.0, 0.7, 0.2])
    effort = 10 * stats.norm.pdf(points, 0, [3, 2, 3, 2]) + 40 * stats.norm.pdf(points, 0, [1, 0.5, 1, 0.5])
    np.testing.assert_allclose(np.exp(pool.log_weights), 0.5 / effort)
    np.testing.assert_allclose(np.exp(pool.within(0.5).log_weights), 0.5 / effort[[0, 3]])
    assert pool.within(0.5).latest == (1, 80)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_the_least_ess_falls_when_two_draws_stand_for_a_tail(scale):
    points = scale * np.append(np.linspace(-0.1, 0.1, 1000), [-3, 3])
    log_effort = np.append(np.zeros(1000), np.full(2, -np.log(20)))
    pool = Pool(KERNEL, (round_of((1.0, 1.0), 1.0),), rows_at(points), np.zeros(1002, np.int64), log_effort)
    assert effective_size(pool.weights) > 600
    assert pool.least_ess() == pytest.approx(52.5, abs=0.1)
