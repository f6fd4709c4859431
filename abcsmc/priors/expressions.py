"""Arithmetic in priors and derived quantities: parsed to postfix code, and never passed to `eval`.

An expression on vectors becomes one piece of code for each element.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abcsmc.errors import InputError, named_character, suggest
from abcsmc.expressions.reading import check_size, quoted
from abcsmc.numerics.jit import Floats
from abcsmc.priors import evaluation as operations
from abcsmc.priors.evaluation import ADD, DIVIDE, MULTIPLY, NAME, NEGATE, NUMBER, POWER, SUBTRACT, evaluate_rows
from abcsmc.priors.vectors import Shape, common_shape

_OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
_ELEMENTWISE = {
    "log": operations.LOG,
    "log10": operations.LOG10,
    "log2": operations.LOG2,
    "exp": operations.EXP,
    "sqrt": operations.SQRT,
    "abs": operations.ABS,
    "logit": operations.LOGIT,
    "expit": operations.EXPIT,
    "min": operations.MIN,
    "max": operations.MAX,
}
FUNCTIONS = (*_ELEMENTWISE, "sum", "mean")
_CONSTANTS = {"pi": math.pi, "inf": math.inf}
# R users write ^, which Python would parse with the wrong precedence. The rest come from word processors.
_SIGNS = str.maketrans({"^": "**", "\u00d7": "*", "\u00f7": "/"} | dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-"))
# `lambda` is a natural name for a rate, and Python would not parse it. So such words are marked while it parses.
_QUOTED_OR_KEYWORD = re.compile(rf"""'[^']*'|"[^"]*"|\b({"|".join(keyword.kwlist)})\b""")
_MARK = "__as_a_name"
_SHORT_CODE = 8  # rows. Longer code is worked out once for a vector, so that `x - mean(x)` costs in line with x


@dataclass(frozen=True, slots=True)
class Code:
    """Of one number. Arithmetic on it makes longer code."""

    rows: tuple[tuple[int, float], ...]

    @classmethod
    def of(cls, value: "Code | float") -> "Code":
        return value if isinstance(value, Code) else cls(((NUMBER, float(value)),))

    @classmethod
    def column(cls, index: int) -> "Code":
        return cls(((NAME, index),))

    @classmethod
    def total(cls, terms: Sequence["Code"]) -> "Code":
        return cls((*terms[0].rows, *(row for term in terms[1:] for row in (*term.rows, (ADD, 0.0)))))

    @property
    def is_constant(self) -> bool:
        return all(operation != NAME for operation, _ in self.rows)

    def at(self, values: Floats) -> Floats:
        """Its value for each row of `values`."""
        return evaluate_rows(np.array(self.rows, np.float64), values)

    def __float__(self) -> float:
        return self.rows[0][1] if len(self.rows) == 1 else float(self.at(np.zeros((1, 1)))[0])

    def then(self, operation: int, other: "Code | float | None" = None) -> "Code":
        return Code((*self.rows, *(() if other is None else Code.of(other).rows), (operation, 0.0)))

    def __add__(self, other: "Code | float") -> "Code":
        return self.then(ADD, other)

    def __sub__(self, other: "Code | float") -> "Code":
        return self.then(SUBTRACT, other)

    def __mul__(self, other: "Code | float") -> "Code":
        return self.then(MULTIPLY, other)

    def __truediv__(self, other: "Code | float") -> "Code":
        return self.then(DIVIDE, other)


class Expression(NamedTuple):
    codes: Sequence[Code]
    shape: Shape | None = None
    """None for a single number."""

    @classmethod
    def of(cls, value: Code | float) -> "Expression":
        return cls([Code.of(value)])


Keep = Callable[[Code], Code]
"""Has some code worked out once, and returns code that reads the result."""


def spread(expression: Expression, shape: Shape | None, keep: Keep) -> Sequence[Code]:
    """The code for each element of `shape`."""
    if expression.shape or not shape:
        return expression.codes
    code = expression.codes[0]
    return [keep(code) if len(code.rows) > _SHORT_CODE else code] * len(shape.labels)


def combined(operation: int, left: Expression, right: Expression, keep: Keep) -> Expression:
    shape = common_shape(left.shape, right.shape)
    pairs = zip(spread(left, shape, keep), spread(right, shape, keep), strict=True)
    return Expression([one.then(operation, other) for one, other in pairs], shape)


def joined(items: Sequence[Expression]) -> Expression:
    if not items or any(item.shape for item in items):
        raise InputError("a list should hold one or more single numbers")
    return Expression([item.codes[0] for item in items], Shape.counted(len(items)))


