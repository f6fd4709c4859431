"""Long tables, times along the header and running totals. All data here are synthetic."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from abcsmc.errors import InputError
from abcsmc.tables.source import load_table
from tests.support import experiment_of, write

NA = np.nan
ACROSS = """Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20,1/25/20
,Italy,42,13,0,2,3,20
,"Korea, South",36,128,1,1,2,4
North,Elsewhere,31,112,400,430,520,700
"""
LONG = {"name": "metric", "value": "count"}


def values(table):
    return table.series(missing=True, steps=False).values


def said(table):
    return " ".join(table.what_was_read)


def daily(**columns):
    rows = (",".join(map(str, (day, *row))) for day, row in enumerate(zip(*columns.values(), strict=True), 1))
    return "\n".join([",".join(["day", *columns]), *rows]) + "\n"


def test_dates_along_the_header(load):
    table = load(ACROSS, long="across", where={"Country/Region": "Italy"})
    assert_array_equal(values(table), [[0], [2], [3], [20]])
    assert_array_equal(np.diff(table.timeline().values), [1, 1, 1])
    assert "4 times run along the header" in said(table) and not table.warnings
    panel = load(ACROSS, long="across", unit="Country/Region", cumulative=["cases"], first_total="baseline")
    assert panel.units == ("Italy", "Korea, South", "Elsewhere") and panel.series(missing=True).names == ("cases",)
    assert_array_equal(values(panel).reshape(3, 4), [[NA, 2, 1, 17], [NA, 0, 1, 2], [NA, 30, 90, 180]])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Title\n\nwhat,2019,2020,2021,Total\ncases,5,6,7,18\n", {}, [[5], [6], [7]]),
        (
            "what,0,1,4\ncases,5,6,7\ndeaths,0,,2\nx,1,1,1\n",
            {"columns": ["deaths", "cases"]},
            [[0, 5], [NA, 6], [2, 7]],
        ),
        ("2024-01-01,2024-01-08,2024-01-15\n5,6,7\n", {"rows": "2-"}, [[6], [7]]),
        ("year,Q1,Q2,Q3,Q4\n2020,1,2,3,4\n2021,5,6,7,8\n", {}, np.arange(1, 9)[:, None]),
    ],
)
def test_other_times_along_the_header(load, content, options, expected):
    table = load(content, long="across", **options)
    assert_array_equal(values(table), expected)
    assert (np.diff(table.timeline().values) > 0).all()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ACROSS, {"where": {"Country/Region": "Italy"}}, "line 1.*`long: across`"),
        ("country,2019,2020,2021\nA,5,6,7\nB,1,2,4\n", {}, "`long: across`"),
        (ACROSS, {"long": "across"}, "line 3 gives a second value.*Country/Region.*`unit`"),
        ("a,b\n1,2\n", {"long": "across"}, "no times along it"),
        ("id,2024-01-01,2024-01-02,2024-01-02\nA,1,2,3\n", {"long": "across"}, "repeats"),
        ("day,site,metric,count\n1,N,a,1\n1,S,a,2\n", {"long": LONG}, "line 3.*line 2.*'site'.*`where`"),
        ("day,metric,count\n1,a,1\n2,a,2\n1,b,3\n2,b,x\n", {"long": LONG}, "line 5: 'x' in column 'b'"),
        ("day,metric,count\n1,a,1\n", {"long": {"name": "metric"}}, r"data\.long"),
        ("day,n\n1,1\n1,2\n", {"cumulative": ["n"]}, "line 3 repeats a time"),
        ("n\n1\n5\n4\n6\n", {"cumulative": True}, "line 4.*without times"),
        (daily(n=[1, 2]), {"cumulative": ["day"]}, "holds times"),
        (daily(n=[1, 2]), {"first_total": "baseline"}, "`cumulative`"),
    ],
)
def test_refusals_name_the_key(load, content, options, message):
    with pytest.raises(InputError, match=message):
        values(load(content, **options))


def test_a_series_called_total_is_no_footer(load):
    table = load("metric,count\npeak,26\nmean,3\ntotal,167\n", long=LONG)
    assert table.names == ("peak", "mean", "total")
    assert_array_equal(values(table), [[26, 3, 167]])


@pytest.mark.parametrize("seed", range(20))
def test_a_long_table_gives_what_the_wide_one_does(load, seed):
    rng = np.random.default_rng(seed)
    truth = rng.poisson(20, (2, 6, 2)).astype(float)
    truth[rng.integers(2), rng.integers(6), rng.integers(2)] = NA
    cells = [place for place in np.ndindex(truth.shape) if not np.isnan(truth[place])]
    order = rng.permutation(3)
    cells.sort(key=lambda place: [place[axis] for axis in order])
    lines = [f"{'NS'[u]},2024-03-0{t + 1},{'ab'[s]},{truth[u, t, s]:g},{rng.random()},900" for u, t, s in cells]
    table = load("\n".join(["site,date,metric,count,se,people", *lines]), long=LONG, unit="site")
    series = table.series(missing=True)
    found = series.values.reshape(2, 6, 2)[np.argsort(table.units)][..., np.argsort(series.names)]
    assert_array_equal(found, truth)
    assert "missing and not 0 (1 in all)" in said(table) and not table.warnings


@pytest.mark.parametrize(
    ("totals", "options", "days", "increases", "warning"),
    [
        ([2, 5, 5, 9], {}, [1, 2, 3, 4], [2, 3, 0, 4], ""),
        ([0.1, 0.3, 1.507], {"decimal": "."}, [1, 2, 3], [0.1, 0.2, 1.207], ""),
        ([2, 8, 6, 7, 11, 12], {}, [1, 2, 5, 6], [2, 6, 3, 1], ""),
        ([2, "NA", 7, "NA"], {}, [1, 3, 4], [2, 5, NA], ""),
        (["NA", 40, 47], {}, [1, 2, 3], [NA, NA, 7], ""),
        ([1, 100, 104], {"missing": [99]}, [1, 2, 3], [1, 99, 4], ""),
        ([400, 430, 450], {"rows": "2-"}, [2, 3], [30, 20], ""),
        ([400, 430, 450], {"first_total": "increase"}, [1, 2, 3], [400, 30, 20], ""),
        ([400, 430, 450], {}, [1, 2, 3], [400, 30, 20], "first_total: baseline"),
        ([5, 9, 1, 3], {}, [1, 2, 3, 4], [5, 4, NA, NA], "never recovers"),
    ],
)
def test_running_totals(load, totals, options, days, increases, warning):
    table = load(daily(n=totals), cumulative=["n"], **options)
    assert_array_equal(values(table)[:, 0], increases)
    assert_array_equal(table.timeline().values, days)
    assert warning in "".join(table.warnings) and bool(warning) == bool(table.warnings)
    assert ("pooled" in said(table)) == (days[-1] - days[0] >= len(days))


def test_pooling_keeps_the_sums_of_all_totals_and_tells_what_else_is_lost(load):
    table = load(daily(a=[1, 4, 3, 6], b=[0, 1, 3, 4], beds=[7, 8, 9, 5]), cumulative=["a", "b"])
    assert_array_equal(values(table), [[1, 0, 7], [3, 1, 8], [2, 3, 5]])
    assert "line 4: '9' in column 'beds' was left out" in table.warnings[0]


def test_totals_are_taken_in_order_of_time_within_each_unit(load):
    content = "id;date;n\nA;2024-01-02;1.500,5\nB;2024-01-02;9\nA;2024-01-01;700\nB;2024-01-01;4\n"
    table = load(content, unit="id", cumulative=True)
    found = dict(zip(zip(table.texts("id"), table.texts("date"), strict=True), table.numbers("n"), strict=True))
    assert [found[unit, f"2024-01-0{day}"] for unit in "AB" for day in (1, 2)] == [700, 800.5, 4, 5]


def test_a_network_counts_a_pooled_row_over_all_its_days():
    write("totals.csv", daily(cases=[2, 8, 6, 7, 11, 12]))
    model = {
        "compartments": {"X": 0},
        "reactions": {"birth": "-> X at k"},
        "observe": {"cases": {"dist": "poisson", "mean": "birth"}},
        "method": "ode",
    }
    data, prior = {"file": "totals.csv", "cumulative": "cases"}, {"k": {"dist": "exponential", "rate": 1}}
    experiment = experiment_of({"model": model, "data": data, "prior": prior, "algorithm": "mcmc"})
    definition = experiment.model.definition
    assert_array_equal([definition.outcome["cases"], definition.schedule.gaps], [[2, 6, 3, 1], [1, 1, 3, 1]])
    assert not experiment.table.warnings


def test_a_covariate_is_not_taken_for_a_total_unasked(tmp_path):
    (tmp_path / "d.csv").write_text(daily(n=[1, 3], heat=[20, 25]))
    with pytest.raises(InputError, match="covariate 'heat'"):
        load_table({"file": "d.csv", "cumulative": True}, tmp_path, {"columns": ["heat"]})
