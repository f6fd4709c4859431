from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError
from tests.support import cli, experiment_of, write
from tests.support.harness import assert_mean
from tests.support.sbml import write_sbml
from tests.support.sbml_suite import run_case, simulate

TIMES = np.array([0.0, 1.0, 2.0, 3.0])
DECAY = {"species": {"A": 4, "B": 0}, "reactions": {"decay": ({"A": 1}, {"B": 1.5}, "cell * k * A", {"k": 0.5})}}


def course(*expressions, **parts):
    return simulate(write_sbml(**parts), expressions, TIMES)[0].T


def test_concentrations_local_parameters_and_fractional_stoichiometry():
    a, b, k = course("A", "B", "k", **DECAY, parameters={"k": 9}, size=3)
    assert a == pytest.approx(4 * np.exp(-TIMES / 2), rel=1e-6)
    assert b == pytest.approx(1.5 * (4 - a))
    assert (k == 9).all()


def test_a_growing_compartment_dilutes_what_it_holds():
    parts = DECAY | {"species": {"A": 4, "B": 0, "C": 1}, "parameters": {"r": None}, "rules": {"r": "rateOf(A)"}}
    a, c, r = course("A", "C", "r", **parts, rate_rules={"cell": 1}, size=2)
    assert a == pytest.approx(8 * np.exp(-TIMES / 2) / (2 + TIMES), rel=1e-6)
    assert c == pytest.approx(2 / (2 + TIMES))
    assert r == pytest.approx(-a / 2 - a / (2 + TIMES))


def test_rules_functions_and_initial_assignments_in_any_order():
    x, c = course(
        *"xc",
        parameters=dict.fromkeys("xyc"),
        functions={"twice": "lambda(c, 2 * c)"},
        firsts={"x": "c - 5", "c": "twice(y)"},
        rules={"y": "piecewise(1, time < 1.5, -1)"},
        rate_rules={"x": "y"},
    )
    assert x == pytest.approx([-3, -2, -2, -3])
    assert (c == 2).all()


def test_mathml_functions():
    x = 0.2 + TIMES / 5
    expected = {f"{name}(x)": getattr(np, name)(x) for name in ("tan", "sinh", "cosh", "arcsin", "arccos", "arctanh")}
    expected |= {"arcsinh(-x)": -np.arcsinh(x), "arccot(x)": np.arctan(1 / x), "arcsech(x)": np.arccosh(1 / x)}
    expected |= {"factorial(time + 2)": [2, 6, 24, 120], "root(3, -x)": -np.cbrt(x), "log(2, x)": np.log2(x)}
    expected |= {"rem(-time, 2)": [0, -1, 0, -1], "xor(time > 0, time > 1, time > 2)": [0, 1, 0, 1]}
    rules = {f"y{i}": formula for i, formula in enumerate(expected)}
    found = course(*rules, parameters=dict.fromkeys([*rules, "x"]), rules=rules | {"x": "0.2 + time / 5"})
    assert found == pytest.approx(np.array(list(expected.values())))


