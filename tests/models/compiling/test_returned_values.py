"""Matching what a model returns with the data: by name where it has names, and never by joining columns."""

import dataclasses
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.columns import Columns, time_steps
from abcsmc.models.compiling.compiler import python_reason
from abcsmc.models.compiling.returned import Matcher
from abcsmc.models.compiling.values import ReturnError
from abcsmc.models.running.session import close_sessions
from abcsmc.models.running.state_space_simulation import continue_path
from tests.support import cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior

DAYS, CASES, DEATHS = np.arange(1.0, 5), np.array([21.0, 18, 22, 20]), np.array([2.0, 1, 3, 3])
BOTH = np.column_stack([DEATHS, CASES])
Pair = namedtuple("Pair", "cases deaths")
FLAT = {"dist": "uniform", "low": 0, "high": 40}
REJECTION = {"name": "rejection", "simulations": 200, "tolerance": 1e6}
OPENING = """
from collections import namedtuple
import numpy as np
Pair, Timed = namedtuple("Pair", "cases deaths"), namedtuple("Timed", "day cases")
"""


def matched(value, names=("deaths", "cases"), rows=4, times=("1", "2", "3", "4"), named=True):
    columns = Columns(names, named, ("day",) if times else (), ("day", "other"))
    return Matcher(columns).match_outcome(value, rows * len(names), time_steps(times))


def spec_of(source, data, model=None, **blocks):
    file = str(write("model.py", OPENING + source))
    data = str(write("data.csv", data)) if isinstance(data, str) else data
    return {
        "model": {"file": file, **(model or {})},
        "data": data,
        "prior": {"rate": FLAT},
        "algorithm": REJECTION,
    } | blocks


def refusal(spec):
    finished = cli("run", write("spec.yaml", spec), "--workers", "1")
    assert finished.status != 0
    assert "Traceback" not in finished.err
    return " ".join(finished.err.split())


def csv_of(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize(
    "value",
    [
        {"cases": CASES, "deaths": list(DEATHS)},
        {"CASES": CASES, " Deaths": DEATHS, "susceptible": CASES, "Day": DAYS - 1},
        pd.DataFrame({"cases": CASES, "day": pd.date_range("2024-01-01", periods=4), "deaths": DEATHS}),
        pd.DataFrame(BOTH),
        Pair(CASES, DEATHS),
        (pd.Series(CASES, name="cases"), pd.Series(DEATHS, name="deaths")),
        np.rec.fromarrays([CASES, DEATHS], names="cases,deaths"),
        dataclasses.make_dataclass("Run", ["cases", "deaths"])(CASES, DEATHS),
        [{"cases": c, "deaths": d} for c, d in zip(CASES, DEATHS, strict=True)],
        [Pair(c, d) for c, d in zip(CASES, DEATHS, strict=True)],
        BOTH,
        BOTH.tolist(),
        (DEATHS, CASES),
        (DAYS, DEATHS, CASES),
        (DAYS, BOTH),
        np.column_stack([BOTH, DAYS]),
    ],
)
def test_every_form_of_a_table_gives_the_data_s_columns(value):
    np.testing.assert_array_equal(matched(value), BOTH)


@pytest.mark.parametrize(
    "value",
    [
        CASES,
        CASES[None],
        CASES[:, None],
        (CASES[0], CASES[1:]),
        (DAYS, CASES),
        list(zip(DAYS, CASES, strict=True)),
        {"deaths": DEATHS, "cases": CASES},
        pd.Series(CASES, index=DAYS),
        pd.Series(CASES, name="infected"),
        pd.DataFrame({"day": DAYS, "infected": CASES}),
    ],
)
def test_every_form_of_one_column(value):
    np.testing.assert_array_equal(matched(value, ("cases",)), CASES)


@pytest.mark.parametrize("value", [{"cases": 21, "deaths": 2}, Pair(21, 2), pd.Series({"cases": 21, "deaths": 2})])
def test_one_row_is_matched_by_name_and_unnamed_data_in_order(value):
    assert matched(value, rows=1, times=None).tolist() == [2, 21]
    assert matched(value, ("column 1",), rows=2, times=None, named=False).tolist() == [21, 2]


@pytest.mark.parametrize(
    ("value", "names", "message"),
    [
        ({"cases": CASES, "dead": DEATHS}, ("deaths", "cases"), r"columns cases, dead, but .* \(deaths, cases\)"),
        (pd.DataFrame({"a": CASES, "b": DEATHS}), ("deaths", "cases"), r"columns a, b, but .* \(deaths, cases\)"),
        ({"Cases": CASES, "CASES": CASES}, ("cases",), "each could be cases"),
        (pd.Series(CASES, name="other"), ("cases",), r"column other, but .* \(cases\)"),
        ({"day": 7 * DAYS, "cases": CASES}, ("cases",), "does not step as the data's"),
        ((DEATHS, CASES), ("cases",), r"2 columns of 4 rows, but .* \(cases\)"),
        ((DEATHS[:2], CASES[:2]), ("cases",), "2 columns of 2 rows"),
        (BOTH.T, ("cases",), "4 columns of 2 rows"),
        ((CASES, 3.0), ("cases",), "parts with 4, 1 values.*`reports`"),
        (BOTH.T, ("deaths", "cases"), "transpose"),
        (BOTH.ravel(), ("deaths", "cases"), "1 column of 8 rows"),
        (None, ("cases",), "returned None"),
    ],
)
def test_a_mismatch_is_refused_and_names_both_sides(value, names, message):
    with pytest.raises(ReturnError, match=message):
        matched(value, names)


def test_uneven_times_and_dates_are_left_out_only_if_they_are_times():
    assert matched(([0, 1, 3, 7], CASES), ("cases",), times=("1", "2", "4", "8")).tolist() == CASES.tolist()
    assert matched((7 * DAYS, CASES), ("cases",), times=("1 Jan", "8 Jan")).tolist() == CASES.tolist()
    for column, times in ((DAYS, ("1", "2", "4", "8")), (DAYS, ("4", "3", "2", "1")), (DEATHS.cumsum(), None)):
        with pytest.raises(ReturnError, match="2 columns"):
            matched((column, CASES), ("cases",), times=times)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.permutations(["new cases", "b", "c (%)", "day"]), st.sampled_from([str, str.upper, str.title]))
