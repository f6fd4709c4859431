"""numba's versions of the functions in `values`. It needs one for each type that a model may return."""

import math
from typing import Any

import numpy as np
from numba import literal_unroll
from numba.core import types
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import intrinsic, overload, register_jitable

from abcsmc.models.compiling import values
from abcsmc.models.compiling.values import STATE_SIZE, as_vector, put

NUMBERS = (types.Integer, types.Float, types.Boolean)

for _function in (values.store, values.hide_missing, values.present, values.keeps_time, values.fit_table):
    register_jitable(_function)
register_jitable(values.fill_gaps)
register_jitable(values.add_rows)


@overload(values.blame_gaps)
def _blame_gaps(density_without_gaps: Any, t: Any) -> Any:
    def without_a_message(density_without_gaps: Any, t: Any) -> Any:
        if not math.isnan(density_without_gaps):
            raise values.ReturnError
        return math.nan

    return without_a_message


@overload(put)
def _put(io: Any, start: Any, value: Any) -> Any:
    def number(io: Any, start: Any, value: Any) -> Any:
        if start < len(io):
            io[start] = value
        return start + 1

    def array(io: Any, start: Any, value: Any) -> Any:
        flat, room = value.ravel(), io[start:]
        for i in range(min(len(flat), len(room))):
            room[i] = flat[i]
        return start + len(flat)

    def sequence(io: Any, start: Any, value: Any) -> Any:
        for item in value:
            start = put(io, start, item)
        return start

    def mixed(io: Any, start: Any, value: Any) -> Any:
        for item in literal_unroll(value):
            start = put(io, start, item)
        return start

    kinds = ((NUMBERS, number), (types.Array, array), ((types.List, types.UniTuple), sequence), (types.Tuple, mixed))
    return next((version for kind, version in kinds if isinstance(value, kind)), None)


@overload(as_vector)
def _as_vector(value: Any) -> Any:
    def unchanged(value: Any) -> Any:
        return value

    def copied(value: Any) -> Any:
        vector = np.empty(put(np.empty(0), 0, value))
        put(vector, 0, value)
        return vector

    return unchanged if value == types.float64[::1] else copied


@overload(values.is_rejection)
def _is_rejection(value: Any) -> Any:
    def never(value: Any) -> Any:
        return False  # compiled code has one return type, and here that is a tuple

    return never


@overload(values.all_finite)
def _all_finite(values: Any) -> Any:
    def without_allocating(values: Any) -> Any:
        finite = True
        for value in values.flat:
            finite &= math.isfinite(value)
        return finite

    return without_allocating


@intrinsic
def _frozen(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), emit


@overload(values.read_only)
def _read_only(array: Any) -> Any:
    def frozen(array: Any) -> Any:
        return _frozen(array)

    return frozen


@overload(values.lacks_form)
def _lacks_form() -> Any:
    return lambda: False


@overload(values.blank_state)
def _blank_state(example: Any, size: Any) -> Any:
    example = example.type if isinstance(example, types.Optional) else example
    zeros = (0.0,) * len(example) if isinstance(example, types.BaseTuple) else 0.0

    def fixed(example: Any, size: Any) -> Any:
        return zeros

    def array(example: Any, size: Any) -> Any:
        return np.zeros(size)

    return array if isinstance(example, types.Array | types.List) else fixed


@overload(values.load_state, jit_options={"forceinline": True})
def _load_state(blank: Any, io: Any, start: Any, stride: Any) -> Any:
    def number(blank: Any, io: Any, start: Any, stride: Any) -> Any:
        return io[start]

    def numbers(blank: Any, io: Any, start: Any, stride: Any) -> Any:
        for k in range(len(blank)):
            blank = tuple_setitem(blank, k, io[np.uint64(start + k * stride)])
        return blank

    def array(blank: Any, io: Any, start: Any, stride: Any) -> Any:
        for k in range(len(blank)):
            blank[k] = io[start + k * stride]
        return blank

    if isinstance(blank, types.Array):
        return array
    return numbers if isinstance(blank, types.BaseTuple) else number


@overload(values.store_state, jit_options={"forceinline": True})
def _store_state(io: Any, start: Any, stride: Any, size: Any, state: Any) -> Any:
    def number(io: Any, start: Any, stride: Any, size: Any, state: Any) -> Any:
        if size != 1:
            raise ValueError(STATE_SIZE)
        io[start] = state

    def sequence(io: Any, start: Any, stride: Any, size: Any, state: Any) -> Any:
        if len(state) != size:
            raise ValueError(STATE_SIZE)
        for k in range(len(state)):
            io[np.uint64(start + k * stride)] = state[k]

    def mixed(io: Any, start: Any, stride: Any, size: Any, state: Any) -> Any:
        if len(state) != size:
            raise ValueError(STATE_SIZE)
        for item in literal_unroll(state):
            io[start] = item
            start += stride

    if isinstance(state, NUMBERS):
        return number
    return mixed if isinstance(state, types.Tuple) else sequence
