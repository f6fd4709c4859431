"""Random expressions: their machine code against numpy, their derivatives against differences, and their bounds."""

import ctypes
import pickle

import numpy as np
import pytest

from abcsmc.expressions.derivatives import adjoints, members, sparsity, tangents
from abcsmc.expressions.emission import LANES
from abcsmc.expressions.graph import ONE, PRODUCT, evaluate, matrix_product, number, operate, ordered, symbol, total
from abcsmc.expressions.intervals import Intervals
from abcsmc.expressions.kernels import Kernels, Stage
from abcsmc.expressions.operators import FUNCTIONS, OPERATORS

X, Y, K = (symbol("test", name) for name in "xyk")
TYPED = [*FUNCTIONS, "+", "-", "*", "/", "^", "negative", "<", "<=", ">", ">=", "==", "!=", "and", "or", "not"]


def random_node(rng, depth, leaves=(X, Y, K), operators=TYPED):
    if not depth or rng.random() < 0.15:
        return (
            leaves[rng.integers(len(leaves))] if rng.random() < 0.7 else number(rng.choice([-2, -0.5, 0, 0.3, 1, 2, 3]))
        )
    name = str(rng.choice(operators))
    return operate(name, *(random_node(rng, depth - 1, leaves, operators) for _ in range(OPERATORS[name].arity)))


def compiled(nodes, states, k, *, in_block):
    """Their values, as (node, particle). K stands still, so the parts that use only K are hoisted."""
    kernels, symbols = Kernels(), list(states)
    slot = kernels.inputs([K], Stage.EACH_RUN)
    name = (kernels.add_for_block if in_block else kernels.add)(nodes, symbols)
    kernels.compile()
    values, given = kernels.new_values(), np.array(list(states.values()))
    values[slot] = k

    def call(kernel, state, count):
        out, state = np.zeros((len(nodes), count)), np.ascontiguousarray(state)
        function = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(kernels.address(kernel))
        function(state.ctypes.data, out.ctypes.data, values.ctypes.data, count)
        return out

    call(kernels.prepare_run, given, 1)
    return call(name, given, given.shape[1]) if in_block else np.hstack([call(name, own, 1) for own in given.T])


def numpy_values(nodes, values):
    return np.array(np.broadcast_arrays(*evaluate([X, *nodes], values))[1:])


@pytest.mark.parametrize("in_block", [False, True])
def test_every_operator_compiles_to_what_numpy_computes(in_block):
    rng = np.random.default_rng(1)
    nodes = [operate(name, *(X, Y, K)[: each.arity]) for name, each in OPERATORS.items()]
    edges = [] if in_block else [0.0, np.inf, -np.inf, np.nan, 1.0, -1.0]
    states = {each: np.append(rng.normal(0, 2, LANES + 5), rng.choice(edges or [1.0], 40)) for each in (X, Y)}
    found, expected = compiled(nodes, states, 0.7, in_block=in_block), numpy_values(nodes, states | {K: 0.7})
    for name, own, wanted in zip(OPERATORS, found, expected, strict=True):
        # The quick forms for lanes promise less: log_gamma is for positive numbers.
        usable = states[X] > (-1 if name == "log1p" else 0) if in_block and name.startswith("log") else slice(None)
        np.testing.assert_allclose(own[usable], wanted[usable], rtol=1e-11, atol=1e-13, err_msg=name)


def test_random_expressions_compile_to_what_numpy_computes():
    rng = np.random.default_rng(2)
    nodes = [random_node(rng, 2) for _ in range(600)]
    states = {each: rng.normal(0, 2, 8) for each in (X, Y)}
    np.testing.assert_allclose(
        compiled(nodes, states, 0.7, in_block=False), numpy_values(nodes, states | {K: 0.7}), rtol=1e-9, atol=1e-12
    )