def _plain(text: str) -> str:
    return " ".join(text.split()).translate(_SIGNS)


def _tree(text: str) -> ast.expr:
    marked = _QUOTED_OR_KEYWORD.sub(lambda match: match[0] + _MARK * bool(match[1]), _plain(text))
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(marked, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = node.id.removesuffix(_MARK)
    return tree


def _nodes(text: str) -> list[ast.expr]:
    """Each after its operands. A loop, since expressions may nest deeper than functions can recur."""
    check_size(text)
    try:
        waiting, nodes = [_tree(text)], []
        while waiting:
            nodes.append(waiting.pop())
            waiting += _operands(nodes[-1])
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        odd = next((c for c in _plain(text) if not c.isascii() and not f"_{c}".isidentifier()), None)
        cause = f": it holds {named_character(odd)}. Use + - * / ^ and round brackets" if odd else ""
        raise InputError(f"cannot read {text[:77] + '...' * (len(text) > 77)!r} as arithmetic{cause}") from None
    return nodes[::-1]


def _operands(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return []
        case ast.Name():
            return []
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            return [node.operand]
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return [node.left, node.right]
        case ast.Subscript():
            return [node.value]
        case ast.List():
            return node.elts
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f"there is no function '{name}'. {suggest(name, FUNCTIONS)}")
            if len(node.args) != (count := 2 if name in ("min", "max") else 1):
                raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}")
            return node.args
    raise InputError(f"{quoted(node)} is not allowed: use numbers, names, + - * / ^ and functions")


def names_in(text: str) -> set[str]:
    return {node.id for node in _nodes(text) if isinstance(node, ast.Name)}


def position_of(label: str, labels: Sequence[str], vector: str) -> int:
    """By its label, or else counted from 0. Where labels are numbers, a number can only be a label."""
    for known in (labels, list(map(_plain, labels))):
        if label in known:
            return known.index(label)
    counted, count = Shape(tuple(labels)).is_counted, len(labels)
    by_number = counted or not any(known.isdecimal() for known in labels)
    if by_number and label in map(str, range(-count, count)):
        return int(label) % count
    advice = f"Its {count} are counted from 0 to {count - 1}." if counted else suggest(label, labels)
    raise InputError(f"{vector:.60} has no element {label!r:.60}. {advice}")


def _element(node: ast.Subscript, vector: Expression) -> Expression:
    name = ast.unparse(node.value)
    if vector.shape is None:
        raise InputError(f"{name:.60} is a single number, and has no elements. Give its prior a `size`.")
    label = str(node.slice.value) if isinstance(node.slice, ast.Constant) else ast.unparse(node.slice)
    return Expression.of(vector.codes[position_of(label, vector.shape.labels, name)])


def _applied(operation: int, operands: Sequence[Expression], keep: Keep) -> Expression:
    if len(operands) == 2:
        return combined(operation, operands[0], operands[1], keep)
    return Expression([code.then(operation) for code in operands[0].codes], operands[0].shape)


def _value(node: ast.expr, operands: Sequence[Expression], names: Mapping[str, Expression], keep: Keep) -> Expression:
    match node:
        case ast.Constant(value=int() | float() as value):
            return Expression.of(float(value))
        case ast.Name(id=name):
            if name not in names and name not in _CONSTANTS:
                raise InputError(f"'{name}' is not defined above this line. {suggest(name, names)}")
            return names[name] if name in names else Expression.of(_CONSTANTS[name])
        case ast.UnaryOp(op=ast.USub()):
            return _applied(NEGATE, operands, keep)
        case ast.BinOp():
            return _applied(_OPERATORS[type(node.op)], operands, keep)
        case ast.Subscript():
            return _element(node, operands[0])
        case ast.List():
            return joined(operands)
        case ast.Call(func=ast.Name(id="sum" | "mean" as name)):
            total = Code.total(operands[0].codes)
            return Expression.of(total if name == "sum" else total / len(operands[0].codes))
        case ast.Call(func=ast.Name(id=name)):
            return _applied(_ELEMENTWISE[name], operands, keep)
    return operands[0]


def parse_expression(text: str, names: Mapping[str, Expression], keep: Keep) -> Expression:
    stack: list[Expression] = []
    for node in _nodes(text):
        first = len(stack) - len(_operands(node))
        try:
            stack[first:] = [_value(node, stack[first:], names, keep)]
        except (OverflowError, RecursionError, ValueError):
            raise InputError(f"cannot read {text[:77] + '...' * (len(text) > 77)!r} as arithmetic") from None
    return stack[0]
