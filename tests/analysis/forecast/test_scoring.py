import json
from datetime import date, timedelta

import numpy as np
import pytest

import abcsmc
from abcsmc.analysis.forecast.backtest import no_change
from abcsmc.analysis.forecast.hub import HUB_LEVELS
from abcsmc.analysis.forecast.scoring import weighted_interval_score
from tests.support import cli, write

HEADER = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
QUANTILES = {0.025: 2, 0.25: 8, 0.5: 10, 0.75: 12, 0.975: 20}
WEEKLY = "date,location,value\n2024-01-20,9,13\n2024-01-13,9,10\n2024-01-06,9,4\n2024-01-13,25,900\n"


def hub(quantiles=QUANTILES, last=None):
    rows = [
        f"2024-01-06,admissions,{horizon},{end},09,quantile,{level},{value}\n"
        for horizon, end, own in ((1, "2024-01-13", quantiles), (2, "2024-01-20", last or quantiles))
        for level, value in own.items()
    ]
    return write("2024-01-06-team.csv", HEADER + "".join(rows))


def test_the_score_is_the_weighted_sum_of_interval_scores():
    rng = np.random.default_rng(1)
    for seen in rng.normal(0, 3, 50):
        values = np.sort(rng.normal(0, 2, 23))
        low, high, alpha = values[:11], values[:11:-1], 2 * HUB_LEVELS[:11]
        intervals = high - low + 2 / alpha * ((low - seen).clip(0) + (seen - high).clip(0))
        expected = (abs(seen - values[11]) / 2 + (alpha / 2 * intervals).sum()) / 11.5
        assert weighted_interval_score(HUB_LEVELS, values, seen) == pytest.approx(expected)


def test_a_hub_file_is_matched_by_date_and_location():
    rows = json.loads(cli("score", hub(), "--data", write("later.csv", WEEKLY), "--json").out)
    # The interval scores are 4 and 18 at 10, and 8 and 18 at 13.
    wis = ((0.25 * 4 + 0.025 * 18) + (1.5 + 0.25 * 8 + 0.025 * 18)) / 2.5 / 2
    assert rows == [{"model": "team", "forecasts": 2, "wis": pytest.approx(wis), "coverage_50": 0.5, "coverage_95": 1}]
    assert [row["coverage_50"] for row in abcsmc.score(hub(), "later.csv", by="horizon")] == [1, 0]


def test_daily_data_are_added_up_for_weekly_forecasts(capsys):
    counts = [1, 1, 1, 1, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2]
    daily = "date,n\n" + "".join(f"{date(2024, 1, 7) + timedelta(day)},{n}\n" for day, n in enumerate(counts))
    assert abcsmc.score(hub(), write("daily.csv", daily)) == abcsmc.score(hub(), write("later.csv", WEEKLY))
    assert "A horizon spans 7 rows" in capsys.readouterr().err
    broken = write("broken.csv", daily.replace("2024-01-16,2\n", ""))
    assert abcsmc.score(hub(), broken)[0]["forecasts"] == 1


def one_forecast(target="admissions", horizon=1, reference="2024-01-06", end="2024-01-13"):
    return "".join(f"{reference},{target},{horizon},{end},09,quantile,{level},{q}\n" for level, q in QUANTILES.items())


def score_at(seen):
    return pytest.approx(np.mean([2 * ((seen <= q) - level) * (q - seen) for level, q in QUANTILES.items()]))


def write_days(counts):
    return write("daily.csv", "date,n\n" + "".join(f"2024-01-{day:02},{n}\n" for day, n in enumerate(counts, start=1)))


@pytest.mark.parametrize(
    ("target", "horizon", "reference", "seen"),
    [
        ("wk inc hosp", 0, "2024-01-13", 70),
        ("wk inc hosp", 1, "2024-01-08", 70),
        ("weekly_cases", "NA", "2024-01-08", 70),
        ("wk cum hosp", 1, "2024-01-06", 13),
        ("daily hosp", 7, "2024-01-06", 13),
    ],
)
def test_a_lone_forecast_is_scored_over_the_time_that_it_covers(target, horizon, reference, seen):
    file = write("team.csv", HEADER + one_forecast(target, horizon, reference))
    assert abcsmc.score(file, write_days(range(1, 15)))[0]["wis"] == score_at(seen)