def test_neither_order_nor_spelling_of_names_matters(order, spell):
    table = {"new cases": CASES, "b": DEATHS, "c (%)": -CASES, "day": DAYS}
    value = {spell(name).replace(" ", "_"): table[name] for name in order}
    np.testing.assert_array_equal(matched(value, ("new cases", "b", "c (%)")), np.c_[CASES, DEATHS, -CASES])


def test_reports_states_rows_and_summaries_are_matched_by_name():
    matcher = Matcher(Columns(("deaths", "cases"), True, reports=("peak", "size"), states=("S", "I")))
    assert matcher.match_reports({"size": 1, "cases": 2, "peak": 3, "deaths": 4}) == ({"cases": 2, "deaths": 4}, 3, 1)
    assert matcher.match_state({"I": 1, "S": 2}) == (2, 1)
    assert matcher.match_row(Pair(1, 2)) == (2, 1)
    assert matcher.match_summaries({"mean": 1, "range": [2, 3]}).tolist() == [1, 2, 3]
    with pytest.raises(ReturnError, match="mean, range at one call and range, mean at another"):
        matcher.match_summaries({"range": [2, 3], "mean": 1})
    with pytest.raises(ReturnError, match=r"state of I, R, but .* S, I"):
        matcher.match_state({"I": 1, "R": 2})


@pytest.mark.parametrize(
    ("returned", "columns", "expected"),
    [
        ("Pair(cases, deaths)", {"deaths": DEATHS, "cases": CASES}, BOTH),
        ("days, deaths, cases", {"deaths": DEATHS, "cases": CASES}, BOTH),
        pytest.param("Timed(days, cases)", {"cases": CASES}, CASES, marks=pytest.mark.long),
        pytest.param("np.column_stack((days, cases))", {"cases": CASES}, CASES, marks=pytest.mark.long),
        pytest.param("cases[0], cases[1:]", {"cases": CASES}, CASES, marks=pytest.mark.long),
    ],
)
def test_compiled_code_matches_as_python_does(returned, columns, expected):
    source = f"def simulate(rng, rate, days, cases, deaths):\n    return {returned}"
    options = {"days": [1, 2, 3, 4], "cases": CASES.tolist(), "deaths": DEATHS.tolist()}
    model = experiment_of(spec_of(source, csv_of(day=DAYS, **columns), options)).model
    assert (
        model.collect(protocol.SUMMARISE, [1.0], protocol.SIMULATED_SUMMARIES, 0).tolist() == expected.ravel().tolist()
    )
    assert python_reason(model.program) is None


