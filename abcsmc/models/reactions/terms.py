"""Scalar expressions as trees, which can be evaluated, or written as source."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

Kind = Literal["compartment", "count", "let", "parameter", "constant", "covariate", "clock"]


@dataclass(frozen=True)
class Symbol:
    kind: Kind
    name: str
    index: tuple[int, ...] = ()
    """The place within a list or matrix, or among the groups."""


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: tuple["Term", ...]


Term = float | Symbol | Operation
TIME, DT = Symbol("clock", "time"), Symbol("clock", "dt")


class Operator(NamedTuple):
    apply: Callable[..., Any]
    source: str
    """With {} for each operand. It may use numpy as `_np`. Truth is 1.0 and falsehood 0.0."""

    @property
    def arity(self) -> int:
        return self.source.count("{")


_SAME_IN_NUMPY = ("exp", "expm1", "log", "log1p", "log10", "log2", "sqrt", "sin", "cos", "tanh", "floor", "ceil", "abs")
FUNCTIONS = {
    **{name: Operator(getattr(np, name), f"_np.{name}({{}})") for name in _SAME_IN_NUMPY},
    "round": Operator(np.rint, "_np.rint({})"),
    "logit": Operator(lambda x: -np.log(1 / x - 1), "(-_np.log(1.0 / {} - 1.0))"),
    "expit": Operator(lambda x: 1 / (1 + np.exp(-x)), "(1.0 / (1.0 + _np.exp(-{})))"),
    "min": Operator(np.minimum, "_np.minimum({}, {})"),
    "max": Operator(np.maximum, "_np.maximum({}, {})"),
    "mod": Operator(np.mod, "_np.mod({}, {})"),
    "where": Operator(np.where, "_np.float64({1} if {0} != 0.0 else {2})"),
}
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATORS = {
    **FUNCTIONS,
    **{sign: Operator(test, f"_np.float64({{}} {sign} {{}})") for sign, test in COMPARISONS.items()},
    "+": Operator(np.add, "({} + {})"),
    "-": Operator(np.subtract, "({} - {})"),
    "*": Operator(np.multiply, "({} * {})"),
    "/": Operator(np.divide, "({} / {})"),
    "^": Operator(np.power, "({} ** {})"),
    "negative": Operator(np.negative, "(-{})"),
    "and": Operator(np.logical_and, "_np.float64(({} != 0.0) & ({} != 0.0))"),
    "or": Operator(np.logical_or, "_np.float64(({} != 0.0) | ({} != 0.0))"),
    "not": Operator(np.logical_not, "_np.float64({} == 0.0)"),
}
# For a loop over particles, with `numerics.portable_math` as `_portable`.
_VECTORISED = {"exp": "_portable.exp({})", "log": "_portable.log({})", "^": "_portable.power({}, {})"}
_SMALL_POWERS = (2.0, 3.0, 4.0)  # written as integers, which compile to multiplications


def operate(operator: str, *operands: Term) -> Term:
    """An operation, or its value if that is known already."""
    operation = Operation(operator, operands)
    return float(evaluate(operation, {})) if all(isinstance(operand, float) for operand in operands) else operation


def total(terms: list[Term]) -> Term:
    """Added in halves, so that a long sum does not nest deeply."""
    half = len(terms) // 2
    return operate("+", total(terms[:half]), total(terms[half:])) if half else terms[0]


def evaluate(term: Term, values: Mapping[Symbol, Any]) -> Any:
    """The values may be arrays."""
    if isinstance(term, Symbol):
        return values[term]
    if not isinstance(term, Operation):
        return np.float64(term)
    operands = [evaluate(operand, values) for operand in term.operands]
    with np.errstate(all="ignore"):
        return np.asarray(OPERATORS[term.operator].apply(*operands), np.float64)


def render(term: Term, names: Mapping[Symbol, str], *, vectorised: bool = False) -> str:
    """Python source, given the source of each symbol."""
    if isinstance(term, Symbol):
        return names[term]
    if not isinstance(term, Operation):
        return f"({term!r})".replace("inf", "_np.inf").replace("nan", "_np.nan")
    operands = [render(operand, names, vectorised=vectorised) for operand in term.operands]
    if term.operator == "^" and isinstance(power := term.operands[1], float) and power in _SMALL_POWERS:
        operands[1] = str(int(power))
    elif vectorised and term.operator in _VECTORISED:
        return _VECTORISED[term.operator].format(*operands)
    return OPERATORS[term.operator].source.format(*operands)


def symbols_in(term: Term) -> Iterator[Symbol]:
    if isinstance(term, Symbol):
        yield term
    elif isinstance(term, Operation):
        for operand in term.operands:
            yield from symbols_in(operand)


def reached(terms: Iterable[Term], definitions: Mapping[Symbol, Term]) -> set[Symbol]:
    """The symbols that some terms use, directly or through definitions."""
    found: set[Symbol] = set()
    waiting = list(terms)
    while waiting:
        new = set(symbols_in(waiting.pop())) - found
        found |= new
        waiting += [definitions[symbol] for symbol in new if symbol in definitions]
    return found


def needed(terms: Iterable[Term], definitions: Mapping[Symbol, Term]) -> dict[Symbol, Term]:
    """The definitions that some terms rest on, in the order given."""
    used = reached(terms, definitions)
    return {symbol: term for symbol, term in definitions.items() if symbol in used}
