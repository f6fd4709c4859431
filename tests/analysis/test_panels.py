"""The commands on a fitted panel with uneven times and a covariate."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.report import time_plots
from abcsmc.analysis.report.replicates import replicate
from tests.support import cli, experiment_of, write
from tests.support.panels import UNITS, WEATHER, panel_spec


def rows_of(*arguments):
    finished = cli(*arguments)
    assert finished.status == 0, finished.err
    return list(csv.DictReader(line for line in finished.out.splitlines() if not line.startswith("#")))


@pytest.mark.long
def test_every_command_serves_a_panel():
    spec = panel_spec() | {"algorithm": {"name": "tempered_smc", "particles": 200}}
    write("spec.yaml", spec)
    shown = cli("check", "spec.yaml").out
    assert "Units: 3 in 'who'" in shown and "starts at 0" in shown and "covariate warmth" in shown
    assert cli("run", "spec.yaml", "--workers", 1).status == 0

    assert cli("simulate", "spec.yaml", "--out", "again.csv").status == 0
    again = experiment_of(spec | {"data": spec["data"] | {"file": "again.csv"}}).model.definition
    assert again.timing_as_json == experiment_of(spec).model.definition.timing_as_json

    posterior = load_posterior(Path("results/spec"))
    made = replicate(posterior, 60)
    assert made.count >= 100 and not made.misfits
    for plot in (time_plots.series(made, posterior.origin), time_plots.states(posterior)):
        first = [axes for axes in plot.sheet.figure.axes if axes.get_title(loc="left")][:3]
        assert [axes.get_title(loc="left").split(": ")[1] for axes in first] == list(UNITS)
        assert first[1].lines[-1].get_xdata().tolist() == [0.7, 3]
    assert cli("report", "results/spec").status == 0

    forecast = ("simulate", "spec.yaml", "--posterior", "results/spec", "--forecast")
    levels = [row for row in rows_of(*forecast, 2) if row["quantity"] == "level"]
    assert [(row["unit"], float(row["time"])) for row in levels[2:]] == [
        ("bo", 5.3),
        ("bo", 7.6),
        ("cy", 5),
        ("cy", 7.5),
    ]
    states = posterior.seeds[0].groups["states"]
    level, push = states["level"][:, 7], states["path_parameters"][:, 1]
    for time in np.arange(2.5, 5, 0.5):
        level = level * math.exp(-0.15) + push * np.interp(time, *zip(*WEATHER, strict=True)) * 0.5
    assert abs(float(levels[4]["median"]) - np.median(level)) < 0.15  # about 4 standard errors
    assert "but the forecast runs to" in cli(*forecast, 50).err

    rows = rows_of("export", "results/spec", "--table", "states")
    assert [(row["unit"], row["time"]) for row in rows[4:8]] == [
        ("ann", "4"),
        ("bo", "0.7"),
        ("bo", "3"),
        ("cy", "2.5"),
    ]
    finished = cli("calibrate", "spec.yaml", "--datasets", 3, "--workers", 1)
    assert "failed" not in finished.out + finished.err and finished.status == 0, finished
