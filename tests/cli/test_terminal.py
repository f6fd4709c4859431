"""Output on a terminal of 80 columns, and in a pipe."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout

import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st

from abcsmc.cli.display import print_table
from abcsmc.cli.main import app, invoke
from abcsmc.text import wrapped
from tests.support import GAUSSIAN, cli, write

CONTROL_SEQUENCE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TERM", "xterm")


def on_a_terminal(*arguments):
    with redirect_stdout(screen := Terminal()), redirect_stderr(screen):
        invoke([str(argument) for argument in arguments])
    # What is left of a line that was erased and written again.
    return CONTROL_SEQUENCE.sub("", re.sub(r".*\x1b\[2K", "", screen.getvalue()))


def assert_fits(text):
    assert text and not [line for line in text.splitlines() if len(line) > 80]


@settings(derandomize=True, max_examples=60)
@given(st.text("ab-/ \n", max_size=200), st.integers(10, 40))
def test_wrapping_keeps_every_word_whole(text, width):
    lines = wrapped(text, width).split("\n")
    assert " ".join(lines).split() == text.split()
    assert all(len(line) <= width or len(line.split()) == 1 for line in lines)
    assert wrapped(text, None) == text


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help(command):
    text = on_a_terminal(*command.split(), "--help")
    assert_fits(text)
    assert not re.search(r"[{}]|\[\[|<(list|str|path|Path)|[a-z]\.\.\.", text)


@pytest.mark.parametrize("topic", ["", "models", "algorithms", "priors"])
def test_list(topic):
    assert_fits(on_a_terminal("list", *topic.split()))


def test_a_run_shows_its_whole_progress_line_table_and_warnings():
    name = "an-outbreak-in-a-boarding-school"
    changes = {"name": name, "derived": {"a_quantity_with_quite_a_long_name": "theta / 3e7"}, "seeds": [1, 2]}
    write("spec.yaml", GAUSSIAN | changes | {"budget": {"simulations": 3000}})
    text = on_a_terminal("run", "spec.yaml")
    assert_fits(text)
    assert re.search(r"seed 2: step \d+.*\n.* [\d,.]+ simulations/s\s+[\d.e-]+ s\n", text)
    assert re.search(r"^warning: .*\n  \S", text, re.MULTILINE)
    folder = f"results/{name}"
    for arguments in (["status", folder], ["check", "spec.yaml"], ["compare", folder, f"{folder}/seed-1.h5"]):
        assert_fits(text := on_a_terminal(*arguments))
        assert "error" not in text.split(":")[0]
    words = "".join(cli("summary", folder)[1:]).split()
    assert set(on_a_terminal("summary", folder).split()) == set(words)


def test_an_error_is_wrapped_on_a_terminal_alone():
    text, piped = on_a_terminal("list", "pmh"), cli("list", "pmh").err
    assert_fits(text)
    assert text.split() == piped.split() and piped.count("\n") == 1


def test_scripts_and_json_stay_whole_on_a_terminal():
    scripts = [write("spec.yaml", GAUSSIAN), "--scheduler=slurm", "--dry-run"]
    for arguments in (["submit", *scripts], ["calibrate", *scripts, "--submit", "--datasets=1"], ["schema"]):
        assert on_a_terminal(*arguments) == cli(*arguments).out


def test_a_wide_table_comes_in_parts_that_each_name_their_rows():
    label = "group_size=20,population=5000,tolerance=0.00045,particles=1000"
    with redirect_stdout(screen := Terminal()):
        print_table(["run", *(f"column_{i}" for i in range(8))], [[label, *(f"{i}.5" for i in range(8))]])
    assert_fits(screen.getvalue())
    parts = [part.splitlines() for part in screen.getvalue().split("\n\n")]
    assert [first.split()[0] + second for _, _, first, second in parts] == [label] * 2
    assert [cell for part in parts for cell in part[2].split()[1:]] == [f"{i}.5" for i in range(8)]
