"""From LLVM's assembly to machine code in this process, through llvmlite's public interface.

Each module has an engine of its own, so its symbols can meet nobody else's. The graph has shared all that can be
shared, so no optimiser runs, and the arithmetic is exactly what was written.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.extending import get_cython_function_address

from abcsmc.expressions.emission import EXTERNAL
from abcsmc.numerics import vector_math
from abcsmc.numerics.addresses import floats_at
from abcsmc.numerics.cache import load_entry, save_entry
from abcsmc.numerics.jit import c_function

_LONGEST_WITH_CARE = 400_000  # characters. Choosing a longer module's instructions with care would take seconds
_WORD = types.int64


def _product(matrix: int, vector: int, out: int, rows: int, columns: int) -> int:
    """Four running sums, which a processor adds side by side."""
    given, whole = floats_at(vector, columns), columns - columns % 4
    for row in range(rows):
        entries, a, b, c, d = floats_at(matrix + 8 * row * columns, columns), 0.0, 0.0, 0.0, 0.0
        for i in range(0, whole, 4):
            a, b = a + entries[i] * given[i], b + entries[i + 1] * given[i + 1]
            c, d = c + entries[i + 2] * given[i + 2], d + entries[i + 3] * given[i + 3]
        for i in range(whole, columns):
            a += entries[i] * given[i]
        floats_at(out, rows)[row] = (a + b) + (c + d)
    return 0


def _in_lanes(function: Callable[..., float], arity: int) -> Callable[[int, int, int], int]:
    def apply(first: int, second: int, count: int) -> int:  # a loop of known length would be unrolled, not vectorised
        a, b = floats_at(first, count), floats_at(second, count)
        for i in range(count):
            a[i] = function(a[i], b[i]) if arity == 2 else function(a[i])
        return 0

    return apply


@functools.cache
def _supply(name: str) -> None:
    library, _, function = name.removeprefix(EXTERNAL).partition(".")
    if library == "special":
        address = get_cython_function_address("scipy.special.cython_special", function)
    elif library == "product":
        address = c_function(_product, _WORD(*[_WORD] * 5))
    else:
        address = c_function(_in_lanes(getattr(vector_math, function), int(library[-1])), _WORD(*[_WORD] * 3), name)
    llvm.add_symbol(name, address)


def _host() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell every processor's features
        return llvm.get_host_cpu_name(), ""


def _machine(effort: int) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*_host(), opt=effort, jit=True)


def _object_code(assembly: str) -> bytes:
    key = "machine code", assembly, _host()
    if not (code := load_entry(key)):
        module = llvm.parse_assembly(assembly, llvm.create_context())
        module.triple = llvm.get_process_triple()
        module.verify()
        save_entry(key, code := _machine(2 if len(assembly) <= _LONGEST_WITH_CARE else 0).emit_object(module))
    return code


class MachineCode:
    """Its functions last as long as it does."""

    def __init__(self, assembly: str) -> None:
        for name in set(re.findall(rf"^declare \w+ @({re.escape(EXTERNAL)}[\w.]+)", assembly, re.MULTILINE)):
            _supply(name)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(assembly)))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)
