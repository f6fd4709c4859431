"""The limit on cells is the stated one, and holds before a file is read into memory."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

from abcsmc import limits
from abcsmc.errors import InputError
from tests.support import GAUSSIAN, write


@pytest.mark.parametrize("row", ["1,2,3", "1;2,5;3", "1\t2\t3", "  1   2  3 ", '"a, b",2,3', "1, 2, 3"])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_the_limit_is_exact(load, monkeypatch, row, encoding, newline):
    content = ("# a remark, with commas\n" + f"{row}\n" * 500 + "\n").replace("\n", newline).encode(encoding)
    monkeypatch.setattr(limits, "DATA_CELLS", 1500)
    assert len(load(content)) == 500
    monkeypatch.setattr(limits, "DATA_CELLS", 1499)
    monkeypatch.setattr("abcsmc.tables.source.read_text", None)
    with pytest.raises(InputError, match="limit of 1,499 cells"):
        load(content)


@pytest.mark.parametrize(
    ("piece", "message"),
    [(b"1;2\n", "10,000,000 cells"), (b"1 2 ", "10,000,000 cells"), (b"1,2\n", "one number or two")],
)
def test_a_refusal_needs_little_memory(load, monkeypatch, piece, message):
    monkeypatch.setattr("abcsmc.tables.source.read_text", None)
    content = piece * (limits.DATA_CELLS // 2 + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load(content)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_empty_lines_have_a_limit_too(load, monkeypatch):
    monkeypatch.setattr(limits, "DATA_CELLS", 30)
    with pytest.raises(InputError, match="limit of 30 lines"):
        load("1\n" + "\n" * 30)


def test_a_refusal_does_not_wait_for_the_compiler_to_load():
    Path("d.csv").write_bytes(b"1;2\n" * (limits.DATA_CELLS // 2 + 1))
    spec = write("spec.yaml", GAUSSIAN | {"data": "d.csv"})
    program = (
        "import sys; from abcsmc.cli.main import invoke;"
        "print([invoke([command, sys.argv[1]]) for command in ('run', 'check')], 'numba' in sys.modules)"
    )
    finished = subprocess.run([sys.executable, "-c", program, spec], capture_output=True, text=True, check=True)
    assert finished.stdout == "[2, 2] False\n"
    assert finished.stderr.count("limit of 10,000,000 cells") == 2
