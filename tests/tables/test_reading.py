"""Files as people save them give the right values, or a message. All data here are synthetic."""

import codecs

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from abcsmc.errors import InputError, SpecError
from abcsmc.tables.source import load_table
from abcsmc.tables.text import read_text

NA = np.nan
CLEAN = "year,Größe\n1960,1.5\n1961,-2\n1962,1300.25\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_newlines(tmp_path, encoding, newline):
    (tmp_path / "f").write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "f", limit=1000)[0] == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04abc", "spreadsheet"),
        (bytes(range(9)), "binary"),
        (b"1" * 101, "limit of 100 bytes"),
        (codecs.BOM_UTF8 + b"a\n\xff", "line 2"),
    ],
)
def test_files_that_are_not_text(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f", limit=100)


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load_table("none.csv", tmp_path)
    with pytest.raises(InputError, match="folder"):
        load_table(".", tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "YEAR;N\n1960;1,5\n1961;-2\n1962;1.300,25\n",
        "sep=;\nyear;n;;\n1960;1,5;;\n;;;\n1961;−2;;\n1962;1\u00a0300,25;;\n",
        "year\tn\n1960\t1,5\n1961\t-2\n1962\t1300,25\n",
        "Birds in a wood\n\nyear   n\n1960   1.5\n1961    -2\n1962 1300.25",
        "year n\n1960 1,5\n1961 -2\n1962 1300,25\n",
        "year  in bed\n1960  1.5\n1961  -2\n1962  1300.25\n",
        '# a, "b\nCounts; all,\nExported,2024-01-31\n,\nyear, n\n1960, 1.5\n\n1961, -2\n1962,"1,300.25"\n',
        "year,n\n(yr),(birds)\n1960,1.5\n1961,-2\n1962,1300.25\nTotal,1299.75\n\nSource: a survey, 2020\n",
        '"","year","n"\n"1",1960,1.5\n"2",1961,-2\n"3",1962,1300.25\n',
        '"year" "n"\n"1" 1960 1.5\n"2" 1961 -2\n"3" 1962 1300.25\n',
        '"x"\n"1" 1.5\n"2" -2\n"3" 1300.25\n',
        ",0\n0,1.5\n1,-2\n2,1300.25\n",
        "# year,n\n1960,1.5\n1961,-2\n1962,1300.25\n",
        'year,n,remarks\n1960,1.5,"wet,\ncold"\n1961,-2,\n1962,1300.25,ok\n',
        "date,n\n31/01/2020,1.5\n29/02/2020,-2\n31/03/2020,1300.25\n",
        "2020-01-01,1.5\n2021-01-01,-2\n2022-01-01,1300.25\n",
        "2020-01-01 23:00 1.5\n2020-01-02 00:00 -2\n2020-01-02 01:00 1300.25\n",
        "year,month,n\n2020,11,1.5\n2020,12,-2\n2021,1,1300.25\n",
        "year,week,n\n2020,52,1.5\n2020,53,-2\n2021,1,1300.25\n",
        "week,n\n2020-W52,1.5\n2020-W53,-2\n2021-W01,1300.25\n",
        "date,n\n20200131,1.5\n20200201,-2\n20200202,1300.25\n",
        "time,n\n1978.08,1.5\n1978.17,-2\n1978.25,1300.25\n",
        "\n1.5\n-2\n1300.25\n\n\n",
        "Birds in a wood, by year\n\nn\n1.5\n-2\n1300.25\n",
        "1.5,\n-2,\n1300.25,\n",
    ],
)
def test_forms_of_one_series(load, content):
    assert_array_equal(load(content).series(width=1, even=True).values, [[1.5], [-2], [1300.25]])


