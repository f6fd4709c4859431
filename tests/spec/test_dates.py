"""A date in a spec is that time on the data's clock, and never a subtraction."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import abcsmc
from abcsmc.analysis.synthetic import as_inline_data
from abcsmc.errors import InputError
from abcsmc.spec.experiment import build_experiment
from tests.support import cli, experiment_of, fit, write

DAYS = ["2020-11-08", "2020-11-15", "2020-11-22", "2020-11-29"]
WEEKS = ["2020-W52", "2020-W53", "2021-W01", "2021-W02"]
MONTHS = ["2020-10", "2020-11", "2020-12", "2021-01"]
SHORT = ["08/11/20", "15/11/20", "22/11/20", "29/11/20"]
NUMBERS = [1, 2, 3, 4]
OWN = "def simulate(rng, times, rate, lockdown):\n    return rate * (times - lockdown)\n"


def spec_of(times, prior=None, data=None, **changes):
    file = write("data.csv", "time,y\n" + "".join(f"{time},1\n" for time in times))
    model = {"compartments": {"C": 0}, "reactions": {"onset": "-> C at rate"}, "observe": {"y": "C"}, "method": "ode"}
    return {
        "model": model | {"compile": False} | changes,
        "data": {"file": str(file), **(data or {})},
        "prior": prior or {"rate": 1},
        "algorithm": "rejection",
    }


def value_of(text, times, **data):
    """As a constant."""
    network = experiment_of(spec_of(times, data=data, observe={"y": "k"}, k=text)).model.definition.network
    return network.observations[0].arguments[0].value


@pytest.mark.parametrize(
    ("text", "times", "data", "time"),
    [
        ("2020-11-15", DAYS, {}, 7),
        ("2020-11-15", DAYS, {"start": "2020-11-01"}, 14),
        ("2020-11-15", DAYS, {"time_unit": "week"}, 1),
        ("2020-11-15 12:00", DAYS, {}, 7.5),
        ("2020-11-09-2", DAYS, {}, -1),
        ("2020-11-06^2", DAYS, {}, 4),
        ("2020-11-22 - '2020-11-15'", DAYS, {}, 7),
        ("2020\u201311\u201315", DAYS, {}, 7),
        ("2020/11/15", DAYS, {}, 7),
        ("15/11/2020", DAYS, {}, 7),
        ("15 Nov 2020 + 1", DAYS, {}, 8),
        ("2020-W47", DAYS, {}, 8),
        ("2021-W01", WEEKS, {}, 54),
        ("2020-12", MONTHS, {}, 12),
        ("12/11/20", SHORT, {}, 4),
        (20201115, [day.replace("-", "") for day in DAYS], {}, 7),
        (20201115, DAYS, {}, 20201115),
        ("2020 - 11 - 15", DAYS, {}, 1994),
        ("2000-10", DAYS, {}, 1990),
        ("1000-5-3", DAYS, {}, 992),
        ("1/2000", DAYS, {}, 1 / 2000),
        ("1/2020", DAYS, {}, 1 / 2020),
        ("2020-1", DAYS, {}, 2019),
        ("1/7/24", DAYS, {}, 1 / 168),
        ("1/70/365", SHORT, {}, 1 / 70 / 365),
        ("2020-11", NUMBERS, {}, 2009),
    ],
)
def test_dates_are_times_and_arithmetic_stays(text, times, data, time):
    assert value_of(text, times, **data) == pytest.approx(time)


@pytest.mark.parametrize(
    ("text", "times", "words"),
    [
        ("2020-11-15", NUMBERS, "the data's times are not dates"),
        ("2020-W47", NUMBERS, "the data's times are not dates"),
        ("2020-11-31", DAYS, "not one of the data's calendar"),
        ("10/11/2020", DAYS, "two readings"),
        ("2020-11", DAYS, "may be a date or arithmetic"),
        ("15/11/20", DAYS, "may be a date or arithmetic"),
    ],
)
def test_a_date_that_has_no_one_time_is_refused(text, times, words):
    with pytest.raises(InputError, match=f"model.k: .*{words}"):
        value_of(text, times)


def test_any_day_is_its_distance_from_the_first_row():
    for days in np.random.default_rng(0).integers(-4000, 4000, 10).tolist():
        day = date(2020, 11, 8) + timedelta(days)
        assert value_of(f"0+{day}", DAYS) == value_of(f"{day.year}-{day.month}-{day.day}", DAYS) == days


def test_labels_and_names_that_look_like_dates_are_kept():
    prior = {"rate": {"value": [2, 3], "size": DAYS[:2]}, "Q1": 20}
    spec = spec_of(DAYS, prior, reactions={"onset": "-> C at sum(rate) * 0"}, observe={"y": "2020-Q1"})
    spec["derived"] = {"second": "rate['2020-11-15'] + 2020-11-09"}
    experiment = experiment_of(spec)
    assert experiment.layout.derived == {"second": "rate['2020-11-15'] + 1"}
    assert experiment.model_block["observe"] == {"y": "2020-Q1"}


def test_a_year_that_is_used_as_a_time_is_warned_of():
    spec = spec_of(DAYS, reactions={"onset": "-> C at rate * (time > 2021)"})
    assert "write 2021-01-01" in experiment_of(spec).table.warnings[0]


def test_a_lockdown_on_a_date_has_the_likelihood_of_its_day():
    write("ill.csv", "date,ill\n2020-11-08,370\n2020-11-15,1028\n2020-11-22,476\n2020-11-29,214\n")
    model = {
        "compartments": {"S": 9900, "I": 100},
        "let": {"contact": "where(time >= 2020-11-15, 0.3, 1)"},
        "reactions": {"infection": "S -> I at beta * contact * S * I / 10000", "recovery": "I -> at 0.2 * I"},
        "observe": {"ill": {"dist": "poisson", "mean": "I"}},
    }
    spec = spec_of(DAYS, {"beta": 0.4}, {"file": "ill.csv", "start": "2020-11-01"}, **model)
    assert abcsmc.likelihood(spec, workers=1)["log_likelihood"] == pytest.approx(-15.867, abs=1e-3)
    assert "dates in the spec: 2020-11-15 is time 14." in experiment_of(spec).table.what_was_read


@pytest.mark.long
def test_a_result_keeps_the_times_of_its_dates_and_forecasts_have_dates():
    prior = {"rate": 1, "change": {"dist": "uniform", "low": "2020-11-10", "high": "2020-11-20"}}
    seen = {"y": {"dist": "poisson", "mean": "onset"}}
    spec = spec_of(DAYS, prior, reactions={"onset": "-> C at rate / (1 + (time > change))"}, observe=seen)
    spec |= {"derived": {"late": "change - 2020-11-15"}, "algorithm": {"name": "mcmc", "iterations": 20, "burn_in": 20}}
    spec["algorithm"] |= {"chains": 2, "paths": 5}
    experiment = experiment_of(spec)
    assert experiment.prior.ranges["change"] == (2, 12)
    assert "y: counted over 7 days, on 4 rows." in experiment.table.what_was_read
    result = fit(write("spec.yaml", spec), workers=1, out="fitted")
    np.testing.assert_allclose(result.posterior["late"], result.posterior["change"] - 7)
    forecast = cli("simulate", "spec.yaml", "--posterior", "fitted", "--forecast", 2, "--replicates", 3).out
    assert forecast.startswith("# Forecast: ")
    assert "\ny,1,2020-12-06," in forecast
    assert "\ny,2,2020-12-13," in forecast


@pytest.mark.long
def test_a_model_that_is_told_no_times_forecasts_with_the_weeks_of_its_rows():
    code = (
        "def initial(rng): return 0.0\ndef transition(rng, x, rate): return x + rate\ndef observe(rng, x): return x\n"
    )
    write("walk.py", code + "def log_observation(y, x): return -((y - x) ** 2)\n")
    spec = spec_of(WEEKS, {"rate": {"dist": "normal", "mean": 0, "sd": 1}})
    algorithm = {"name": "pmmh", "iterations": 20, "burn_in": 20, "chains": 2, "paths": 5, "filter_particles": 4}
    spec = write("spec.yaml", spec | {"model": {"file": "walk.py", "compile": False}, "algorithm": algorithm})
    fit(spec, workers=1, out="fitted")
    assert "\ny,1,2021-W03," in cli("simulate", spec, "--posterior", "fitted", "--forecast", 1, "--replicates", 3).out


def test_a_forecast_of_monthly_rows_stays_on_their_day_of_the_month():
    schedule = experiment_of(spec_of(["2021-01-31", "2021-02-28", "2021-03-31"])).model.definition.schedule
    future = schedule.extended(2).grids[0].times[-2:]
    assert list(map(schedule.timing.clock.text_of, future)) == ["2021-04-30", "2021-05-31"]


def own(code, times, lockdown="2020-11-15"):
    return spec_of(times) | {"model": {"file": str(write("own.py", code)), "lockdown": lockdown, "compile": False}}


def test_an_option_of_a_python_model_is_a_time():
    assert abcsmc.simulate(own(OWN, DAYS))["y"].tolist() == [-7, 0, 7, 14]
    assert experiment_of(own(OWN, DAYS, DAYS[1:3])).model_block["lockdown"] == [7, 14]
    with pytest.raises(InputError, match=r"model\.lockdown: '2020-11-15' looks like a date"):
        experiment_of(own(OWN, NUMBERS))


@pytest.mark.parametrize("times", [DAYS, NUMBERS])
def test_a_python_model_that_reads_a_date_itself_gets_the_text(times):
    parsing = "from datetime import date\n" + OWN.replace("- lockdown", "- date.fromisoformat(lockdown).day")
    for code in (parsing, OWN.replace("lockdown):", "lockdown: str):")):
        assert experiment_of(own(code, times)).model.definition.constants["lockdown"] == "2020-11-15"


def test_summaries_beside_reactions_get_their_options_as_a_python_model_does():
    write("late.py", "def summaries(values, times, since, title: str):\n    return values[times >= since]\n")
    spec = spec_of(DAYS, file="late.py", since="2020-11-15", title="2020-11-01")
    constants = experiment_of(spec).model.definition.constants
    assert (constants["since"], constants["title"]) == (7, "2020-11-01")


def test_other_data_without_a_calendar_get_the_same_times():
    experiment = experiment_of(own(OWN.replace("times", "data"), DAYS) | {"prior": {"rate": "2020-11-10"}})
    values = experiment.values_for(as_inline_data(experiment.model.definition.outcome))
    again = build_experiment(replace(experiment.variant, base=values))
    assert (again.model_block["lockdown"], again.prior.resolved) == (7, {"rate": 2})
