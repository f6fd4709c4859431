"""Each bundled data file, saved as people save files, gives its config's model the same data or a plain refusal."""

from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

from abcsmc.errors import InputError
from tests.support import CONFIGS, DATA, experiment_of

CONFIG_OF = {
    "abakaliki": "abakaliki",
    "contact_tracing_synthetic": "contact_tracing",
    "dosing_synthetic": "dosing",
    "fishery_synthetic": "fishery",
    "gene_expression_synthetic": "gene_expression",
    "inar_synthetic": "inar",
    "nutria": "nutria",
    "ponds_synthetic": "ponds",
    "predator_prey_synthetic": "predator_prey",
    "renewal_synthetic": "renewal",
    "ricker_synthetic_50": "ricker_pmmh",
    "ricker_synthetic_500": "ricker",
    "san_francisco_tb": "tuberculosis",
    "seasonal_seir_synthetic": "seasonal_seir",
    "sir_synthetic": "sir",
    "sis_panel_synthetic": "sis_panel",
}
FILTERED = ["fishery_synthetic", "nutria", "ricker_synthetic_50", "sir_synthetic"]
SERIES = [*FILTERED, "contact_tracing_synthetic", "inar_synthetic", "ricker_synthetic_500"]
COUNTS = ["abakaliki", "contact_tracing_synthetic", "inar_synthetic", "ricker_synthetic_500", "san_francisco_tb"]


def rows_of(name):
    lines = (DATA / f"{name}.csv").read_text(encoding="utf-8").splitlines()
    return [line.split(",") for line in lines if not line.startswith("#")]


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def model_of(name, content):
    spec = yaml.safe_load((CONFIGS / f"{CONFIG_OF[name]}.yaml").read_text(encoding="utf-8"))
    if "file" in spec["model"]:
        spec["model"]["file"] = str(CONFIGS / spec["model"]["file"])
    Path("saved.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    options = spec["data"] if isinstance(spec["data"], dict) and "unit" in spec["data"] else {}
    return experiment_of(spec | {"data": options | {"file": "saved.csv"}}).model


@cache
def clean_digest(name):
    return model_of(name, (DATA / f"{name}.csv").read_bytes()).data_digest


def with_column(rows, title, cell_at):
    if title in rows[0]:
        return rows
    return [[title, *rows[0]], *([cell_at(index), *row] for index, row in enumerate(rows[1:]))]


def with_first_value(name, cell):
    """The file's text, with the last cell of line 2 replaced."""
    rows = rows_of(name)
    rows[1][-1] = cell
    return joined(rows)


WAYS = {
    "byte-order mark": lambda rows: joined(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: joined(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": lambda rows: ("# Données de l’année\n" + joined(rows)).encode("cp1252"),
    "decimal commas": lambda rows: joined(rows, ";").replace(".", ","),
    "tabs": lambda rows: joined(rows, "\t"),
    "spaces": lambda rows: joined(rows, "   "),
    "comments": lambda rows: f"# Counts, as typed\n{joined(rows[:2])}# checked\n{joined(rows[2:])}",
    "title": lambda rows: "Field records, second copy\n\n" + joined(rows),
    "upper case": lambda rows: joined(rows).upper(),
    "empty rows": lambda rows: f"\n{joined(rows[:2])}\n{joined(rows[2:])}{',' * (len(rows[0]) - 1)}\n\n",
    "dates": lambda rows: joined(with_column(rows, "date", lambda day: str(date(2020, 1, 1) + timedelta(day)))),
    "R's row names": lambda rows: joined(with_column(rows, '""', lambda index: f'"{index + 1}"')),
}


def test_every_bundled_file_is_covered():
    assert {path.stem for path in DATA.iterdir()} == set(CONFIG_OF)


@pytest.mark.parametrize("name", CONFIG_OF)
def test_every_way_of_saving_gives_the_same_data(name):
    for way, save in WAYS.items():
        assert model_of(name, save(rows_of(name))).data_digest == clean_digest(name), way


@pytest.mark.parametrize("name", FILTERED)
def test_a_filter_takes_a_missing_first_value(name):
    expected = model_of(name, joined(rows_of(name))).definition.data.copy()
    expected[0] = np.nan
    for cell in ("NA", "NaN", ""):
        np.testing.assert_array_equal(model_of(name, with_first_value(name, cell)).definition.data, expected)


@pytest.mark.parametrize("name", COUNTS)
def test_a_value_that_is_no_count_is_named(name):
    # Whether a count of ricker may be missing depends on the algorithm.
    for cell in ("-3", "2.5") if name.startswith("ricker") else ("-3", "2.5", "NA", ""):
        with pytest.raises(InputError, match=r"saved\.csv line 2"):
            model_of(name, with_first_value(name, cell))


@pytest.mark.parametrize("name", SERIES)
def test_faults_in_a_series_are_named(name):
    rows = rows_of(name)
    with pytest.raises(InputError, match=r"line 4: .* uneven step"):
        model_of(name, joined(rows[:3] + rows[4:]))
    if len(rows[0]) == 2:
        values = [row[1:] for row in rows]
        with pytest.raises(InputError, match=r"line 4 is blank.* NA"):
            model_of(name, f"{joined(values[:3])}\n{joined(values[3:])}")


def test_a_damaged_first_time_is_not_taken_for_a_date():
    rows = rows_of("inar_synthetic")
    rows[1][0] = "#REF!"
    with pytest.raises(InputError, match="line 2: '#REF!' in column 'time' is not a number"):
        model_of("inar_synthetic", joined(rows))


def test_the_column_suggested_is_the_one_that_varies():
    rows = [[*row, "1" if index else "site"] for index, row in enumerate(rows_of("inar_synthetic"))]
    with pytest.raises(InputError, match=r"columns: \[count\]"):
        model_of("inar_synthetic", joined(with_column(rows, "visit", str)))


def test_a_mistyped_file_name_gets_the_nearest():
    spec = yaml.safe_load((CONFIGS / "nutria.yaml").read_text(encoding="utf-8"))
    with pytest.raises(InputError, match=r"Did you mean 'nutria\.csv'"):
        experiment_of(spec | {"data": str(DATA / "Nutira.csv")})
