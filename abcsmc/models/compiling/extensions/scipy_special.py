"""scipy.special for compiled code. Its functions of real numbers are called in scipy's own library."""

import ctypes
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding
from numba.core import types
from numba.extending import get_cython_function_address, overload, register_jitable
from scipy import special
from scipy.special import cython_special

from abcsmc.models.compiling.extensions.elementwise import OPTIONS, elementwise, is_whole, jitable

# Cython adds the last argument, which means nothing here.
_OF_NUMBERS = re.compile(r"double \(((?:double, |long, )+)int __pyx_skip_dispatch\)")
_signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))


def _versions(name: str) -> dict[tuple[str, ...], str]:
    """The library's entries for a function, by their arguments' C types. Those that take most integers come first."""
    count, found = getattr(getattr(special, name, None), "nin", 0), dict[tuple[str, ...], str]()
    for entry, capsule in cython_special.__pyx_capi__.items():
        is_named = re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", entry)
        if is_named and (match := _OF_NUMBERS.fullmatch(_signature_of(capsule).decode().replace("Py_ssize_t", "long"))):
            found.setdefault(tuple(match[1].split(", ")[:-1]), entry)
    return {kinds: found[kinds] for kinds in sorted(found, reverse=True) if len(kinds) == count}


def _linked(name: str, kinds: tuple[str, ...], entry: str) -> Callable[..., Any]:
    """It is linked by name and not by address, so that the compiled model can be cached."""
    name = "_".join([name, *kinds])
    binding.add_symbol(symbol := f"abcsmc_scipy_{name}", get_cython_function_address(cython_special.__name__, entry))
    arguments = [types.long_ if kind == "long" else types.float64 for kind in kinds]
    # numba casts each number to the type in this signature.
    external = types.ExternalFunction(symbol, types.float64(*arguments, types.intc))
    call = jitable(lambda given: external(*(given + (np.intc(0),))), f"call_{name}")  # noqa: RUF005
    return elementwise(name, ", ".join(f"x{i}" for i in range(len(kinds))), call)


def _calling(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*arguments)


@functools.cache
def _from_library(name: str) -> Callable[..., Any] | None:
    """As in scipy, the arguments' types choose the version: a polynomial of integer degree has a stabler method."""
    versions = {kinds: _linked(name, kinds, entry) for kinds, entry in _versions(name).items()}
    if not any("long" in kinds for kinds in versions):
        return next(iter(versions.values()), None)

    def choose(*given: Any) -> Any:
        for kinds, version in versions.items():
            if len(given) == len(kinds) and all(
                kind == "double" or is_whole(each) for kind, each in zip(kinds, given, strict=True)
            ):
                return _calling(version)
        return None

    def function(*arguments: Any) -> Any:
        raise NotImplementedError

    function.__name__ = function.__qualname__ = name
    overload(function, jit_options=OPTIONS, strict=False)(choose)
    return function


def library_function(name: str) -> Any:
    function = _from_library(name)
    assert function, f"this scipy has no compiled {name}"
    return function


@register_jitable(**OPTIONS)
def _largest(values: Any) -> float:
    largest = -math.inf
    for value in values.flat:
        largest = max(largest, value)
    return largest


@register_jitable(**OPTIONS)
def _logsumexp(a: Any) -> float:
    values = np.asarray(a)
    largest, others = _largest(values), 0.0
    ties = -1  # one of the largest is kept out of the sum, whose small terms it would round away
    for value in values.flat:
        if value == largest:
            ties += 1
        else:
            others += math.exp(value - largest)
    return largest + math.log1p(others + ties)


@register_jitable(**OPTIONS)
def _softmax(x: Any) -> Any:
    values = np.asarray(x)
    weights = np.exp(values - _largest(values))
    return weights / weights.sum()


def _comb() -> Callable[..., Any]:
    binom = library_function("binom")
    ways = jitable(lambda pair: binom(*pair) if 0 <= pair[1] <= pair[0] else 0.0, "call_comb")
    return elementwise("comb", "N, k", ways)


def _factorial() -> Callable[..., Any]:
    gamma = library_function("gamma")
    return elementwise("factorial", "n", jitable(lambda n: 0.0 if n[0] < 0 else gamma(n[0] + 1), "call_factorial"))


_WRITTEN_IN_PYTHON: dict[str, Callable[[], Callable[..., Any]]] = {
    "logsumexp": lambda: _logsumexp,
    "softmax": lambda: _softmax,
    "comb": functools.cache(_comb),
    "factorial": functools.cache(_factorial),
}


def compiled_special(name: str) -> Callable[..., Any] | None:
    return _WRITTEN_IN_PYTHON[name]() if name in _WRITTEN_IN_PYTHON else _from_library(name)
