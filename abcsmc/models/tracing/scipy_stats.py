"""The distributions of scipy.stats on traced numbers, by the formulas that compiled models use."""

import functools
import inspect
import math
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from abcsmc.expressions.graph import Node, ordered, symbol
from abcsmc.models.compiling.extensions.scipy_families import CONTINUOUS, DISCRETE
from abcsmc.models.tracing.branches import Untraceable, applied, over_all_ways
from abcsmc.models.tracing.formulas import FORMULAS
from abcsmc.models.tracing.stand_ins import StandIns
from abcsmc.models.tracing.values import Traced, elementwise, is_traced, node_of, plain

# Each method's value below the support, and above it.
_OUTSIDE = {"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "logcdf": (-math.inf, 0.0), "logsf": (0.0, -math.inf)}
_DENSITIES = ("pdf", "pmf", "logpdf", "logpmf")


def _traceable(formula: Callable[..., Any]) -> Callable[..., Any]:
    copy = StandIns().copy(formula)
    named = {name: functools.partial(elementwise, FORMULAS[name]) for name in FORMULAS if name in copy.__globals__}
    return FunctionType(copy.__code__, copy.__globals__ | named)


def _value(name: str, method: str, x: Any, shapes: list[Any], loc: Any, scale: Any) -> Any:
    family, z = (CONTINUOUS | DISCRETE)[name], (x - loc) / scale
    if np.isnan(z) or not (scale > 0 and family.valid(*shapes)):
        return math.nan
    low, high = _traceable(family.support)(*shapes)
    if method in _DENSITIES:
        is_possible = low <= z <= high and (name in CONTINUOUS or z % 1 == 0)
        value = _traceable(family.log_density)(z, *shapes) - np.log(scale) if is_possible else -math.inf
        return value if method.startswith("log") else np.exp(value)
    if z >= high:
        return _OUTSIDE[method][1]
    if z < low or (name in CONTINUOUS and z == low):
        return _OUTSIDE[method][0]
    formula = _traceable(family.tails.get(method) or family.tails[method.removeprefix("log")])
    value = formula(z if name in CONTINUOUS else np.floor(z), *shapes)
    return value if method in family.tails else np.log(value)


@functools.cache
def _formula(name: str, method: str, count: int) -> Callable[..., Node]:
    """Of x, the shapes, loc and scale. It is traced once, and then filled in for each number."""
    slots = [symbol("argument", "scipy", (place,)) for place in range(count)]
    x, *shapes, loc, scale = map(Traced, slots)
    (whole,) = over_all_ways(lambda: [node_of(_value(name, method, x, shapes, loc, scale))])
    steps = [node for node in ordered([whole]) if node.operands]

    def filled(*arguments: Node) -> Node:
        new: dict[Node, Node] = dict(zip(slots, arguments, strict=True))
        for node in steps:
            new[node] = applied(node.operator, *(new.get(operand, operand) for operand in node.operands))
        return new[whole]

    return filled


class Distribution:
    """Called, it gives one with its arguments frozen."""

    def __init__(self, original: Any, frozen: tuple[tuple[Any, ...], dict[str, Any]] = ((), {})) -> None:
        self._original, self._frozen = original, frozen

    def __call__(self, *arguments: Any, **options: Any) -> "Distribution":
        return Distribution(self._original, (arguments, options))

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return functools.partial(self._call, method)

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        arguments, options = (*arguments, *self._frozen[0]), options | self._frozen[1]
        if not is_traced([*arguments, *options.values()]):
            return getattr(self._original, method)(*map(plain, arguments), **{k: plain(v) for k, v in options.items()})
        name = type(self._original).__name__.removesuffix("_gen")
        family = (
            (CONTINUOUS | DISCRETE).get(name)
            if getattr(sys.modules["scipy.stats"], name, 0) is self._original
            else None
        )
        if not family or not (method in _DENSITIES or method.removeprefix("log") in family.tails):
            raise Untraceable(f"it applies scipy's `{name}.{method}` to a parameter")
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        needed = ["x" if name in CONTINUOUS else "k", *family.shapes.replace(",", " ").split()]
        parameters = [inspect.Parameter(each, kind) for each in needed]
        parameters += [inspect.Parameter("loc", kind, default=0.0), inspect.Parameter("scale", kind, default=1.0)]
        given = inspect.Signature(parameters).bind(*arguments, **options)
        given.apply_defaults()
        return elementwise(_formula(name, method, len(parameters)), *given.args)
