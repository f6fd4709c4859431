"""Weekly counts as surveillance systems and spreadsheets save them. All data here are synthetic."""

import re
from datetime import date, timedelta

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from abcsmc.errors import InputError
from abcsmc.tables.source import load_table

CASES = [1, 2, 6, 12, 25, 33, 30, 22, 16, 4, 13, 2]
MONDAYS = [date(2023, 11, 20) + timedelta(weeks=week) for week in range(len(CASES))]
SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def weekly(header, row, days=MONDAYS, cases=CASES):
    lines = [
        row.format(day=day, year=day.isocalendar().year, week=day.isocalendar().week, n=n, cases=count)
        for n, (day, count) in enumerate(zip(days, cases, strict=False), start=1)
    ]
    return "\n".join([header, *lines]) + "\n"


def counts(table, **needs):
    return table.series(**needs).values.ravel().tolist()


DATED, NUMBERED = weekly("date,cases", "{day},{cases}"), weekly("week,cases", "{n},{cases}")
WITH_YEARS = [
    ("year,epiweek,cases", "{year},{week},{cases}"),
    ("MMWR Year,MMWR Week,cases", "{year},{week},{cases}"),
    ("Rok,Tydzień,cases", "{year},{week},{cases}"),
    ("year,week,cases", "{year}.0,{week}.0,{cases}"),
    ("date,cases", "{year}{week:02},{cases}"),
    ("date,cases", "{year}-{week:02},{cases}"),
    ("period,cases", "{year}-W{week:02},{cases}"),
    ("period,cases", "{year}w{week},{cases}"),
    ("period,cases", "{day:%g}-W{week:02},{cases}"),
    ("yearweek,cases", "{year} W{week:02},{cases}"),
    ("KW,cases", "{week}/{year},{cases}"),
    ("period,cases", "Week {week} {year},{cases}"),
]
WITHOUT_YEARS = [
    ("week,cases", "{week},{cases}"),
    ("week,cases", "Week {n},{cases}"),
    ("period,cases", "Week {week},{cases}"),
    ("date,cases", "{day:%d-%b},{cases}"),
    ("period,cases", "w/c {day:%d/%m/%Y},{cases}"),
    ("period,cases", "{day} to {day},{cases}"),
    ("period,cases", '"{day:%A, %B %d, %Y}",{cases}'),
    ("season,week,cases", "2023-2024,{week},{cases}"),
    ('"","X","date","cases"', '"{n}",{n},{day},{cases}'),
    ('"","X","date","cases"', '"{n}",{n}3,{day},{cases}'),
    ("date,cases,notes", "{day},{cases},"),
]


@pytest.mark.parametrize(("header", "row"), WITH_YEARS + WITHOUT_YEARS)
def test_a_season_runs_across_new_year_and_a_missing_week_is_noticed(load, header, row):
    table = load(weekly(header, row))
    assert counts(table) == counts(table, width=1, even=True) == CASES
    assert not table.warnings
    assert len(set(np.diff(table.timeline().values))) == 1
    if "Week {n}" not in row:
        with pytest.raises(InputError, match=r"line 8.*uneven step") as refusal:
            load(weekly(header, row, MONDAYS[:6] + MONDAYS[7:])).series(width=1, even=True)
        assert "Sort" not in str(refusal.value)


@SEEDED
@given(st.sampled_from(WITH_YEARS), st.integers(1990, 2040), st.integers(12, 170))
def test_weeks_are_even_in_years_of_52_and_of_53(load, spelling, year, length):
    days = [date.fromisocalendar(year, 47, 1) + timedelta(weeks=week) for week in range(length)]
    table = load(weekly(*spelling, days, CASES * 15))
    assert counts(table, width=1, even=True) == (CASES * 15)[:length]
    assert np.diff(table.timeline().values).tolist() == [1] * (length - 1)


def test_a_week_that_is_not_given_is_blamed_and_not_its_year(load):
    with pytest.raises(InputError, match="line 3: 'NA' in column 'week'"):
        load("year,week,y\n2023,51,1\n2023,NA,2\n2024,1,3\n").series(even=True)


