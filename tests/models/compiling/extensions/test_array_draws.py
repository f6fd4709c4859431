"""Draws with arrays as their arguments are numpy's, number for number."""

import numpy as np
import pytest

from abcsmc.numerics.jit import compiled
from abcsmc.numerics.streams import rekey
from tests.support.compiling import as_in_a_model, refuses


def numpy_generator(seed):
    bits, words = np.random.SFC64(), np.zeros(4, np.uint64)
    compiled(lambda stream: rekey(stream, seed, 0))(words)
    bits.state = bits.state | {"state": {"state": words}}
    return np.random.Generator(bits)


@pytest.mark.long
def test_arrays_broadcast_and_are_checked():
    def draw(rng, rates, counts):
        return (
            rng.poisson(rates),
            rng.poisson(lam=[1, 2], size=2),
            rng.normal(rates, 2),
            rng.normal(scale=rates),
            rng.normal(0, rates, (2, 3)),
            rng.binomial(counts, p=0.3),
            rng.gamma(rates, scale=counts),
            rng.poisson(4.0, 2),
        )

    in_a_model, rates, counts = as_in_a_model(draw), np.array([0.5, 3.0, 40.0]), np.array([1, 5, 20])
    for found, expected in zip(in_a_model(1, rates, counts), draw(numpy_generator(1), rates, counts), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, strict=True)
    for arguments in (
        (-rates, counts),
        (rates, -counts),
        (rates, counts[:2].copy()),
        (rates[:2].copy(), counts[:1].copy()),
    ):
        assert refuses(in_a_model, 1, *arguments) and refuses(draw, np.random.default_rng(1), *arguments)
