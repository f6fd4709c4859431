"""Random streams, keyed by seed, step and particle and never by worker.

A stream is four words of SFC64 state, the same generator as `numpy.random.SFC64`. Compiled code re-keys it in
a few nanoseconds, and `generator` presents it to a model as a `numpy.random.Generator`.
"""

import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, make_attribute_wrapper, register_model
from numba.np.random.generator_core import NumPyRandomGeneratorTypeModel
from numpy.typing import NDArray

from abcsmc.numerics.checked_draws import add_checked_draws
from abcsmc.numerics.jit import inlined

Words = NDArray[np.uint64]
STREAM_WORDS = 4
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_WORD = ir.IntType(64)


def derive_key(*labels: int | str) -> int:
    """A 63-bit key that depends on every label."""
    return int.from_bytes(hashlib.blake2b(repr(labels).encode(), digest_size=8).digest()) >> 1


@inlined
def scramble(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def subkey(key: int, index: int) -> int:
    """The key of a family of streams within a family, such as one chain's iterations."""
    return np.int64(scramble(np.uint64(key) + scramble(np.uint64(index) + GOLDEN)))  # type: ignore[return-value]


@inlined
def rekey(stream: Words, key: int, index: int) -> None:
    """Make `stream` the start of stream number `index` in the family `key`."""
    word = np.uint64(subkey(key, index))
    for i in range(3):
        word += GOLDEN
        stream[i] = scramble(word)
    stream[3] = 1


@inlined
def draw_key(rng: np.random.Generator) -> int:
    """A positive key that a float holds exactly, so that it can be stored with a particle."""
    return int(rng.random() * 2.0**52) + 1


def _emit_step(builder: Any, state: Any) -> Any:
    places = [builder.gep(builder.inttoptr(state, _WORD.as_pointer()), [_WORD(i)]) for i in range(4)]
    a, b, c, counter = (builder.load(place) for place in places)
    output = builder.add(builder.add(a, b), counter)
    rotated = builder.or_(builder.shl(c, _WORD(24)), builder.lshr(c, _WORD(40)))
    following = [
        builder.xor(b, builder.lshr(b, _WORD(11))),
        builder.add(c, builder.shl(c, _WORD(3))),
        builder.add(rotated, output),
        builder.add(counter, _WORD(1)),
    ]
    for value, place in zip(following, places, strict=True):
        builder.store(value, place)
    return output


def _draw_function(module: Any, name: str, result: Any) -> Any:
    """One of the three functions of a bit generator, defined in the caller's module so that it can inline."""
    function = cgutils.get_or_insert_function(module, ir.FunctionType(result, [_WORD]), f"abcsmc_{name}")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        builder = ir.IRBuilder(function.append_basic_block())
        word = _emit_step(builder, function.args[0])
        if isinstance(result, ir.DoubleType):
            builder.ret(builder.fmul(builder.sitofp(builder.lshr(word, _WORD(11)), result), result(2.0**-53)))
        else:
            builder.ret(builder.trunc(word, result))
    return function


class StreamGenerator(types.NumPyRandomGeneratorType):
    """A Generator that checks the arguments that numpy checks and numba does not."""

    def __init__(self) -> None:
        super().__init__("StreamGenerator")
        self.name = "StreamGenerator"  # the base class sets its own, and names key the cache


_GENERATOR = StreamGenerator()
_UNCHECKED = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
register_model(StreamGenerator)(NumPyRandomGeneratorTypeModel)
make_attribute_wrapper(StreamGenerator, "bit_generator", "bit_generator")


@intrinsic
def generator(_: Any, stream: Any) -> Any:
    """A Generator that draws from `stream`, which must outlive it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rng = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        bits.state = builder.ptrtoint(context.make_array(stream)(context, builder, arguments[0]).data, _WORD)
        for name, result in (("uint64", _WORD), ("uint32", ir.IntType(32)), ("double", ir.DoubleType())):
            function = _draw_function(builder.module, name, result)
            setattr(bits, f"fnptr_next_{name}", builder.ptrtoint(function, _WORD))
        rng.bit_generator = bits._getvalue()
        return rng._getvalue()

    return _GENERATOR(stream), emit


@intrinsic
def _unchecked(_: Any, rng: Any) -> Any:
    return _UNCHECKED(rng), lambda context, builder, signature, arguments: arguments[0]


add_checked_draws(StreamGenerator, _unchecked)
