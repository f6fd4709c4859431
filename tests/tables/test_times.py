"""The times that a model is told. All data here are synthetic."""

import json
import random
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from abcsmc.errors import InputError
from abcsmc.models.schedule import read_schedule
from abcsmc.tables.frames import hold_frame
from abcsmc.tables.source import load_table
from abcsmc.tables.time.covariates import clock_of
from abcsmc.tables.time.timing import Course, Timing


def text(header, *rows):
    """With a last column `y`, which numbers the rows."""
    return "\n".join([f"{header},y", *(f"{row},{n}" for n, row in enumerate(rows, start=101))]) + "\n"


def told(table, *covariates):
    return read_schedule(table, {"times", *covariates}, stepwise=False)


def times(table):
    return told(table)[1].timing.times.tolist()


@pytest.fixture
def with_rain(tmp_path):
    def with_rain(data, rain, **options):
        (tmp_path / "d.csv").write_text(data)
        (tmp_path / "rain.csv").write_text(rain)
        table = load_table("d.csv", tmp_path, {"file": "rain.csv", **options})
        return told(table, "rain")[1].values("rain", "row").tolist()

    return with_rain


@pytest.mark.parametrize(
    ("header", "rows", "options", "expected"),
    [
        ("date,week", ["2024-03-04,10", "2024-03-12,11", "2024-03-18,12", "2024-03-25,13"], {}, [0, 8, 14, 21]),
        ("year,date", ["2024,2024-05-20", "2024,2024-04-02", "2024,2024-03-15"], {}, [0, 18, 66]),
        ("dateRep,day,month,year", [f"0{n}/12/2020,{n},12,2020" for n in (3, 2, 1)], {}, [0, 1, 2]),
        ("year,doy", ["2022,120", "2022,200", "2023,125"], {}, [0, 80, 370]),
        ("year,doy", ["2022,120", "2023,125"], {}, [0, 370]),
        ("year,date", ["2020,15-May", "2020,20-Aug", "2021,17-May"], {}, [0, 97, 367]),
        ("year,date", ["2020,24-Dec", "2020,31-Dec", "2020,07-Jan"], {}, [0, 7, 14]),
        ("year,week", ["2019,51", "2019,52", "2019,1", "2020,2"], {}, [51, 52, 53, 54]),
        ("year,month", ["2019,11", "2019,12", "2019,1", "2019,2"], {}, [11, 12, 13, 14]),
        ("year,day", ["2022,1", "2022,20", "2023,50"], {}, [1, 20, 50]),
        ("year,month,day,hour", ["2024,1,31,6", "2024,1,31,18", "2024,2,2,6"], {}, [0, 0.5, 2]),
        ("date,time", ["2024-01-01,0.5", "2024-01-01,2", "2024-01-01,7"], {}, [0.5, 2, 7]),
        ("date,time", ["2024-01-01,08:00", "2024-01-01,20:00", "2024-01-03,08:00"], {}, [0, 0.5, 2]),
        ("week,day", ["1,1", "1,4", "2,9", "2,10"], {}, [1, 4, 9, 10]),
        ("week", [50, 51, 52, 1, 2], {}, [50, 51, 52, 53, 54]),
        ("week", [49, 50, 2, 3], {}, [49, 50, 54, 55]),
        ("date", ["13.10.14", "13.11.14", "13.12.14"], {}, [0, 31, 61]),
        ("month", ["Nov", "Dec", "Jan", "Feb"], {}, [11, 12, 13, 14]),
        ("month", ["2023-11", "2023-12", "2024-02"], {}, [11, 12, 14]),
        ("month", ["2023-11", "2023-12", "2024-02"], {"time_unit": "day"}, [0, 30, 92]),
        ("month", ["2023-11", "2023-12", "2024-02"], {"time_unit": "year", "start": "2023-08"}, [1 / 4, 1 / 3, 1 / 2]),
        ("date", ["2023-01-31", "2023-02-28", "2023-04-30"], {"time_unit": "month"}, [0, 1, 3]),
        ("date", ["2023-06-15", "2024-06-15", "2026-06-15"], {"time_unit": "year"}, [0, 1, 3]),
        ("date", ["2023-01-01", "2023-01-08"], {"time_unit": "year"}, [0, 7 / 365.25]),
        ("date", ["2024-01-06", "2024-01-20"], {"time_unit": "weeks", "start": "2023-12-30"}, [1, 3]),
        ("time", ["08:00", "09:30", "20:00"], {}, [0, 1 / 16, 1 / 2]),
        ("time", ["08:00", "09:30", "20:00"], {"time_unit": "hour", "start": "07:00"}, [1, 2.5, 13]),
        ("time", ["0:30:00", "12:00:00", "36:00:00"], {"time_unit": "hour"}, [0.5, 12, 36]),
        ("time", ["2024-01-01 06:00-05:00", "2024-01-01 17:00Z"], {"start": "2024-01-01"}, [0.25, 0.5]),
        ("date", ["20-Dec", "27-Dec", "03-Jan"], {"start": "13-Dec"}, [7, 14, 21]),
        ("year,week", ["2014,50", "2015,3"], {"calendar": "mmwr"}, [50, 56]),
        ("MMWR year,MMWR week", ["2014,50", "2015,3"], {}, [50, 56]),
        (
            "site,week",
            [f"{site},{week}" for site in "ab" for week in (51, 52, 1, 2)],
            {"unit": "site"},
            [51, 52, 53, 54] * 2,
        ),
        (
            "site,date",
            [f"{site},{day}" for site in "ab" for day in ("20-Dec", "27-Dec", "03-Jan")],
            {"unit": "site"},
            [0, 7, 14] * 2,
        ),
    ],
)
def test_times_that_have_one_reading(load, header, rows, options, expected):
    table = load(text(header, *rows), **options)
    assert_allclose(times(table), expected, atol=1e-9)
    assert not table.warnings


