"""A steady stream of arrivals, counted with normal errors, has a normal forecast that is known exactly."""

import csv
import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from tests.support import cli, fit, write
from tests.support.harness import assert_mean

COUNTS = {"north": [19, 23, 18, 21, 24, 20, 22, 21], "south": [52, 47, 50, 49, 54, 51, 48, 50]}
SPEC = {
    "model": {
        "compartments": {"arrived": 0},
        "contact": 1,
        "reactions": {"arrival": "-> arrived at contact * flow * warmth"},
        "observe": {"cases": {"dist": "normal", "mean": "arrival", "sd": 2}},
        "method": "ode",
    },
    "data": {"file": "cases.csv", "unit": "place"},
    "covariates": "warmth.csv",
    "prior": {"flow": {"dist": "normal", "mean": 35, "sd": 6, "low": 0, "size": "unit"}},
    "algorithm": {"name": "mcmc", "iterations": 3000},
}


def day(number):
    return str(date(2024, 3, 1) + timedelta(number))


def write_town(**changes):
    rows = (f"{place},{day(row)},{n}\n" for place, own in COUNTS.items() for row, n in enumerate(own))
    write("cases.csv", "place,date,cases\n" + "".join(rows))
    write("warmth.csv", f"date,warmth\n{day(-1)},1\n{day(7)},1\n{day(13)},1\n")
    return write("town.yaml", SPEC | changes)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("town"))
        fit(write_town(), workers=1, out="results/town")
    return folder


@pytest.fixture
def town(fitted, monkeypatch):
    monkeypatch.chdir(fitted)
    write_town()
    return "results/town"


def exact_total(place, steps):
    variance = 1 / (1 / 36 + 8 / 4)
    mean = variance * (35 / 36 + sum(COUNTS[place]) / 4)
    return stats.norm(steps * mean, np.sqrt(steps**2 * variance + steps * 4))


def test_a_hub_file_has_the_exact_quantiles_of_each_period(town):
    table = abcsmc.forecast(town, 6, per=3, format="hub", draws=2000, target="admissions")
    titles = "reference_date target horizon target_end_date location output_type output_type_id value"
    assert list(table) == titles.split()
    assert (set(table["reference_date"]), set(table["target"])) == ({day(7)}, {"admissions"})
    assert set(zip(table["horizon"], table["target_end_date"], strict=True)) == {(1, day(10)), (2, day(13))}
    assert len(table["value"]) == 2 * 2 * 23
    for place, level, value in zip(table["location"], table["output_type_id"], table["value"], strict=True):
        # The parameter is a quarter of the variance, and its draws are worth 1,000 at least.
        assert abs(exact_total(place, 3).cdf(value) - level) < 4 * np.sqrt(level * (1 - level) * (1 / 2000 + 1 / 4000))
    later = abcsmc.forecast(town, 6, per=3, format="hub", draws=10, reference_date=day(10))
    assert set(later["horizon"]) == {0, 1}


def test_periods_add_up_flows_and_not_levels(town):
    daily, whole = (abcsmc.forecast(town, 3, per=per, format="draws", draws=5) for per in (1, 3))
    for name in ("cases", "arrival"):
        np.testing.assert_allclose(whole[name], daily[name].reshape(-1, 3).sum(axis=1))
    for name in ("arrived", "time", "unit", "draw"):
        np.testing.assert_array_equal(whole[name], daily[name][2::3])


def test_scenarios_change_only_the_future_on_the_same_random_numbers(town):
    write("hot.csv", f"date,warmth\n{day(-1)},2\n{day(13)},2\n")
    scenarios = {
        "half": {"model.contact": 0.5},
        "hot": {"covariates": "hot.csv"},
        "fixed": {"prior.flow": 10},
        "emptied": {"model.events": [{"at": day(7), "set": {"arrived": 0}}]},
    }
    assert "finished already" in cli("run", write_town(scenarios=scenarios), "--workers", 1).err
    table = abcsmc.forecast(town, 2, format="draws", draws=200)
    own = {name: {key: table[key][table["scenario"] == name] for key in table} for name in ("baseline", *scenarios)}
    base = own["baseline"]
    for name, arrival in (("half", base["arrival"] / 2), ("hot", 2 * base["arrival"]), ("fixed", 10)):
        np.testing.assert_allclose(own[name]["cases"] - arrival, base["cases"] - base["arrival"], atol=1e-6)
        np.testing.assert_allclose(own[name]["arrived"] - own[name]["step"] * arrival, 8 * base["arrival"])
    np.testing.assert_allclose(own["emptied"]["arrived"], base["step"] * base["arrival"])
    assert_mean(base["cases"] - base["arrival"], 0)
    totals = abcsmc.forecast(town, 2, format="totals", draws=200, scenario="half")
    assert totals["difference_mean"][1] == pytest.approx(-base["arrival"].sum() / 200 / 2)
    assert "100%" in cli("forecast", town, "--steps", 2, "--draws", 20, "--scenario", "half").err


