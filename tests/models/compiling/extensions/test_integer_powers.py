"""A compiled integer power is Python's, or the function is left to Python."""

import itertools
import math

import numpy as np
import pytest
from numba.core.errors import TypingError

from tests.support.compiling import as_in_a_model, refuses


def test_a_power_of_either_sign_and_any_size():
    power = as_in_a_model(lambda base, k: base**k)
    for base, k in itertools.product([-3, -1, 1, 2, 10], [-70, -2, -1, 0, 1, 15, 19, 70]):
        assert power(base, k) == pytest.approx(base**k, rel=2e-16, abs=0)
    assert power(3, 33) == 3**33 and refuses(power, 10, 400)


def three_to(k):
    return 3**k


@pytest.mark.parametrize(
    "function",
    [
        lambda k: three_to(k) % 7,
        lambda k: 3**k * 3**k // 10,
        lambda k: int(3**k + 1),
        lambda k: 3**k & 1,
        lambda k: (3**k + 1) - 3**k,
        lambda k: k**k / (k + 1) ** k,
        lambda k: math.log(k**k),
    ],
)
def test_last_digits_are_never_rounded(function):
    with pytest.raises(TypingError, match="more digits than a float has"):
        as_in_a_model(function)(34)


@pytest.mark.long
def test_where_an_integer_is_needed():
    def last(k):
        return np.arange(100)[2**k] + 10 ** (-k)

    compiled = as_in_a_model(last)
    assert compiled(5) == last(5) and refuses(compiled, -1) and refuses(compiled, 64)
    cube = as_in_a_model(lambda n: n**3)
    assert cube(2_000_001) == 2_000_001**3 and refuses(cube, 10**7)


@pytest.mark.long
def test_other_spellings():
    def powers(n, k):
        grown = n
        grown **= k
        return grown, pow(n, k), n**-2, (n**k) ** 2, 2.0**k

    assert as_in_a_model(powers)(4, -1) == powers(4, -1)

    def of_arrays(counts, k):
        changed = counts.copy()
        changed **= k
        return counts**k, 2**counts, np.power(counts, k), changed, np.power(2, k)

    compiled, counts = as_in_a_model(of_arrays), np.arange(4)
    np.testing.assert_equal(compiled(counts, 3), of_arrays(counts, 3))
    assert refuses(of_arrays, counts, -1) and refuses(compiled, counts, -1) and refuses(compiled, counts, 50)