@pytest.mark.parametrize(
    ("header", "rows", "options", "words"),
    [
        *(
            (f"who,{name}", [f"ann,{n}" for n in (1, 4, last, 2)] + ["ben,1"], {"unit": "who"}, "line 5.*comes before")
            for name, last in (("hours", 24), ("day", 360), ("month", 12), ("time", 52), ("week", 52))
        ),
        ("date", ["10-Jan", "10-Mar", "25-Dec", "15-Feb"], {}, "line 5.*comes before"),
        ("date,week", ["2024-03-04,1", "2024-03-18,2", "2024-03-11,3"], {}, "line 4.*comes before"),
        ("month,day", ["1,20", "1,30", "2,5"], {}, "line 3.*cannot be joined"),
        ("saved,date", [f"2024-05-01,2024-01-0{n}" for n in (1, 5, 2)], {}, "line 3.*cannot be joined"),
        ("day,hour", ["1,0", "1,12", "2,0", "2,12"], {}, "line 3.*cannot be joined"),
        ("time", [0.5, 1, "inf"], {}, "line 4.*cannot be infinite"),
        ("day", [1, 2, 3], {"time_unit": "week"}, "time_unit.*plain numbers"),
        ("year,week", ["2014,52", "2014,53"], {"calendar": "iso"}, "week 53 of 2014"),
        ("date", ["20-Dec", "27-Dec"], {"start": "2023-12-13"}, "data.start"),
    ],
)
def test_refusals_name_the_cause(load, header, rows, options, words):
    with pytest.raises(InputError, match=words):
        times(load(text(header, *rows), **options))


