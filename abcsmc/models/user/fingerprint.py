"""A hash of live functions and of all that they use. Comments, layout and the place of definition do not count.

It is taken from the bytecode, since the source of a function may be gone, or edited since it was defined.
"""

import dis
import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from abcsmc.models.bytecode import instructions
from abcsmc.models.user.inputs import is_library
from abcsmc.models.user.pickling import PROTOCOL, is_own_code, is_own_module, shared_objects

_ATOMS = (int, float, complex, bool, str, bytes, type(None), type(Ellipsis), type(NotImplemented))
# These vary with the layout, and with whether a module was imported in the same cell as the function.
_PADDING = ("NOP", "EXTENDED_ARG", "PUSH_NULL")
_SYNONYMS = {"LOAD_METHOD": "LOAD_ATTR"}
_CLASS_BOOKKEEPING = ("__doc__", "__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__")


def _is_importable(value: Any) -> bool:
    found: Any = sys.modules.get(getattr(value, "__module__", ""))
    for name in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is value


class Fingerprint:
    def __init__(self, root: Any) -> None:
        self.texts: set[str] = set()
        """What may be the names of files that the functions read."""
        self.globals: dict[str, Any] = {}
        """The variables that they use from around them."""
        self._shared = shared_objects()
        self._known: dict[int, tuple[Any, str]] = {}
        self.digest = self._hash(root)

    def _hash(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._known:
            # The value is kept so that its id is not used again. Until it is hashed, its name stands for it.
            self._known[id(value)] = value, getattr(value, "__name__", "") if callable(value) else ""
            parts = [type(value).__qualname__, *map(self._hash, self._parts(value))]
            self._known[id(value)] = value, hashlib.sha256(ascii(parts).encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if id(value) in self._shared:
            return [self._shared[id(value)]]
        if type(value) in (list, tuple):
            return value
        if type(value) is dict:
            return [part for item in value.items() for part in item]
        if isinstance(value, set | frozenset):
            return sorted(map(self._hash, value))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            own = vars(value) if is_own_module(value) else {}
            return value.__name__, {name: item for name, item in sorted(own.items()) if not name.startswith("__")}
        if isinstance(value, type):
            return self._class(value)
        return self._object(value)

    def _code(self, code: CodeType) -> Iterator[Any]:
        yield code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_varnames
        kept = [each for each in dis.get_instructions(code) if each.opname not in _PADDING]
        offsets = [each.offset for each in kept]
        for each in kept:
            is_jump = each.opcode in dis.hasjrel or each.opcode in dis.hasjabs
            yield _SYNONYMS.get(each.opname, each.opname)
            yield int(np.searchsorted(offsets, each.argval)) if is_jump else each.argval
            if each.opname == "KW_NAMES" and each.arg is not None:  # Python 3.11 does not look this constant up
                yield code.co_consts[each.arg]
        for entry in dis.Bytecode(code).exception_entries:  # type: ignore[attr-defined]
            yield np.searchsorted(offsets, [entry.start, entry.end, entry.target]).tolist()

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        if not is_own_code(code) and _is_importable(function):
            yield function.__module__.partition(".")[0], function.__qualname__
            return
        variables = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                variables[name] = cell.cell_contents
        if is_own_code(code):
            for each in instructions(code):
                if each.opname in ("LOAD_GLOBAL", "LOAD_NAME") and each.argval in function.__globals__:
                    variables[f"global {each.argval}"] = function.__globals__[each.argval]
                elif each.opname == "LOAD_CONST":
                    self._note_texts([each.argval])
                elif each.opname == "IMPORT_NAME":
                    self._note_import(each.argval)
            self._note_texts([*variables.values(), *(function.__defaults__ or ())])
            self.globals |= {name.removeprefix("global "): value for name, value in variables.items()}
        yield code, function.__defaults__, function.__kwdefaults__, vars(function), variables

    def _note_texts(self, values: Iterable[Any]) -> None:
        self.texts.update(str(value) for value in values if isinstance(value, str | PurePath))

    def _note_import(self, name: str) -> None:
        """A module that is imported inside a function does not travel with it, and so counts as a file."""
        with suppress(ImportError, ValueError):
            if (found := importlib.util.find_spec(name)) and not is_library(found.origin):
                self._note_texts([found.origin])

    def _class(self, kind: type) -> Iterator[Any]:
        yield kind.__name__
        module = sys.modules.get(kind.__module__)
        if kind.__module__ == "builtins" or (
            _is_importable(kind) and kind.__module__ != "__main__" and not is_own_module(module)
        ):
            yield kind.__module__.partition(".")[0]
        else:
            yield kind.__bases__, {name: item for name, item in vars(kind).items() if name not in _CLASS_BOOKKEEPING}

    def _object(self, value: Any) -> Iterable[Any]:
        """What it would be rebuilt from."""
        if callable(value) and type(value).__module__.partition(".")[0] in ("numba", "functools"):
            with suppress(AttributeError):
                return value.__wrapped__, getattr(value, "targetoptions", {}).get("fastmath")
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        try:
            recipe = reducer(value) if reducer else value.__reduce_ex__(PROTOCOL)
        except Exception:  # reported when it is pickled, if it has to be
            return ()
        if isinstance(recipe, str):
            return recipe, getattr(value, "__module__", None)
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]
