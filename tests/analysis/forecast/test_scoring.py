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


def test_daily_data_are_added_up_for_weekly_forecasts():
    counts = [1, 1, 1, 1, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2]
    daily = "date,n\n" + "".join(f"{date(2024, 1, 7) + timedelta(day)},{n}\n" for day, n in enumerate(counts))
    assert abcsmc.score(hub(), write("daily.csv", daily)) == abcsmc.score(hub(), write("later.csv", WEEKLY))
    broken = write("broken.csv", daily.replace("2024-01-16,2\n", ""))
    assert abcsmc.score(hub(), broken)[0]["forecasts"] == 1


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
