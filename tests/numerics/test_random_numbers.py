"""The streams rest on numba's private layout of a Generator, and these tests guard that."""

import numba
import numpy as np
import pytest
from scipy import stats

from abcsmc.numerics.lane_uniforms import fill_singles_in_lanes
from abcsmc.numerics.single_math import single_expm1, single_log, single_log1p
from abcsmc.numerics.streams import derive_key, generator, rekey
from abcsmc.numerics.vector_math import exp_floor, fast_exp, fast_log, fill_normal, fill_uniform, log_floor
from tests.support.harness import assert_mean

LEAST_P = 1e-5


@numba.njit
def several_draws(stream, rate):
    rng = generator(stream)
    return rng.random(), rng.standard_normal(), rng.gamma(2.0), rng.poisson(rate), rng.binomial(100, 0.4)


@numba.njit
def first_draws(stream, key, out):
    for i in range(len(out)):
        rekey(stream, key, i)
        out[i] = generator(stream).random()
    return out


@numba.njit
def bulk_draws(rng, uniforms, normals):
    fill_uniform(rng, uniforms)
    fill_normal(rng, normals)
    return uniforms, normals


@numba.njit
def exp_and_log(x):
    out = np.empty((2, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = fast_exp(x[i]), fast_log(x[i])
    return out


def test_a_stream_is_numpys_sfc64():
    rng = np.random.Generator(np.random.SFC64(7))
    stream = rng.bit_generator.state["state"]["state"].copy()
    expected = rng.random(), rng.standard_normal(), rng.gamma(2.0), rng.poisson(30.0), rng.binomial(100, 0.4)
    assert several_draws(stream, 30.0) == pytest.approx(expected, rel=1e-14)
    np.testing.assert_array_equal(stream, rng.bit_generator.state["state"]["state"])


@pytest.mark.parametrize("rate", [-1.0, np.nan, np.inf])
def test_an_impossible_poisson_mean_raises_as_it_does_in_numpy(rate):
    with pytest.raises(ValueError, match=r"rng\.poisson"):
        several_draws(np.arange(4, dtype=np.uint64), rate)


def test_neighbouring_streams_are_uniform_and_unrelated():
    stream = np.zeros(4, np.uint64)
    one, other = (first_draws(stream, key, np.empty(200_000)) - 0.5 for key in (derive_key(1), derive_key(1) + 1))
    assert stats.kstest(one + 0.5, "uniform").pvalue > LEAST_P
    assert_mean(one[1:] * one[:-1], 0)
    assert_mean(one * other, 0)


def test_bulk_draws():
    uniforms, normals = bulk_draws(np.random.default_rng(1), np.empty(400_000), np.empty(400_001))
    assert stats.kstest(uniforms, "uniform").pvalue > LEAST_P
    assert stats.kstest(normals, "norm").pvalue > LEAST_P
    assert_mean(np.abs(normals) > 3, 2 * stats.norm.sf(3))
    pairs = normals[:400_000].reshape(2, -1)
    assert_mean(pairs[0] * pairs[1], 0)
    assert_mean((pairs[0] * pairs[1]) ** 2, 1)


def test_exp_and_log_are_accurate():
    rng = np.random.default_rng(2)
    x = rng.uniform(-700, 700, 100_000)
    np.testing.assert_allclose(exp_and_log(x)[0], np.exp(x), rtol=1e-15)
    x = np.concatenate([np.exp(x), 1 + rng.normal(0, 1e-6, 1000)])
    np.testing.assert_allclose(exp_and_log(x)[1], np.log(x), rtol=1e-15)
    edges = exp_and_log(np.array([-np.inf, -1000, 0, np.inf, np.nan]))
    np.testing.assert_array_equal(edges, [[0, 0, 1, np.inf, np.nan], [np.nan, np.nan, -np.inf, np.inf, np.nan]])


@numba.njit
def in_single_precision(rng, x, uniforms):
    fill_singles_in_lanes(rng, uniforms)
    out = np.empty((3, len(x)), np.float32)
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = single_log(x[i]), single_log1p(x[i]), single_expm1(x[i])
    return out


def test_single_precision_loses_only_its_last_digit():
    rng, uniforms = np.random.default_rng(3), np.empty(400_003, np.float32)
    x = np.concatenate([np.exp(rng.uniform(-40, 4.3, 100_000)), rng.uniform(0.5, 2, 100_000)]).astype(np.float32)
    exact = [function(x.astype(float)) for function in (np.log, np.log1p, np.expm1)]
    np.testing.assert_allclose(in_single_precision(rng, x, uniforms), exact, rtol=4 * np.finfo(np.float32).eps)
    assert 0 < uniforms.min() < uniforms.max() < 1 and stats.kstest(uniforms, "uniform").pvalue > LEAST_P
    for lag in (1, 2, 8):  # the halves of a word, neighbouring lanes, and a lane's next word
        assert_mean((uniforms[lag:] - 0.5) * (uniforms[:-lag] - 0.5), 0)


@numba.njit
def floors(x):
    return np.array([exp_floor(each) for each in x]), np.array([log_floor(np.exp(each)) for each in x])


def test_the_quick_floors_are_never_above_the_truth():
    """A move is turned down on them, so one that was too high would bias the posterior."""
    x = -np.concatenate([np.linspace(0, 5, 200_000), np.linspace(5, 690, 200_000)])
    exps, logs = floors(x)
    assert (exps <= np.exp(x)).all() and (exps > 0.988 * np.exp(x)).all()
    assert (logs <= x).all() and (logs > x - 0.012).all()
