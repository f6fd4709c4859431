import pytest

from tests.support import cli, write

# The pulse follows a state, so no bound on the time's part in the rate can show it.
SPEC = {
    "model": {
        "compartments": {"X": 50, "age": 1},
        "reactions": {
            "ageing": "-> age at 1",
            "release": "-> X at 200 * exp(-((age - 11.9) / 0.05)^2)",
            "loss": "X -> at k * X",
        },
        "observe": {"count": {"dist": "normal", "mean": "X", "sd": 5}},
        "method": "ode",
    },
    "data": {"day": [7, 14, 21], "count": [43, 54, 47]},
    "prior": {"k": {"dist": "uniform", "low": 0.001, "high": 0.03}},
    "algorithm": {"name": "tempered_smc", "particles": 200},
}


@pytest.mark.parametrize(("steps", "is_missed"), [({}, True), ({"max_dt": 0.04}, False)])
def test_check_and_run_warn_of_a_pulse_that_was_stepped_over_and_the_advice_works(steps, is_missed):
    spec = write("pulse.yaml", SPEC | {"model": SPEC["model"] | steps})
    for command in ("check", "run"):
        finished = cli(command, spec, "--workers", 1)
        assert (
            "A finer solution of the ODE differs: X in row" in " ".join((finished.out + finished.err).split())
        ) == is_missed
