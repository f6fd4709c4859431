"""Draws depend on the spec and the seed, and never on what has been compiled before, here or by another process."""

import itertools
import json
import os
import subprocess
import sys

import pytest

from tests.support import write

# Each of these draws compiles to closures of the same name and types, so an edit from one to the next makes
# cached code meet new code that numba's counter alone would tell apart.
DRAWS = ["rng.exponential(rate)", "rng.rayleigh(rate)", "rng.standard_t(rate)", "rng.chisquare(rate)"]
MODEL = """
import numpy as np

def simulate(rng, rate):
    return np.array([{}, {}])
"""
SIMULATE = """
import json, sys, abcsmc
spec = {"model": {"file": "model.py"}, "data": [1.0, 1.0], "prior": {"rate": 3.0}}
if sys.argv[1] == "python":
    spec["model"]["compile"] = False
print(json.dumps([column.tolist() for column in abcsmc.simulate(spec, replicates=5, seed=1).values()]))
"""


def python(code, *arguments, **variables):
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_run_of_edited_models_in_one_cache_draws_what_each_draws_as_python():
    for first, second in itertools.pairwise(DRAWS):
        write("model.py", MODEL.format(first, second))
        compiled, plain = (json.loads(python(SIMULATE, way)) for way in ("compiled", "python"))
        assert compiled[-1] == pytest.approx(plain[-1], rel=1e-12)


CACHED_AND_NEW = """
import sys, numba, numpy as np
from numba.extending import overload
from abcsmc.numerics import jit
from abcsmc.numerics.cache import CodeCache

def adding(amount):
    def stub(x): ...
    @overload(stub, jit_options={"forceinline": False})
    def choose(x):
        def add(x):
            jit.keep_out_of_line()
            return x + amount
        return add
    return stub

one, ten = adding(1), adding(10)

@jit.compiled
def first(x):
    return one(x)

@jit.compiled
def second(x):
    return ten(x)

@jit.compiled
def both(x):
    return first(x), second(x)

first._cache, second._cache = CodeCache(lambda: "first"), CodeCache(lambda: "second")
print({"first": first, "second": second, "both": both}[sys.argv[1]](0))
"""


def test_closures_of_one_name_compiled_by_two_processes_keep_their_own_bodies(tmp_path):
    """Each process gives its closure the same number, so numba gives the two the same symbol."""
    outputs = [
        python(CACHED_AND_NEW, name, ABCSMC_CACHE=str(tmp_path / "cache")) for name in ("first", "second", "both")
    ]
    assert outputs == ["1\n", "10\n", "(1, 10)\n"]
    assert len(list((tmp_path / "cache").iterdir())) == 2


SHARED_HELPER = """
from numba import njit
from abcsmc.numerics import jit
from abcsmc.numerics.cache import CodeCache

@njit
def scaled(x, factor):
    jit.keep_out_of_line()
    return x * factor

@jit.compiled
def ours(x):
    return scaled(x, 2.0)

@njit
def theirs(x, factor):
    return scaled(x, factor)

ours._cache = CodeCache(lambda: "ours")
print(ours(5.0), theirs(5.0, 3.0))
"""


def test_other_code_never_calls_our_copy_of_a_shared_helper(tmp_path):
    """Our copy has lost its second argument. It is compiled in the first process, and loaded in the second."""
    for _ in range(2):
        assert python(SHARED_HELPER, ABCSMC_CACHE=str(tmp_path / "cache")) == "10.0 15.0\n"


OTHERS = """
from numba import njit
from numba.extending import register_jitable

@register_jitable(cache=True)
def double(x):
    return 2 * x

@njit
def total(x):
    return double(x) + 1

@njit
def is_even(n):
    return True if n == 0 else is_odd(n - 1)

@njit
def is_odd(n):
    return False if n == 0 else is_even(n - 1)
"""


def test_the_cache_of_other_code_stays_readable_without_abcsmc():
    write("mine.py", OTHERS)
    assert python("import abcsmc.api, mine; print(mine.total(3))") == "7\n"
    assert python("import mine; print(mine.total(3))") == "7\n"


def test_mutually_recursive_helpers_run_twice():
    write(
        "model.py",
        OTHERS + "\ndef simulate(rng, rate):\n    return 1.0 * is_even(int(rate)), 1.0 * is_odd(int(rate))\n",
    )
    for _ in range(2):
        assert json.loads(python(SIMULATE, "compiled"))[-1][:2] == [0.0, 1.0]
