"""What names stand for in priors and derived quantities: columns of theta, and labelled vectors of them."""

import ast
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

from abcsmc.errors import InputError, suggest
from abcsmc.expressions.graph import Node, Operand, Symbol, as_node, combined, operate, ordered, symbol, total
from abcsmc.expressions.language import BUILT_IN, Language, Steps
from abcsmc.expressions.reading import LOGICAL_WORDS, plain_signs, python_name, quoted, read_expression, typed_name
from abcsmc.priors.vectors import Shape, common_shape

_FEW_NODES = 8  # a larger expression is worked out once for a vector, so that `x - mean(x)` costs in line with x


def column_symbol(index: int) -> Symbol:
    return symbol("column", "theta", (index,))


class Expression(NamedTuple):
    nodes: Sequence[Node]
    shape: Shape | None = None
    """None for a single number."""

    @classmethod
    def of(cls, value: Operand) -> "Expression":
        return cls([as_node(value)])


Keep = Callable[[Node], Node]
"""Has a node worked out once, and returns one that reads the result."""


def spread(expression: Expression, shape: Shape | None, keep: Keep) -> Sequence[Node]:
    """The node for each element of `shape`."""
    if expression.shape or not shape:
        return expression.nodes
    node = expression.nodes[0]
    return [keep(node) if len(ordered([node])) > _FEW_NODES else node] * len(shape.labels)


def elementwise(operator: str, operands: Sequence[Expression], keep: Keep) -> Expression:
    shape = reduce(common_shape, (operand.shape for operand in operands), None)
    by_element = zip(*[spread(operand, shape, keep) for operand in operands], strict=True)
    return Expression([operate(operator, *own) for own in by_element], shape)


def joined(items: Sequence[Expression]) -> Expression:
    if not items or any(item.shape for item in items):
        raise InputError("a list should hold one or more single numbers")
    return Expression([item.nodes[0] for item in items], Shape.counted(len(items)))


def names_in(text: str) -> set[str]:
    try:
        tree = read_expression(text, any_depth=True)
    except InputError:
        tree = read_expression(text, LOGICAL_WORDS, any_depth=True)
    return {typed_name(node.id) for node in ast.walk(tree) if isinstance(node, ast.Name)}


def position_of(label: str, labels: Sequence[str], vector: str) -> int:
    """By its label, or else counted from 0. Where labels are numbers, a number can only be a label."""
    for spelling in (str, plain_signs):
        if spelling(label) in (known := list(map(spelling, labels))):
            return known.index(spelling(label))
    counted, count = Shape(tuple(labels)).is_counted, len(labels)
    by_number = counted or not any(known.isdecimal() for known in labels)
    if by_number and plain_signs(label) in map(str, range(-count, count)):
        return int(plain_signs(label)) % count
    advice = f"Its {count} are counted from 0 to {count - 1}." if counted else suggest(label, labels)
    raise InputError(f"{vector:.60} has no element {label!r:.60}. {advice}")


def _label(typed: str) -> str:
    """Without its quotes, or with a number written in the usual way."""
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError), warnings.catch_warnings(action="ignore"):
        node = ast.parse(plain_signs(typed), mode="eval").body
        return str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
    return typed


class PriorScope(Language[Expression]):
    def __init__(self, names: Mapping[str, Expression], keep: Keep) -> None:
        self._names, self._keep = names, keep
        self.used: set[str] = set()

    def parse(self, text: str) -> Expression:
        own_words = [word for word in LOGICAL_WORDS if word in self._names]
        return self._flatten(read_expression(text, own_words, any_depth=True))

    def _number(self, value: float) -> Expression:
        return Expression.of(value)

    def _knows(self, name: str) -> bool:
        return name in self._names

    def _look_up(self, name: str) -> Expression:
        if (own := name if name in self._names else typed_name(name)) not in self._names:
            own = next((other for other in self._names if python_name(other) == name), own)
        if own in self._names:
            self.used.add(own)
            return self._names[own]
        if own not in BUILT_IN:
            raise InputError(f"'{own}' is not defined above this line. {suggest(own, self._names)}")
        return Expression.of(BUILT_IN[own])

    def _combine(self, operator: str, *values: Expression) -> Expression:
        return elementwise(operator, values, self._keep)

    def _call(self, name: str, arguments: list[ast.expr]) -> Steps[Expression]:
        """With one vector, min and max give its extreme."""
        if name in ("min", "max") and len(arguments) == 1:
            if (value := (yield arguments[0])).shape:
                return Expression.of(combined(name, value.nodes))
            raise InputError(f"{name} takes 2 arguments, or one vector")
        return (yield from super()._call(name, arguments))

    def _stack(self, items: list[Expression]) -> Expression:
        return joined(items)

    def _choose(self, value: Expression, labels: str, source: ast.expr) -> Expression:
        name = typed_name(source.id) if isinstance(source, ast.Name) else quoted(source)
        if value.shape is None:
            raise InputError(f"{name:.60} is a single number, and has no elements. Give its prior a `size`.")
        label = labels.strip() if labels.strip() in value.shape.labels else _label(labels.strip())
        return Expression.of(value.nodes[position_of(label, value.shape.labels, name)])

    def _product(self, left: Expression, right: Expression) -> Expression:
        if not (left.shape and right.shape):
            raise InputError("here @ needs two vectors, and gives the sum of their elements' products")
        return Expression.of(total(self._combine("*", left, right).nodes))

    def _sum(self, name: str, value: Expression, over: list[ast.expr]) -> tuple[Expression, int]:
        if over:
            raise InputError(f"{name} takes 1 argument")
        return Expression.of(total(value.nodes)), len(value.nodes)
