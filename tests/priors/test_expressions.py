import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abcsmc.errors import InputError
from tests.support.expressions import value_of

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(2) / (b - a)", math.log(2)),
        ("1 + a ^ b * 2", 17),
        ("-a ** 2", -4),
        ("min(a, b) - max(a, 1e1) + abs(-1)", -7),
        ("expit(logit(0.25)) + sqrt(4) + log10(100) + log2(8) + exp(0)", 8.25),
        ("2 * pi", 2 * math.pi),
        ("a / 0", math.inf),
        (" + ".join(["a"] * 200), 400),
        ("a-(" * 190 + "a" + ")" * 190, 2),
        ("(" * 200 + "a" + ")" * 200, 2),
        ("9 ** 9 ** 9 ** 9", math.inf),
    ],
)
def test_values(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "a.real",
        "a[0]",
        "a if b else 1",
        "'a'",
        "a < b",
        "c",
        "open(1)",
        "log(1, 2)",
        "",
        "1j",
        "a-(" * 201 + "a" + ")" * 201,
    ],
)
def test_refusals(text):
    with pytest.raises(InputError):
        value_of(text)


def combine(left, sign, right):
    operation = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[sign]
    with np.errstate(all="ignore"):
        return f"({left[0]} {sign} {right[0]})", operation(left[1], right[1])


LEAVES = st.sampled_from([("a", 2.0), ("b", 3.0)]) | st.floats(0, 100).map(lambda x: (repr(x), x))


@SEEDED
@given(st.recursive(LEAVES, lambda tree: st.builds(combine, tree, st.sampled_from("+-*/"), tree), max_leaves=12))
def test_arithmetic_agrees_with_numpy(tree):
    np.testing.assert_equal(value_of(tree[0]), tree[1])


@SEEDED
@given(st.lists(st.sampled_from([*"ab19.e+-*/^(), \n\0'[:=\\", "log", "min", "lambda"]), max_size=25).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        assert isinstance(value_of(text), float)
    except InputError as error:
        assert str(error)
