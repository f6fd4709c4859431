"""Compiling a model's routines with numba, or finding out why that cannot be done."""

import re
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.ccallback import CFunc

from abcsmc.models import protocol
from abcsmc.models.compiling import compiled_values  # noqa: F401 - importing registers the overloads
from abcsmc.models.compiling.binding import plain_function
from abcsmc.models.compiling.compiled_returned import RUNS_AS_PYTHON, compiled_matchers
from abcsmc.models.compiling.extensions import array_draws, vector_draws  # noqa: F401
from abcsmc.models.compiling.extensions.integer_powers import compiler_for
from abcsmc.models.compiling.extensions.power_uses import INEXACT_POWER
from abcsmc.models.compiling.extensions.stand_ins import stand_in_digest
from abcsmc.models.compiling.extensions.twins import Twins
from abcsmc.models.compiling.reachable import Reach
from abcsmc.models.running.program import Program, define_routine, load_functions
from abcsmc.models.running.runtime import SIGNATURE
from abcsmc.models.user.inputs import is_library
from abcsmc.numerics.cache import CodeCache, load_entry, save_entry, source_digest
from abcsmc.numerics.jit import JIT_OPTIONS, spliced
from abcsmc.numerics.linking import IsolatingCompiler
from abcsmc.numerics.streams import STREAM_WORDS, derive_key, generator

# numba makes a block of each instruction under `try`, and is slow to compile those, so only the call stands there.
_ENTRY = """
def entry(stream, theta, context, io, tally, limit):
    words = carray(stream, 2 * STREAM_WORDS)
    rng, latent_rng = generator(words), generator(words[STREAM_WORDS:])
    given = carray(theta, PARAMETERS), carray(context, int(context[0])), 0
    numbers, step = carray(io, tally[protocol.LAST_SIZE]), tally[protocol.LAST_STEP]
    try:
        return routine(rng, latent_rng, given, numbers, step, limit)
    except Exception:
        tally[protocol.FAULT] = protocol.RAISED
        return 0.0
"""
_lock = threading.RLock()
_by_program: dict[tuple[str, int], CFunc | str] = {}
_by_key: dict[str, CFunc | str] = {}


