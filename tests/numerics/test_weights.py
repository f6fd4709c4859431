import numpy as np
from scipy import stats

from abcsmc.numerics.weights import kurtosis


def test_kurtosis_is_that_of_repeated_draws_in_any_units():
    rng = np.random.default_rng(1)
    for _ in range(20):
        points, copies = rng.standard_t(4, (50, 3)), rng.integers(1, 6, 50)
        expected = stats.kurtosis(np.repeat(points, copies, axis=0), fisher=False)
        np.testing.assert_allclose(kurtosis((points + 5) * [1e-150, 1, 1e150], copies / copies.sum()), expected)


def test_a_constant_has_no_long_tail():
    assert (kurtosis(np.full((7, 2), [0.0, 0.1]), np.full(7, 1 / 7)) <= 1 + 1e-9).all()
