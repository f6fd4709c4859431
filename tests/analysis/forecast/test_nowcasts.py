"""Arrivals at a steady rate with a gamma prior, some reported late, beside a walk that the data do not see."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from tests.support import cli, fit, write
from tests.support.harness import assert_mean

CASES, DEATHS = [42, 37, 45, 39, 41, 36, 25, 9], ["NA", 8, "NA", 7, "NA", 9, "NA", 8]
SPEC = """
    model:
      compartments: {arrived: 0}
      delays: {late: {table: [0.2, 0.4, 0.4]}}
      reactions: {arrival: -> arrived at flow}
      observe:
        cases: {dist: poisson, mean: arrival, incomplete: late}
        deaths: {dist: poisson, mean: arrival / 10, over: 2}
      outputs: {tenth: arrival / 10, wander: drift}
      method: ode
    data: town.csv
    prior:
      flow: {dist: gamma, shape: 4, rate: 0.1}
      drift: {dist: random_walk, first: 0, sd: 0.5, every: 2}
    algorithm: {name: mcmc, iterations: 2000}
    scenarios: {none: {prior.flow: 0}, held: {prior.drift: 3}}
"""
DRAWS = 1000
SHAPE, RATE = 4 + sum(CASES) + 32, 0.1 + 6 + 0.6 + 0.2 + 0.8


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("late"))
        rows = (f"2024-03-0{day},{a},{b}\n" for day, (a, b) in enumerate(zip(CASES, DEATHS, strict=True), 1))
        write("town.csv", "date,cases,deaths\n" + "".join(rows))
        fit(write("town.yaml", SPEC), workers=1, out="results/town")
    return folder / "results/town"


def by_step(table, name, scenario="baseline"):
    return table[name][table["scenario"] == scenario].reshape(DRAWS, -1).T


def test_a_nowcast_leaves_out_the_delay_and_a_walk_goes_on(town):
    table = abcsmc.forecast(town, 4, format="draws")
    assert table["step"][:6].tolist() == [-1, 0, 1, 2, 3, 4]
    assert table["time"][1] == "2024-03-08"
    assert not any(" " in name for name in table)
    for draws, reported, lacking in zip(
        by_step(table, "cases"), [25, 9, 0, 0, 0, 0], [0.4, 0.8, 1, 1, 1, 1], strict=True
    ):
        rest = stats.nbinom(SHAPE, RATE / (RATE + lacking))
        assert_mean(draws - reported, rest.mean())
        assert_mean((draws - reported - rest.mean()) ** 2, rest.var())
    deaths = by_step(table, "deaths")
    assert np.isnan(deaths[::2]).all()
    assert (deaths[1] == 8).all()
    assert_mean(deaths[3], 0.2 * SHAPE / RATE)
    moves = np.diff(by_step(table, "wander"), axis=0)
    assert not moves[::2].any()
    assert_mean(moves[1::2].ravel() ** 2, 0.25)
    # A count of 0 takes fewer random numbers, which must not shift those of the walk.
    np.testing.assert_array_equal(by_step(table, "wander", "none"), by_step(table, "wander"))
    assert (by_step(table, "wander", "held")[2:] == 3).all()


def test_periods_add_up_outputs_that_count(town):
    daily, paired = (abcsmc.forecast(town, 2, per=per, format="draws", scenario="baseline") for per in (1, 2))
    np.testing.assert_allclose(paired["tenth"], 2 * daily["tenth"][1::2])
    for name in ("wander", "deaths"):
        np.testing.assert_array_equal(paired[name], daily[name][1::2])
    assert set(abcsmc.forecast(town, 0, draws=5)["step"]) == {-1, 0}


def test_scenarios_are_checked_before_a_fit_and_incomplete_counts_are_not_backtested(town):
    spec = town.parents[1] / "town.yaml"
    odd = write(spec.with_name("odd.yaml"), SPEC.replace("prior.drift: 3", "model.contact: 3"))
    assert "in the scenario held" in cli("check", odd, "--workers", 1).err
    assert "cases is `incomplete`" in cli("backtest", spec, "--origins", "2024-03-06", "--steps", 2).err


@pytest.mark.long
def test_a_report_opens_with_its_findings(town):
    assert cli("report", town).status == 0
    page = Path(town, "report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page)[:5] == ["Outputs", "Fit", "Forecast", "Scenarios", "Checks"]
    assert "The last 2 rows of cases are not complete. They add up to 34 so far" in page
    total = re.search(r"From 9 March 2024 to 12 March 2024, the total of cases is forecast to be (\d+)", page)
    exact = stats.nbinom(SHAPE, RATE / (RATE + 4))
    assert abs(int(total[1]) - exact.median()) <= 1 + 4 * 1.25 * exact.std() / np.sqrt(DRAWS)
    assert f"The scenario none changes that by −{total[1]}" in page


def test_a_nowcast_of_weekly_counts_adds_what_their_last_days_lack():
    spec = """
        model:
          compartments: {arrived: 0}
          delays: {late: {table: [0.2, 0.4, 0.4]}}
          reactions: {arrival: -> arrived at flow}
          observe: {cases: {dist: poisson, mean: arrival, incomplete: late}}
          method: ode
        data: {date: [2024-03-03, 2024-03-10], cases: [280, 230]}
        prior: {flow: {dist: gamma, shape: 4, rate: 0.1}}
        algorithm: {name: mcmc, iterations: 2000}
    """
    fit(write("weekly.yaml", spec), workers=1, out="results/weekly")
    table = abcsmc.forecast("results/weekly", 1, format="draws")
    now, following = table["cases"].reshape(DRAWS, 2).T
    flow = (4 + 280 + 230) / (0.1 + 7 + 5.8)
    assert_mean(now - 230, 1.2 * flow)
    assert_mean(following, 7 * flow)
