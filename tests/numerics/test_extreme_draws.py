"""From the same random numbers, compiled draws are numpy's, over hundreds of orders of magnitude."""

import numba
import numpy as np
import pytest
from scipy import stats

from abcsmc.numerics import checked_draws, extreme_draws
from abcsmc.numerics.streams import generator
from tests.support.draws import names_of

CASES, DRAWS, LEAST_P = 400, 5, 1e-4
# numpy's own wald cancels, and older ones lack the repairs that later ones made to the others.
COMPARED = sorted({*checked_draws._CHECKS} - {"wald"})
needs_recent_numpy = pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.4.0", reason="numpy's draws changed")


def wide_arguments(method):
    """Those that numpy takes."""
    rng, count = np.random.default_rng(1), len(names_of(method))
    values = 10 ** (rng.uniform(-1, 1, (CASES, count)) * rng.choice([1, 4, 18, 150], (CASES, 1)))
    if method == "binomial":
        values[:, 0] = np.floor(10 ** rng.uniform(0, 18, CASES))
        values[:, 1] = 10 ** rng.uniform(-2, 3, CASES) / values[:, 0]
    for row in np.sort(values) if method in ("uniform", "triangular") else values:
        try:
            getattr(rng, method)(*row, size=0)
        except ValueError:
            continue
        yield row


def assert_as_numpy(method, draws):
    cases = list(wide_arguments(method))
    assert len(cases) > CASES / 4
    for seed, arguments in enumerate(cases):
        found = draws(np.random.SFC64(seed), arguments)
        expected = getattr(np.random.Generator(np.random.SFC64(seed)), method)(*arguments, size=DRAWS)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-300, err_msg=f"{method}{tuple(arguments)}")


def compiled_for(methods):
    """One compilation. The first draw is made alone, and the others with a size."""
    lines = ["def draw(stream, method, x):", "    rng, out = generator(stream), np.empty(DRAWS)"]
    for number, method in enumerate(methods):
        call = f"rng.{method}({', '.join(f'x[{i}]' for i in range(len(names_of(method))))}"
        lines += [f"    if method == {number}:", f"        out[0] = {call})"]
        if method in extreme_draws.EXTREME_DRAWS:
            lines += [f"        rest = {call}, DRAWS - 1)", "        for i in range(1, DRAWS): out[i] = rest[i - 1]"]
        else:
            lines += [f"        for i in range(1, DRAWS): out[i] = {call})"]
        lines[-2:] = [line.replace("rest", f"rest_{number}") for line in lines[-2:]]
    exec("\n".join([*lines, "    return out"]), namespace := {"generator": generator, "np": np, "DRAWS": DRAWS})
    return numba.njit(namespace["draw"], error_model="numpy")


@needs_recent_numpy
@pytest.mark.parametrize("method", ["beta", "binomial", "geometric", "zipf"])
def test_the_repaired_draws_are_numpy_s(method):
    def draws(bits, arguments):
        rng, arguments = np.random.Generator(bits), (int(arguments[0]), arguments[1]) if whole else arguments
        with np.errstate(all="ignore"):
            return [getattr(extreme_draws, method)(rng, *arguments) for _ in range(DRAWS)]

    whole = method == "binomial"
    assert_as_numpy(method, draws)


@pytest.mark.parametrize("ratio", [1e-6, 1.0, 1e9, 1e20])
def test_wald_keeps_its_distribution_however_skewed(ratio):
    rng = np.random.default_rng(1)
    drawn = np.array([extreme_draws.wald(rng, 3 * ratio, 3.0) for _ in range(4000)])
    exact = stats.invgauss(ratio, scale=3) if ratio < 1e9 else stats.levy(scale=3)
    assert drawn.min() > 0 and stats.kstest(drawn, exact.cdf).pvalue > LEAST_P


@needs_recent_numpy
@pytest.mark.long
def test_every_compiled_draw_is_numpy_s():
    draw = compiled_for([*COMPARED, "wald"])
    for number, method in enumerate(COMPARED):
        assert_as_numpy(method, lambda bits, x, number=number: draw(bits.state["state"]["state"], number, x))
    assert draw(np.random.SFC64(1).state["state"]["state"], len(COMPARED), np.array([1e9, 1.0])).min() > 0
