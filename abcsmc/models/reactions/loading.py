"""Turning a network's source into functions.

They are compiled when compiled code calls them, and run as Python otherwise. So a call that failed can be replayed for
its message, which compiled code cannot write.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NoReturn

from numba.core.registry import CPUDispatcher
from numba.extending import overload

from abcsmc.errors import InputError
from abcsmc.numerics.cache import source_digest
from abcsmc.numerics.jit import JIT_OPTIONS, Function

Refuse = Callable[[int, float, float], None]


class _Portable(CPUDispatcher):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


def _decorator(module: str, **options: bool) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        # Under a name of its own, or the linker could prefer another network's that this process has loaded.
        function.__qualname__ = f"{module}_{function.__qualname__}"
        return _Portable(function, targetoptions=JIT_OPTIONS | {"no_cpython_wrapper": True} | options)

    return decorate


def refusal(messages: Sequence[str]) -> Refuse:
    def refuse(number: int, value: float, time: float) -> NoReturn:
        shown = "not a number" if value != value else f"{value:.6g}"
        raise InputError(messages[number].replace("{value}", shown).replace("{time}", f"{time:.8g}"))

    overload(refuse, jit_options={"_nrt": False}, strict=False)(lambda *arguments: _refuse_without_a_message)
    return refuse


def _refuse_without_a_message(number: int, value: float, time: float) -> None:
    if number >= 0:  # numba cannot type a function that never returns
        raise ValueError


@functools.cache
def load_source(source: str) -> ModuleType:
    """The module's name stands for all that goes into its code, and so keys the cache of compiled routines."""
    imported = re.findall(r"^(?:from|import) (abcsmc[\w.]*)", source, re.MULTILINE)
    digest = hashlib.sha256("".join([source, *map(source_digest, imported)]).encode()).hexdigest()
    name = f"abcsmc_network_{digest[:24]}"
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(
        _inlined=_decorator(name, forceinline=True, _nrt=False),
        _inner=_decorator(name, forceinline=False, _nrt=False),
        _allocating=_decorator(name, forceinline=True, _nrt=True),
    )
    exec(compile(source, "<network>", "exec"), vars(module))
    return module
