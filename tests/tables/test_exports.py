"""Files as loggers, laboratories and statistics packages save them. All data here are synthetic."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from abcsmc.errors import InputError
from abcsmc.models.schedule import read_schedule
from abcsmc.spec.objects import without_objects
from abcsmc.tables.source import load_table


def times(load, cells, **options):
    table = load("time;y\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells, start=101)), **options)
    found = read_schedule(table, {"times"}, stepwise=False)[1].timing.times
    assert not table.warnings
    return found


@pytest.mark.parametrize(
    ("cells", "unit", "expected"),
    [
        (["0 min", "15 min", "1 h", "1 h 30 min", "2,5 hrs", "1 d"], "hour", [0, 0.25, 1, 1.5, 2.5, 24]),
        (["0", "30min", "2h", "4h"], "hour", [0, 0.5, 2, 4]),
        (["2 h", "4 h", "8 h"], "hour", [2, 4, 8]),
        (["-30 min", "0", "1.5 H", "3 H"], "hour", [-0.5, 0, 1.5, 3]),
        (["12 h", "3 days", "2 weeks"], "day", [0.5, 3, 14]),
        (["01MAR2022:08:00:00", "01MAR2022:09:30:00", "02MAR2022:08:00:00"], "hour", [0, 1.5, 24]),
        (["28FEB22", "01MAR22", "05MAR22"], "day", [0, 1, 5]),
        (["janv. 2023", "févr. 2023", "mars 2023", "mai 2023", "oct. 2023"], "month", [1, 2, 3, 5, 10]),
        (["Januar 2023", "März 2023", "August 2023", "Dezember 2023"], "month", [1, 3, 8, 12]),
        (["28. Februar 2023", "3. März 2023", "1. April 2023"], "day", [0, 3, 32]),
        (["30 de diciembre de 2022", "2 de enero de 2023", "9 de enero de 2023"], "day", [0, 3, 10]),
        (["30 Aug 2023", "6 Sept 2023", "4 Oct 2023"], "day", [0, 7, 35]),
        (["30th March 2020", "1st April 2020", "22nd of April 2020"], "day", [0, 2, 23]),
        (["March 30th, 2020", "April 3rd, 2020"], "day", [0, 4]),
        (["202301012330", "202301020000", "202301020130"], "hour", [0, 0.5, 2]),
        (["2023013122", "2023013123", "2023020101"], "hour", [0, 1, 3]),
        (["1701010101", "1701010102", "1701010105"], None, [1701010101, 1701010102, 1701010105]),
        (["2023-03-25 00:00+00:00", "2023-03-26 00:00+00:00", "2023-03-27 00:00+01:00"], "day", [0, 1, 2]),
        (["2023-03-25 08:00+00:00", "2023-03-26 08:00+01:00"], "hour", [0, 23]),
        (["28/12/68", "04/01/69", "18/01/69"], "day", [0, 7, 21]),
    ],
)
def test_times_in_words(load, cells, unit, expected):
    assert_allclose(times(load, cells, time_unit=unit), expected)


@pytest.mark.parametrize(
    "years", [(1944, 1950, 1966), (1930, 1940, 1950), (1960, 1980, 2000, 2010), (1970, 2000, 2030), (2020, 2044)]
)
def test_years_of_two_digits_stay_in_one_stretch(load, years):
    cells = [f"15/06/{year % 100:02}" for year in years]
    days = [(date(year, 6, 15) - date(years[0], 6, 14)).days for year in years]
    for start in (f"{years[0]}-06-14", f"14/06/{years[0] % 100}"):
        assert times(load, cells, start=start).tolist() == days


@pytest.mark.parametrize(
    ("values", "marker"),
    [
        ([12.5, 30.1, -9999.0, 41], -9999),
        ([-3.5, -99.9, 4, 11], -99.9),
        ([3, 0, -9, 7], -9),
        ([3, 999, 0, 7], 999),
        ([-2, 0, -9, 7], None),
        ([-80, -99, -72, -64], None),
        ([250, 999, 610, 120], None),
    ],
)
def test_nines_far_from_the_other_values_bring_a_warning(load, values, marker):
    content = "year,level\n" + "".join(f"{year},{value}\n" for year, value in enumerate(values, start=2001))
    table, marked = load(content), load(content, missing=[marker or -1])
    table.series(missing=True)
    assert [f"`missing: [{marker}]`" in each for each in table.warnings] == [True] * bool(marker)
    assert np.isnan(marked.series(missing=True).values).sum() == bool(marker)
    assert not marked.warnings


@pytest.mark.parametrize(
    ("top", "options"),
    [
        ("TOA5,Pond,CR1000,12,Std.32,CPU:a.CR1,555,Hourly\nTIMESTAMP,air,water\nTS,Deg C,Deg C\n,Avg,Avg\n", {}),
        ("date,air,water\nUTC,celsius,kelvin\n", {"columns": ["air", "water"]}),
    ],
)
def test_names_above_rows_of_units(load, top, options):
    series = load(f"{top}2023-07-01 22:00,14.2,9\n2023-07-01 23:00,13.1,8\n", **options).series()
    assert (series.names, series.values.tolist()) == (("air", "water"), [[14.2, 9], [13.1, 8]])


@pytest.mark.parametrize(
    ("header", "expected"), [("X2001,X2002,X2004", [2001, 2002, 2004]), ("X1.22.20,X1.23.20,X1.25.20", [0, 1, 3])]
)
def test_times_along_a_header_that_r_has_renamed(load, header, expected):
    table = load(f"site,{header}\na,4,6,9\nb,14,16,19\n", long="across", where={"site": "b"})
    assert read_schedule(table, {"times"}, stepwise=False)[1].timing.times.tolist() == expected
    assert table.series(steps=False).values.ravel().tolist() == [14, 16, 19]


@pytest.mark.parametrize("cells", [["1 m", "3 m", "6 m"], ["1 h", "2 h", "3"], ["1 h", "2 h", "1,440 min"]])
def test_a_duration_in_doubt_is_refused(load, cells):
    with pytest.raises(InputError, match=r"line [24]"):
        times(load, cells)


@pytest.mark.parametrize(
    ("name", "numbers", "warns"),
    [
        ('"#"', [1, 2, 3, 4, 5], True),
        ("OBJECTID", [17, 4, 29, 30, 8], True),
        ("Obs", [1, 2, 3, 4, 5], True),
        ("reading", [5, 4, 3, 2, 1], True),
        ("Obs", [1, 2, 4, 7, 9], False),
    ],
)
def test_serial_numbers_among_the_values_bring_a_warning(load, name, numbers, warns):
    content = f"{name},date,oxygen\n" + "".join(f"{n},2023-06-1{day},7.{day}\n" for day, n in enumerate(numbers))
    table, chosen = load(content), load(content, columns=[1, 3])
    assert table.series().values.shape == chosen.series().values.shape == (5, 2)
    assert ["number the rows" in each and "columns: [oxygen]" in each for each in table.warnings] == [True] * warns
    assert not chosen.warnings


def test_another_columns_decimal_comma_settles_thousands_among_whole_numbers(load):
    table = load("day;cases;rate\n1;1.204;1,45\n2;987;1,19\n3;1.530;1,84\n")
    assert table.series().values[:, 0].tolist() == [1204, 987, 1530]
    with pytest.raises(InputError, match="decimals or thousands"):
        load("day;level;rate\n1;1.204;1,45\n2;2;1,19\n3;1.530;1,84\n").series()


@pytest.mark.parametrize("word", ["SD", "SEM", "Std. Dev.", "CV%", "Median", "Unknown"])
def test_a_statistic_below_the_table_loses_no_observation(load, word):
    table = load(f"day,a\n1,10\n2,25\n3,61\n4,140\n{word},58.1\n")
    assert table.series().values.ravel().tolist() == [10, 25, 61, 140]
    assert len(table.warnings) == (word == "Unknown")


def test_hours_that_become_days_bring_a_warning(load):
    table = load("time,y\n6 h,5\n12 h,3\n24 h,1\n")
    assert_allclose(read_schedule(table, {"times"}, stepwise=False)[1].timing.times, [0.25, 0.5, 1])
    assert ["turned into days" in warning for warning in table.warnings] == [True]


@pytest.mark.parametrize(
    ("name", "options", "minutes"),
    [
        ("Time (mm:ss)", {}, [0.5, 2.5, 15]),
        ("time [min:sec]", {"start": "00:15"}, [0.25, 2.25, 14.75]),
        ("minutes", {}, [0.5, 2.5, 15]),
        ("Time (hh:mm)", {"start": "00:00"}, [30, 150, 900]),
        ("Time (h:min)", {"start": "00:00"}, [30, 150, 900]),
        ("Time (min)", {"start": "00:00", "date_format": "%H:%M"}, [30, 150, 900]),
    ],
)
def test_a_columns_name_tells_minutes_from_hours(load, name, options, minutes):
    table = load(f"{name},y\n00:30,9\n02:30,7\n15:00,3\n", time_unit="hour", **options)
    timing = read_schedule(table, {"times"}, stepwise=False)[1].timing
    assert_allclose(60 * timing.times, minutes)
    assert_allclose([timing.clock.time_of(timing.clock.text_of(each)) for each in timing.times], timing.times)
    assert not table.warnings


def test_months_as_a_spreadsheet_saves_them(load):
    table = load("Month,cases\nNov-22,12\nDec-22,15\nJan-23,22\nFeb-23,18\n")
    assert read_schedule(table, {"times"}, stepwise=False)[1].timing.times.tolist() == [11, 12, 13, 14]


@pytest.mark.parametrize("data_have_dates", [True, False])
def test_days_of_one_year_go_with_dates(tmp_path, data_have_dates):
    dated, counted = ("date", ["2020-02-28", "2020-03-01"]), ("YEAR,DOY", ["2020,59", "2020,61"])
    wider = ("YEAR,DOY", ["2020,58", "2020,62"]) if data_have_dates else ("date", ["2020-02-27", "2020-03-02"])
    for file, (name, cells) in {"y": dated if data_have_dates else counted, "rain": wider}.items():
        (tmp_path / f"{file}.csv").write_text(f"{name},{file}\n{cells[0]},10\n{cells[1]},50\n")
    timing = read_schedule(load_table("y.csv", tmp_path, "rain.csv"), {"times", "rain"}, stepwise=False)[1].timing
    assert timing.times.tolist() == ([0, 2] if data_have_dates else [59, 61])
    assert (timing.covariates["rain"][0].times - timing.times).tolist() == [-1, 1]


@pytest.mark.parametrize("top", ["Hours,Control,\n,a,b", "Hours,,\n,a,b"])
def test_times_that_are_named_in_another_row_of_the_header(load, top):
    series = load(f"{top}\n0,1.5,2\n4,3.5,4\n8,5.5,7\n").series()
    assert (series.names, series.times) == (("a", "b"), ("0", "4", "8"))
    assert series.values.tolist() == [[1.5, 2], [3.5, 4], [5.5, 7]]


def test_a_title_does_not_name_row_numbers(load):
    assert load("Site,North,\n,a,b\n1,1.5,2\n2,3.5,4\n3,5.5,7\n").series().names == ("a", "b")


@pytest.mark.parametrize("shape", ["grouped", "grouped and saved", "dates across", "days across"])
def test_tables_that_pandas_has_reshaped(tmp_path, shape):
    tall = pd.DataFrame({"site": list("aaabbb"), "day": [0, 7, 21] * 2, "n": [3, 5, 8, 1, 2, 6]})
    grouped = tall.groupby(["site", "day"]).agg({"n": ["max"]})
    grouped.to_csv(tmp_path / "d.csv")
    dated = tall.assign(day=pd.Timestamp("2022-05-01") + pd.to_timedelta(tall.day, "D"))
    wide = (dated if shape == "dates across" else tall).pivot(index="site", columns="day", values="n")
    data = {"file": wide, "long": "across"} if "across" in shape else {"file": "d.csv" if "saved" in shape else grouped}
    table = load_table(without_objects({"data": data | {"unit": "site"}})["data"], tmp_path)
    assert read_schedule(table, {"times"}, stepwise=False)[1].timing.times.tolist() == tall.day.tolist()
    assert table.series(steps=False).values.ravel().tolist() == tall.n.tolist()
    assert "across" in shape or table.series(steps=False).names == ("n max",)
    assert (table.units, table.warnings) == (("a", "b"), [])
