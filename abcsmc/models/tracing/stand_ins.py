"""Copies of a user's functions in which numpy, `math` and scipy accept traced numbers, however they were imported."""

import functools
import math
from collections.abc import Callable
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from abcsmc.models.bytecode import names_read
from abcsmc.models.compiling.binding import plain_function
from abcsmc.models.tracing.branches import Untraceable
from abcsmc.models.tracing.formulas import FORMULAS
from abcsmc.models.tracing.values import Traced, elementwise, is_traced, objects, ours, plain
from abcsmc.models.user.inputs import is_library

# A function may go on to store a parameter in what these make.
_MAKERS = ("zeros", "ones", "empty", "full", "zeros_like", "ones_like", "empty_like", "full_like", "array", "copy")
_CONVERTERS = ("array", "asarray", "asanyarray", "ascontiguousarray")


def _as_array(value: Any) -> Any:
    return value if isinstance(value, Traced) else ours(objects(value))


def _reducing(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda values, axis=None, **options: ufunc.reduce(ours(np.atleast_1d(objects(values))), axis, **options)


def _log_softmax(values: Any, axis: int | None = None) -> Any:
    return _as_array(values) - _reducing(np.logaddexp)(values, axis, keepdims=True)


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    return elementwise(FORMULAS["clip"], x, -math.inf if a_min is None else a_min, math.inf if a_max is None else a_max)


# The functions of numpy and scipy.special that would treat an array of objects in another way, or not at all.
_OF_ARRAYS: dict[str, Callable[..., Any]] = {
    "where": functools.partial(elementwise, FORMULAS["where"]),
    "clip": _clip,
    "dot": lambda a, b: _as_array(a) @ b if np.ndim(a) and np.ndim(b) else _as_array(a) * b,
    "mean": lambda values, *rest, **options: ours(np.atleast_1d(objects(values))).mean(*rest, **options),
    "nansum": lambda values, axis=None: _reducing(np.add)(
        elementwise(lambda x: FORMULAS["where"](FORMULAS["isnan"](x), 0, x), values), axis
    ),
    **{"sum": _reducing(np.add), "prod": _reducing(np.multiply), "logsumexp": _reducing(np.logaddexp)},
    **{"max": _reducing(np.maximum), "min": _reducing(np.minimum)},
    **{"any": _reducing(np.logical_or), "all": _reducing(np.logical_and)},
    "log_softmax": _log_softmax,
    "softmax": lambda values, axis=None: np.exp(_log_softmax(values, axis)),
}


def _of_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    name = function.__name__

    def call(*arguments: Any, **options: Any) -> Any:
        if not is_traced([*arguments, *options.values()]):
            result = function(*map(plain, arguments), **options)
            return ours(objects(result)) if name in _MAKERS and result.dtype == np.float64 else result
        if name in _OF_ARRAYS:
            return _OF_ARRAYS[name](*arguments, **options)
        if name in _CONVERTERS:
            return ours(function(arguments[0], object))
        if name == "full_like":
            return ours(np.full(np.shape(arguments[0]), objects(arguments[1])))
        return ours(
            function(*(objects(each) if name == "full" and is_traced(each) else each for each in arguments), **options)
        )

    return call


def of_numbers(name: str, otherwise: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if not is_traced(arguments):
            return otherwise(*arguments)
        if name not in FORMULAS:
            raise Untraceable(f"it applies `{name}` to a parameter")
        return elementwise(FORMULAS[name], *arguments)

    return call


def _extreme(builtin: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        items = list(arguments[0] if len(arguments) == 1 else arguments)
        return functools.reduce(ufunc, items) if is_traced(items) and not options else builtin(items, **options)

    return call


class _Float(float):
    dtype = np.dtype(float)  # so that it still serves as one

    def __new__(cls, value: Any = 0.0) -> Any:
        return value if isinstance(value, Traced) else float(value)


_BUILT_IN = {"min": _extreme(min, np.minimum), "max": _extreme(max, np.maximum), "float": _Float}


class _Module:
    def __init__(self, module: ModuleType, stand_ins: "StandIns") -> None:
        self._module, self._stand_ins = module, stand_ins

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := self._stand_ins.of(getattr(self._module, name)))
        return found


class StandIns:
    def __init__(self, of_distribution: Callable[[Any], Any] = lambda distribution: distribution) -> None:
        """`of_distribution` gives the stand-in for one of scipy.stats."""
        self._copies: dict[Callable[..., Any], FunctionType] = {}
        self._of_distribution = of_distribution

    def copy(self, function: Callable[..., Any]) -> FunctionType:
        if function not in self._copies:
            variables, cells = _BUILT_IN | function.__globals__, tuple(CellType() for _ in function.__closure__ or ())
            self._copies[function] = copy = FunctionType(function.__code__, variables, None, None, cells)
            copy.__defaults__ = tuple(map(self.of, function.__defaults__ or ()))
            copy.__kwdefaults__ = function.__kwdefaults__
            for name in set(names_read(function.__code__)) & set(function.__globals__):
                variables[name] = self.of(variables[name])
            for cell, own in zip(cells, function.__closure__ or (), strict=True):
                cell.cell_contents = self.of(own.cell_contents)
        return self._copies[function]

    def of(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return _Module(value, self)
        if isinstance(value, np.ufunc | type) or not callable(value):
            return value
        if isinstance(function := plain_function(value), FunctionType) and not is_library(
            function.__code__.co_filename
        ):
            return self.copy(function)
        if type(owner := value.__self__ if isinstance(value, MethodType) else value).__module__.startswith(
            "scipy.stats"
        ):
            return (
                self._of_distribution(value)
                if owner is value
                else getattr(self._of_distribution(owner), value.__name__)
            )
        module = getattr(value, "__module__", None) or ""
        if module == "math" and isinstance(value, BuiltinFunctionType):
            return {"fsum": sum, "prod": value}.get(value.__name__) or of_numbers(value.__name__, value)
        return _of_numpy(value) if module.startswith(("numpy", "scipy.special")) else value
