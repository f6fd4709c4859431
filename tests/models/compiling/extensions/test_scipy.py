"""Compiled calls of scipy give what scipy gives."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
import scipy
import scipy.special as sp
from scipy import special, stats
from scipy.special import gammaln
from scipy.stats import norm

import abcsmc
from abcsmc.models.compiling.extensions import scipy_stats
from abcsmc.models.compiling.extensions.scipy_families import CONTINUOUS, DISCRETE
from tests.support import write
from tests.support.compiling import as_in_a_model, refuses
from tests.support.scipy_formulas import methods_of

POINTS = [-30.0, -1.0, 0.0, 0.3, 1.0, 1.5, 2.0, 3.0, 5.0, 40.0, math.nan]
SHAPES = [-1.0, 0.0, 0.4, 1.0, 2.0, 7.0, math.nan]
log_chance = stats.poisson.logpmf


def grid_of(name):
    shapes = [SHAPES] * getattr(stats, name).numargs
    return np.array(
        [*itertools.product(POINTS, *shapes, [0.0, 1.0], *[[-1.0, 1.0, 2.0]] * (name in CONTINUOUS))]
    ).T.copy()


@pytest.mark.parametrize("name", CONTINUOUS | DISCRETE)
def test_every_formula(name, as_python):
    assert (CONTINUOUS | DISCRETE)[name].shapes == (getattr(stats, name).shapes or "")
    grid = grid_of(name)
    for method in methods_of(name):
        ours = scipy_stats._univariate(name, method)
        with np.errstate(all="ignore"):
            found, expected = [ours(tuple(row)) for row in grid.T], getattr(getattr(stats, name), method)(*grid)
            # scipy's binom.logcdf alone gives 0 for some arguments that are not valid.
            expected[np.isnan(getattr(getattr(stats, name), method.removeprefix("log"))(*grid))] = np.nan
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14 * ("log" in method), err_msg=method)


@pytest.mark.long
@pytest.mark.parametrize("name", CONTINUOUS | DISCRETE)
def test_every_log_density_compiles(name):
    method, grid = getattr(getattr(stats, name), methods_of(name)[1]), grid_of(name)
    compiled = as_in_a_model(lambda arguments: method(*arguments))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([compiled(tuple(row)) for row in grid.T], method(*grid), rtol=1e-10, atol=1e-14)


@pytest.mark.long
def test_spellings_keywords_and_arrays():
    def values(x, counts, table):
        return (
            norm.logpdf(x),
            stats.norm.logpdf(counts, scale=2, loc=counts[::-1]),
            stats.norm.logpdf(table, counts, 2.0),
            norm.logcdf([-50, 1], x),
            scipy.stats.poisson.logpmf(k=counts, mu=x),
            log_chance(3, x),
            stats.gamma.cdf(counts, a=2, scale=x),
            stats.nbinom.logsf(2, 3, 0.5),
            gammaln(counts + 1),
            sp.expit(x),
            scipy.special.betaln(x, 2),
            special.digamma(x),
            special.iv(1, x),
            special.comb(5, counts),
            special.factorial(counts),
            special.logsumexp(1000 * table),
            special.logsumexp([-math.inf, -math.inf]),
            special.softmax(counts),
        )

    compiled, arguments = as_in_a_model(values), (1.5, np.array([0, 2, 7]), np.arange(6.0).reshape(2, 3))
    for found, expected in zip(compiled(*arguments), values(*arguments), strict=True):
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert refuses(compiled, 1.5, np.arange(2), arguments[2])


@pytest.mark.long
def test_joint_densities():
    def values(x, p, cov):
        return (
            stats.multivariate_normal.logpdf(x, mean=p, cov=cov),
            stats.dirichlet.logpdf(p, x + 0.5),
            stats.multinomial.logpmf(x, 5, p),
        )

    compiled, p, cov = as_in_a_model(values), np.array([0.3, 0.7]), np.array([[2.0, 0.5], [0.5, 1.0]])
    for x in ([2.0, 3.0], [0.0, 5.0], [1.0, 1.0], [2.5, 2.5]):
        np.testing.assert_allclose(compiled(np.array(x), p, cov), values(np.array(x), p, cov), rtol=1e-12)
    for arguments in ((p, p, np.ones((2, 2))), (p, 2 * p, cov), (np.ones(3), p, cov)):
        assert refuses(compiled, *arguments) and refuses(values, *arguments)


@pytest.mark.long
def test_a_model_with_scipy_is_compiled_and_cached():
    source = "from scipy import stats\ndef simulate(rng, theta):\n    return stats.gamma.cdf(theta, 2) + rng.choice(1)"
    write("mine.py", source)
    spec = write("spec.yaml", {"model": {"file": "mine.py"}, "data": 1.0, "prior": {"theta": 1.5}})
    assert [*abcsmc.simulate(spec).values()] == [pytest.approx(stats.gamma.cdf(1.5, 2))]
    script = """
from abcsmc.models.compiling import compiler
import abcsmc, sys
assert not [name for name in sys.modules if "extensions.scipy" in name or name == "scipy.stats"]
print(*abcsmc.simulate("spec.yaml").values(), [entry.cache_hits for entry in compiler._by_key.values()])
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.stdout.split() == [f"[{stats.gamma.cdf(1.5, 2):.7f}]", "[1]"], finished.stderr
