"""Formulas that build nodes, as part of the functions that numba compiles. So one formula serves both."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from abcsmc.expressions.graph import Node, Number, Operand, as_node, number, operate, symbol
from abcsmc.expressions.operators import OPERATORS

_REAL, _FLAG = ir.DoubleType(), ir.IntType(32)
_COMPARISONS = {"olt": "<", "ole": "<=", "ogt": ">", "oge": ">=", "oeq": "=="}

# Linked by name, because compiled code that holds an address cannot be cached.
for _code in (str(operator.code) for operator in OPERATORS.values()):
    if _code.startswith("special."):
        _address = get_cython_function_address("scipy.special.cython_special", _code.removeprefix("special."))
        binding.add_symbol(f"abcsmc_{_code}", _address)


def _is_true(builder: Any, value: Any) -> Any:
    return builder.fcmp_unordered("!=", value, _REAL(0))


def _instruction(builder: Any, code: str, operands: list[Any]) -> Any:
    library, _, name = code.replace(" ", ".").partition(".")
    if library == "fcmp":
        is_ordered = name in _COMPARISONS
        test = builder.fcmp_ordered if is_ordered else builder.fcmp_unordered
        return builder.uitofp(test(_COMPARISONS[name] if is_ordered else "!=", *operands), _REAL)
    if library == "logical":
        return builder.uitofp(getattr(builder, f"{name}_")(*(_is_true(builder, each) for each in operands)), _REAL)
    if not name:
        return getattr(builder, code)(*operands)
    name = {"llvm": f"{code}.f64", "libm": name, "special": f"abcsmc_{code}"}[library]
    operands = [*operands, _FLAG(0)] if library == "special" else operands
    kind = ir.FunctionType(_REAL, [each.type for each in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _emit(builder: Any, node: Node, known: dict[Node, Any]) -> Any:
    if isinstance(node, Number):
        return _REAL(node.value)
    if node in known:
        return known[node]
    code = OPERATORS[node.operator].code
    if node.operator == "^" and node.operands[1] is number(2):
        value = _emit(builder, node.operands[0] * node.operands[0], known)
    elif callable(code):
        value = _emit(builder, code(operate, *node.operands), known)
    elif code == "select":  # a branch, so that only the side that is taken costs anything
        result = cgutils.alloca_once(builder, _REAL)
        with builder.if_else(_is_true(builder, _emit(builder, node.operands[0], known))) as branches:
            for branch, side in zip(branches, node.operands[1:], strict=True):
                with branch:
                    builder.store(_emit(builder, side, dict(known)), result)
        value = builder.load(result)
    else:
        value = _instruction(builder, code, [_emit(builder, operand, known) for operand in node.operands])
    known[node] = value
    return value


def formula_switch(formulas: Sequence[Callable[..., Operand] | None], arities: Sequence[int]) -> Any:
    """A compiled function of a formula's number and a tuple, of which the formula takes the first few items.

    It gives NaN where there is no formula.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given: dict[Node, Any] = {
            symbol("argument", "", (i,)): context.cast(
                builder, builder.extract_value(values[1], i), kind, types.float64
            )
            for i, kind in enumerate(signature.args[1])
        }
        result, end = cgutils.alloca_once_value(builder, _REAL(float("nan"))), builder.append_basic_block("chosen")
        cases = builder.switch(values[0], end)
        for place, (formula, arity) in enumerate(zip(formulas, arities, strict=True)):
            if formula:
                cases.add_case(place, block := builder.append_basic_block(f"case{place}"))
                builder.position_at_end(block)
                builder.store(_emit(builder, as_node(formula(*list(given)[:arity])), dict(given)), result)
                builder.branch(end)
        builder.position_at_end(end)
        return builder.load(result)

    return intrinsic(lambda _, place, arguments: (types.float64(types.int64, arguments), emit))