def test_dates_are_kept_in_days(load):
    assert load("date,y\n1970-01-02,1\n1970-01-05,2\n1970-02-01,3\n").timeline().values.tolist() == [1, 4, 31]
    with pytest.raises(InputError, match="date_format"):
        load("date,y\n01/02/2024,1\n01/03/2024,2\n01/07/2024,3\n").timeline()


@pytest.mark.parametrize(
    "body", [DATED, NUMBERED, weekly("week,cases", "Week {n},{cases}")], ids=["dates", "numbers", "labels"]
)
@pytest.mark.parametrize(
    "footer", ["Total cases,166", "All weeks,166", "Season 2024,166", "N,166", "Unknown,7", "Insgesamt,166", "合計,166"]
)
def test_a_word_among_times_is_never_an_observation(load, body, footer):
    table = load(body + footer)
    assert counts(table) == CASES
    assert any(footer in note for note in table.notes)
    lines = body.splitlines()
    with pytest.raises(InputError, match="line 6"):
        load("\n".join([*lines[:5], footer, *lines[5:]])).series()


@pytest.mark.parametrize("title", ["Nov 2023 - Feb 2024", "Week ending 5 Feb 2024", "Week 6 2024", "Q4 2023"])
def test_a_title_may_name_a_period(load, title):
    assert counts(load(f"{title}\n\n{DATED}")) == counts(load(f"{title},\n{NUMBERED}")) == CASES


def test_a_damaged_last_time_is_not_taken_for_a_footer(load):
    with pytest.raises(InputError, match="line 14"):
        load(NUMBERED + "#REF!,5\n").series(even=True)


def test_a_total_without_a_label_brings_a_warning(load):
    table = load("\n".join(map(str, ["cases", *CASES, sum(CASES)])))
    table.series()
    assert "line 14 is the sum" in table.warnings[0]


def test_an_export_with_an_empty_column_of_notes_and_a_long_footer(load):
    footer = '"Total"\t\t166\n"---"\n"Dataset: Provisional deaths"\n"---"\n"1. Counts under 10 are hidden."\n'
    table = load(weekly('"Notes"\t"Week"\t"Deaths"', '\t"{n}"\t{cases}') + footer)
    assert counts(table, width=1, even=True) == CASES


@pytest.mark.parametrize("layout", [("Datum\tFälle", "{day:%d.%m.%Y}\t{cases}"), ("Fälle", "{cases}")])
def test_dots_that_may_mark_thousands_are_refused_until_the_mark_is_set(load, layout):
    text = weekly(*layout, cases=["107", "207", "607", "1.207"])
    with pytest.raises(InputError, match=r"line 5: '1\.207'.*`decimal"):
        load(text).series()
    assert counts(load(text, decimal=",")) == [107, 207, 607, 1207]
    assert counts(load(weekly(*layout, cases=["1.107", "2", "1.607"]))) == [1.107, 2, 1.607]


def test_dots_in_every_number_bring_a_warning_beside_dates_with_dots(load):
    table = load(weekly("Datum\tFälle", "{day:%d.%m.%Y}\t{cases}", cases=["1.107", "1.207", "2.607"]))
    assert counts(table) == [1.107, 1.207, 2.607]
    assert "`decimal: ','`" in table.warnings[0]


def test_commas_mark_thousands_among_whole_numbers(load):
    text = weekly("date,cases", '{day},"{cases:,}"', cases=[100, 200, 600, 1200])
    assert counts(load(text)) == [100, 200, 600, 1200]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (weekly("date,cases", "{day},{cases}", MONDAYS[::-1]), "line 3.*comes before.*Sort"),
        (weekly("date,cases", "{day},{cases}", MONDAYS[:3] + MONDAYS[5:]), "line 5.*uneven step.*NA"),
        (weekly("date,region,cases", "{day},North,{cases}\n{day},South,{n}"), "line 3.*repeats.*`where`"),
        ("week,cases\n" + "\n".join(sorted(NUMBERED.splitlines()[1:])), "line 6.*comes before"),
    ],
    ids=["newest first", "gap", "two regions", "sorted as text"],
)
def test_times_that_fall_repeat_or_skip_bring_a_warning_that_its_advice_ends(load, text, problem):
    table = load(text)
    values = counts(table)
    (warning,) = table.warnings
    assert re.search(problem, warning)
    assert "`time: false` with `columns: [cases]`" in warning
    table = load(text, time=False, columns=["cases"])
    assert (counts(table), table.warnings) == (values, [])
    table = load(text)
    assert (counts(table, ordered=False), table.warnings) == (values, [])