@pytest.mark.parametrize(
    ("header", "rows", "expected", "words"),
    [
        ("hour", [22, 23, 0, 1], [22, 23, 24, 25], "in the next day"),
        ("week", [45, 47, 3], [45, 47, 55], "in the next year"),
        ("year,week", ["2014,50", "2015,3"], [50, 55], "`calendar: mmwr`"),
        ("onset,report", ["2024-01-01,2024-01-05", "2024-01-02,2024-01-09"], [0, 1], "'report' could be the time"),
        ("year,month", ["2001,6", "2002,6", "2003,6"], [2001, 2002, 2003], "'month' could be the time"),
        ("date", ["20-01-15", "20-01-16", "20-01-17"], [0, 365, 731], "%y-%m-%d"),
        ("date,time", ["2024-01-01,am", "2024-01-01,pm", "2024-01-02,am"], [0, 0, 1], "cannot be joined"),
    ],
)
def test_a_doubtful_reading_stays_with_a_warning(load, header, rows, expected, words):
    table = load(text(header, *rows))
    assert times(table) == expected
    assert [words in warning for warning in table.warnings] == [True]


def test_what_was_read_says_what_the_times_count_in(load):
    days = [date(2020, 2, 22) + timedelta(n) for n in range(60)]
    table = load(text("date", *days), start="2020-02-21")
    times(table)
    assert table.what_was_read == ["time: `date`, in days from 2020-02-21 (start). 60 rows, one day apart."]
    for spelling in ("{:%Y-%m}", "{:%b %Y}", "{:%m/%Y}"):
        table = load(text("month", *(spelling.format(date(2023, month, 1)) for month in (3, 4, 5))))
        assert times(table) == [3, 4, 5]
        assert "in months" in table.what_was_read[0] and "`time_unit: day`" in table.what_was_read[0]


@pytest.mark.parametrize(
    ("header", "rows", "name"),
    [
        ("date,week", ["2024-03-04,10", "2024-03-12,11", "2024-03-18,12"], "week"),
        ("year,doy", ["2001,120", "2002,120", "2003,120"], "year"),
    ],
)
def test_a_column_that_no_longer_gives_the_time_is_named(load, header, rows, name):
    table = load(text(header, *rows))
    times(table)
    assert f"Earlier releases took `{name}`" in table.what_was_read[0]
    assert np.diff(times(load(text(header, *rows), time=name, columns=["y"]))).tolist() == [1, 1]


def test_newest_first_is_sorted_with_its_values_and_covariates(tmp_path):
    (tmp_path / "d.csv").write_text("date,site,dose,y\n2024-01-20,a,3,30\n2024-01-20,b,5,50\n2024-01-06,a,1,10\n")
    table = load_table({"file": "d.csv", "unit": "site"}, tmp_path, {"columns": ["dose"]})
    series, schedule = told(table, "dose")
    assert (schedule.timing.times.tolist(), series.values.ravel().tolist()) == ([0, 14, 14], [10, 30, 50])
    assert schedule.values("dose", "row").tolist() == [1, 3, 5]
    assert "newest first" in table.what_was_read[1]


def test_a_model_that_is_not_told_the_times_may_have_a_sample_a_day_late(load):
    table = load(text("date,week", "2024-03-04,10", "2024-03-12,11", "2024-03-18,12", "2024-03-25,13"))
    assert len(table.series(even=True).values) == 4 and not table.warnings


def test_data_and_covariates_share_one_clock(with_rain):
    rain = "year,week,rain\n2014,52,52\n2014,53,53\n2015,1,101\n2015,2,102\n2015,3,103\n"
    assert with_rain(text("year,week", "2014,52", "2015,2", "2015,3"), rain) == [52, 102, 103]
    assert with_rain(text("year,week", "2015,1", "2015,3"), rain) == [101, 103]
    assert with_rain(text("month", "2023-03", "2023-04"), "date,rain\n2023-04-01,7\n2023-03-01,5\n") == [5, 7]
    rain = "time,rain\n2024-01-01T00:00Z,0\n2024-01-02T00:00Z,24\n"
    assert_allclose(with_rain(text("time", "2024-01-01 01:00-05:00", "2024-01-01 03:00-05:00"), rain), [6, 8])


