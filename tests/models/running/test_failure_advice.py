"""What a user is told when a model fails: the cause, and only advice that fits it."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import AbcsmcError, InputError
from tests.support import GAUSSIAN, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior

pytestmark = pytest.mark.long

REJECTION = {"name": "rejection", "simulations": 200, "tolerance": 1e6}
STOPS_EARLY = "def simulate(rng, theta):\n    return np.full(3 if theta < 0.5 else 2, theta)"
TWO_SERIES = """
def initial(rng):
    return 0.0
def transition(rng, state, theta):
    return theta
def log_observation(y, state):
    return -0.5 * np.{total}((y - state) ** 2)
def log_transition(next_state, state):
    return 0.0
"""
PARTLY_MISSING = {"a": [1.7, 2.4, 0.3], "b": [0.5, None, 1.1]}


def spec_of(source, model=None, **blocks):
    file = str(write("model.py", f"import numpy as np\n{source}"))
    return GAUSSIAN | {"model": {"file": file, "compile": False, **(model or {})}, "algorithm": REJECTION} | blocks


def failure(spec):
    with pytest.raises(AbcsmcError) as caught:
        fit(spec, workers=1)
    return str(caught.value)


@pytest.mark.parametrize(
    ("body", "cause", "may_reject"),
    [
        ("return [theta][1]", "IndexError", False),
        ("return thetta", "NameError", False),
        ("print(theta)", "returned None", False),
        ("return theta\ndef distance(a, b):\n    return a[0] - b[0]", "negative", False),
        ("return rng.normal(0, theta)", "scale < 0", True),
    ],
)
def test_rejecting_is_advised_only_for_a_failure_that_some_parameters_escape(body, cause, may_reject):
    message = failure(spec_of(f"def simulate(rng, theta):\n    {body}"))
    assert cause in message
    assert ("on_error: reject" in message) == may_reject
    assert "ReturnError" not in message


@pytest.mark.parametrize(
    ("body", "cause"), [("return [theta][1]", "model.py, line 3"), ("return theta, theta", "has 2 values to compare")]
)
def test_the_cause_is_given_when_every_failure_was_rejected(body, cause):
    message = failure(spec_of(f"def simulate(rng, theta):\n    {body}", {"on_error": "reject"}))
    assert "simulations failed" in message
    assert cause in message


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_simulation_that_ends_early_can_be_rejected(compiled):
    assert "return NaN" in failure(spec_of(STOPS_EARLY, {"compile": compiled}, data=[0, 0, 0]))
    result = fit(spec_of(STOPS_EARLY, {"compile": compiled, "on_error": "reject"}, data=[0, 0, 0]), workers=1)
    draws = fit(GAUSSIAN | {"algorithm": REJECTION}).particles["theta"]
    np.testing.assert_array_equal(result.particles["theta"], draws[draws < 0.5])
    assert any(f"{sum(draws >= 0.5)} of 200 simulations raised" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(
    "arguments", ["theta, batch_size=1, random_state=None", "parameter", "theta", "x, random_state"]
)
def test_a_function_written_for_another_tool_is_told_how_to_begin(arguments):
    with pytest.raises(InputError, match=r"should begin `def other\(rng, \.\.\.\)`.*\(theta\)"):
        experiment_of(spec_of(f"def other({arguments}):\n    return 0", {"function": "other"}))


def test_the_generator_may_have_another_name():
    assert experiment_of(spec_of("def simulate(r, theta):\n    return 0")).model.parameters == ("theta",)


@pytest.mark.parametrize(("name", "compiled"), [("pmmh", True), ("pmmh", False), ("hybrid_mh", False)])
def test_a_partly_missing_row_is_named(name, compiled):
    spec = spec_of(TWO_SERIES.format(total="sum"), {"compile": compiled}, data=PARTLY_MISSING, algorithm=name)
    message = failure(spec)
    assert all(words in message for words in ("row 2", "`log_observation`", "math.isnan"))
    assert "on_error" not in message


def test_a_partly_missing_row_counts_for_what_it_holds():
    algorithm = {"name": "pmmh", "iterations": 3000, "filter_particles": 2}
    source = TWO_SERIES.format(total="nansum")
    result = fit(spec_of(source, {"compile": True}, data=PARTLY_MISSING, algorithm=algorithm))
    assert_posterior(result, "theta", Exact.of(stats.norm(6 / 6, np.sqrt(1 / 6))), least_ess=300)