@pytest.mark.parametrize("marker", ["NA", "nan", "#N/A", '""', "-999.0"])
@pytest.mark.parametrize("form", ["{}\n2\n3\n", "n\n{}\n2\n3\n", "day,n\n1,{}\n2,2\n3,3\n", "A,{}\nB,2\nC,3\n"])
def test_missing_first_row(load, marker, form):
    table = load(form.format(marker), missing=[-999])
    assert_array_equal(table.series(missing=True).values[:, 0], [NA, 2, 3])
    with pytest.raises(InputError, match=r"line [12]: .* missing"):
        table.series()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n\n3\n", "line 2 is blank.*NA"),
        ("n\n\n2\n3\n", "line 2 is blank"),
        ("a,b\n1,2\n,\n3,4\n", "line 3 is blank"),
        ("1,5\n2,25\n7,0\n", "line 1: '1,5' may be one number or two"),
        ("n\n987\n1,234\n", "line 3: '1,234' may be one number or two"),
        ("n\n1 234\n2 345\n", "line 1: one name"),
        ('day,n\n1,"1,234"\n2,5\n', "line 2.*decimals or thousands"),
        ("day;n\n1;1.234\n2;5\n", "line 2.*decimals or thousands"),
        ("day;n\n1;1.5\n2;2,5\n", "line 3.*decimal mark"),
        ("day,n\n1,1,234\n2,5\n3,6\n", "line 2.*3 cells"),
        ("day,n\n1\n2,5\n3,6\n", "line 2.*1 cell"),
        ("day,n\n1,4\n2,5\n3\n", "line 4.*1 cell"),
        ("1O\n2\n3\n", "line 1: '1O' is not a number"),
        ("<5\n2\n3\n", "line 1"),
        ("missing\n2\n3\n", "line 1"),
        ("about 3\n2\n3\n", "line 1"),
        ("#DIV/0!\n2\n3\n", "line 1"),
        ("n\nlost\n2\n3\n", "line 2"),
        ("n\n2\n3\nless than 5\n", "line 4"),
        ('Bird report\n""\n2\n3\n', "line 1"),
        ("site,n\nA,lost\nB,2\nC,3\n", "line 2"),
        ("site,n\nA,1\nB,2\nmean,1.5\n", "line 4.*rows"),
        ("n\n1\n-Inf\n", "line 3.*not finite"),
        ("n\n1\n1e999\n", "line 3.*not finite"),
        ("day,n\n1,4\n2,5\n,9\n", "line 4.*total"),
        ("day,n\n1,4\nTotal,4\n2,5\n", "line 3.*total"),
        ('day,n,note\n1,4,"a\n2,5,b\n3,6,c"\n', "line 2.*quotation"),
        ("day,n\n1,4\n2,5\n4,6\n5,1\n", "line 4.*uneven"),
        ("day,n\n1,4\n2,5\n2,6\n", "line 4.*repeats"),
        ("day,n\n3,4\n2,5\n1,6\n", "line 3.*before"),
        ("date,n\n2020-01-01,4\n2020-02-01,5\n2020-03-01,5\n2020-05-01,6\n", "line 5.*uneven"),
        ("year,month,n\n2020,1,4\n2020,2,5\n2021,3,6\n", "line 4.*uneven"),
        ("date,n\n2020-02-28,4\n2020-02-30,5\n", "line 3.*date"),
        ("year\n1960\n1961\n1962\n1963\n", "no column of values"),
        ("year,n\n", "no data rows"),
        ("# nothing\n", "no data"),
    ],
)
def test_refusals_name_the_line(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content).series(missing=True, even=True)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", {"separator": ","}, [[1, 5], [2, 25]]),
        ("1,234\n987\n", {"decimal": "."}, [[1234], [987]]),
        ("1 234\n2 345\n", {"separator": "none"}, [[1234], [2345]]),
        ("a;b\n1.234;5\n", {"decimal": ","}, [[1234, 5]]),
        ("2019\t2020\n1\t2\n", {"header": True, "columns": ["2020"]}, [[2]]),
        ("day,a,b\n1,2,3\n", {"columns": [3, "A"]}, [[3, 2]]),
        ("day,a\n1,2\n", {"time": False}, [[1, 2]]),
        ("day,a\n1,2\n", {"columns": ["day", "a"]}, [[1, 2]]),
        ("k,a\n1,2\n", {"time": "k"}, [[2]]),
        ("d,a\n30~01,2\n31~01,3\n", {"time": 1, "date_format": "%d~%m"}, [[2], [3]]),
        ("day;n;set\n1;9;1\n1;5;2\n2;6;2\n3;7;2\n", {"where": {"set": 2}, "rows": "2-"}, [[6], [7]]),
        ("site,n\nSite A,1\nSite B,2\nSite C,\n", {}, [[1], [2], [NA]]),
    ],
)
def test_options(load, content, options, values):
    assert_array_equal(load(content, **options).series(even=True, missing=True).values, values)