@pytest.mark.parametrize("compiled", [True, False])
def test_states_and_observations_with_names(compiled):
    source = """
State = namedtuple("State", "I S")
def initial(rng):
    return State(I=1.0, S=90.0)
def transition(rng, state, rate):
    return State(I=state[1] + rate, S=state[0] - rate)
def observe(rng, state):
    return Pair(cases=state[1], deaths=state[0])
"""
    options = {"states": ["S", "I"], "compile": compiled}
    model = experiment_of(spec_of(source, csv_of(deaths=DEATHS, cases=CASES), options)).model
    states, observations = continue_path(model, [2.0], None, 0, 2, 1)
    assert states.tolist() == observations.tolist() == [[88, 3], [86, 5]]
    assert (python_reason(model.program) is None) == compiled
    close_sessions(model.program)


def poisson_rate(counts):
    return Exact.of(stats.gamma(counts.sum() + 1, scale=1 / len(counts)))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["dict", "pd.DataFrame"])
def test_columns_in_another_order_give_the_exact_posterior(kind):
    source = f"""
import pandas as pd
def simulate(rng, case_rate, death_rate, length):
    return {kind}({{"cases": rng.poisson(case_rate, length), "deaths": rng.poisson(death_rate, length)}})
def summaries(values):
    return values.sum(axis=0)
"""
    prior, algorithm = {"case_rate": FLAT, "death_rate": FLAT}, {"name": "pmc_abc", "particles": 400, "tolerance": 1}
    result = fit(spec_of(source, csv_of(day=DAYS, deaths=DEATHS, cases=CASES), prior=prior, algorithm=algorithm))
    assert_posterior(result, "case_rate", poisson_rate(CASES), least_ess=60)
    assert_posterior(result, "death_rate", poisson_rate(DEATHS), least_ess=60)


@pytest.mark.long
def test_a_returned_time_column_is_left_out_of_the_summaries():
    source = """
def simulate(rng, rate, length):
    return np.arange(1, length + 1), rng.poisson(rate, length)
def summaries(values):
    return values.mean()
"""
    algorithm = {"name": "pmc_abc", "particles": 1000, "tolerance": 0}
    result = fit(spec_of(source, csv_of(day=DAYS, cases=CASES), algorithm=algorithm))
    assert_posterior(result, "rate", poisson_rate(CASES), least_ess=300)


@pytest.mark.parametrize("compiled", [pytest.param(True, marks=pytest.mark.long), False])
def test_an_outcome_called_time_is_not_dropped_as_one(compiled):
    source = """
def simulate(rng, rate, length):
    t = rng.exponential(1 / rate, length)
    return np.minimum(t, 10.0), (t < 10.0) * 1.0
def summaries(values):
    return values.mean()
"""
    message = refusal(spec_of(source, csv_of(time=[1.2, 10, 3.5, 0.4], status=[1, 0, 1, 1]), {"compile": compiled}))
    assert "2 columns of 4 rows, but the data have 1 column (status) beside their time (time)" in message
    assert "`time: false`" in message
    assert "on_error" not in message


def test_a_column_of_serial_numbers_is_named_with_the_remedy():
    source = "def simulate(rng, rate, length):\n    return rng.normal(rate, 1.0, length)"
    with pytest.raises(InputError, match=r"1 column of 4 rows, .* \(id, y\).*columns: \[y\]") as failure:
        fit(spec_of(source, csv_of(id=[1, 2, 3, 4], y=CASES), {"compile": False}), workers=1)
    assert "on_error" not in str(failure.value)


@pytest.mark.long
def test_a_stored_result_and_a_calibration_still_know_uneven_times():
    source = "def simulate(rng, rate):\n    return [1, 2, 4, 8], rng.poisson(rate, 4)"
    write("spec.yaml", spec_of(source, csv_of(day=[1, 2, 4, 8], cases=CASES), {"compile": False}))
    fit("spec.yaml", out="out", workers=1)
    model = experiment_for(load_posterior(next(Path("out").glob("*.h5")))).model
    assert model.simulate([0.0], 1)["cases"].tolist() == [0, 0, 0, 0]
    close_sessions(model.program)
    calibrated = cli("calibrate", "spec.yaml", "--datasets", "5", "--workers", "1")
    assert (calibrated.status, "does not fit" in calibrated.err) == (0, False)
