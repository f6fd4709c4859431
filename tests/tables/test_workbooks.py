"""Workbooks give the values that their sheets show. All data here are synthetic."""

import re
import zipfile
from datetime import date, timedelta
from pathlib import Path

import pytest
from openpyxl import Workbook, load_workbook

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.tables.source import load_table

WEEKS = [["date", "cases"], [date(2023, 12, 25), 107], [date(2024, 1, 1), 607], [date(2024, 1, 8), 1.207]]


def save(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("d.xlsx")


def read(**options):
    return load_table({"file": "d.xlsx", **options}, Path()).series(width=1, even=True)


def test_a_table_with_a_title_a_margin_and_a_total():
    save(Weekly=[["Weekly reports"], [], *([None, *row] for row in [*WEEKS, ["All weeks", 715.207]])], Empty=[])
    series = read()
    assert series.values.ravel().tolist() == [107, 607, 1.207]
    assert series.times == ("2023-12-25", "2024-01-01", "2024-01-08")


@pytest.mark.parametrize("sheet", ["Weekly", "weekly", 2])
def test_one_of_several_sheets_must_be_chosen(sheet):
    save(Notes=[["y"], [5]], Weekly=WEEKS)
    assert read(sheet=sheet).values[0] == 107
    with pytest.raises(InputError, match=r"'Notes', 'Weekly'.*`sheet`"):
        read()
    with pytest.raises(InputError, match="no sheet 'Weakly'"):
        read(sheet="Weakly")


@pytest.mark.parametrize(("cell", "message"), [("=B2+1", "formula in B5"), ("#DIV/0!", "line 5.*not a number")])
def test_a_cell_without_a_value_is_located(cell, message):
    save(Weekly=[*WEEKS, [date(2024, 1, 15), cell]])
    with pytest.raises(InputError, match=message):
        read()


def test_a_workbook_cut_short_is_refused():
    save(Weekly=WEEKS)
    Path("d.xlsx").write_bytes(Path("d.xlsx").read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged workbook"):
        read()


def test_the_limits_hold_for_what_a_workbook_unpacks_to(monkeypatch):
    save(Weekly=WEEKS)
    monkeypatch.setattr(limits, "DATA_CELLS", 7)
    with pytest.raises(InputError, match="limit of 7 cells"):
        read()
    monkeypatch.setattr(limits, "DATA_BYTES", Path("d.xlsx").stat().st_size)
    with pytest.raises(InputError, match="unpacks to more than"):
        read()


def edit(change):
    book = load_workbook("d.xlsx")
    change(book.active)
    book.save("d.xlsx")


def store_results(*results, cell_type="n"):
    """Give each formula a stored result, as a program that cannot calculate does."""
    with zipfile.ZipFile("d.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    stored = iter(results)
    parts["xl/worksheets/sheet1.xml"] = re.sub(
        r"><f>(.*?)</f>(<v ?/>|<v></v>)",
        lambda match: f' t="{cell_type}"><f>{match[1]}</f>{next(stored)}',
        parts["xl/worksheets/sheet1.xml"],
    )
    with zipfile.ZipFile("d.xlsx", "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


SUMS = [["day", "male", "cases"], [1, 3, "=B2+4"], [2, 0, "=B3"]]


@pytest.mark.parametrize(("result", "cell_type"), [("<v>0</v>", "n"), ("", "str")])
def test_formulas_that_were_never_worked_out_are_refused(result, cell_type):
    save(Weekly=SUMS)
    store_results(result, result, cell_type=cell_type)
    with pytest.raises(InputError, match="formula in C2 has no stored result"):
        read(columns=["cases"])


def test_true_results_and_unused_formulas_are_no_obstacle():
    save(Weekly=SUMS)
    store_results("<v>7</v>", "<v>0</v>")
    assert read(columns=["cases"]).values.ravel().tolist() == [7, 0]
    save(Weekly=SUMS)
    store_results("<v>0</v>", "<v>0</v>")
    assert read(columns=["male"]).values.ravel().tolist() == [3, 0]


@pytest.mark.parametrize(("north", "south"), [("N", "S"), (1, 2)])
def test_a_merged_label_belongs_to_all_its_rows(north, south):
    save(Weekly=[["region", "day", "n"], [north, 1, 5], [None, 2, 4], [south, 1, 7], [None, 2, 6], [None, 3, 3]])
    edit(lambda sheet: [sheet.merge_cells(cells) for cells in ("A2:A3", "A4:A6")])
    assert read(where={"region": south}).values.ravel().tolist() == [7, 6, 3]
    assert load_table({"file": "d.xlsx", "unit": "region"}, Path()).unit_rows == [slice(0, 2), slice(2, 5)]


def test_a_merged_count_is_not_repeated_and_hidden_rows_are_told_of():
    save(Weekly=[["day", "n"], [1, 5], [2, None], [3, 4]])
    edit(lambda sheet: (sheet.merge_cells("B2:B3"), setattr(sheet.row_dimensions[4], "hidden", True)))
    table = load_table("d.xlsx", Path())
    assert table.texts("n") == ["5", "", "4"]
    assert re.search("line 2.*merged.*rows 4 are hidden", " ".join(table.warnings))


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#BEZUG!"])
def test_an_error_value_is_no_comment(error):
    save(Weekly=[["n"], [5], [error], [4]])
    with pytest.raises(InputError, match=f"line 3: '{error}'"):
        read()


def test_elapsed_hours_run_past_a_day():
    save(Weekly=[["time", "n"], *([timedelta(hours=hours), hours] for hours in (12, 24, 36))])
    times = load_table("d.xlsx", Path()).timeline().values
    assert (times - times[0]).tolist() == [0, 0.5, 1]