def test_a_covariate_carried_backward_holds_over_the_gap_before_its_row(with_rain):
    course = Course(np.array([0, 0.8, 2]), np.array([1.0, 5, 9]), linear=False, backward=True)
    assert course.at(np.array([-0.5, 0, 0.79, 0.1 + 0.7, 2])).tolist() == [1, 5, 5, 9, 9]
    assert course.at_rows(np.array([0, 0.1 + 0.7, 0.81, 2])).tolist() == [1, 5, 9, 9]
    assert with_rain(text("day", 3, 7, 8), "day,rain\n7,1\n14,2\n", between="backward") == [1, 1, 2]
    with pytest.raises(InputError, match="begins at time 7"):
        with_rain(text("day", -1, 7), "day,rain\n7,1\n14,2\n", between="backward")


@pytest.mark.parametrize(
    ("units", "files", "expected", "warned"),
    [
        (["north", "south"], ["rain_south", "rain_north"], [1, 0], False),
        (["cases_north", "cases_north_east"], ["NorthEastRain", "SouthRain", "NorthRain"], [2, 0], False),
        (["site1", "site10"], ["rain10", "rain1"], [1, 0], False),
        (["north", "south"], ["first", "second"], [0, 1], True),
        (["north", "south"], ["rain_south", "other"], None, False),
    ],
)
def test_files_of_covariates_are_paired_by_name(tmp_path, units, files, expected, warned):
    for unit in units:
        (tmp_path / f"{unit}.csv").write_text("week,y\n1,1\n")
    for place, file in enumerate(files):
        (tmp_path / f"{file}.csv").write_text(f"week,rain\n1,{place}\n2,{place}\n")
    table = load_table({"file": [f"{n}.csv" for n in units]}, tmp_path, {"file": [f"{n}.csv" for n in files]})
    if expected is None:
        with pytest.raises(InputError, match="no rows for the unit north"):
            told(table, "rain")
        return
    assert told(table, "rain")[1].values("rain", "row").tolist() == expected
    assert f"{units[0]} has {files[expected[0]]}.csv" in table.what_was_read[1]
    assert bool(table.warnings) == warned


MOMENTS = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-05"])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.Index(MOMENTS.date), [0, 1, 4]),
        (pd.Index(MOMENTS.strftime("%Y-%m-%d")), [0, 1, 4]),
        (pd.date_range("2024-01-01", periods=3, freq="18h", tz="America/New_York"), [0, 0.75, 1.5]),
        (pd.date_range("2024-03-09", periods=3, tz="America/New_York"), [0, 1, 2]),
        (pd.to_timedelta([6, 24, 60], unit="h"), [0.25, 1, 2.5]),
        (pd.to_timedelta([-1, 0, 3], unit="D"), [-1, 0, 3]),
        (pd.period_range("2024-01-01", periods=3, freq="W"), [0, 7, 14]),
        (pd.period_range("2023-12", periods=3, freq="M"), [12, 13, 14]),
        (pd.period_range("2023Q4", periods=3, freq="Q"), [4, 5, 6]),
        (pd.period_range("2023", periods=3, freq="Y"), [2023, 2024, 2025]),
    ],
)
def test_a_frame_has_its_times_as_an_index_or_a_column(tmp_path, index, expected):
    indexed = pd.DataFrame({"y": [5, 3, 4]}, index)
    for frame in (indexed, indexed["y"], indexed.rename_axis("time").reset_index()):
        assert times(load_table(hold_frame(frame), tmp_path)) == expected


