"""Uniform draws from several xoshiro256+ generators side by side (Blackman and Vigna 2021).

They need no multiplication, which most processors cannot vectorise on 64 bits. The compiler would not keep their
states in vector registers unasked, so the loop is written in its own language.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from abcsmc.arrays import Singles
from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.numerics.streams import GOLDEN, Words, draw_key, scramble

_LANES = 4
_WORDS = ir.VectorType(ir.IntType(64), _LANES)
_SEEDS = 4 * _LANES
FEWEST_SINGLES = 2 * _SEEDS
_REALS = {64: (ir.DoubleType(), 52), 32: (ir.FloatType(), 23)}  # by size: the type, and the bits of its fraction


def _emit_step(builder: Any, places: list[Any]) -> Any:
    def each(number: int) -> Any:
        return ir.Constant(_WORDS, [number] * _LANES)

    a, b, c, d = map(builder.load, places)
    word, c, d = builder.add(a, d), builder.xor(c, a), builder.xor(d, b)
    rotated = builder.or_(builder.shl(d, each(45)), builder.lshr(d, each(19)))
    following = builder.xor(a, d), builder.xor(b, c), builder.xor(c, builder.shl(b, each(17))), rotated
    for value, place in zip(following, places, strict=True):
        builder.store(value, place)
    return word


def _emit_uniforms(builder: Any, words: Any, size: int) -> Any:
    """From the top of each `size` bits, a number strictly between 0 and 1."""
    count, (real, fraction) = 64 * _LANES // size, _REALS[size]
    wholes, reals = ir.VectorType(ir.IntType(size), count), ir.VectorType(real, count)
    top = builder.lshr(builder.bitcast(words, wholes), ir.Constant(wholes, [size - fraction] * count))
    above_one = builder.or_(top, builder.bitcast(ir.Constant(reals, [1.0] * count), wholes))
    return builder.fsub(builder.bitcast(above_one, reals), ir.Constant(reals, [1 - 0.5 ** (fraction + 1)] * count))


@intrinsic
def _overwrite_seeds(_: Any, out: Any) -> Any:
    """`out` begins with the generators' states."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, whole = context.make_array(out)(context, builder, values[0]), ir.IntType(64)
        stride = 64 * _LANES // out.dtype.bitwidth

        def at(index: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

        def draw_into(index: Any) -> None:
            uniforms = _emit_uniforms(builder, _emit_step(builder, places), out.dtype.bitwidth)
            builder.store(uniforms, at(index, uniforms.type), align=4)

        seeds = (builder.load(at(whole(part * stride), _WORDS), align=4) for part in range(_SEEDS // _LANES))
        places = [cgutils.alloca_once_value(builder, seed) for seed in seeds]
        last = builder.sub(array.nitems, whole(stride))
        with cgutils.for_range_slice(builder, whole(0), last, whole(stride)) as (index, _):
            draw_into(index)
        draw_into(last)
        return context.get_dummy_value()

    return (types.none(out), emit) if out.layout == "C" else None


@inlined
def _seed(rng: np.random.Generator, words: Words) -> None:
    key = scramble(np.uint64(draw_key(rng)))
    for i in range(_SEEDS):
        words[i] = scramble(key + np.uint64(i) * GOLDEN)


@inner
def fill_uniform_in_lanes(rng: np.random.Generator, out: Floats) -> None:
    """Fill `out` with draws strictly between 0 and 1."""
    if len(out) < _SEEDS:
        for i in range(len(out)):
            out[i] = (draw_key(rng) - 0.5) * 2.0**-52
        return
    _seed(rng, out.view(np.uint64))
    _overwrite_seeds(out)


@inner
def fill_singles_in_lanes(rng: np.random.Generator, out: Singles) -> None:
    """The same in single precision, for at least FEWEST_SINGLES."""
    _seed(rng, out[:FEWEST_SINGLES].view(np.uint64))
    _overwrite_seeds(out)