ADD, DOUBLE = {"changes": {"x": "x + 1"}}, {"changes": {"x": "2 * x"}}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([{"trigger": "time >= 2", **ADD}], [3, 3, 4, 4]),
        ([{"trigger": "time >= 2", "changes": {"x": "floor(time)"}}], [3, 3, 2, 2]),
        ([{"trigger": "when < time", **ADD}], [3, 3, 3, 4]),
        ([{"trigger": "time >= 0", **ADD}], [3, 3, 3, 3]),
        ([{"trigger": "time >= 0", "held_before": False, **ADD}], [4, 4, 4, 4]),
        ([{"trigger": "time > 0 && time < when", **ADD}], [3, 4, 4, 4]),
        ([{"trigger": "(time >= 1 && time < 1.5) || time > when", **ADD}], [3, 4, 4, 5]),
        ([{"trigger": "time == 1 || time == 2 || time == when", **ADD}], [3, 4, 5, 5]),
        ([{"trigger": "time >= 1 || time >= when", **ADD}], [3, 4, 4, 4]),
        ([{"trigger": "time >= 1 && time >= when", **ADD}], [3, 3, 4, 4]),
        ([{"trigger": "!(time < 0.5 || time > 1) || 60 * time - 1 >= 179", "priority": 1, **ADD}], [3, 4, 4, 5]),
        ([{"trigger": "time * (1 - when) <= -1", **ADD}], [3, 4, 4, 4]),
        ([{"trigger": "time * (when - 2) > 1 || time != when", "held_before": False, **ADD}], [4, 4, 4, 5]),
        ([{"trigger": "piecewise(5, time / when >= 1, 0) > 1", **ADD}], [3, 3, 4, 4]),
        ([{"trigger": "time >= when", **ADD}, {"trigger": "time >= 2", **DOUBLE}], [3, 3, 6, 6]),
        ([{"trigger": "time >= when", **ADD}, {"trigger": "time >= 1", **DOUBLE}], [3, 6, 7, 7]),
        (
            [
                {"trigger": "time >= 2", "priority": 1, "from_trigger": False, **ADD},
                {"trigger": "time >= 2", "priority": 2, **DOUBLE},
            ],
            [3, 3, 7, 7],
        ),
    ],
)
def test_events_at_fixed_and_at_fitted_times(events, expected):
    assert course("x", parameters={"x": 3, "when": 2}, events=events)[0] == pytest.approx(expected)
    if "when" in str(events):
        model = {"sbml": "model.xml", "observe": {"y": {"dist": "normal", "mean": "x", "sd": 1}}}
        spec = {"model": model, "data": {"time": TIMES, "y": expected}, "prior": {"when": 2.0}}
        assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(4 * stats.norm.logpdf(0))


