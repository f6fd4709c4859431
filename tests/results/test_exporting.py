"""Results as long tables."""

import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from abcsmc.results import exporting


def test_a_panel_and_a_single_series_in_one_sweep_keep_their_columns_apart(monkeypatch):
    def read_file(path, groups):
        origin = SimpleNamespace(row_times=["5"], row_units=["north"] * (path.name == "panel"))
        states = {"level": np.array([[2.5]])}
        return [SimpleNamespace(origin=origin, ending=SimpleNamespace(seed=1), groups={"states": states})]

    monkeypatch.setattr(exporting, "read_file", read_file)
    monkeypatch.setattr(exporting, "result_files", lambda place: [place])
    monkeypatch.setattr(exporting, "require_one_experiment", list)
    exporting.Table("states", [Path("single"), Path("panel")], is_sweep=True).write(stream := io.StringIO())
    assert stream.getvalue().split() == [
        "variant,seed,path,time,unit,level",
        "single,1,0,5,NA,2.5",
        "panel,1,0,5,north,2.5",
    ]
