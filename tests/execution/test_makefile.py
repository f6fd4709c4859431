"""The Makefile, in a folder of its own and with this environment."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import abcsmc
from abcsmc.cli.make import make_config
from tests.support import ROOT, assert_same_draws, write
from tests.support.execution import QUICK, gated_spec

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")


def make(*arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
    command = ["make", "-f", ROOT / "Makefile", f"VENV={sys.prefix}", *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def recipe(name):
    """What make would run, in this process."""
    return make_config(["run", f"configs/{name}.yaml", "--out", f"results/{name}", "--workers", "1"])


def is_up_to_date(name):
    return {0: True, 1: False}[make("--question", name).returncode]


@pytest.mark.long
def test_make_all_in_parallel_and_again():
    write("configs/plain.yaml", QUICK)
    write("configs/swept.yaml", QUICK | {"sweep": {"model.sd": [1, 2], "algorithm.particles": [120]}})
    assert make("-j", "all", "plain").returncode == 0
    assert "Nothing to be done" in make("all").stdout
    assert "abcsmc.cli.make run configs/plain.yaml" in make("-n", "run", "CONFIG=plain").stdout
    assert "submit configs/plain.yaml" in make("-n", "submit", "CONFIG=configs/plain.yaml").stdout
    Path("results/swept/sd=2,particles=120/posterior.h5").unlink()
    assert is_up_to_date("plain") and not is_up_to_date("swept")


def test_a_config_rests_on_its_spec_data_and_model_files():
    spec = write("configs/own.yaml", gated_spec(data="../data.csv"))
    spec.write_text(spec.read_text().replace(str(Path("model").resolve()), "../model"))
    inputs = [spec, write("data.csv", "1.0"), Path("model/gated.py"), Path("model/noise.py")]
    unrelated = write("model/other.py", "")
    assert recipe("own") == 0
    for path in (*inputs, unrelated):
        earlier = path.stat().st_mtime
        os.utime(path, (0, time.time()))
        assert is_up_to_date("own") == (path == unrelated)
        os.utime(path, (0, earlier))


def test_a_changed_spec_is_run_again_and_its_earlier_results_are_kept(capsys):
    write("configs/a.yaml", QUICK)
    recipe("a")
    write("configs/a.yaml", QUICK | {"seeds": [1, 2]})
    recipe("a")
    before = abcsmc.load("results/a")
    write("configs/a.yaml", QUICK | {"data": [2.0], "sweep": {"model.sd": [1, -1]}})
    assert recipe("a") == 2
    assert not Path("results/earlier").exists()
    write("configs/a.yaml", QUICK | {"data": [2.0]})
    assert recipe("a") == 0
    assert "The earlier results are kept in results/earlier/a-1" in capsys.readouterr().err
    assert_same_draws(before, abcsmc.load("results/earlier/a-1"))
    assert abcsmc.load("results/a").observed_data["x"] == [2.0]
