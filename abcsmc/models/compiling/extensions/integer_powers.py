"""An integer to an integer power, which numba gets silently wrong: 10**k is 0 for k = -2, and wraps round for k = 19.

Python's answer is an integer or a float by the sign of k, but compiled code must choose beforehand. So it is a float,
unless the exponent is written out or the function needs an integer there. Where rounding to a float could change the
model's answer, the function is not compiled.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numba.core import errors, ir, ir_utils, types
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import overload, register_jitable

from abcsmc.models.compiling.extensions.elementwise import OPTIONS, elementwise
from abcsmc.models.compiling.extensions.power_uses import INEXACT_POWER, needs_last_digits, rounding_matters
from abcsmc.numerics.linking import IsolatingCompiler

_OPERATORS = (operator.pow, operator.ipow)
_LARGEST_INTEGER = 2.0**63


@register_jitable(**OPTIONS)
def _whole_power(pair: tuple[int, int]) -> int:
    base, exponent = pair
    if exponent < 0 and abs(base) != 1:
        raise ValueError("a negative power is not an integer")
    if not abs(float(base) ** exponent) < _LARGEST_INTEGER:
        raise OverflowError("this power does not fit in 64 bits")
    return base**exponent


@register_jitable(**OPTIONS)
def _array_power(pair: tuple[int, int]) -> int:
    if pair[1] < 0:
        raise ValueError("Integers to negative integer powers are not allowed.")
    return _whole_power(pair)


@functools.cache
def _integer_power(of_numpy: bool) -> Callable[..., Any]:
    name, power = ("numpy_power", _array_power) if of_numpy else ("integer_power", _whole_power)
    return elementwise(name, "base, exponent", power, np.int64, np.int64)


@functools.cache
def _power_in_place() -> Callable[..., Any]:
    power = _integer_power(True)

    @register_jitable(**OPTIONS)
    def power_in_place(base: Any, exponent: Any) -> Any:
        base[:] = power(base, exponent)
        return base

    return power_in_place


@register_jitable(**OPTIONS)
def _rounded_power(base: int, exponent: int) -> float:
    power = math.pow(float(base), float(exponent))
    if exponent > 0 and math.isinf(power):
        raise OverflowError("this power is too large for a float")
    return power


def _is_whole(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, types.Array) else kind, types.Integer)


def _operands(state: Any, value: Any) -> list[Any]:
    """Those of a power, in any of its spellings."""
    if isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop") and value.fn in _OPERATORS:
        return [value.lhs, value.rhs]
    return list(value.args) if _called(state, value) in (pow, np.power, *_OPERATORS) and not value.kws else []


def _called(state: Any, value: Any) -> Any:
    is_call = isinstance(value, ir.Expr) and value.op == "call"
    return getattr(state.typemap[value.func.name], "typing_key", None) if is_call else None


def _integer_powers(state: Any) -> Iterator[tuple[Any, Any, list[Any]]]:
    for block in state.func_ir.blocks.values():
        for statement in block.find_insts(ir.Assign):
            operands = _operands(state, statement.value)
            if len(operands) == 2 and all(_is_whole(state.typemap[each.name]) for each in operands):
                yield block, statement, operands


def _checked_power(state: Any, value: Any, operands: list[Any]) -> tuple[Callable[..., Any], bool]:
    """The function that gives this power as an integer, and whether a float may be wanted instead."""
    base, exponent = (state.typemap[each.name] for each in operands)
    if isinstance(base, types.Array) and value.op == "inplace_binop":
        return _power_in_place(), False
    if isinstance(base, types.Array) or isinstance(exponent, types.Array) or _called(state, value) is np.power:
        return _integer_power(True), False
    return _integer_power(False), getattr(exponent, "literal_value", -1) < 0


@functools.cache
def _if_whole(power: Callable[..., Any], name: str) -> Callable[..., Any]:
    """One power's operand may become a float with another's result."""

    def of_integers(base: Any, exponent: Any) -> Any:
        return power(base, exponent)

    def of_others(base: Any, exponent: Any) -> Any:
        return base**exponent

    def choose(base: Any, exponent: Any) -> Any:
        return of_integers if _is_whole(base) and _is_whole(exponent) else of_others

    of_integers.__qualname__ = f"whole_{name}"
    overload(of_others, jit_options=OPTIONS, strict=False)(choose)
    return of_others


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferWithPowers(NopythonTypeInference):
    """Types are inferred again only for a function that has such a power."""

    _name = "abcsmc_infer_with_powers"

    def run_pass(self, state: Any) -> bool:
        asked = state.return_type
        super().run_pass(state)
        found = [
            (block, statement, operands, *_checked_power(state, statement.value, operands))
            for block, statement, operands in _integer_powers(state)
        ]
        if not found:
            return True
        rounded = [statement for _, statement, _, _, may_be_float in found if may_be_float]
        if rounded and rounding_matters(state, {statement.target.name for statement in rounded}):
            raise errors.TypingError(INEXACT_POWER, loc=rounded[0].loc)
        undecided = []
        for block, statement, operands, power, may_be_float in found:
            place = statement.loc
            function = ir.Global("power", _if_whole(power, power.__name__), place)
            variable = block.scope.redefine("$power", place)
            block.body.insert(
                [id(each) for each in block.body].index(id(statement)), ir.Assign(function, variable, place)
            )
            statement.value = ir.Expr.call(variable, operands, (), place)
            undecided += [function] * may_be_float
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        with suppress(errors.TypingError):
            return self._infer(state, asked, undecided, floats=undecided)
        floats: list[Any] = []
        for function in undecided if len(undecided) > 1 else ():  # only those that must be integers stay so
            with suppress(errors.TypingError):
                self._infer(state, asked, undecided, [*floats, function])
                floats.append(function)
        return self._infer(state, asked, undecided, floats)

    def _infer(self, state: Any, return_type: Any, undecided: list[Any], floats: list[Any]) -> bool:
        for function in undecided:
            power = _rounded_power if any(function is each for each in floats) else _integer_power(False)
            function.value = _if_whole(power, power.__name__)
        state.return_type = return_type
        state.typingctx.refresh()  # for the overloads that have just been made
        return super().run_pass(state)


class _Compiler(IsolatingCompiler):
    needs_last_digits = False

    def define_pipelines(self) -> list[Any]:
        self.state.needs_last_digits = self.needs_last_digits
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_InferWithPowers if step is NopythonTypeInference else step, about) for step, about in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class _ExactCompiler(_Compiler):
    needs_last_digits = True


def compiler_for(functions: Iterable[Any]) -> type:
    """The numba pipeline for all of one model's functions."""
    return _ExactCompiler if any(map(needs_last_digits, functions)) else _Compiler