def test_a_period_that_nothing_gives_brings_a_warning():
    file, daily = write("team.csv", HEADER + one_forecast(horizon=0, reference="2024-01-13")), write_days(range(1, 15))
    with pytest.warns(UserWarning, match="no horizon says how long"):
        assert abcsmc.score(file, daily)[0]["wis"] == score_at(13)
    assert abcsmc.score(file, daily, per=7)[0]["wis"] == score_at(70)


def test_an_older_hub_has_horizons_in_its_targets_and_points_among_its_quantiles():
    rows = [
        f"2024-01-01,{week} wk ahead inc case,2024-01-{7 * week:02},US,{kind},{level},{value}\n"
        for week in (1, 2)
        for kind, level, value in (("point", "NA", 10), *(("quantile", *pair) for pair in QUANTILES.items()))
    ]
    file = write("team.csv", "forecast_date,target,target_end_date,location,type,quantile,value\n" + "".join(rows))
    scores = abcsmc.score(file, write_days(range(1, 15)), by="target")
    assert [row["wis"] for row in scores] == [score_at(28), score_at(77)]


def test_each_target_is_scored_against_its_own_rows():
    forecasts = one_forecast("hosp") + one_forecast("death") + one_forecast("peak", "NA", end="NA")
    file, header = write("team.csv", HEADER + forecasts), "target,target_end_date,location,observation\n"
    deaths, hosp = "death,2024-01-06,09,2\ndeath,2024-01-13,09,4\n", "hosp,2024-01-06,09,44\nhosp,2024-01-13,09,61\n"
    scores = abcsmc.score(file, write("both.csv", header + deaths + hosp), by="target")
    assert {row["target"]: row["wis"] for row in scores} == {"hosp": score_at(61), "death": score_at(4)}
    refused = cli("score", file, "--data", write("deaths.csv", header + deaths), "--target", "hosp")
    assert "has values of death, but the forecasts are of hosp" in refused.err
    assert abcsmc.score(file, "deaths.csv", target="hosp", column="observation")[0]["wis"] == score_at(4)


def test_a_pooled_increase_is_not_scored_as_one_day():
    write_days([1, 2, 3, 4, 5, "NA", "NA", 30, 42, 44])
    spec = {"model": "poisson", "data": {"file": "daily.csv", "cumulative": True}, "prior": {"theta": 1}}
    days = "".join(one_forecast("n", day - 7, "2024-01-07", f"2024-01-{day:02}") for day in (8, 9))
    (row,) = abcsmc.score(write("team.csv", HEADER + days), write("totals.yaml", spec))
    assert (row["forecasts"], row["wis"]) == (1, score_at(12))


@pytest.mark.parametrize(
    ("last", "data", "words"),
    [
        ({0.25: 8, 0.5: 10, 0.75: 12}, WEEKLY, "for 2024-01-20 from 2024-01-06 is missing the quantile 0.025, 0.975"),
        (QUANTILES | {0.75: 9}, WEEKLY, "line 10: the quantiles of team's forecast admissions in 09 for 2024-01-20"),
        (QUANTILES | {0.75: "NA"}, WEEKLY, "the 0.75 quantile of team's forecast"),
        (QUANTILES | {"0.50": 10}, WEEKLY, "has its 0.5 quantile twice"),
        (QUANTILES | {50: 30}, WEEKLY, "above 0 and below 1"),
        (None, WEEKLY.replace("2024", "2023"), "has no value for any forecast"),
        (None, "date,a,b\n2024-01-13,1,2\n2024-01-20,1,2\n", "say with --column which of a, b"),
        (None, "date,a\n2024-01-20,1\n2024-02-17,1\n2024-03-16,1\n", "may count over different lengths of time"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_its_cause(last, data, words):
    refused = cli("score", hub(last=last), "--data", write("later.csv", data))
    assert refused.status == 2
    assert words in refused.err


def test_the_baseline_walks_by_past_changes_and_keeps_counts_above_zero():
    found = dict(zip(HUB_LEVELS.tolist(), no_change(np.array([1.0, 3, 1, 3]), 2), strict=True))
    # Two steps of 2 either way end at -1, 3 or 7, with the chances 1/4, 1/2 and 1/4.
    assert [found[level] for level in (0.2, 0.3, 0.5, 0.7, 0.8)] == [0, 3, 3, 3, 7]
