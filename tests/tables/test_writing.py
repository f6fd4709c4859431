import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from abcsmc.tables.source import load_table
from abcsmc.tables.writing import write_csv


def written(columns, comments=()):
    stream = io.StringIO()
    write_csv(stream, columns, comments)
    return stream.getvalue()


def test_cells_and_formulas():
    text = written({"=a": [3.0, np.nan, -0.1], "b": ["@x", "p,q", None]}, ["one\ntwo,=1"])
    assert text == "# one\n# two,'=1\n'=a,b\n3,'@x\nNA,\"p,q\"\n-0.1,NA\n"


@pytest.mark.parametrize("names", [["y"], ["in bed"], ["a,b"], ["=x", "#n", 'a;"b"'], ["mean", "2.5%"]])
def test_numbers_read_back_exactly(tmp_path, names):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(50, len(names))) * 10.0 ** rng.integers(-300, 300, size=(50, 1))
    values[:3, 0] = np.nan, 1.234, 7
    (tmp_path / "f.csv").write_text(written(dict(zip(names, values.T, strict=True)), ["synthetic, seed 1"]))
    series = load_table("f.csv", tmp_path).series(missing=True)
    assert series.names == tuple(names)
    assert_array_equal(series.values, values)


def test_text_reads_back(tmp_path):
    labels = ["=1+1", "-a", "'=b", "# c", 'd "e", f', "g\nh", "//i"]
    (tmp_path / "f.csv").write_text(written({"label": labels, "n": range(7)}))
    assert load_table("f.csv", tmp_path).texts("label") == labels
