"""Copies of a user's functions, which are compiled in their place.

numba is told nothing about the originals, so the user's other numba code compiles and caches as it would without us.
"""

import sys
from collections.abc import Collection, Iterable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from abcsmc.models.bytecode import names_read
from abcsmc.models.compiling.binding import plain_function
from abcsmc.models.compiling.extensions.stand_ins import stand_in
from abcsmc.models.compiling.reachable import numba_implementations
from abcsmc.models.user.inputs import is_library


def _needs_twin(helper: Any) -> bool:
    """Not one that is compiled already for the signatures it was given, nor one with an overload of the user's."""
    if isinstance(helper, CPUDispatcher):
        return helper._can_compile
    return isinstance(helper, FunctionType) and not numba_implementations(helper)


def _is_users(module: ModuleType) -> bool:
    file = vars(module).get("__file__")
    return not is_library(file) if file else module.__name__ not in sys.stdlib_module_names


def _compilable(helper: Any, copy: FunctionType, pipeline: type) -> Any:
    if isinstance(helper, CPUDispatcher):
        return numba.jit(locals=helper.locals, **helper.targetoptions)(copy)
    # Without the bounds check, an index out of range would read other memory and give a wrong posterior.
    options = {"boundscheck": True, "error_model": "numpy", "pipeline_class": pipeline}
    overload(copy, jit_options=options, strict=False)(lambda *arguments, **keywords: copy)
    return copy


class Twins:
    """They belong to `module`, since the user's own may not be there when they are next loaded from the cache."""

    def __init__(self, helpers: Iterable[Any], module: str, pipeline: type) -> None:
        self._twins: dict[int, Any] = {}
        pairs = []
        for helper in filter(_needs_twin, helpers):
            function = plain_function(helper)
            cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
            variables = function.__globals__ | {"__name__": module}
            copy = FunctionType(function.__code__, variables, None, function.__defaults__, cells)
            copy.__kwdefaults__ = function.__kwdefaults__
            self._twins[id(helper)] = _compilable(helper, copy, pipeline)
            pairs.append((copy, names_read(function.__code__)))
        for copy, names in pairs:  # only now, because they may call each other
            self._replace_in(copy.__globals__, names, {})
            for cell in copy.__closure__ or ():
                cell.cell_contents = self._replaced(cell.cell_contents, names, {})
            copy.__defaults__ = self._replaced(copy.__defaults__, names, {})

    def of(self, value: Any) -> Any:
        return self._replaced(value, (), {})

    def _replace_in(self, variables: dict[str, Any], names: Collection[str], modules: dict[int, ModuleType]) -> None:
        variables |= {name: self._replaced(variables[name], names, modules) for name in names if name in variables}

    def _replaced(self, value: Any, names: Collection[str], modules: dict[int, ModuleType]) -> Any:
        """`names` are all that the function asks of anything. `modules` are those copied so far."""
        if isinstance(value, tuple):
            items = [self._replaced(item, names, modules) for item in value]
            is_same = all(new is old for new, old in zip(items, value, strict=True))
            return value if is_same else getattr(value, "_make", tuple)(items)
        if isinstance(value, ModuleType) and _is_users(value):
            if id(value) not in modules:
                modules[id(value)] = copy = ModuleType(value.__name__)
                vars(copy).update(vars(value))
                self._replace_in(vars(copy), names, modules)
            return modules[id(value)]
        return self._twins.get(id(value)) or stand_in(value, names) or value
