"""Arrays by their addresses, in compiled code. Whoever owns the memory must keep it alive."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def address_of(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, ir.IntType(64))

    return types.int64(array), emit


@intrinsic
def address_of_pointer(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda context, builder, signature, values: builder.ptrtoint(values[0], ir.IntType(64))


def _emit_array(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, size = context.make_array(signature.return_type)(context, builder), context.get_constant(types.intp, 8)
    data, shape = builder.inttoptr(values[0], array.data.type), list(values[1:])
    strides = [*(builder.mul(length, size) for length in shape[1:]), size]
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


@intrinsic
def floats_at(_: Any, address: Any, length: Any) -> Any:
    """Like `numba.carray`, which `inner` code cannot call."""
    return types.float64[::1](types.int64, types.intp), _emit_array


@intrinsic
def matrix_at(_: Any, address: Any, rows: Any, columns: Any) -> Any:
    return types.float64[:, ::1](types.int64, types.intp, types.intp), _emit_array
