"""What an external program prints, and Python summaries of it."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.columns import Columns
from abcsmc.models.compiling.returned import Matcher
from abcsmc.models.compiling.values import ColumnError
from abcsmc.models.running.session import close_sessions
from abcsmc.models.user.command_output import read_output
from tests.support import GAUSSIAN, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior

DATA = np.array([[2.0, 21], [1, 18], [3, 22]])
MEAN = "def summaries(values):\n    return values.mean()"
NORMALS = "BEGIN{srand(s); for(i=0;i<4;i++) print m+sqrt(-2*log(1-rand()))*cos(6.2831853*rand())}"


def matched(text):
    matcher = Matcher(Columns(("deaths", "cases"), True, ("day",)))
    return matcher.match_outcome(read_output(text, DATA), DATA.size, np.array([1.0]))


def spec_of(command, source=MEAN, **options):
    write("summaries.py", source)
    return GAUSSIAN | {"model": {"command": command, "file": "summaries.py", **options}, "data": [0.2, 1.9, 1.1, 0.8]}


@pytest.mark.parametrize(
    "text",
    [
        "2 21 1 18 3 22",
        "[[2, 21],\n [1, 18],\n [3, 22]]\n",
        "2 21 1 18 3\n22\n",
        "1 2 21\n2 1 18\n3 3 22\n",
        "cases,deaths\r\n21,2\r\n18,1\r\n22,3\r\n",
        '"","date","Cases","Deaths"\n"1",2024-01-01,21,2\n"2",2024-01-02,18,1\n"3",2024-01-03,22,3\n',
        "  cases deaths\n1    21      2\n2    18      1\n3    22      3\n",
        '{"cases": [21, 18, 22], "day": [0, 1, 2], "deaths": [2, 1, 3]}',
    ],
)
def test_printed_tables_are_matched_with_the_data(text):
    np.testing.assert_array_equal(matched(text), DATA)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 1 3\n21 18 22", "rows, not columns"),
        ("ill,deaths\n21,2\n18,1\n22,3", r"ill, deaths, but .* \(deaths, cases\)"),
        ("5 2 21\n0 1 18\n9 3 22", "3 columns of 3 rows"),
        ("1 2 21 2 1 18 3 3 22 4 0 20", "each on a line"),
    ],
)
def test_printed_columns_are_never_joined(text, message):
    with pytest.raises((ColumnError, InputError), match=message):
        matched(text)


def test_python_summaries_are_applied_to_the_output_and_to_the_data():
    source = "def summaries(values, power):\n    return {'mean': (values**power).mean()}"
    model = experiment_of(spec_of(["echo", "{theta}", "1", "3"], source, power=2)).model
    assert model.observed == pytest.approx([5.5 / 4])
    assert model.collect(protocol.SUMMARISE, [2.0], protocol.SIMULATED_SUMMARIES, 0) == pytest.approx([14 / 3])
    close_sessions(model.program)


@pytest.mark.long
def test_a_command_with_summaries_gives_the_exact_posterior_and_both_are_its_code():
    write("normals.awk", NORMALS)
    spec = spec_of(["awk", "-v", "m={theta}", "-v", "s={seed}", "-f", "normals.awk"])
    write("spec.yaml", spec | {"algorithm": {"name": "rejection", "simulations": 1500, "particles": 100}})
    assert_posterior(fit("spec.yaml", out="out"), "theta", Exact.of(stats.norm(0.8, np.sqrt(0.2))), least_ess=90)
    assert cli("simulate", "spec.yaml", "--posterior", "out").status == 0
    for name, text in (("summaries.py", MEAN), ("normals.awk", NORMALS)):
        write(name, text.replace("mean()", "max()").replace("print m", "print 1+m"))
        assert cli("run", "spec.yaml", "--out", "out").status == 2
        write(name, text)
    assert experiment_for(load_posterior(next(Path("out").glob("*.h5")))).model.observed == pytest.approx([1.0])
    # A result's command is run only if a spec at hand has the same one.
    write("spec.yaml", spec_of(["echo", "1"]))
    with pytest.raises(InputError, match="cannot find the spec with the model's command"):
        experiment_for(load_posterior(next(Path("out").glob("*.h5"))))


def test_a_python_model_may_have_an_option_called_command():
    model = experiment_of(spec_of(["echo"], "def simulate(rng, theta, command):\n    return theta")).model
    assert model.name == "summaries.py"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def summary(values):\n    return values", "Did you mean 'summary'"),
        ("def summaries(values, theta):\n    return values", "cannot take the parameter 'theta'"),
        ("def summaries(values, power):\n    return values", "power"),
    ],
)
def test_a_wrong_file_beside_a_command_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        experiment_of(spec_of(["echo", "1"], source))


def test_keys_near_known_ones_bring_a_warning_unless_the_command_uses_them():
    options = {"timout": 5, "summaries": "summaries.py", "households": 3, "time_out": 1, "time": 2, "files": 2}
    experiment = experiment_of(GAUSSIAN | {"model": {"command": ["echo", "{time_out}"], **options}})
    timeout, summaries = experiment.table.warnings
    assert "model.timout" in timeout
    assert "`timeout`" in timeout
    assert "`file: summaries.py`" in summaries
