"""Everything that a user's functions can reach: what must be compiled with them, and what keys their cache."""

import dis
import enum
import functools
import hashlib
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from abcsmc.models.bytecode import code_objects, names_read
from abcsmc.models.compiling.binding import plain_function
from abcsmc.models.user.inputs import is_library
from abcsmc.models.user.installed import is_known_package, package_stamp

_MISSING = object()


def numba_implementations(function: FunctionType) -> list[Any]:
    """What `overload` or `register_jitable` has told numba to compile for a function."""
    if "numba" not in sys.modules:  # a worker that runs the model as Python does without it
        return []
    from numba.core.registry import cpu_target

    cpu_target.typing_context.refresh()
    with suppress(Exception):  # its class differs between versions of numba
        templates = cpu_target.typing_context.resolve_value_type(function).templates
        return [getattr(template, "_overload_func", None) for template in templates]
    return []


def _values_read(function: FunctionType) -> Iterator[Any]:
    """The globals that a function reads, with `module.name` followed to its end."""
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it has no value yet
            yield cell.cell_contents
    for code in code_objects(function.__code__):
        value = _MISSING
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
                value = getattr(value, instruction.argval, _MISSING)
            elif instruction.opname == "LOAD_GLOBAL":
                value = function.__globals__.get(instruction.argval, _MISSING)
            elif instruction.opname != "EXTENDED_ARG":
                value = _MISSING
            if value is not _MISSING:
                yield value


def _compiled_parts(value: Any) -> list[Any]:
    """What numba reads to compile a use of an object that is not one of the user's plain functions."""
    if type(value).__module__.startswith("numba."):
        if isinstance(value, type):  # a jitclass
            return [item for kind in value.__mro__ for item in vars(kind).values() if isinstance(item, FunctionType)]
        return [getattr(value, "__wrapped__", None)]
    if isinstance(value, enum.Enum):
        return [value.value]
    if isinstance(value, enum.EnumMeta):
        return list(value)
    return [getattr(value, "_fields", None), value.__new__.__defaults__] if _is_record_class(value) else []


def _is_record_class(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple) and isinstance(value.__new__, FunctionType)


class Reach:
    """numba freezes globals into compiled code, so their values belong in the digest as much as the code."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.functions: list[Callable[..., Any]] = []
        """The user's own, compiled already or not."""
        self.draws_globally = False
        """Whether any uses `np.random.*` or `random.*`, which compiled code cannot seed reproducibly."""
        self.has_open_shapes = False
        """Whether any calls a function that returns a number or an array by the lengths of its arguments."""
        self._hash = hashlib.sha256()
        self._packages: set[str] = set()
        self._opened: dict[object, Any] = {}
        for root in roots:
            self._visit(root)

    @functools.cached_property
    def digest(self) -> str:
        return self._hash.hexdigest() + "".join(map(package_stamp, sorted(self._packages)))

    def _note(self, *facts: object) -> None:
        self._hash.update(repr(facts).encode())

    def _is_new(self, value: Any, names: Iterable[str] = ()) -> bool:
        is_new = (key := (id(value), *names)) not in self._opened
        self._opened[key] = value  # kept, so that its id is not used again
        return is_new

    def _visit(self, value: Any, *, inside: bool = False) -> None:
        """`inside` is for what only another object leads to, such as an installed function or a vectorised one."""
        function = plain_function(value)
        if isinstance(function, FunctionType) and not inside and not is_library(function.__code__.co_filename):
            self._note(function.__qualname__, getattr(value, "targetoptions", {}).get("fastmath"))
            if value not in self.functions:
                self.functions.append(value)
                self._visit_code(function, inside=False)
        elif isinstance(value, np.ndarray):
            self._note(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, tuple):
            self._note(getattr(value, "_fields", len(value)))
            for item in value:
                self._visit(item, inside=inside)
        elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
            self._note(value)
        else:
            owner = getattr(value, "__self__", None)
            self.draws_globally |= isinstance(owner, np.random.RandomState | random.Random)
            self.has_open_shapes |= "multivariate_normal_gen" in (type(value).__name__, type(owner).__name__)
            self._note(getattr(value, "__name__", type(value).__name__), type(owner).__name__)
            self._visit_foreign(value)

    def _visit_foreign(self, value: Any) -> None:
        """Installed code counts by its package's files, and by the values that it reads, which may lie elsewhere."""
        module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if type(value).__module__.startswith("numba."):
            module = getattr(getattr(value, "__wrapped__", None), "__module__", module)
        if isinstance(value, type) and hasattr(value, "class_type"):  # a jitclass, which numba has derived
            module = value.__mro__[1].__module__
        if is_known_package(module) or not self._is_new(value):
            return
        if isinstance(module, str):
            self._packages.add(module.partition(".")[0])
        if not isinstance(value, FunctionType):
            parts = _compiled_parts(value)
        elif parts := numba_implementations(value):  # numba compiles nothing of any other plain function
            parts = [*parts, value]
        for part in parts:
            if isinstance(part, FunctionType) and not is_known_package(part.__module__):
                self._visit_code(part, inside=True)
            else:
                self._visit(part, inside=True)

    def _visit_code(self, function: FunctionType, *, inside: bool) -> None:
        for code in code_objects(function.__code__):
            self._note(code.co_code, code.co_names, code.co_varnames)
            self._visit(tuple(item for item in code.co_consts if not isinstance(item, CodeType | frozenset)))
            self._note([sorted(map(repr, item)) for item in code.co_consts if isinstance(item, frozenset)])
        names = names_read(function.__code__)
        for read in _values_read(function):
            self._visit(read, inside=inside)
            self._visit_attributes(read, names, inside=inside)

    def _visit_attributes(self, value: Any, names: list[str], *, inside: bool) -> None:
        """A module may be held in a variable, so any of the function's names may be asked of it."""
        if isinstance(value, ModuleType) and not is_known_package(value.__name__) and self._is_new(value, names):
            for item in (vars(value)[name] for name in names if name in vars(value)):
                if not hasattr(type(item), "__self__"):  # `rng.random()` is no call of the module's `random`
                    self._visit(item, inside=inside)
                    self._visit_attributes(item, names, inside=inside)