@pytest.mark.parametrize(
    "text",
    [
        weekly("onset_day,cases", "{n},{cases}"),
        weekly("Row Labels,Sum of cases", "{n},{cases}") + "Grand Total,166\n",
        weekly("cases,id", "{cases},{n}"),
        weekly("date,cases,population", "{day},{cases},400"),
        "onset,cases\n" + "".join(f"{45250 + 7 * n},{count}\n" for n, count in enumerate(CASES)),
    ],
    ids=["days", "pivot table", "serial number last", "constant", "spreadsheet dates"],
)
def test_advice_that_is_pasted_chooses_the_counts(load, text):
    advice = re.search(r"`data: (.*)`", load(text).column_advice(1))[1]
    options = yaml.safe_load(advice.replace("file: ..., ", ""))
    assert counts(load(text, **options), width=1, even=True) == CASES


def test_advice_names_no_column_where_two_could_be_meant(load):
    advice = load(weekly("date,cases,deaths", "{day},{cases},{cases}1")).column_advice(1)
    assert "columns: [...]" in advice


@pytest.mark.parametrize(
    ("footer", "warned"),
    [
        ("Unknown,7", True),
        ("Date not stated,7\nInsgesamt,173", True),
        ("Unknown,7\nTotal,173", True),
        ("Unknown,0", False),
        ("N,166", False),
        ("Mean,13.8", False),
        ("Source: a survey,2024", False),
    ],
)
def test_a_footer_that_is_no_total_brings_a_warning(load, footer, warned):
    table = load(DATED + footer)
    assert counts(table) == CASES
    assert ["line 14" in warning for warning in table.warnings] == [True] * warned
    assert not load(DATED + footer, rows="1-").warnings


def test_every_file_of_a_panel_and_of_covariates_can_warn(tmp_path):
    (tmp_path / "a.csv").write_text(DATED)
    (tmp_path / "b.csv").write_text(DATED + "Unknown,7")
    panel = load_table({"file": ["a.csv", "b.csv"]}, tmp_path)
    assert "b.csv: Skipped line 14: 'Unknown,7'" in panel.notes
    for table in (panel, load_table("a.csv", tmp_path, "b.csv")):
        assert [warning[:13] for warning in table.warnings] == ["b.csv line 14"]


def test_one_files_decimal_comma_does_not_turn_anothers_decimals_into_thousands(tmp_path):
    (tmp_path / "a.csv").write_text("day;level\n1;1,5\n2;2,5\n")
    (tmp_path / "b.csv").write_text("day,level\n1,1.207\n2,2.114\n")
    with pytest.raises(InputError, match=r"b\.csv line 2: '1\.207'.*decimal marks differ"):
        load_table({"file": ["a.csv", "b.csv"]}, tmp_path).series()


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        *((f"population,size\n{cell},30\n", True) for cell in ("about 120", "N=120", "unknown", "twelve", "?")),
        ("population,size\nabout 120,30\nNA,31\nca. 95,32\n", True),
        ("ward,size\nWard 12,30\nWard 14,31\n", False),
        ("notes,size\n,30\nclosed for 2 days,31\n", False),
        ("size,notes\n30,\n", False),
    ],
)
def test_words_that_may_be_observations_are_not_left_out_in_silence(load, text, warned):
    table, chosen = load(text), load(text, columns=["size"])
    assert table.series().names == chosen.series().names == ("size",)
    assert ["line 2" in warning and "'population'" in warning for warning in table.warnings] == [True] * warned
    assert not chosen.warnings


def test_words_in_the_spec_are_not_left_out_in_silence(tmp_path):
    table = load_table({"population": "about 120", "size": 30}, tmp_path)
    table.series()
    assert "'about 120' in column 'population' is not a number" in table.warnings[0]