@pytest.mark.parametrize(
    ("changes", "factors"),
    [
        ({"model.contact": f"1 - 0.5 * (time >= {day(8)})"}, [1, 0.5]),
        ({"model.contact": "1 - cut", "model.cut": "0.75 * (arrived > 1)"}, [0.25, 0.25]),
    ],
)
def test_a_constant_may_follow_the_time_or_the_state_in_the_future(town, changes, factors):
    base, changed = (abcsmc.forecast(town, 2, format="draws", draws=5, changes=own) for own in ({}, changes))
    np.testing.assert_allclose(changed["arrival"], base["arrival"] * np.tile(factors, 10), rtol=1e-6)


@pytest.mark.long
def test_periods_misdate_no_window_and_add_up_no_level_unremarked():
    rows = "".join(f"{day(row)},{10 * row + 10},{'NA' if row % 2 == 0 else 20}\n" for row in range(7))
    write("ward.csv", "date,beds,deaths\n" + rows)
    observe = {
        "beds": {"dist": "poisson", "mean": "arrived"},
        "deaths": {"dist": "poisson", "mean": "arrival", "over": 2},
    }
    model = {"compartments": {"arrived": 0}, "reactions": {"arrival": "-> arrived at flow"}, "observe": observe}
    spec = {
        "model": model | {"method": "ode"},
        "prior": {"flow": {"dist": "gamma", "shape": 10, "rate": 1}},
        "algorithm": {"name": "mcmc", "iterations": 1000},
    }
    for last in (5, 6):
        ward = write("ward.yaml", spec | {"data": {"file": "ward.csv", "until": day(last)}})
        fit(ward, workers=1, out=f"results/{last}")
    made = cli("forecast", "results/6", "--steps", 4, "--per", 2, "--draws", 20)
    assert ("baseline,beds" in made.out, "baseline,deaths" in made.out) == (True, False)
    assert "the windows over which deaths is counted do not end with the periods" in made.err
    with pytest.warns(UserWarning, match="beds follows a compartment and no reaction's count"):
        whole = abcsmc.forecast("results/5", 4, per=4, format="draws", draws=20)
    daily = abcsmc.forecast("results/5", 4, format="draws", draws=20)
    np.testing.assert_array_equal(whole["deaths"], np.nansum(daily["deaths"].reshape(-1, 4), axis=1))


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        (None, ["--steps", 7], "warmth of the unit north ends at time 13, but the forecast runs to 14 (2024-03-15)"),
        (None, ["--steps", 4, "--per", 3], "--steps 4 is not a multiple of --per 3"),
        (None, ["--steps", 1, "--scenario", "half"], "has no scenario 'half'"),
        (None, ["--steps", 1, "--set", "data.rows=1-3"], "`data.rows` cannot change"),
        ({"model.contcat": 0.5}, ["--steps", 1], "in the scenario odd"),
        ({"prior.flow.mean": 3}, ["--steps", 1], "takes this from the posterior"),
        ({"model.events": [{"at": day(5), "set": {"arrived": 0}}]}, ["--steps", 1], "before the data's last row"),
        ({"model.compartments.other": 5}, ["--steps", 1], "the state `other`, which the fit did not keep"),
        ({"model.compartments.arrived": 5}, ["--steps", 1], "gives the baseline's very paths"),
    ],
)
def test_what_cannot_be_forecast_is_named(town, scenario, arguments, words):
    write_town(scenarios=scenario and {"odd": scenario})
    assert words in cli("forecast", town, "--draws", 5, *arguments).err


def test_a_backtest_sees_no_later_rows_and_can_be_submitted_and_resumed():
    spec = write_town(algorithm={"name": "mcmc", "iterations": 1000})
    command = ["backtest", spec, "--origins", f"{day(3)},{day(5)}", "--steps", 3, "--draws", 200]
    scripts = cli(*command, "--submit", "--scheduler", "slurm", "--dry-run").out
    assert ("--array=0-1" in scripts, "--collect" in scripts) == (True, True)
    assert cli(*command, "--task", 1, "--workers", 1).status == 0
    assert f"have not finished: until={day(3)}" in cli(*command, "--collect").err
    done = cli(*command, "--workers", 1, "--json")
    assert "1 of 2 tasks are finished already" in done.err
    scores, file = json.loads(done.out), Path("results/town-backtest/forecasts.csv")
    assert [(row["model"], row["forecasts"]) for row in scores] == [("town", 10), ("no_change", 10)]
    assert abcsmc.score(file, "cases.csv") == scores
    assert abcsmc.load(f"results/town-backtest/until={day(3)}").observed_data["cases"].tolist() == [
        n for own in COUNTS.values() for n in own[:4]
    ]
    rows = [row for row in csv.DictReader(file.read_text().splitlines()) if row["model"] == "no_change"]
    medians = {(row["location"], row["reference_date"], row["value"]) for row in rows if row["output_type_id"] == "0.5"}
    assert medians == {(place, day(row), str(own[row])) for place, own in COUNTS.items() for row in (3, 5)}
    assert "has no data after" in cli(*command[:3], day(7), "--steps", 1).err
    assert "before the first row" in cli(*command[:3], day(-2), "--steps", 1).err
