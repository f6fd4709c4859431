"""The stand-ins give their library's answer over many orders of magnitude, and for every type of argument."""

import math

import numpy as np
import pytest
from scipy import special, stats

import abcsmc
from abcsmc.models.compiling.extensions import scipy_stats
from abcsmc.models.compiling.extensions.scipy_families import CONTINUOUS, DISCRETE
from tests.support import write
from tests.support.compiling import as_in_a_model, refuses
from tests.support.scipy_formulas import methods_of

CASES = 300


def wide(rng, orders, size=CASES):
    return 10 ** rng.uniform(-orders, orders, size)


def wide_shapes(name, rng):
    shapes = {each: wide(rng, 4) for each in (getattr(stats, name).shapes or "").replace(",", " ").split()}
    if "p" in shapes:
        shapes["p"] = special.expit(rng.uniform(-12, 12, CASES))
    if name in ("binom", "betabinom"):
        shapes["n"] = np.floor(shapes["n"])
    if name == "hypergeom":
        size = np.ceil(shapes["M"])
        shapes = {"M": size, "n": np.floor(size * rng.random(CASES)), "N": np.floor(size * rng.random(CASES))}
    return list(shapes.values())


@pytest.mark.parametrize("name", CONTINUOUS | DISCRETE)
def test_every_formula_over_wide_ranges(name, as_python):
    rng = np.random.default_rng(1)
    x, shapes = wide(rng, 5) * rng.choice([1, 1, 1, -1], CASES), wide_shapes(name, rng)
    placing = [np.zeros(CASES), *[wide(rng, 2)] * (name in CONTINUOUS)]
    grid = np.array([np.floor(x) if name in DISCRETE else x, *shapes, *placing])
    for method in methods_of(name):
        ours = scipy_stats._univariate(name, method)
        with np.errstate(all="ignore"):
            found = np.array([ours(tuple(row)) for row in grid.T])
            expected = getattr(getattr(stats, name), method)(*grid)
        # Where scipy takes the logarithm of a density that has underflowed, ours is finite and as negligible.
        kept = ~((expected < -700) & (found < -700)) if "log" in method else ~(np.isnan(expected) & (found == 0))
        tiny = 1e-9 if "log" in method else 1e-250
        np.testing.assert_allclose(found[kept], expected[kept], rtol=1e-7, atol=tiny, err_msg=method)


@pytest.mark.long
def test_special_functions_of_integers_and_of_reals():
    def values(n, x):
        return (
            special.eval_laguerre(n, x),
            special.eval_laguerre(n + 0.5, x),
            special.eval_genlaguerre(n, 2, x),
            special.eval_legendre(n, x / (1 + x)),
            special.eval_hermite(n, x),
            special.bdtr(3.0, n, 1 / (1 + x)),
            special.comb(n, x),
            special.factorial(n),
            special.logsumexp([0.0, -x]),
            special.logsumexp([x, math.inf, math.inf]),
        )

    compiled, rng = as_in_a_model(values), np.random.default_rng(1)
    for n, x in [(40, 30.0), *zip(rng.integers(0, 200, CASES).tolist(), wide(rng, 3).tolist(), strict=True)]:
        np.testing.assert_allclose(compiled(n, x), values(n, x), rtol=1e-11, err_msg=f"{n}, {x}")


@pytest.mark.long
def test_chances_must_sum_to_1_within_their_own_precision():
    def values(rng, p, x):
        return stats.multinomial.logpmf(x, x.sum(), p), rng.choice(len(p), p=p)

    def density(p, x):
        return stats.multinomial.logpmf(x, x.sum(), p)

    compiled, rng = as_in_a_model(values), np.random.default_rng(1)
    for count in rng.integers(2, 300, 50):
        p = rng.dirichlet(np.full(count, 0.5))
        x = rng.multinomial(1000, p)
        assert compiled(1, p, x)[0] == pytest.approx(density(p, x), rel=1e-10)
    thirds, x = np.full(3, 1 / 3, np.float32), np.array([10, 20, 70])
    assert compiled(1, thirds, x)[0] == pytest.approx(density(thirds, x), rel=1e-6)
    assert refuses(compiled, 1, thirds * np.float32(1.01), x)
    assert math.isnan(compiled(1, np.array([0.1, 0.2, 0.7 + 1e-10]), x)[0])
    assert math.isnan(as_in_a_model(density)(np.array([0.1, 0.2, 0.2]), x))


@pytest.mark.long
@pytest.mark.parametrize("on_error", ["stop", "reject"])
def test_several_points_of_one_dimension_get_a_density_each(on_error):
    source = "import numpy as np\nfrom scipy import stats\ndef log_likelihood(data, mu):\n"
    write("mine.py", source + "    return stats.multivariate_normal.logpdf(data, np.full(1, mu), np.eye(1))")
    spec = {"model": {"file": "mine.py", "on_error": on_error}, "data": [1, 2, 4], "prior": {"mu": 1.5}}
    found = abcsmc.likelihood(spec, workers=1)
    assert found["log_likelihood"] == pytest.approx(stats.norm.logpdf([1, 2, 4], 1.5).sum())
