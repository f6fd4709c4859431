"""Running abcsmc from tests. Each test has a working directory of its own."""

import io
import sys
import tempfile
import textwrap
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import abcsmc
from abcsmc.cli.main import invoke
from abcsmc.spec.experiment import build_experiment
from abcsmc.spec.study import load_study

ROOT = Path(__file__).parents[2]
CONFIGS, DATA = ROOT / "configs", ROOT / "data"
MODELS = Path(__file__).with_name("models")
COMMAND = [sys.executable, "-m", "abcsmc"]

GAUSSIAN = {
    "model": "gaussian",
    "data": [1.0],
    "prior": {"theta": {"dist": "normal", "mean": 0, "sd": 1}},
    "algorithm": {"name": "smc_abc", "particles": 300, "tolerance": 0.1},
}


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments):
    """A command line, run in this process."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = invoke([str(argument) for argument in arguments])
    return Finished(status, out.getvalue(), err.getvalue())


def write(name, content):
    """Write text, or a mapping as YAML."""
    path = Path(name).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    text = textwrap.dedent(content) if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False)
    path.write_text(text.lstrip("\n"), encoding="utf-8")
    return path


def fit(spec, **options):
    """`abcsmc.run`, quietly, into a new folder. Its warnings are in `result.summary`."""
    if "out" not in options:
        options["out"] = tempfile.mkdtemp(dir=".")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return abcsmc.run(spec, progress=False, **options)


def experiment_of(spec):
    return build_experiment(load_study(spec).variants[0])


def assert_same_draws(first, second):
    assert list(first.posterior) == list(second.posterior)
    for group in ("posterior", "states"):
        for name, values in getattr(first, group).items():
            np.testing.assert_array_equal(values, getattr(second, group)[name])
    assert first.summary["simulations"] == second.summary["simulations"]
    assert first.summary["log_evidence"] == second.summary["log_evidence"]
