"""Whether a float can stand in for an integer power, which Python holds exactly however large it is."""

import dis
import math
import operator
from typing import Any

from numba.core import ir, types

from abcsmc.models.bytecode import instructions

INEXACT_POWER = "an integer power may need more digits than a float has. If it does not, write 10.0**k for 10**k"
_WHOLE_OPERATORS = ("%", "//", "&", "|", "^", "<<", ">>")
_WHOLE_NAMES = ("int", "divmod", "int64", "astype", "mod", "fmod", "remainder", "floor_divide", "gcd", "lcm")
_NEVER_CANCEL = (operator.add, operator.iadd, operator.mul, operator.imul)
_KEEP_SIZE = (*_NEVER_CANCEL, operator.sub, operator.isub, operator.pow, operator.ipow)
_TAKE_ANY_SIZE = (math.log, math.log2, math.log10)


def needs_last_digits(function: Any) -> bool:
    """Whether it does anything that may depend on the last digit of a large number."""
    return any(
        each.argrepr.removesuffix("=") in _WHOLE_OPERATORS
        if each.opname == "BINARY_OP"
        else each.opcode in dis.hasname and each.argval in _WHOLE_NAMES
        for each in instructions(function.__code__)
    )


def _is_binary(value: Any) -> bool:
    return isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop")


def _callee(state: Any, value: Any) -> Any:
    return state.typemap[value.func.name] if isinstance(value, ir.Expr) and value.op == "call" else None


def _passes_on(state: Any, statement: Any) -> bool:
    """Whether its result is an integer that is about as large as what it is given."""
    if not isinstance(statement, ir.Assign):
        return False
    if _is_binary(value := statement.value):
        return value.fn in _KEEP_SIZE and isinstance(state.typemap[statement.target.name], types.Integer)
    return isinstance(value, ir.Var) or getattr(value, "op", "") in ("phi", "unary")


def _drops_digits(state: Any, statement: Any) -> bool:
    """Whether Python too would go on without the last digits: in a float, a draw or the length of a loop."""
    if _is_binary(value := getattr(statement, "value", None)):
        result = state.typemap[statement.target.name]
        return isinstance(getattr(result, "dtype", result), types.Float)
    callee = _callee(state, value)
    is_draw = isinstance(getattr(callee, "this", None), types.NumPyRandomGeneratorType)
    return is_draw or getattr(callee, "typing_key", None) in (float, range)


def rounding_matters(state: Any, powers: set[str]) -> bool:
    """Follows the named variables through a function whose types were inferred with them as integers.

    What leaves it, or is used in any other way, is safe only if no function of the model needs last digits.
    """
    statements = [statement for block in state.func_ir.blocks.values() for statement in block.body]
    waiting, held = list(powers), set(powers)
    for name in waiting:
        for statement in statements:
            value = statement.value if isinstance(statement, ir.Assign) else statement
            used = value.list_vars() if isinstance(value, ir.Inst) else [value] * isinstance(value, ir.Var)
            if all(each.name != name for each in used):
                continue
            if _is_binary(value) and value.fn not in _NEVER_CANCEL and {value.lhs.name, value.rhs.name} <= held:
                return True
            if getattr(_callee(state, value), "typing_key", None) in _TAKE_ANY_SIZE:
                return True
            if _passes_on(state, statement):
                waiting += {statement.target.name} - held
                held.add(statement.target.name)
            elif state.needs_last_digits and not _drops_digits(state, statement):
                return True
    return False
