"""Compiled draws refuse the arguments that numpy refuses."""

import inspect
import itertools
import math

import numba
import numpy as np
import pytest
from numba.np.random import generator_methods

from abcsmc.numerics import checked_draws
from abcsmc.numerics.streams import generator, rekey
from tests.support.draws import names_of

AWKWARD = [-math.inf, -1.0, -0.0, 0.0, 1e-300, 0.5, 1.0, 2.0, 1e19, math.inf, math.nan]
# These have no argument that numpy checks and numba does not.
NEED_NO_CHECK = {"integers", "shuffle", "permutation", "random"}
NEED_NO_CHECK |= {"standard_exponential", "standard_normal", "standard_cauchy"}


def refuses(draw, *arguments):
    try:
        draw(*arguments)
    except (ValueError, OverflowError, TypeError):
        return True
    return False


def test_every_draw_that_compiles_is_checked():
    prefix = "NumPyRandomGeneratorType_"
    compiles = {name.removeprefix(prefix) for name in vars(generator_methods) if name.startswith(prefix)}
    assert compiles == set(checked_draws._CHECKS) | NEED_NO_CHECK


@pytest.mark.parametrize("method", checked_draws._CHECKS)
def test_the_conditions_are_numpy_s(method):
    names, draw = names_of(method), getattr(np.random.default_rng(1), method)
    assert names == list(inspect.signature(draw).parameters)[: len(names)]
    scope = {"math": math, "negative": checked_draws._negative, "LARGEST_RATE": checked_draws._LARGEST_RATE}
    for arguments in itertools.product(AWKWARD, repeat=len(names)):
        allowed = eval(checked_draws._CHECKS[method][1], scope, dict(zip(names, arguments, strict=True)))
        if refuses(draw, *arguments, 0):
            assert not allowed, arguments
        elif not any(map(math.isnan, arguments)):
            assert allowed or not all(map(math.isfinite, arguments)), arguments


@pytest.mark.parametrize(
    "method",
    [
        method if method in ("uniform", "standard_gamma") else pytest.param(method, marks=pytest.mark.long)
        for method in checked_draws._CHECKS
    ],
)
def test_compiled_draws_apply_them(method):
    count = len(names_of(method))
    namespace = {"generator": generator, "rekey": rekey}
    call = f"generator(stream).{method}({', '.join(f'x[{i}]' for i in range(count))})"
    exec(f"def draw(stream, x):\n    rekey(stream, 1, 0)\n    return {call}", namespace)
    draw, stream = numba.njit(namespace["draw"]), np.zeros(4, np.uint64)
    for arguments in itertools.product([-1.0, -0.0, 0.5, 2.0, 3.0], repeat=count):
        expected = refuses(getattr(np.random.default_rng(1), method), *arguments)
        assert refuses(draw, stream, np.array(arguments)) == expected, arguments
