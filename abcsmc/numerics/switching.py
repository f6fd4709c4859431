"""Calling a table's functions from compiled code, by their number. So a table in Python is the only list of them."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def switch(functions: Sequence[Any], arities: Sequence[int]) -> Any:
    """A compiled function of a number and a tuple. It gives that function as many of the tuple's items as it takes.

    Each must be one that compiled code can call, and return a number.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typing, result = context.typing_context, cgutils.alloca_once_value(builder, ir.DoubleType()(float("nan")))
        end = builder.append_basic_block("chosen")
        cases = builder.switch(values[0], end)
        for number, (function, arity) in enumerate(zip(functions, arities, strict=True)):
            cases.add_case(number, block := builder.append_basic_block(f"case{number}"))
            builder.position_at_end(block)
            callee = typing.resolve_value_type(function)
            called = typing.resolve_function_type(callee, tuple(signature.args[1])[:arity], {})
            arguments = [
                context.cast(builder, builder.extract_value(values[1], i), signature.args[1][i], wanted)
                for i, wanted in enumerate(called.args)
            ]
            value = context.get_function(callee, called)(builder, arguments)
            builder.store(context.cast(builder, value, called.return_type, types.float64), result)
            builder.branch(end)
        builder.position_at_end(end)
        return builder.load(result)

    return intrinsic(lambda _, number, arguments: (types.float64(types.int64, arguments), emit))
