"""How compiled samplers call a model: through one C signature, whatever is behind it.

A routine is either compiled code or a callback that hands the call to a worker process. Samplers cannot tell
which, so each is written and compiled once, and serves every model.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from abcsmc.models import protocol
from abcsmc.numerics.jit import Floats, Integers, compiled, inlined
from abcsmc.numerics.streams import STREAM_WORDS, Words, rekey

# stream, theta, context, io, tally, limit. The rest is in the tally, so that all of these travel in registers.
_REALS = types.CPointer(types.float64)
SIGNATURE = types.float64(
    types.CPointer(types.uint64), _REALS, _REALS, _REALS, types.CPointer(types.int64), types.float64
)
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 5, ctypes.c_double)


class Runtime(NamedTuple):
    """One thread's hold on a model."""

    routines: Integers  # addresses, and last that of the callback
    context: Floats  # the data and constants
    theta: Floats  # the parameters for the next call
    stream: Words  # the main stream, then the one behind `latent_rng`
    tally: Integers


class RoutineFault(Exception):
    """Leaves a kernel when a routine fails. The session then works out the message."""


class WrongSize(Exception):
    """Leaves a kernel when a simulation has another number of values than the data."""


@intrinsic
def _call_address(_: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for i, (kind, wanted) in enumerate(zip(arguments, SIGNATURE.args, strict=True)):
            value = builder.extract_value(values[1], i)
            if isinstance(kind, types.Array):
                passed.append(context.make_array(kind)(context, builder, value).data)
            else:
                passed.append(context.cast(builder, value, kind, wanted))
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    contiguous = all(kind.layout == "C" for kind in arguments if isinstance(kind, types.Array))
    return (types.float64(types.int64, arguments), emit) if contiguous else None


@inlined
def _enter(runtime: Runtime, address: int, routine: int, io: Floats, step: int, limit: float) -> float:
    tally = runtime.tally
    tally[protocol.CALLS] += 1
    tally[protocol.LAST_ROUTINE], tally[protocol.LAST_STEP], tally[protocol.LAST_SIZE] = (routine, step, len(io))
    return _call_address(address, (runtime.stream, runtime.theta, runtime.context, io, tally, limit))


@inlined
def try_call(runtime: Runtime, routine: int, io: Floats, step: int) -> float:
    """Any failure gives NaN, and leaves no trace. It is for the caller to repeat the call with `call`."""
    value = _enter(runtime, runtime.routines[routine], routine, io, step, math.inf)
    fault, runtime.tally[protocol.FAULT] = runtime.tally[protocol.FAULT], protocol.NO_FAULT
    return value if fault == protocol.NO_FAULT else math.nan


@inlined
def _is_excused(runtime: Runtime, routine: int, io: Floats, step: int, limit: float) -> bool:
    """The callback sees the fault. It clears one far out in the prior's tail, and keeps any other call to replay it."""
    _enter(runtime, runtime.routines[-1], routine, io, step, limit)
    return runtime.tally[protocol.FAULT] == protocol.NO_FAULT


@inlined
def call(runtime: Runtime, routine: int, io: Floats, step: int, limit: float) -> float:
    """Run a routine at `runtime.theta`. A failure that the spec tolerates is counted, and gives NaN."""
    stream, tally = runtime.stream, runtime.tally
    before = stream[0], stream[1], stream[2], stream[3]
    value = _enter(runtime, runtime.routines[routine], routine, io, step, limit)
    fault = tally[protocol.FAULT]
    if fault == protocol.NO_FAULT:
        return value
    if fault == protocol.FATAL or (fault == protocol.RAISED and tally[protocol.STOP_ON_ERROR]):
        after = stream[0], stream[1], stream[2], stream[3]
        stream[0], stream[1], stream[2], stream[3] = before
        if not _is_excused(runtime, routine, io, step, limit):
            raise RoutineFault
        stream[0], stream[1], stream[2], stream[3] = after
    tally[protocol.ERRORS if fault == protocol.RAISED else protocol.TIMEOUTS] += 1
    tally[protocol.FAULT] = protocol.NO_FAULT
    return math.nan


@inlined
def simulate_into(runtime: Runtime, routine: int, io: Floats, step: int, limit: float) -> bool:
    """Count one simulation, which must fill `io`. False if it gave no finite values."""
    runtime.tally[protocol.SIMULATIONS] += 1
    size = call(runtime, routine, io, step, limit)
    if size == len(io):
        return True
    if math.isnan(size):
        runtime.tally[protocol.NOT_FINITE] += limit == math.inf  # giving up at a limit is no failure
        return False
    if runtime.tally[protocol.STOP_ON_ERROR]:
        runtime.tally[protocol.FAULT] = protocol.RAISED
        if not _is_excused(runtime, routine, io, step, limit):
            runtime.tally[protocol.FAULT], runtime.tally[protocol.RETURNED_SIZE] = protocol.NO_FAULT, int(size)
            raise WrongSize
    runtime.tally[protocol.ERRORS] += 1
    runtime.tally[protocol.NOT_FINITE] += 1
    return False


@compiled
def call_once(runtime: Runtime, key: int, routine: int, theta: Floats, io: Floats, step: int) -> float:
    rekey(runtime.stream, key, 0)
    rekey(runtime.stream[STREAM_WORDS:], key, 1)
    for i in range(len(theta)):
        runtime.theta[i] = theta[i]
    return call(runtime, routine, io, step, np.inf)
