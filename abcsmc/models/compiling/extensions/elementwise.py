"""Making a compiled function of numbers take keywords and arrays, as numpy's and scipy's functions do."""

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload, register_jitable

OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": True}
SEQUENCES = (types.Array, types.List, types.BaseTuple)

# numba reads the arguments from a function's own signature, so each is written out.
_OF_NUMBERS = """
def {name}({signature}):
    return of_numbers({rng}({values},))
"""
_OF_VECTORS = """
def {name}({signature}):
    {arrays}, = {as_arrays},
    out = np.empty(common_length(({lengths},)), result)
    for i in range(len(out)):
        out[i] = of_numbers({rng}({values},))
    return out
"""
_OF_ARRAYS = """
def {name}({signature}):
    {arrays}, = {as_arrays},
    out = np.empty(np.broadcast_shapes({shapes}), result)
    {arrays}, = {broadcast},
    for i in np.ndindex(out.shape):
        out[i] = of_numbers({rng}({values},))
    return out
"""


@register_jitable(**OPTIONS)
def _common_length(lengths: tuple[int, ...]) -> int:
    common = 1
    for length in lengths:
        if length != 1:
            if common != 1 and common != length:
                raise ValueError("operands could not be broadcast together")
            common = length
    return common


def jitable(function: Any, name: str) -> Any:
    """A copy for compiled code. It has a name of its own, or the linker could take one closure for another."""
    copy = FunctionType(function.__code__, function.__globals__, name, function.__defaults__, function.__closure__)
    copy.__qualname__ = name
    return register_jitable(**OPTIONS)(copy)


def _dimensions(kind: Any) -> int:
    return kind.ndim if isinstance(kind, types.Array) else 1 + _dimensions(kind.dtype) if _is_nested(kind) else 1


def _is_nested(kind: Any) -> bool:
    return isinstance(getattr(kind, "dtype", None), SEQUENCES)


def _source(name: str, signature: str, kinds: dict[str, Any]) -> str:
    sequences = [argument for argument, kind in kinds.items() if isinstance(kind, SEQUENCES)]
    # numba takes seconds to compile its general broadcasting, which vectors can do without.
    vectors = all(_dimensions(kinds[argument]) == 1 for argument in sequences)
    element = "{0}_[i if len({0}_) > 1 else 0]" if vectors else "{0}_[i]"
    values = [element.format(argument) if argument in sequences else argument for argument in kinds]
    template = _OF_NUMBERS if not sequences else _OF_VECTORS if vectors else _OF_ARRAYS

    def for_each(pattern: str) -> str:
        return ", ".join(map(pattern.format, sequences))

    return template.format(
        name=name,
        signature=signature,
        rng="rng, " * signature.startswith("rng"),
        values=", ".join(f"number({value})" for value in values),
        arrays=for_each("{}_"),
        as_arrays=for_each("np.asarray({})"),
        lengths=for_each("len({}_)"),
        shapes=for_each("{}_.shape"),
        broadcast=for_each("np.broadcast_to({}_, out.shape)"),
    )


def _is_real(kind: Any) -> bool:
    if isinstance(kind, SEQUENCES):
        return all(map(_is_real, kind if isinstance(kind, types.BaseTuple) else [kind.dtype]))
    return isinstance(kind, types.Integer | types.Float | types.Boolean | types.Omitted | int | float)


def is_whole(kind: Any) -> bool:
    if isinstance(kind, SEQUENCES):
        return all(map(is_whole, kind if isinstance(kind, types.BaseTuple) else [kind.dtype]))
    return isinstance(kind, types.Integer | types.Boolean)


def elementwise(
    name: str, signature: str, of_numbers: Any, number: type = np.float64, result: type = np.float64
) -> Callable[..., Any]:
    """A function for compiled code only.

    `of_numbers` is jitable. It takes `rng` if the signature begins with that, and then one tuple of all the others.
    """
    names = {"np": np, "of_numbers": of_numbers, "number": number, "result": result, "common_length": _common_length}

    def define(source: str) -> Callable[..., Any]:
        exec(source, namespace := names | {"__name__": __name__})
        return namespace[name]  # type: ignore[return-value]

    def choose(*arguments: Any, **keywords: Any) -> Any:
        (given := inspect.signature(function).bind(*arguments, **keywords)).apply_defaults()
        given.arguments.pop("rng", None)
        is_real = all(map(_is_real, given.arguments.values()))
        return define(_source(name, signature, given.arguments)) if is_real else None

    function = define(f"def {name}({signature}): raise NotImplementedError")
    overload(function, jit_options=OPTIONS, strict=False)(choose)
    return function
