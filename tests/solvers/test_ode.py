"""The ODE solver against scipy and against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from abcsmc.errors import InputError, SpecError
from tests.support.networks import Runner, single


def test_ode_meets_scipy_on_predators_and_prey():
    text = """
        compartments: {H: 34, L: 6}
        reactions: {a: -> H at 0.55 * H, b: H -> at 0.028 * H * L, c: -> L at 0.024 * H * L, d: L -> at 0.8 * L}
        method: ode
    """

    def slopes(_, y):
        return y * [0.55 - 0.028 * y[1], 0.024 * y[0] - 0.8]

    times = np.arange(21.0)
    expected = solve_ivp(slopes, (0, 20), [34, 6], "DOP853", times[1:], rtol=1e-11, atol=1e-12).y.T
    np.testing.assert_allclose(Runner(text, times).path(), expected, rtol=2e-6)


def test_ode_meets_scipy_on_robertsons_stiff_problem():
    text = """
        compartments: {A: 1, B: 0, C: 0}
        reactions: {a: A -> B at 0.04 * A, b: 2 B -> B + C at 3e7 * B^2, c: B + C -> A + C at 1e4 * B * C}
        method: ode
    """

    def slopes(_, y):
        a, b, c = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return c - a, a - b - c, b

    times = [0, 0.4, 40, 4e5, 4e9]
    expected = solve_ivp(slopes, (0, 4e9), [1, 0, 0], "LSODA", times[1:], rtol=1e-11, atol=1e-22).y.T
    np.testing.assert_allclose(Runner(text, times, max_steps=1000).path(), expected, rtol=2e-6)


@pytest.mark.parametrize(
    ("size", "reaction", "end", "expected"),
    [
        (0, "-> X at 100 * (3 < mod(time, 10) < 3.01)", 25, 3),
        (0, "-> X at sin(time) > 0.9", 25, 4 * (np.pi - 2 * np.arcsin(0.9))),
        (0, "-> X at floor(time)", 4, 6),
        (0, "-> X at time >= 0 and time <= 1", 2, 1),
        (0, "-> X at time * (10 - time) > 24", 10, 2),
        (0, "-> X at mod(time, 2)", 5, 4.5),
        (0, "-> X at time - time > -1e-30", 2, 2),
        (1, "X -> at where(X > 0, 0.3, 0)", 10, 0),
        (1, "X -> at sqrt(X)", 10, 0),
        (1e-12, "X -> at X", 5, 1e-12 * np.exp(-5)),
        (1, "-> X at 5 * X * (1 - X / 70)", 100, 70),
    ],
)
def test_ode_copes_with_jumps_and_edges(size, reaction, end, expected):
    found = single(size, "ode", [0, end], r=reaction).path()[0, 0]
    assert found == pytest.approx(expected, rel=1e-5, abs=0 if expected else 1e-9)


def test_ode_follows_a_flow_that_a_threshold_turns_on():
    text = """
        compartments: {X: 1, V: 0}
        reactions: {growth: -> X at 1, response: -> V at 2 * (X > 3)}
        method: ode
    """
    np.testing.assert_allclose(Runner(text, [0, 5]).path(), [[6, 6]], rtol=1e-5)


@pytest.mark.parametrize(
    ("rate", "added"),
    [
        ("exp(-0.5 * ((time - 10.8) / 0.001) ^ 2)", 0.001 * np.sqrt(2 * np.pi)),
        ("exp(-0.5 * ((time - 10.5) / 0.01) ^ 2)", 0.01 * np.sqrt(2 * np.pi)),
        ("1 + 0.3 * exp(-(((time - 9) / 0.02) ^ 2))", 14 + 0.3 * 0.02 * np.sqrt(np.pi)),
        ("expit(400 * (time - 9)) * expit(400 * (9.2 - time))", 0.2),
        ("X / X * expit(400 * (time - 9)) * expit(400 * (9.2 - time))", 0.2),
        ("(tanh(300 * (time - 9)) - tanh(300 * (time - 9.1))) / 2", 0.1),
        ("max(0, 1 - abs(time - 12.3) / 0.05)", 0.05),
        ("sin(pi * time / 14) ^ 20000", 14 * stats.binom.pmf(10_000, 20_000, 0.5)),
        ("exp(-0.5 * ((mod(time, 3) - 1) / 0.01) ^ 2)", 5 * 0.01 * np.sqrt(2 * np.pi)),
    ],
)
def test_a_smooth_pulse_between_two_rows_is_not_stepped_over(rate, added):
    assert single(1, "ode", [0, 7, 14], pulse=f"-> X at {rate}").path()[-1, 0] - 1 == pytest.approx(added, rel=1e-4)


@pytest.mark.parametrize("killing", [5, 9, 50])
def test_a_deep_trough_regrows(killing):
    times = np.array([0, 10, 20, 10 * killing])
    found = single(1e6, "ode", times, growth="-> X at X", loss=f"X -> at where(time < 10, {killing}, 0) * X").path()
    np.testing.assert_allclose(found[:, 0], 1e6 * np.exp(times[1:] - 10 * killing), rtol=1e-4)


def test_an_epidemic_comes_back_after_thirty_quiet_years():
    text = """
        compartments: {S: 99000, I: 1000}
        reactions: {birth: -> S at 4, infection: S -> I at 5e-6 * S * I, end: I -> at 0.1 * I, death: S -> at 4e-5 * S}
        method: ode
    """

    def slopes(_, y):
        return 4 - 5e-6 * y[0] * np.exp(y[1]) - 4e-5 * y[0], 5e-6 * y[0] - 0.1

    times = 365.0 * np.arange(36)
    expected = solve_ivp(slopes, (0, times[-1]), [99000, np.log(1000)], "DOP853", times[1:], rtol=1e-12, max_step=5).y[
        1
    ]
    assert expected.min() < -100 and expected[25:].max() > 0
    np.testing.assert_allclose(np.log(Runner(text, times).path()[:, 1]), expected, atol=1e-3)


def test_each_state_is_judged_on_its_own_scale():
    text = """
        compartments: {gut: 1e-12, blood: 0, cells: 1e12, seeded: 0}
        reactions:
          absorption: gut -> blood at 3 * gut
          clearance: blood -> at 0.5 * blood
          growth: -> cells at 0.001 * cells
          arrival: -> seeded at 1e-30 + 5 * seeded
        method: ode
    """
    t = np.array([1.0, 2, 8, 12])
    blood, seeded = 1.2e-12 * (np.exp(-0.5 * t) - np.exp(-3 * t)), 2e-31 * np.expm1(5 * t)
    expected = np.column_stack([1e-12 * np.exp(-3 * t), blood, 1e12 * np.exp(0.001 * t), seeded])
    np.testing.assert_allclose(Runner(text, [0, *t]).path(), expected, rtol=1e-5)


def test_the_far_end_of_a_chain_is_right_while_it_is_still_tiny():
    reactions = {f"r{i}": f"X{i} -> X{i + 1} at X{i}" for i in range(15)} | {"out": "X15 -> at X15"}
    runner = Runner(
        "method: ode", [0, 0.5, 3], compartments={f"X{i}": int(not i) for i in range(16)}, reactions=reactions
    )
    np.testing.assert_allclose(runner.path(), stats.poisson.pmf(range(16), [[0.5], [3]]), rtol=1e-4)


def test_a_stiff_problem_stays_with_the_stiff_method_from_row_to_row():
    text = "{compartments: {A: 1, B: 0}, reactions: {fast: A <-> B at 1e7 * (A - B), slow: B -> at B}, method: ode}"
    times = np.linspace(0, 5, 51)
    found = Runner(text, times, max_steps=300).path()
    np.testing.assert_allclose(found[:, 0], 0.5 * np.exp(-times[1:] / 2), rtol=1e-6)
    assert Runner(text, [0, 1e-7, 1e-6, 1e-5, 1e-4, *times[1:]], max_steps=60).path()[-1] == pytest.approx(found[-1])


def test_a_net_rate_may_be_negative():
    text = "{compartments: {A: 1, B: 9}, reactions: {exchange: A <-> B at 0.3 * A - 0.5 * B}, method: ode}"
    found = Runner(text, [0, 1, 2], observe={"y": "exchange"}).path()
    np.testing.assert_allclose(found[:, 0], 6.25 - 5.25 * np.exp(-0.8 * np.array([1, 2])), rtol=1e-7)
    np.testing.assert_allclose(found[:, 2], -np.diff([1, *found[:, 0]]), rtol=1e-7)


def test_variables_have_any_sign_and_can_be_set_by_events():
    text = """
        variables: {x: {first: -1, rate: v}, v: {first: 0, rate: -x}}
        events: [{at: 7, set: {x: -x, v: -v}}]
        method: ode
    """
    t = np.arange(1.0, 12)
    expected = np.column_stack([-np.cos(t), np.sin(t)]) * np.where(t > 7, -1, 1)[:, None]
    np.testing.assert_allclose(Runner(text, [0, *t]).path(), expected, atol=1e-6)


def test_a_variable_that_is_all_rounding_error_does_not_stop_the_solver():
    text = "{variables: {x: {first: 1, rate: -x}, z: {first: 0, rate: (x + 0.1) - x - 0.1}}, method: ode}"
    np.testing.assert_allclose(Runner(text, [0, 3]).path(), [[np.exp(-3), 0]], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("speed", [1e-7, 1, 1e7])
def test_a_run_begins_at_the_steady_state_of_other_values(speed):
    text = f"""
        compartments: {{X: 0, A: 3, B: 0, gone: 5}}
        reactions:
          making: -> X at k * (supply + 1)
          loss: X -> at k * X / 2
          exchange: A <-> B at k * (2 * A - B)
          decay: gone -> at k * gone
        equilibrate: {{dose: 1}}
        method: ode
        k: {speed}
        dose: 4
        supply: 2 * dose
    """
    expected = [18 - 12 * np.exp(-0.5), 1, 2, 0]
    np.testing.assert_allclose(Runner(text, [0, 1 / speed]).path()[0], expected, rtol=1e-6, atol=1e-9)


def test_a_steady_state_is_the_one_that_a_trace_grows_to_with_time_held_still():
    text = "{compartments: {X: 1e-20}, reactions: {r: <-> X at X * (2 + time - X)}, equilibrate: true, method: ode}"
    assert Runner(text, [5, 5 + 1e-9]).path()[0, 0] == pytest.approx(7)


@pytest.mark.parametrize("variables", ["{x: {first: 1, rate: v}, v: {first: 0, rate: -x}}", "{x: {first: 0, rate: 1}}"])
def test_a_run_that_never_settles_is_stopped(variables):
    assert np.isnan(Runner(f"{{variables: {variables}, equilibrate: true, method: ode}}", [0, 1]).path()).all()


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"variables": {"V": {"first": 0, "rate": 1}}}, "variables.V"),
        ({"reactions": {"r": "X <-> at X - 1"}}, "reactions.r"),
        ({"equilibrate": {}}, "equilibrate"),
    ],
)
def test_what_only_an_ode_can_have_is_refused_by_name(changes, key):
    with pytest.raises(SpecError, match=f"{key}: .* needs `method: ode`"):
        Runner("{compartments: {X: 1}, reactions: {r: X -> at X}}", [0, 1], **changes)


def test_a_constant_keeps_its_meaning_if_it_has_the_name_of_a_later_key():
    text = "{compartments: {X: 0}, reactions: {r: -> X at variables * equilibrate}, variables: 2, equilibrate: true}"
    assert Runner(text, [0, 3], method="ode").path()[0, 0] == pytest.approx(6)


@pytest.mark.parametrize(("size", "rate", "advice"), [(1, "X - 2", "<->"), (-65, "X", "`variables`")])
def test_a_negative_rate_or_size_is_told_what_would_work(size, rate, advice):
    with pytest.raises(InputError, match=advice):
        single(size, "ode", [0, 1], r=f"X -> at {rate}").path()
