"""The loops of `exact` and `ode`, run as Python. test_definition.py has them compiled."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

from abcsmc.errors import InputError
from abcsmc.models.reactions.intervals import Intervals
from abcsmc.models.reactions.terms import OPERATORS, TIME, Symbol, evaluate, operate, render
from tests.models.reactions.networks import network_of, path_of
from tests.support.harness import assert_mean


def single(size, method, **reactions):
    return network_of("{}", compartments={"X": size}, reactions=reactions, method=method)


def random_term(rng, depth):
    if not depth or rng.random() < 0.15:
        return TIME if rng.random() < 0.6 else float(rng.choice([-2, -0.5, 0, 0.3, 1, 2, 3]))
    name = str(rng.choice(list(OPERATORS)))
    return operate(name, *(random_term(rng, depth - 1) for _ in range(OPERATORS[name].arity)))


def test_source_computes_what_the_tree_does():
    rng = np.random.default_rng(1)
    for _ in range(1500):
        term, time = random_term(rng, 2), np.float64(rng.normal())
        with np.errstate(all="ignore"):
            found = eval(render(term, {TIME: "time"}), {"_np": np, "time": time})
        np.testing.assert_allclose(found, evaluate(term, {TIME: time}), rtol=1e-12)


def test_bounds_hold_every_value_in_the_interval():
    rng, ends, bounded = np.random.default_rng(2), (Symbol("clock", "a"), Symbol("clock", "b")), 0
    for _ in range(3000):
        term, intervals = random_term(rng, 3), Intervals({TIME: ends}, {})
        times = rng.normal(0, 3) + np.linspace(0, rng.choice([0.01, 1, 8]), 200)
        bounds, values = intervals.bounds(term), dict(zip(ends, times[[0, -1]], strict=True))
        for symbol, part in intervals.definitions.items():
            values[symbol] = evaluate(part, values)
        low, high = (evaluate(bound, values) for bound in bounds)
        if is_finite_throughout(term, times):
            inside = evaluate(term, {TIME: times})
            slack = 1e-9 * (1 + np.abs(inside))
            assert not (inside < low - slack).any(), term
            assert not (inside > high + slack).any(), term
            bounded += bool(np.isfinite(high - low))
    assert bounded > 1500


def is_finite_throughout(term, times):
    parts = getattr(term, "operands", ())
    return np.isfinite(evaluate(term, {TIME: times})).all() and all(is_finite_throughout(p, times) for p in parts)


def test_exact_follows_rates_that_vary_in_time():
    """Arrivals that each leave independently are Poisson in number."""
    arrival = "-> X at 2 * (1 + sin(3 * time)) + 300 * (1 < time < 1.01)"
    network, rng = single(0, "exact", arrival=arrival, loss="X -> at time * X"), np.random.default_rng(3)

    def stays(t):
        return np.exp((t * t - 4) / 2)

    mean = quad(lambda t: 2 * (1 + np.sin(3 * t)) * stays(t), 0, 2)[0] + 300 * quad(stays, 1, 1.01)[0]
    counts = np.array([path_of(network, [0, 2], rng)[0, 0] for _ in range(500)])
    assert_mean(counts, mean)
    assert_mean(counts <= 1, stats.poisson.cdf(1, mean))


def test_ode_meets_scipy_on_predators_and_prey():
    network = network_of("""
        compartments: {H: 34, L: 6}
        reactions: {a: -> H at 0.55 * H, b: H -> at 0.028 * H * L, c: -> L at 0.024 * H * L, d: L -> at 0.8 * L}
        method: ode
    """)

    def slopes(_, y):
        return y * [0.55 - 0.028 * y[1], 0.024 * y[0] - 0.8]

    times = np.arange(21.0)
    expected = solve_ivp(slopes, (0, 20), [34, 6], "DOP853", times[1:], rtol=1e-11, atol=1e-12).y.T
    np.testing.assert_allclose(path_of(network, times), expected, rtol=2e-6)


def test_ode_meets_scipy_on_robertsons_stiff_problem():
    network = network_of("""
        compartments: {A: 1, B: 0, C: 0}
        reactions: {a: A -> B at 0.04 * A, b: 2 B -> B + C at 3e7 * B^2, c: B + C -> A + C at 1e4 * B * C}
        method: ode
    """)

    def slopes(_, y):
        a, b, c = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return c - a, a - b - c, b

    times = [0, 0.4, 40, 4e5, 4e9]
    expected = solve_ivp(slopes, (0, 4e9), [1, 0, 0], "LSODA", times[1:], rtol=1e-11, atol=1e-22).y.T
    np.testing.assert_allclose(path_of(network, times, _max_steps=1000), expected, rtol=2e-6)


@pytest.mark.parametrize(
    ("size", "reaction", "end", "expected"),
    [
        (0, "-> X at 100 * (3 < mod(time, 10) < 3.01)", 25, 3),
        (0, "-> X at sin(time) > 0.9", 25, 4 * (np.pi - 2 * np.arcsin(0.9))),
        (0, "-> X at floor(time)", 4, 6),
        (0, "-> X at time >= 0 and time <= 1", 2, 1),
        (1, "X -> at where(X > 0, 0.3, 0)", 10, 0),
        (1, "X -> at sqrt(X)", 10, 0),
        (1e-12, "X -> at X", 5, 1e-12 * np.exp(-5)),
        (1, "-> X at 5 * X * (1 - X / 70)", 100, 70),
    ],
)
def test_ode_copes_with_jumps_and_edges(size, reaction, end, expected):
    found = path_of(single(size, "ode", r=reaction), [0, end])[0, 0]
    assert found == pytest.approx(expected, rel=1e-5, abs=0 if expected else 1e-9)


def test_ode_follows_a_flow_that_a_threshold_turns_on():
    network = network_of("""
        compartments: {X: 1, V: 0}
        reactions: {growth: -> X at 1, response: -> V at 2 * (X > 3)}
        method: ode
    """)
    np.testing.assert_allclose(path_of(network, [0, 5]), [[6, 6]], rtol=1e-5)


@pytest.mark.parametrize("method", ["exact", "ode"])
def test_an_explosion_is_stopped(method):
    network = single(5, method, growth="-> X at X^2")
    assert np.isnan(path_of(network, [0, 5, 6], np.random.default_rng(1), _max_events=500)).all()


@pytest.mark.parametrize("method", ["exact", "ode"])
@pytest.mark.parametrize(
    ("reaction", "words"),
    [
        ("X -> at -1e-6 * X", "the rate of `bad` is -3e-06 at time 0"),
        ("-> X at 1 - time", "the rate of `bad` is -"),
        ("X -> at log(-X)", "the rate of `bad` is not a number"),
        ("X -> at 50", "`bad` overdrew X"),
    ],
)
def test_a_bad_reaction_is_named(method, reaction, words):
    with pytest.raises(InputError, match=words):
        path_of(single(3, method, good="X -> at 1e-9 * X", bad=reaction), [0, 10], np.random.default_rng(1))