@pytest.mark.parametrize(
    ("options", "key", "message"),
    [
        ({"colums": ["n"]}, "data.colums", "Did you mean 'columns'"),
        ({"columns": ["yaer"]}, "data.columns", "Did you mean 'year'"),
        ({"columns": [0]}, "data.columns", "1 to 2"),
        ({"rows": "2-9"}, "data.rows", "1-3"),
        ({"rows": 2}, "data.rows", "not a range"),
        ({"where": {"year": 1}}, "data.where", "'1960'"),
        ({"decimal": ";"}, "data.decimal", "decimal mark"),
        ({"time": True}, "data.time", "name or number"),
    ],
)
def test_bad_options(load, options, key, message):
    with pytest.raises(SpecError, match=message) as caught:
        load(CLEAN, **options)
    assert caught.value.key == key


def test_what_models_ask(load):
    table = load("# note\nDay,In Bed,well\n1,3,0.5\n2,-8,1\n4,1,1\n")
    assert (table.find("cases", "in_bed"), table.find("x"), table.place(1)) == (
        "In Bed",
        None,
        "d.csv line 4",
    )
    assert table.series().times == ("1", "2", "4")
    assert "Skipped comments on line 1" in table.notes
    with pytest.raises(InputError, match=r"line 3: '0\.5'.*whole"):
        table.numbers("well", whole=True)
    with pytest.raises(InputError, match=r"line 4: '-8'.*at least 0"):
        table.numbers("in_bed", minimum=0)
    with pytest.raises(InputError, match=r"'In Bed', 'well'.*columns: \["):
        table.series(width=1)
    with pytest.raises(InputError, match="uneven"):
        load("day,n\n1,1\n2,1\n4,1\n", columns=["n"]).series(even=True)
    with pytest.raises(InputError, match="could each be"):
        load("n,n\n1,2\n").find("n")


@pytest.mark.parametrize("top", ["", "genotype\n", "Isolates by case\nGenotype\n"])
def test_columns_of_labels(load, top):
    table = load(top + "A1\nB2\nA1\n")
    assert table.named == bool(top)
    assert table.texts(table.names[0]) == ["A1", "B2", "A1"]


def test_cell_limit(load, monkeypatch):
    monkeypatch.setattr("abcsmc.limits.DATA_CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        load("a b\n1 2\n3 4\n")


@pytest.mark.parametrize(
    ("data", "values"),
    [
        (3, [[3]]),
        ([1.234, None, "1e-3"], [[1.234], [NA], [0.001]]),
        ([[1, 2], [3, None]], [[1, 2], [3, NA]]),
        ({"population": 120, "days": 30}, [[120, 30]]),
        ({"day": [1, 2], "n": np.array([0.1, 5])}, [[0.1], [5]]),
    ],
)
def test_inline(tmp_path, data, values):
    assert_array_equal(load_table(data, tmp_path).series(missing=True).values, values)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "No data"),
        ([], "No data"),
        ([1, 2, "x"], "data item 3"),
        ([1, True], "Item 2|item 2"),
        ([[1, 2], [3]], "Item 2"),
        ({"a": [1], "b": [1, 2]}, r"data\.b"),
        ({"fle": "a.csv"}, "Did you mean 'file'"),
    ],
)
def test_bad_inline(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        load_table(data, tmp_path).series()


def test_a_path_may_be_written_with_backslashes(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/b.csv").write_text("y\n1\n2\n")
    assert_array_equal(load_table({"file": "a\\b.csv"}, tmp_path).series().values, [[1], [2]])


PIECES = [
    *',,;\t "#\n\n\n\n-.',
    '""',
    "1",
    "25",
    "1,234",
    "NA",
    "year",
    "n",
    "Total",
    "2020-01-31",
    "(a)",
    "é",
    "²",
]
OPTIONS = [{}, {}, {"header": True}, {"header": False}, {"separator": "space"}, {"decimal": ","}, {"time": 1}]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=400,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=20),
    st.sampled_from(OPTIONS),
)
def test_any_file_gives_values_or_a_message(load, content, options):
    try:
        table = load(content, **options)
        series = table.series(missing=True, even=True)
    except InputError as error:
        assert "d.csv" in str(error)
    else:
        assert series.values.shape == (len(table), len(series.names))
        assert not np.isinf(series.values).any()


def test_rows_pasted_in_from_windows_leave_the_rest_of_a_utf_8_file_whole(load):
    content = "town,n\nZürich,1\nZürich,2\n".encode() + "Zürich,3\n".encode("cp1252")
    assert_array_equal(load(content, where={"town": "Zürich"}).numbers("n"), [1, 2, 3])
