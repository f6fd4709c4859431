"""Labels, comments and cells that could be read in two ways. All data here are synthetic."""

import pytest

from abcsmc.errors import InputError
from abcsmc.spec.yaml_reader import parse_yaml
from tests.support import GAUSSIAN, cli, write

MICE = "mouse,t,y\nA1,1,3\nA1,2,4\n#2,1,6\n#2,2,7\n"


def read(table):
    return table.series(missing=True, steps=False).values.ravel().tolist(), " ".join(table.warnings)


@pytest.mark.parametrize(
    ("content", "options", "values", "warning"),
    [
        (MICE, {"unit": "mouse"}, [3, 4], "line 4: '#2,1,6' was skipped"),
        (MICE.replace("A1", "1"), {"unit": "mouse"}, [3, 4], "`comments: false`"),
        (MICE, {"unit": "mouse", "comments": False}, [3, 4, 6, 7], ""),
        (MICE, {"unit": "mouse", "comments": True}, [3, 4], ""),
        ("day,n\n1,3\n#2,9\n# counted twice, 9\n3,4\n", {}, [3, 4], ""),
        ("n\n3\n#####\n4\n", {}, [3, 4], "line 3"),
        ("id,t,y\nAnn,1,3\nann,2,4\n", {"unit": "id"}, [3, 4], "'Ann', 'ann'"),
        ("id,t,y\n01,1,3\n1.0,2,4\n", {"unit": "id"}, [3, 4], "'01', '1.0'"),
        ("id,t,y\nSt Ann,1,3\nSt\u00a0Ann,2,4\n", {"unit": "id"}, [3, 4], "different units"),
        ("t,id,y\n1,N,3\n1,S,4\n1,Total,7\n", {"unit": "id"}, [3, 4, 7], "count twice"),
        ("id,t,y\nNA,1,3\nNP,1,4\nNA,2,5\n", {"unit": "id"}, [3, 5, 4], ""),
        ("id,t,y\nAnn,1,3\nann,2,4\n", {"where": {"id": "Ann"}}, [3], "but not 'ann'"),
        ("id,t,y\n1.1,1,3\n1.10,2,4\n", {"where": {"id": 1.1}}, [3, 4], "in quotes"),
        ("id,t,y\n2,1,3\n2.0,2,4\n", {"where": {"id": 2}}, [3, 4], ""),
        ("id,t,y\nN,1,3\n,2,4\nS,1,5\n,2,6\n", {"where": {"id": "S"}}, [5], "not the rows below it"),
        ("day,n,deaths\n1,3,\n2,4,\n", {}, [3, 4], "'deaths' is empty"),
        ("day,n,notes\n1,3,\n2,4,\n", {}, [3, 4], ""),
        (",n\n0.37,3\n1.52,4\n", {}, [3, 4], "first column has no name"),
        ("day,cases\n1,5,0\n2,9,1\n3,2,0\n", {}, [0, 1, 0], "a name too few"),
        ("a,1\n5,6\n7,8\n", {"header": True, "columns": [1]}, [5, 7], "taken for a position"),
        ("id,1,2,3,4\nA,5,9,2,7\n", {}, [1, 2, 3, 4, 5, 9, 2, 7], "`long: across`"),
    ],
)
def test_a_doubtful_reading_is_told_of(load, content, options, values, warning):
    found, said = read(load(content, **options))
    assert found == values
    assert warning in said and bool(warning) == bool(said)


@pytest.mark.parametrize(
    ("content", "message"),
    [("id,t,y\nAnn,1,3\nNA,1,4\n", "line 3.*'NA' marks a missing value"), ("id,t,y\n#1,1,3\n", "`comments: false`")],
)
def test_a_refused_label_names_its_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content, unit="id")


@pytest.mark.parametrize("cell", ["<5", "<=4", "> 100", "≤5", "100+", "1-4", "less than 5", "BLQ", "<LOD"])
@pytest.mark.parametrize(
    "form", ["day,n\n1,7\n2,{}\n3,9\n", "day,n\n1,{}\n2,7\n3,9\n", "n\n{}\n7\n9\n", "{}\n7\n9\n8\n"]
)
def test_no_message_advises_na_for_a_censored_cell(load, cell, form):
    if cell == "BLQ" and form.startswith("{"):
        form = "n\n7\n" + form
    with pytest.raises(InputError, match=r"line \d") as caught:
        read(load(form.format(cell)))
    assert "NA" not in str(caught.value)


def test_a_name_keeps_its_digits():
    spec = parse_yaml("name: 1.10\ndata: {sheet: 01}\nresources: {account: 0123}\nmodel: {rate: 1.10}", "spec")[0]
    assert spec == {"name": "1.10", "data": {"sheet": "01"}, "resources": {"account": "0123"}, "model": {"rate": 1.1}}


@pytest.mark.parametrize(("name", "former"), [("1.10", "1.1"), ("007", "7")])
def test_a_run_names_the_folder_that_such_a_name_once_had(name, former):
    text = write("spec.yaml", GAUSSIAN).read_text()
    spec = write("spec.yaml", f"name: {name}\n{text}")
    assert cli("run", spec, "--out", f"results/{former}").status == 0
    assert f"they went to results/{former}:" in " ".join(cli("run", spec).err.split())
