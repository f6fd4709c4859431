"""Other code compiles as it would without abcsmc, and a change to it reaches a model that it is compiled into."""

import importlib
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from scipy import special, stats

import abcsmc
from abcsmc.models.compiling.reachable import Reach
from tests.support import write
from tests.support.compiling import as_in_a_model

IMPORTS = """
import enum, numba, numpy as np
from numba.experimental import jitclass
from numba.extending import overload, register_jitable
import labdata
"""
INSTALLED = {
    "compiled": "@numba.njit\ndef expected(x):\n    return labdata.TABLE[0] * x",
    "through another": "@numba.njit\ndef expected(x):\n    return labdata.scaled(x)",
    "jitable": "@register_jitable\ndef expected(x):\n    return labdata.scaled(x)",
    "vectorised": "@numba.vectorize\ndef expected(x):\n    return labdata.scaled(x)",
    "overloaded": "def expected(x): pass\n@overload(expected)\ndef _(x):\n    return lambda x: labdata.scaled(x)",
    "class": "@jitclass([])\nclass expected:\n    def __init__(self): pass\n    def of(self): return labdata.TABLE[0]",
    "aliased module": "@numba.njit\ndef expected(x):\n    data = labdata\n    return data.TABLE[0] * x",
}
LABDATA = """
import numba, numpy as np
TABLE = np.loadtxt("table.txt", ndmin=1)
@numba.njit
def scaled(x):
    return TABLE[0] * x
"""


@pytest.fixture
def site(monkeypatch):
    (folder := Path("site-packages").resolve()).mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (folder / "labdata.py").write_text(LABDATA)
    Path("table.txt").write_text("1")
    yield folder
    forget()


def forget():
    for name in ("labmodels", "labdata"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


def key_of_model():
    forget()
    expected = importlib.import_module("labmodels").expected
    return Reach([lambda x: expected(x)]).digest


@pytest.mark.parametrize("source", INSTALLED.values(), ids=INSTALLED)
def test_installed_code_and_the_data_that_it_reads_are_in_the_key(source, site):
    (site / "labmodels.py").write_text(IMPORTS + source)
    keys = [key_of_model()]
    assert key_of_model() == keys[0]
    Path("table.txt").write_text("2")
    keys.append(key_of_model())
    (site / "labmodels.py").write_text(IMPORTS + source + "\nUNREAD = 1")
    assert len({*keys, key_of_model()}) == 3


@pytest.mark.long
def test_an_upgraded_package_is_compiled_afresh(site):
    write("mine.py", "from labmodels import expected\ndef simulate(rng, rate):\n    return expected(rate)")
    for factor in (1.0, 2.0):
        (site / "labmodels.py").write_text(f"import numba\n@numba.njit\ndef expected(x):\n    return {factor} * x")
        forget()
        drawn = abcsmc.simulate({"model": {"file": "mine.py"}, "data": 1.0, "prior": {"rate": 5.0}})
        assert [*drawn.values()] == [5 * factor]


def helper(x):
    return 2 * x


@numba.njit
def own_draw(rng):
    return rng.random()


@pytest.mark.long
def test_a_model_teaches_numba_nothing_about_what_is_not_ours():
    def model(rng):
        return helper(1.0) + own_draw(rng) + special.gammaln(2.5) + stats.norm.logpdf(0.5) + rng.choice(3)

    assert np.isfinite(as_in_a_model(model)(1))
    assert not own_draw.signatures
    for separate in (
        lambda rng: helper(1.0),
        lambda rng: special.gammaln(2.5),
        lambda rng: stats.norm.logpdf(0.5),
        lambda rng: rng.choice(3),
        lambda rng: rng.normal(np.ones(2)),
    ):
        with pytest.raises(TypingError):
            numba.njit(separate)(np.random.default_rng(1))
    unchecked, power = numba.njit(lambda rng, k: (rng.normal(0.0, k), 10**k))(np.random.default_rng(1), -1)
    assert (unchecked, power) == (-np.random.default_rng(1).standard_normal(), 0)


@pytest.mark.long
def test_all_that_is_registered_with_numba_is_ours():
    script = """
import importlib, pkgutil
from numba.core.registry import cpu_target
from numba.core.typing.templates import builtin_registry as registry
cpu_target.target_context.refresh()
known = len(registry.globals), len(registry.attributes)
import abcsmc.models.compiling as package
for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
    importlib.import_module(module.name)
keys = [value for value, _ in registry.globals[known[0]:]] + [each.key for each in registry.attributes[known[1]:]]
print(*{key.__module__.partition(".")[0] for key in keys})
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.stdout.split() == ["abcsmc"], finished.stderr
