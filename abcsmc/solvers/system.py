"""What all solvers share: the reactions as they see them, the clock, the kernels' values, and a status."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from abcsmc.expressions.graph import Node, Symbol, symbol
from abcsmc.numerics.jit import Floats, Integers, inlined
from abcsmc.numerics.streams import Words
from abcsmc.numerics.structs import Struct
from abcsmc.numerics.threads import nanoseconds
from abcsmc.solvers.record import Record

# The first values, in this order: when the step begins and how long it is, then times counted from its beginning.
MIDDLE, FROM, UNTIL = (symbol("solver", name) for name in ("middle", "from", "until"))
TIME, DT = symbol("clock", "time"), symbol("clock", "dt")
AT_MIDDLE, AT_FROM, AT_UNTIL, AT_TIME, AT_DT = range(5)
ELAPSED = symbol("solver", "elapsed")
"""Since the step began. It follows the states in `System.y`."""

# A run that is stopped by a cap, or explodes, has no status: its state becomes NaN.
FINE, BAD_RATE, OVERDRAWN, BAD_SIZE, BAD_OBSERVATION, EARLY_EVENT, TIMED_OUT = range(7)
ADVANCE = types.int64(types.int64, types.int64, types.int64, types.int64)
"""A solver's entry, of its address, that of states as (place, particle), their count, and whether a run begins."""


class Dynamics(NamedTuple):
    states: tuple[Symbol, ...]
    signed: tuple[bool, ...]
    """For each state, whether it may be negative."""
    rates: tuple[Node, ...]
    changes: tuple[Mapping[int, float], ...]
    """What one firing of each reaction adds to the states, by their places."""
    reversible: tuple[bool, ...]
    """For each reaction, whether its rate may be negative."""
    noise_sds: tuple[Node | None, ...]
    held: tuple[Symbol, ...] = ()
    """For an ODE: further states, which stand still within a step."""


class System(Struct):
    values: Floats
    stream: Words
    y: Floats  # one particle's state, ELAPSED and a few spare numbers. After a fault, it is where that happened
    prepare_step: int
    status: int
    culprit: int  # the place of the state at fault
    found: float  # what else the message needs
    deadline: int  # in nanoseconds, or 0
    clock: Integers
    record: Record


class Solver(NamedTuple):
    """A method that has added its kernels."""

    entry: Callable[[int, int, int, int], int]
    """To be compiled with the signature ADVANCE. It takes the states through one step, and returns the status."""
    allocate: Callable[[System], Any]
    """Makes the solver for one thread, once the kernels are compiled."""


@intrinsic
def call_words(_: Any, address: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Call a C function of four words. An array stands for its address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        words = [
            builder.ptrtoint(context.make_array(kind)(context, builder, value).data, word)
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return builder.call(builder.inttoptr(words[0], ir.FunctionType(word, [word] * 4).as_pointer()), words[1:])

    return types.int64(address, a, b, c, d), emit


@inlined
def run_kernel(system: System, kernel: int, state: Floats, out: Floats) -> None:
    call_words(kernel, state, out, system.values, 0)


@inlined
def is_late(system: System) -> bool:
    if system.deadline and nanoseconds(system.clock) > system.deadline:
        system.status = TIMED_OUT
    return system.status == TIMED_OUT