@pytest.mark.parametrize(
    ("header", "rows", "options", "known"),
    [
        ("date", ["20/11/2023", "21/11/2023"], {}, {"2023-11-25": 5, "2023-11-20 12:00": 0.5}),
        ("date", ["2023-01-31", "2023-02-28"], {"time_unit": "month"}, {"2023-04-30": 3}),
        ("week", ["2020-W52", "2020-W53"], {}, {"2021-W01": 54, "2019-W52": 0, "2020-12-22": 52 + 1 / 7}),
        ("month", ["Nov 2023", "Dec 2023"], {}, {"2024-02": 14, "2023-11-16": 11.5}),
        ("quarter", ["2023 Q3", "2023 Q4"], {}, {"2024-Q2": 6}),
        ("time", ["08:00", "09:00"], {"time_unit": "hour"}, {"10:30": 2.5, "11:00": 3}),
    ],
)
def test_a_clock_turns_dates_to_times_and_back_after_being_stored(load, header, rows, options, known):
    table = load(text(header, *rows), **options)
    timing = told(table)[1].timing
    clock = Timing.from_json(json.loads(json.dumps(timing.as_json())), timing.texts).clock
    assert clock == clock_of(table)
    for written, time in known.items():
        assert (clock.time_of(written), clock.text_of(time)) == (pytest.approx(time), written)
    assert [clock.time_of(other) for other in ("1/7", "2000/10", "lag", "2023-W54", "12")] == [None] * 5


def test_a_result_without_a_clock_still_knows_its_dates(load):
    timing = told(load(text("date", "20/11/2023", "01/12/2023"), start="18/11/2023"))[1].timing
    stored = {key: value for key, value in timing.as_json().items() if key != "clock"}
    assert Timing.from_json(stored, timing.texts).clock.time_of("2023-11-19") == 1


SPELLINGS = {
    "date": [
        "{:%Y-%m-%d}",
        "{:%d/%m/%Y}",
        "{:%m/%d/%Y}",
        "{:%d.%m.%Y}",
        "{:%Y%m%d}",
        "{:%d %b %Y}",
        "{:%Y-%m-%dT%H:%M}",
    ],
    "year,month,day": ["{0.year},{0.month},{0.day}"],
    "week,date,year": ["{0:%V},{0:%Y-%m-%d},{0.year}"],
    "month,date,t": ["{0.month},{0:%Y-%m-%d},{1}"],
}
PER_DAY = {"hour": 24, "day": 1, "week": 1 / 7}


@pytest.mark.parametrize("seed", range(40))
def test_changes_that_should_not_matter_give_the_same_times(load, seed):
    """Shuffled units, an added column, another spelling, a shifted origin, another unit, and newest first."""
    rng = random.Random(seed)
    offsets = {unit: sorted(rng.sample(range(1, 500), rng.randint(2, 9))) for unit in "abc"}
    value = {(unit, day): rng.randint(0, 99) for unit, days in offsets.items() for day in days}
    for header, spellings in SPELLINGS.items():
        start, unit = datetime(1990, 1, 1) + timedelta(rng.randrange(15000)), rng.choice(list(PER_DAY))
        way, spelling = rng.choice([1, -1]), rng.choice(spellings)
        waiting = {site: iter(days[::way]) for site, days in offsets.items()}
        rows = [(site, next(waiting[site])) for site, _ in rng.sample(list(value), len(value))]
        lines = [f"{spelling.format(start + timedelta(day), day)},{site},{value[site, day]}" for site, day in rows]
        table = load("\n".join([f"{header},site,y", *lines]), unit="site", start=start.date(), time_unit=unit)
        series, schedule = told(table)
        assert not table.warnings
        for site, own in zip(table.units, schedule.timing.rows, strict=True):
            assert_allclose(schedule.timing.times[own], np.array(offsets[site]) * PER_DAY[unit])
            assert series.values[own, 0].tolist() == [value[site, day] for day in offsets[site]]


@pytest.mark.parametrize("seed", range(40))
def test_a_row_out_of_place_is_never_read_in_silence(load, seed):
    rng = random.Random(seed)
    for name, most in (("hours", 24), ("day", 365), ("month", 12), ("week", 52), ("time", 52)):
        rows = [*sorted(rng.sample(range(1, most), 5)), most]
        rows.insert(rng.randint(4, 5), rows.pop(rng.randint(1, 3)))
        table = load(text(name, *rows))
        try:
            times(table)
            message = " ".join(table.warnings)
        except InputError as error:
            message = str(error)
        assert "sort the rows" in message.lower()
