import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from abcsmc.errors import InputError
from abcsmc.expressions.graph import evaluate, operate
from abcsmc.expressions.operators import OPERATORS
from abcsmc.priors.scope import column_symbol
from abcsmc.spec.derived import parse_derived
from abcsmc.spec.priors import untried_prior
from tests.support.expressions import on_tape, value_of

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(2) / (b - a)", math.log(2)),
        ("1 + a ^ b * 2", 17),
        ("-a ** 2", -4),
        ("min(a, b) - max(a, 1e1) + abs(-1)", -7),
        ("expit(logit(0.25)) + sqrt(4) + log10(100) + log2(8) + exp(0)", 8.25),
        ("where(a < b and not b < 1, mod(7, b), 5) + sin(0 * a)", 1),
        ("1 < a + b < 6", 1),
        ("-" * 998 + "a", 2),
        ("1^" * 499 + "a", 1),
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
        "a @ b",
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
    assume(sign != "/" or right[1] != 0 or not np.signbit(right[1]))  # a constant 0 has no sign in the graph
    operation = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[sign]
    with np.errstate(all="ignore"):
        return f"({left[0]} {sign} {right[0]})", operation(left[1], right[1])


LEAVES = st.sampled_from([("a", 2.0), ("b", 3.0)]) | st.floats(0, 100).map(lambda x: (repr(x), x))


@SEEDED
@given(st.recursive(LEAVES, lambda tree: st.builds(combine, tree, st.sampled_from("+-*/"), tree), max_leaves=12))
def test_arithmetic_agrees_with_numpy(tree):
    np.testing.assert_equal(value_of(tree[0]) + 0.0, tree[1] + 0.0)


@SEEDED
@given(st.lists(st.sampled_from([*"ab19.e+-*/^(), \n\0'[:=\\", "log", "min", "lambda"]), max_size=25).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        assert isinstance(value_of(text), float)
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize("name", OPERATORS)
def test_the_tape_runs_every_operator_as_numpy_does(name):
    names = [column_symbol(i) for i in range(3)]
    node = operate(name, *names[: OPERATORS[name].arity])
    for values in np.random.default_rng(1).choice([-2.5, -1, 0, 0.25, 0.5, 1, 3], (40, 3)):
        expected = evaluate([node], dict(zip(names, values, strict=True)))[0]
        np.testing.assert_allclose(on_tape(node, values), expected, rtol=1e-12)


def test_the_tape_works_out_a_shared_node_once():
    node = column_symbol(0)
    for _ in range(100):
        node = node + node
    assert on_tape(node, [3.0]) == 3 * 2.0**100


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lambda * not + or", 5),
        ("x['a, b'] + x['c[1]'] + x[not] + x[0-4]", 4 + 5 + 6 + 7),
        ("x[-1] + x [ 0 ] + x[\u22122]", 7 + 4 + 6),
        ("x @ x + sum(where(x > 5, x, 0))", 126 + 13),
    ],
)
def test_names_and_labels(text, expected):
    block = {"lambda": 1, "not": 2, "or": 3, "x": {"value": 0, "size": ["a, b", "c[1]", "not", "0-4"]}}
    derived = parse_derived({"y": text}, untried_prior(block, None, Path()), [])
    assert derived.at(np.arange(1.0, 8)[None], [])["y"] == expected
