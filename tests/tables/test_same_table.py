"""Changes to a file that should not matter do not. All data here are synthetic."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook

from abcsmc.results.simulation_tables import read_simulations
from abcsmc.tables.frames import hold_frame
from abcsmc.tables.source import load_table

pytestmark = pytest.mark.parametrize("seed", range(25))
HEADER = ["site", "date", "cases", "level"]


def panel(rng):
    """Rows of three units with a gap in the last column, and the values that they hold."""
    truth = np.stack([rng.poisson(10 ** rng.uniform(0, 4), (3, 5)), rng.normal(0, 9, (3, 5)).round(rng.integers(5))], 2)
    truth[rng.integers(3), rng.integers(5), 1] = np.nan
    first = date(2023, 1, 1) + timedelta(int(rng.integers(700)))
    rows = [
        [f"Site {unit}", first + timedelta(7 * week), int(cases), None if np.isnan(level) else level]
        for unit, own in enumerate(truth.tolist())
        for week, (cases, level) in enumerate(own)
    ]
    return rows, truth


def as_text(rows, separator, ends=("", ""), decimal="."):
    cells = ([("" if cell is None else str(cell)).replace(".", decimal) for cell in row] for row in rows)
    Path("d.csv").write_text("".join(f"{separator.join(row)}{ends[i > 0]}\n" for i, row in enumerate(cells)))
    return "d.csv"


def assert_read_as(truth, file, **options):
    table = load_table({"file": file, "unit": "site", **options}, Path())
    series = table.series(missing=True, even=True)
    assert series.names == ("cases", "level") and not table.warnings
    assert_array_equal(series.values.reshape(truth.shape)[np.argsort(table.units)], truth)


def test_trailing_separators(seed):
    rng = np.random.default_rng(seed)
    rows, truth = panel(rng)
    separator = ",\t|;"[seed % 4]
    ends = [separator * count for count in rng.integers(3, size=2)]
    decimal = "," if separator == ";" else "."
    assert_read_as(truth, as_text([HEADER, *rows], separator, ends, decimal), decimal=decimal)
    as_text([row[2:] for row in (HEADER, *rows)], separator, ends, decimal)
    assert_array_equal(read_simulations(Path("d.csv"), HEADER[2:]).values, truth.reshape(-1, 2))


def test_an_added_column(seed):
    rng = np.random.default_rng(seed)
    rows, truth = panel(rng)
    place, numeric = rng.integers(5), seed % 2
    added = rng.poisson(50, 15).tolist() if numeric else rng.choice(["wet", "school closed", ""], 15).tolist()
    wider = [[*row[:place], cell, *row[place:]] for row, cell in zip([HEADER, *rows], ["extra", *added], strict=True)]
    assert_read_as(truth, as_text(wider, ","), **({"columns": HEADER[2:]} if numeric else {}))
    assert_array_equal(read_simulations(Path("d.csv"), HEADER[2:]).values, truth.reshape(-1, 2))


def test_shuffled_units(seed):
    rng = np.random.default_rng(seed)
    rows, truth = panel(rng)
    waiting = [iter(rows[5 * unit : 5 * unit + 5]) for unit in range(3)]
    shuffled = [next(waiting[unit]) for unit in rng.permutation(np.repeat(range(3), 5))]
    assert_read_as(truth, as_text([HEADER, *shuffled], ","))


def test_csv_workbook_and_dataframe(seed):
    rows, truth = panel(np.random.default_rng(seed))
    book = Workbook()
    for row in [HEADER, *rows]:
        book.active.append(row)
    book.save("d.xlsx")
    for file in (as_text([HEADER, *rows], ","), "d.xlsx", hold_frame(pd.DataFrame(rows, columns=HEADER))):
        assert_read_as(truth, file)
