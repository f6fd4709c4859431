"""Records that compiled code reaches through one pointer, so that a solver with thirty arrays takes one argument.

Declare the fields as annotations: `int`, `float`, an array or another Struct. Compiled code may change the numbers and
the arrays' contents, and Python sees those changes.
"""

import functools
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype, from_dtype
from numpy.typing import NDArray

Matrix = Annotated[NDArray[np.float64], 2]
IntegerMatrix = Annotated[NDArray[np.int64], 2]
Indices = NDArray[np.uint32]
"""Unsigned, which spares each use as an index the test for a negative one."""
_WORD = ir.IntType(64)


class _StructType(types.Type):
    def __init__(self, kind: type) -> None:
        self.kind = kind
        super().__init__(f"{kind.__module__}.{kind.__name__}")


def _numba_type(hint: Any) -> Any:
    if hint in (int, float):
        return types.int64 if hint is int else types.float64
    if isinstance(hint, type) and issubclass(hint, Struct):
        return _StructType(hint)
    array, dimensions = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    return types.Array(from_dtype(np.dtype(get_args(get_args(array)[-1])[0])), dimensions, "C")


@functools.cache
def _fields(kind: type) -> dict[str, tuple[int, Any]]:
    """Each has three words: a number, or an address and a shape."""
    hints = get_type_hints(kind, include_extras=True)
    return {name: (3 * place, _numba_type(hint)) for place, (name, hint) in enumerate(hints.items())}


class Struct:
    """A number that is not given starts at 0."""

    def __init__(self, **given: Any) -> None:
        fields = self._layout()
        words = np.zeros(3 * len(fields) + 16, np.int64)[8:]  # padded, or two threads could share a cache line
        vars(self).update(_words=words, address=words.ctypes.data)
        for name, (word, kind) in fields.items():
            if isinstance(kind, types.Array):
                array = vars(self)[name] = np.ascontiguousarray(given.pop(name), as_dtype(kind.dtype))
                assert array.ndim == kind.ndim, name
                words[word : word + 1 + kind.ndim] = array.ctypes.data, *array.shape
            elif isinstance(kind, _StructType):
                words[word] = vars(self).setdefault(name, given.pop(name)).address
            else:
                setattr(self, name, given.pop(name, 0))
        assert not given, given

    @classmethod
    def _layout(cls: Any) -> dict[str, tuple[int, Any]]:
        return _fields(cls)

    def _number(self, name: str) -> NDArray[Any]:
        if name not in (fields := self._layout()) or not isinstance(fields[name][1], types.Number):
            raise AttributeError(name)
        word, kind = fields[name]
        return self._words[word : word + 1].view(as_dtype(kind))

    def __getattr__(self, name: str) -> Any:
        return self._number(name).item()

    def __setattr__(self, name: str, value: Any) -> None:
        self._number(name)[0] = value


def struct_at(kind: type[Struct]) -> Any:
    """A compiled function from an address to the Struct of that kind which is there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda _, address: (_StructType(kind)(types.int64), emit))


register_model(_StructType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return _fields(struct.kind).get(name, (0, None))[1]


def _pointer(builder: Any, struct: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(builder.bitcast(struct, _WORD.as_pointer()), [_WORD(word)]), kind.as_pointer())


@lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct: _StructType, value: Any, name: str) -> Any:
    def unchanging(offset: int, held: Any) -> Any:
        loaded = builder.load(_pointer(builder, value, word + offset, held))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it is lifted out of loops
        return loaded

    word, kind = _fields(struct.kind)[name]
    if isinstance(kind, types.Number):
        return builder.load(_pointer(builder, value, word, context.get_value_type(kind)))
    if isinstance(kind, _StructType):
        return unchanging(0, context.get_value_type(kind))
    array, size = context.make_array(kind)(context, builder), _WORD(kind.dtype.bitwidth // 8)
    shape = [unchanging(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [size] if kind.ndim == 1 else [builder.mul(shape[1], size), size]
    populate_array(array, unchanging(0, array.data.type), shape, strides, size, meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    word, kind = _fields(signature.args[0].kind)[name]
    assert isinstance(kind, types.Number), name
    value = context.cast(builder, values[1], signature.args[1], kind)
    builder.store(value, _pointer(builder, values[0], word, value.type))
