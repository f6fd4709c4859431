"""Gradients of an ODE's log-likelihood against central differences."""

from dataclasses import replace

import numpy as np
import pytest

from abcsmc.errors import InputError
from abcsmc.expressions.graph import symbol
from abcsmc.models.reactions.network import Compartment, Event
from tests.support.networks import Runner, assert_gradient, network_of

TIMES, THETA = [0, 1, 2.5, 3, 6], np.array([0.7, 1.9, 2.2])
A, B, C = (symbol("parameter", name) for name in "abc")
X = symbol("compartment", "X")


def runner_of(edit=None, **changes):
    block = {
        "compartments": {"X": "2 * b", "Y": 0},
        "reactions": {"flow": "X -> Y at a * X", "loss": "Y -> at Y^2 / c"},
        "observe": {"y": {"dist": "negative_binomial", "mean": "c * flow + Y + 0.1", "size": "3 * b"}},
    }
    changes["reactions"] = block["reactions"] | changes.get("reactions", {})
    return Runner("{method: ode, ode_tolerance: 1e-11}", TIMES, [2], "abc", edit, **block | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"reactions": {"fast": "X <-> Y at 1e6 * (b * X - Y * X / (a + X))"}},
        {"reactions": {"fast": "X <-> Y at 1e5 * (b * X - Y * (2 + sin(c * time)))"}},
        {"reactions": {"later": "-> X at a * (time >= b) * Y"}},
        {"reactions": {"window": "-> X at where(b < time and time <= b + c, 3, 0) + (time < b)"}},
        {"reactions": {"cycle": "-> X at mod(time, b) + floor(a * time)"}},
        {"reactions": {"nested": "-> X at mod(time, 1.7) < a"}},
        {"reactions": {"pulse": "-> X at exp(-((time - b) / (a / 50))^2)"}},
        {"events": [{"at": [1, 2.7], "set": {"X": "X + a * Y", "Y": "sqrt(c * X)"}}]},
        {"variables": {"V": {"first": "-a", "rate": "Y - b * V"}}, "reactions": {"back": "Y -> X at V^2 * Y"}},
        {"reactions": {"supply": "-> X at s"}, "s": 3, "equilibrate": {"s": "b * c"}},
        {"reactions": {"loss": "Y -> X at 1e4 * c * Y * s"}, "s": 3, "equilibrate": {"s": "1e-4 * b"}},
        {"reactions": {"flow": "-> Y at a * (1 + (time > c))", "loss": "-> X at b"}},
    ],
)
def test_gradient(changes):
    assert_gradient(runner_of(**changes), THETA, rests="equilibrate" in changes)


@pytest.mark.parametrize("equilibrate", [True, False])
@pytest.mark.parametrize("theta", [(0.5, 0.3, 0.2), (0.7, 0.2, 0.13), (2, 1, 0.9), (31, 8, 7)])
def test_a_state_that_rests_while_a_slower_one_moves(equilibrate, theta):
    block = {
        "compartments": {"S": 999, "I": 1, "U": 2999, "V": 1},
        "reactions": {"fast": "S <-> I at a * S * I / 1000 - c * I", "slow": "U <-> V at b * U * V / 3000 - c * V"},
        "observe": {"y": {"dist": "normal", "mean": "I", "sd": 1}},
    }
    times, (a, _, c) = [0, 7 if equilibrate else 1000], theta
    runner = Runner("{method: ode}", times, [0], "abc", None, equilibrate=equilibrate, **block)
    by_level = -1000 * (1 - c / a)
    expected = by_level * np.array([1000 * c / a**2, 0, -1000 / a])
    np.testing.assert_allclose(runner.gradient(np.array(theta, float))[1], expected, rtol=1e-5, atol=1e-3)


def test_a_state_that_happens_to_begin_at_rest():
    block = {"compartments": {"X": 10}, "reactions": {"net": "-> X at a", "loss": "X -> at b * X"}}
    observe = {"y": {"dist": "normal", "mean": "X", "sd": 1}}
    runner = Runner("{method: ode}", [0, 10], [0], "ab", None, observe=observe, **block)
    expected = np.array([-10, 100]) * -np.expm1(-10)
    np.testing.assert_allclose(runner.gradient(np.array([10.0, 1.0]))[1], expected, rtol=1e-3)


def test_a_jump_on_a_row_has_the_derivative_from_the_right():
    runner, theta = runner_of(reactions={"later": "-> X at 4 * (time >= b)"}), np.array([0.7, 2.5, 2.2])
    difference = (runner.log_likelihood(theta + np.array([0, 1e-6, 0])) - runner.log_likelihood(theta)) / 1e-6
    assert runner.gradient(theta)[1][1] == pytest.approx(difference, rel=1e-4)


def test_a_large_matrix_of_parameters():
    rng, size = np.random.default_rng(1), 17
    changes = {"groups": {"place": [f"p{i}" for i in range(size)]}, "contact": rng.random((size, size)).tolist()}
    reactions = {"flow": "X -> Y at X * ((contact^a) @ (Y + c)) / 90 + X * (contact @ X) / 300"}
    observe = {"y": {"dist": "normal", "mean": "sum(Y) / 20", "sd": 1}}
    assert_gradient(runner_of(reactions=reactions, observe=observe, **changes), THETA)


def with_network(**changes):
    def edit(definition):
        network = replace(definition.network, **{key: make(definition.network) for key, make in changes.items()})
        periods = [event.every for event in network.events if event.every]
        names = tuple(part.label for part in network.state)
        return replace(
            definition, network=network, state_names=names, schedule=replace(definition.schedule, periods=periods)
        )

    return edit


def test_an_event_at_a_time_that_is_a_parameter():
    dose = Event(np.inf, {0: X * 2 + symbol("clock", "time")}, 0, at=B + A / 10)
    runner = runner_of(with_network(events=lambda _: (dose,)), reactions={"later": "-> Y at time > b + a / 10"})
    assert_gradient(runner, THETA)
    expected = (3.8 * np.exp(-0.7 * 1.97) * 2 + 1.97) * np.exp(-0.7 * (2.5 - 1.97))
    assert runner.path(theta=THETA)[1, 0] == pytest.approx(expected)
    with pytest.raises(InputError, match=r"event 1 is at -0\.1, before the state starts"):
        runner.path(theta=[-1, 0, 1])


def test_a_held_state_that_a_recurring_event_sets():
    memory = symbol("held", "memory")
    edit = with_network(
        held=lambda _: (Compartment(memory, "memory", C),),
        events=lambda _: (Event(np.inf, {3: A * X + memory / 2}, 0, every=0.8),),
        reactions=lambda old: (replace(old.reactions[0], rate=old.reactions[0].rate * memory / 5), old.reactions[1]),
    )
    runner = runner_of(edit)
    assert_gradient(runner, THETA)
    assert runner.path(theta=THETA)[0, 3] == pytest.approx(0.7 * 3.8 * np.exp(-0.7 * 2.2 / 5 * 0.8) + 1.1)


def test_a_threshold_of_a_state_is_named_as_an_obstacle():
    network = network_of("{compartments: {X: 1}, reactions: {cull: X -> at X > 3}, method: ode}")
    assert "`cull` may jump" in network.obstacle_to_gradient
