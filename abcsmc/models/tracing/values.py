"""Stand-ins for a number and for an array, which take part in numpy's arithmetic and record it."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from abcsmc.expressions.graph import Node, Number, as_node, matrix_product
from abcsmc.models.tracing.branches import Untraceable, decide, spend
from abcsmc.models.tracing.formulas import FORMULAS

_ENTRIES_PER_OPERATION = 10  # a matrix stays data, so it costs little


class Traced(NDArrayOperatorsMixin):
    __slots__ = ("node",)
    shape, ndim, size = (), 0, 1

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __bool__(self) -> bool:
        return decide(self.node)

    def __float__(self) -> NoReturn:
        raise Untraceable("it hands a parameter to code that needs a plain number")

    def __index__(self) -> NoReturn:
        raise Untraceable("it needs a whole number that depends on a parameter")

    __int__ = __index__
    __hash__ = __float__

    def sum(self, *_: Any, **__: Any) -> "Traced":
        return self

    item = copy = any = all = sum


class TracedArray(np.ndarray):
    """Its items are objects: `Traced` or plain numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return self.copy() if np.dtype(dtype) == np.float64 else np.asarray(self).astype(dtype)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return self @ other

    def mean(self, axis: Any = None, **options: Any) -> Any:  # type: ignore[override]
        return self.sum(axis, **options) / (self.size if axis is None else self.shape[axis])


def node_of(value: Any) -> Node:
    return value.node if isinstance(value, Traced) else as_node(value)


def value_of(node: Node) -> Any:
    return np.float64(node.value) if isinstance(node, Number) else Traced(node)


def is_traced(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Traced) for item in value.flat)
    return any(map(is_traced, value)) if isinstance(value, list | tuple) else isinstance(value, Traced)


def plain(value: Any) -> Any:
    """An array of ours as numpy's own, and as floats if it holds nothing that is traced."""
    if isinstance(value, TracedArray):
        return np.asarray(value, object if is_traced(value) else float)
    return value


def ours(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(TracedArray) if value.ndim else value[()]
    return value


def objects(value: Any) -> np.ndarray:
    return np.asarray(value, object)


def elementwise(formula: Callable[..., Node], *arguments: Any) -> Any:
    def one(*items: Any) -> Any:
        return value_of(formula(*map(node_of, items)))

    if not any(isinstance(each, np.ndarray | list | tuple) for each in arguments):
        return one(*arguments)
    return ours(np.frompyfunc(one, len(arguments), 1)(*map(objects, arguments)))


def _product(left: Any, right: Any) -> Any:
    left, right = objects(left), objects(right)
    if left.ndim == 1 and right.ndim == 2:
        return _product(right.T, left)
    if left.ndim != 2 or right.ndim != 1:
        return ours(left @ right)
    spend(left.size // _ENTRIES_PER_OPERATION)
    rows = matrix_product([list(map(node_of, row)) for row in left], list(map(node_of, right)))
    return ours(objects(list(map(value_of, rows))))


def _ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (out,), name = options.pop("out", (None,)), ufunc.__name__
    if not is_traced(inputs):
        result = getattr(ufunc, method)(*map(plain, inputs), **options)
    elif name == "matmul":
        result = _product(*inputs)
    elif name not in FORMULAS or method == "at" or options.pop("where", True) is not True:
        raise Untraceable(f"it applies `{name}` to a parameter")
    elif method == "__call__":
        result = elementwise(FORMULAS[name], *inputs)
    else:
        options.pop("dtype", None)
        pair = np.frompyfunc(lambda a, b: elementwise(FORMULAS[name], a, b), 2, 1, identity=None)
        result = ours(getattr(pair, method)(*map(objects, inputs), **options))
    if isinstance(out, np.ndarray) and (out.dtype == object or not is_traced(result)):
        out[...] = result
        return out
    if isinstance(out, np.ndarray):  # another name for that array would not see the change
        raise Untraceable("it changes an array of plain numbers in place. Write `x = x + y` for `x += y`")
    return result