def test_exact_counts_molecules_and_an_event_may_change_a_rate():
    parts = {"species": {"A": 10}, "parameters": {"k": 0.4}, "reactions": {"death": ({"A": 1}, {}, "cell * k * A")}}
    path = write_sbml(**parts, size=3, events=[{"trigger": "time >= 1", "changes": {"k": 0.1}}])
    amounts = simulate(path, ["A * cell"], TIMES, "exact", 2000)[:, -1, 0].round(9)
    assert_mean(amounts <= 15, stats.binom(30, np.exp(-0.6)).cdf(15))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"algebraic": {"rule": "x - 1"}}, "algebraic rules"),
        ({"rate_rules": {"x": "delay(x, 1)"}}, "delays"),
        ({"events": [{"trigger": "x > 1", **ADD}]}, "triggered by a state"),
        ({"events": [{"trigger": "sin(time) > 0", **ADD}]}, "trigger is not supported"),
        ({"events": [{"trigger": "time * time > 1", **ADD}]}, "trigger is not supported"),
        ({"events": [{"trigger": "time > 1", "delay": 1, **ADD}]}, "events with a delay"),
        ({"events": [{"trigger": "time > 1", "priority": 1, **each} for each in (ADD, DOUBLE)]}, "random order"),
        ({"rules": {"x": "y", "y": "x"}}, "cycle"),
        ({"rules": {"x": "y"}}, "y has no value"),
        ({"rules": {"x": "z"}}, "'z' is not an id"),
        ({"rules": {"x": "f(1)"}, "functions": {"f": "lambda(a, f(a))"}}, "calls itself"),
    ],
)
def test_refusals_have_a_name_and_a_line(parts, words):
    with pytest.raises(InputError, match=rf"model\.xml line \d+: .*{words}"):
        course("x", parameters={"x": 1, "y": None}, **parts)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (DECAY, "not fixed whole numbers"),
        ({"species": {"A": 1}, "rate_rules": {"A": 1}}, "rate rule"),
        ({"species": {"A": 1}, "reactions": {"net": ({"A": 1}, {}, "A - 1")}}, "reversible"),
    ],
)
def test_what_exact_cannot_run(parts, words):
    with pytest.raises(InputError, match=words):
        simulate(write_sbml(**parts), ["A"], TIMES, "exact")


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("<sbml ", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]>\n<sbml ', "line 2: SBML has no DOCTYPE"),
        ("<sbml ", f"<sbml {COMP} ", "line 2: the SBML package `comp`"),
        ("</model>", "</mode>", r"line \d+: the XML is broken"),
        ("<times/>", "<times/>" + "<cn>1</cn>" * 3000, r"line \d+: this passes the limit"),
        ('size="1"', 'size="large"', r"line 5: .*size"),
    ],
    ids=["entity", "package", "broken", "oversized", "attribute"],
)
def test_bad_files(old, new, words):
    write("model.xml", Path(write_sbml(**DECAY)).read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        simulate("model.xml", ["A"], TIMES)


def spec_of_decay(prior, **keys):
    model = {"sbml": write_sbml(**DECAY), "observe": {"y": {"dist": "normal", "mean": "A", "sd": 1}}, **keys}
    return {"model": model, "data": {"time": [2, 3], "y": [1, 2]}, "prior": prior, "algorithm": "tempered_smc"}


def test_the_spec_replaces_values_and_the_model_starts_at_0():
    found = abcsmc.likelihood(spec_of_decay({"decay_k": 0.1}, A=2))["log_likelihood"]
    assert found == pytest.approx(stats.norm.logpdf([1, 2], 2 * np.exp([-0.2, -0.3])).sum())
    with pytest.raises(InputError, match="Did you mean 'decay_k'"):
        experiment_of(spec_of_decay({"decay_c": 0.1}))
    with pytest.raises(InputError, match="`groups` cannot stand beside `sbml`"):
        experiment_of(spec_of_decay({"A": 1}, groups={"age": ["young"]}))


def test_outputs_see_the_file():
    spec = spec_of_decay({"decay_k": 0.1}, outputs={"flux": "decay"})
    assert abcsmc.simulate(spec, states=True)["flux"] == pytest.approx(0.4 * np.exp([-0.2, -0.3]))


def test_other_models_may_have_a_key_called_sbml():
    model = {"compartments": {"A": "sbml"}, "reactions": {"lost": "A -> at k * A"}, "observe": {"y": "A"}}
    assert experiment_of(spec_of_decay({"k": 1}) | {"model": model | {"sbml": "2 * 3"}}).model.name == "the network"
    write("own.py", "def simulate(rng, x, sbml):\n    return x + len(sbml)")
    spec = {"model": {"file": "own.py", "sbml": "a.xml", "compile": False}, "data": 1, "prior": {"x": 1.0}}
    assert experiment_of(spec | {"algorithm": "rejection"}).model.name == "own.py"


@pytest.mark.long
def test_check_prints_the_equations():
    write("spec.yaml", str(spec_of_decay({"A": {"dist": "uniform", "low": 1, "high": 5}})))
    printed = cli("check", "spec.yaml").out
    assert "decay: A -> 1.5 B at cell * k * A" in printed
    assert "d(cell * B)/dt = 1.5 * decay" in printed


@pytest.mark.parametrize(("last", "outcome"), [(8 * np.exp(-1), "passed"), (3, "wrong")])
def test_the_runner_of_the_suite(last, outcome):
    Path(write_sbml(**DECAY, size=2)).rename("1-sbml-l3v2.xml")
    write("1-settings.txt", "start: 0\nduration: 2\nsteps: 1\nvariables: A\nabsolute: 1e-7\nrelative: 1e-4\namount: A")
    write("1-results.csv", f"time,A\n0,8\n2,{last}")
    assert run_case(Path("1-settings.txt"))[0] == outcome