def _one_line(error: Exception) -> str:
    """The innermost cause in one of numba's long messages, and the user's line."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    text = re.sub(r"StreamGenerator|NumPyRandomGeneratorType", "Generator", text)
    cause = next((line for line in text.splitlines() if line and "Failed in" not in line), repr(error))
    if ours := [reason for reason in (RUNS_AS_PYTHON, INEXACT_POWER) if reason in text]:
        cause = ours[0]
    elif lacking := re.search(r"Unknown attribute '(\w+)' of type Module\(<module '(scipy[\w.]*)'", text):
        cause = f"{lacking[2]}.{lacking[1]} is not supported"
    elif frozen := re.search(r"Invalid use of Module\(<module '(scipy[\w.]*)'", text):
        cause = f"a frozen {frozen[1]}(...) is not supported, so give its arguments to the method"
    elif "'NoneType' object has no attribute 'args'" in text:  # all that numba says of `x += ...` on such an array
        cause = "it seems to change a global or read-only array in place"
    elif known := re.search(r"(Untyped global name '\w+'|Unknown attribute|Use of unsupported|Can.*t unify).*", text):
        cause = known[1] if known[1].startswith("Untyped") else known[0].partition(" from ")[0]
    elif unsupported := re.findall(r"No implementation of function Function\(<[\w -]+? '?([\w.]+)'?(?: at|>)", text):
        cause = f"this use of {unsupported[-1]} is not supported"
    places = [
        place for place in re.findall(r'File "(.+)", line (\d+)', text) if not is_library(str(Path(place[0]).resolve()))
    ]
    places = [place for place in places if not place[0].startswith("<")]
    where = f" ({Path(places[0][0]).name}, line {places[0][1]})" if places else ""
    return f"numba cannot compile it: {cause.strip()[:150]}{where}"


def _build(program: Program, number: int, helpers: list[Callable[..., Any]], module: str) -> CFunc:
    # Of the whole model, because a helper is compiled once for all the routines that call it.
    pipeline = compiler_for(map(plain_function, Reach(load_functions(program).values()).functions))
    twins = Twins(helpers, module, pipeline)
    functions = {role: twins.of(function) for role, function in load_functions(program).items()}
    program = replace(program, baked={name: twins.of(value) for name, value in program.baked.items()})
    matchers = compiled_matchers(program.columns, program.tabular, module) if program.columns else {}
    names = {**functions, **matchers, "__name__": module, "INTERPRETED": False}
    if program.network:
        names["network_path"] = program.network.compiled_path
    routine = define_routine(program, number, names, spliced)
    namespace = sys.modules.setdefault(module, ModuleType(module)).__dict__
    namespace |= {
        "routine": numba.jit(routine, forceinline=True, no_cpython_wrapper=True, **JIT_OPTIONS),
        "carray": numba.carray,
        "generator": generator,
        "protocol": protocol,
        "STREAM_WORDS": STREAM_WORDS,
        "PARAMETERS": len(program.parameters),
    }
    exec(compile(_ENTRY, "<routine>", "exec"), namespace)
    signature = SIGNATURE.args, SIGNATURE.return_type
    entry = CFunc(namespace["entry"], signature, locals={}, options={}, pipeline_class=IsolatingCompiler)
    entry._cache = CodeCache(lambda: module)
    with warnings.catch_warnings(action="ignore"):
        entry.compile()
    return entry


def _compile(program: Program, number: int) -> CFunc | str:
    source = program.routines[number]
    used = [function for role, function in load_functions(program).items() if f"model_{role}(" in source]
    reach = Reach([*used, *program.baked.values()])
    if reach.draws_globally:
        return "it draws from np.random or random; draw from rng to have it compiled"
    if "**{" in source:
        return "numba cannot compile a function that takes **keywords"
    own = [(function.__module__ or "", function.__qualname__) for function in map(plain_function, used)]
    digests = [source_digest(module) for module in (__name__, *(module for module, _ in own))]
    digests.append(stand_in_digest())
    digests.append(source_digest(type(program.network).__module__) if program.network else "")
    # Reach cannot see into every object, such as a vectorised helper, so the files count too.
    digests.append(repr((program.columns, program.tabular)) if program.columns else "")
    if code := program.user_code:
        digests += [*map(repr, code.sources.values()), *(code.inputs.digests[name] for name in code.inputs.loaded)]
        digests.append(code.packed.digest if code.packed else "")
    module = f"abcsmc_routine_{derive_key(source, reach.digest, repr(own), len(program.parameters), *digests):x}"
    if module not in _by_key:
        if reason := load_entry(module):
            return reason.decode()
        try:
            _by_key[module] = _build(program, number, reach.functions, module)
        except Exception as error:
            if not program.user_code or isinstance(error, MemoryError):
                raise
            _by_key[module] = reason_text = _one_line(error)
            save_entry(module, reason_text.encode())
    return _by_key[module]


def routine_address(program: Program, number: int) -> int | None:
    """Where the compiled routine is, or None if it must run as Python."""
    if program.network and not program.routines[number]:
        return program.network.routine_address(number)
    with _lock:
        if (program.token, number) not in _by_program:
            _by_program[program.token, number] = program.python_reason or _compile(program, number)
        result = _by_program[program.token, number]
    return None if isinstance(result, str) else result.address


def is_on_trial(program: Program) -> bool:
    """Whether only a call can show that the compiled code serves, since numba does not know an array's length."""
    return bool(program.user_code) and Reach(load_functions(program).values()).has_open_shapes


def fail_trial(program: Program, number: int) -> None:
    with _lock:
        _by_program[program.token, number] = (
            "it works only there: compiled, multivariate_normal.logpdf takes one point, as long as the mean"
        )


def python_reason(program: Program) -> str | None:
    """Why a routine that has been used runs as Python, if one does."""
    results = (_by_program.get((program.token, number)) for number in program.routines)
    return next((result for result in results if isinstance(result, str)), None)
