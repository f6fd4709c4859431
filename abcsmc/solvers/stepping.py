"""What the explicit and the stiff step share. Each vector holds the states and then ELAPSED, whose slope is 1."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from abcsmc.numerics.jit import Floats, inlined
from abcsmc.numerics.structs import Matrix, Struct
from abcsmc.solvers.system import System, run_kernel

STAGES = 8


class Stepping(Struct):
    """A step goes from `system.y` and `slopes`, and fills `new`, `new_slopes` and `error`."""

    system: System
    find_slopes: int
    slopes: Floats
    new: Floats
    new_slopes: Floats
    error: Floats
    stages: Matrix
    spare: Floats
    zeros: Floats


@inlined
def find_slopes(work: Stepping, y: Floats, slopes: Floats) -> None:
    run_kernel(work.system, work.find_slopes, y, slopes)


@intrinsic
def _weighted_column(_: Any, weights: Any, rows: Any, column: Any) -> Any:
    """Written out, since a loop would be unrolled too late for the one around it to be vectorised."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, real = context.make_array(rows)(context, builder, values[1]), ir.DoubleType()
        multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3))
        width, total = builder.extract_value(array.shape, 1), None
        for j in range(len(weights)):
            entry = builder.load(builder.gep(array.data, [builder.add(builder.mul(width, width.type(j)), values[2])]))
            weight = builder.extract_value(values[0], j)
            total = builder.call(multiply_add, [weight, entry, total]) if j else builder.fmul(weight, entry)
        return total

    return types.float64(weights, rows, types.intp), emit


@inlined
def add_weighted(out: Floats, base: Floats, scale: float, weights: tuple[float, ...], rows: Floats) -> None:
    for i in range(len(out)):
        out[i] = base[i] + scale * _weighted_column(weights, rows, i)