def test_both_modes_of_differentiation_agree_with_differences():
    rng, compared, inputs = np.random.default_rng(3), 0, [X, Y, K]
    for _ in range(1200):
        node, at = random_node(rng, 3, operators=[*TYPED, "erfc", "log_gamma"]), rng.uniform(0.1, 2, 3)
        forward = [tangents([node], {each: ONE})[0] for each in inputs]
        found = np.reshape(
            evaluate([*forward, *adjoints([(node, ONE)], inputs)], dict(zip(inputs, at, strict=True))), (2, 3)
        )
        for i in range(3):
            nudged = at[:, None] + np.eye(3)[i][:, None] * [-2e-6, -1e-6, 1e-6, 2e-6]
            values = dict(zip(inputs, nudged, strict=True))
            (around,) = numpy_values([node], values)
            with np.errstate(all="ignore"):
                near, far = (around[2] - around[1]) / 2e-6, (around[3] - around[0]) / 4e-6
            is_smooth = all(np.isfinite(each).all() for each in evaluate(ordered([node]), values))
            if is_smooth and abs(near - far) < 1e-7 * (1 + abs(near)) and np.abs(around).max() < 1e3:
                np.testing.assert_allclose(found[:, i], near, rtol=1e-5, atol=1e-6, err_msg=repr(ordered([node])))
                assert i in members(sparsity([node], inputs)[0]) or not near
                compared += bool(near)
    assert compared > 400


def test_a_branch_that_is_not_taken_cannot_spoil_a_derivative():
    node = operate("where", X > 0, K * operate("sqrt", X), K * K)
    found = evaluate([*adjoints([(node, ONE)], [X, K]), *tangents([node], {X: ONE, K: ONE})], {X: -1.0, K: 3.0})
    assert found == [0, 6, 6]


@pytest.mark.parametrize("scale", [ONE, K])
def test_a_large_matrix_stays_data_and_has_derivatives(scale):
    rng, size = np.random.default_rng(4), 19
    matrix, given, weights = rng.normal(size=(size, size)), rng.normal(size=(size, 3)), rng.normal(size=size)
    symbols = [symbol("test", "v", (i,)) for i in range(size)]
    product = matrix_product([[scale * entry for entry in row] for row in matrix.tolist()], [v * v for v in symbols])
    assert sum(node.operator == PRODUCT for node in ordered(product)) == 1
    score = total(each * weight for each, weight in zip(product, weights.tolist(), strict=True))
    nodes = [*product, *adjoints([(score, ONE)], [*symbols, K]), *tangents([score], {K: ONE, symbols[2]: ONE})]
    factor, by_k = (2.0, weights @ matrix @ given**2) if scale is K else (1.0, np.zeros(3))
    by_vector = factor * 2 * given * (weights @ matrix)[:, None]
    expected = np.vstack([factor * matrix @ given**2, by_vector, by_k, by_k + by_vector[2]])
    states = dict(zip(symbols, given, strict=True))
    np.testing.assert_allclose(compiled(nodes, states, 2.0, in_block=False), expected, atol=1e-11)
    np.testing.assert_allclose(numpy_values(nodes, states | {K: 2.0, X: np.zeros(3)}), expected, atol=1e-11)


def test_bounds_hold_every_value_in_the_interval():
    rng, bounded = np.random.default_rng(2), 0
    for _ in range(2000):
        node = random_node(rng, 3, [X])
        times = rng.normal(0, 3) + np.linspace(0, rng.choice([0.01, 1, 8]), 200)
        low, high = evaluate(Intervals({X: (Y, K)}).bounds(node), {Y: times[0], K: times[-1]})
        *parts, inside = evaluate(ordered([node]), {X: times})
        if all(np.isfinite(each).all() for each in (*parts, inside)):
            slack = 1e-9 * (1 + np.abs(inside))
            assert not (inside < low - slack).any(), ordered([node])
            assert not (inside > high + slack).any(), ordered([node])
            bounded += bool(np.isfinite(high - low))
    assert bounded > 1000


def test_equal_expressions_are_one_node_also_after_pickling():
    assert operate("exp", X * K) + 1 is pickle.loads(pickle.dumps(operate("exp", X * K) + 1))
