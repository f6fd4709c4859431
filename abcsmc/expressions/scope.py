"""What each name stands for, and the flattening of an expression over the groups into nodes."""

import ast
import math
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, suggest
from abcsmc.expressions.graph import matrix_product, number, total
from abcsmc.expressions.operators import FUNCTIONS
from abcsmc.expressions.reading import quoted, read_expression, split_labels, typed_name
from abcsmc.expressions.shapes import Groups, Terms, Value

_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative"},
}
_BUILT_IN = {"pi": math.pi, "inf": math.inf}
_OTHER_WORDS = {"t": "time", "ifelse": "where", "if": "where", "ln": "log", "pow": "^"}


class Scope:
    """`holds` says in words what a name may be."""

    def __init__(self, groups: Groups, holds: str) -> None:
        self.groups = groups
        self._holds = holds
        self.used: set[str] = set()
        self.names = {name: Value.of(term) for name, term in _BUILT_IN.items()}
        self._operations = 0

    def _combine(self, operator: str, *values: Value) -> Value:
        self._operations += max(value.terms.size for value in values)
        if self._operations > limits.EXPRESSION_OPERATIONS:
            raise InputError(f"over the groups, this passes the limit of {limits.EXPRESSION_OPERATIONS:,} operations")
        return self.groups.combine(operator, *values)

    def value(self, given: Any) -> Value:
        """Of a number, an expression, a list of those, or a mapping from labels to those."""
        if isinstance(given, str):
            return self._flatten(read_expression(given))
        if isinstance(given, list) and given and all(isinstance(item, int | float) for item in given):
            return Value(np.array(list(map(number, given)), object))
        if isinstance(given, list) and given:
            return self._stack([self.value(item) for item in given])
        if isinstance(given, dict) and given:
            return self._by_label(given)
        if isinstance(given, int | float):
            return Value.of(float(given))
        raise InputError(f"should be a number or an expression; it is {given!r:.60}")

    def _stack(self, items: list[Value]) -> Value:
        rows = [item.terms.reshape(()) if item.is_scalar else item.terms for item in items]
        if len({row.shape for row in rows}) > 1 or any(item.grouped and not item.is_scalar for item in items):
            raise InputError("the items of a list should be single numbers, or lists of the same length.")
        return Value(np.stack(rows))

    def _by_label(self, given: dict[str, Any]) -> Value:
        axis = self.groups.axis_labelled(list(given))
        labels = list(self.groups.labels.values())[axis]
        if all(isinstance(row, dict) and set(row) == set(labels) for row in given.values()):
            return replace(self.value([[given[row][column] for column in labels] for row in labels]), axis=axis)
        shape = [1 if other == axis else size for other, size in enumerate(self.groups.shape)]
        parts = [self.groups.within(self.value(given[label]), shape, f"[{label}]") for label in labels]
        return Value(np.concatenate(np.broadcast_arrays(*parts), axis), grouped=True)

    def _flatten(self, node: ast.expr) -> Value:
        """A run such as a + b + c is taken in a loop, since it may be longer than functions can recur."""
        run = []
        while isinstance(node, ast.BinOp) and type(node.op) in _SIGNS:
            run.append(node)
            node = node.left
        value = self._operation(node)
        for step in reversed(run):
            value = self._combine(_SIGNS[type(step.op)], value, self._flatten(step.right))
        return value

    def _operation(self, node: ast.expr) -> Value:
        combine = self._combine
        match node:
            case ast.Constant(value=int() | float() as typed):
                return Value.of(float(typed) if typed < 10**308 else math.inf)
            case ast.Name(id=name):
                return self._look_up(name)
            case ast.List(elts=[_, *_] as items):
                return self._stack([self._flatten(item) for item in items])
            case ast.Subscript(slice=ast.Constant(value=str() as labels)):
                return self.groups.choose(self._flatten(node.value), split_labels(labels))
            case ast.UnaryOp(op=ast.UAdd()):
                return self._flatten(node.operand)
            case ast.UnaryOp() if type(node.op) in _SIGNS:
                return combine(_SIGNS[type(node.op)], self._flatten(node.operand))
            case ast.BinOp(op=ast.MatMult()):
                return self._product(self._flatten(node.left), self._flatten(node.right))
            case ast.BoolOp():
                return self._chain(_SIGNS[type(node.op)], [self._flatten(item) for item in node.values])
            case ast.Compare() if all(type(sign) in _SIGNS for sign in node.ops):
                sides = [self._flatten(side) for side in (node.left, *node.comparators)]
                tests = zip(node.ops, pairwise(sides), strict=True)
                return self._chain("and", [combine(_SIGNS[type(sign)], *pair) for sign, pair in tests])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(typed_name(name), node.args)
        raise InputError(
            f"{quoted(node)} is not allowed: use numbers, names, + - * / ^ @, comparisons, `and`, `or` and functions."
        )

    def _look_up(self, name: str) -> Value:
        if name in self.names:
            self.used.add(name)
            return self.names[name]
        typed, known = typed_name(name), [typed_name(other) for other in self.names]
        near = _OTHER_WORDS.get(typed) or next((other for other in known if other.lower() == typed.lower()), None)
        hint = f"Did you mean '{near}'?" if near in known else suggest(typed, known)
        raise InputError(f"'{typed}' is not {self._holds}. {hint}")

    def _chain(self, operator: str, values: list[Value]) -> Value:
        if len(values) > 2:
            half = len(values) // 2
            values = [self._chain(operator, values[:half]), self._chain(operator, values[half:])]
        return reduce(lambda left, right: self._combine(operator, left, right), values)

    def _call(self, name: str, arguments: list[ast.expr]) -> Value:
        if name in ("sum", "mean"):
            return self._reduce(name, arguments)
        if name not in FUNCTIONS:
            hint = f"Use {_OTHER_WORDS[name]}." if name in _OTHER_WORDS else suggest(name, [*FUNCTIONS, "sum", "mean"])
            raise InputError(
                f"there is no function '{name}'. {'Write * for a product.' if name in self.names else hint}"
            )
        if len(arguments) != (count := FUNCTIONS[name].arity):
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}")
        return self._combine(name, *map(self._flatten, arguments))

    def _reduce(self, name: str, arguments: list[ast.expr]) -> Value:
        groups = list(self.groups.labels)
        match arguments:
            case [whole]:
                terms = self._flatten(whole).terms
                added, count = Value.of(total(list(terms.flat))), terms.size
            case [whole, ast.Name(id=group)] if group in groups:
                terms, axis = self.groups.spread(self._flatten(whole)), groups.index(group)
                added, count = Value(np.expand_dims(_added(terms, axis), axis), grouped=True), terms.shape[axis]
            case _:
                raise InputError(f"{name} takes one vector, and may take the name of a group after it")
        return added if name == "sum" else self._combine("/", added, Value.of(count))

    def _product(self, left: Value, right: Value) -> Value:
        """A matrix has a row for each group that is acted on, and a column for each that acts."""
        if left.terms.squeeze().ndim == right.terms.squeeze().ndim == 1:
            return Value.of(total(self._combine("*", left, right).terms.flat))
        if _is_matrix(right) and not _is_matrix(left):
            left, right = replace(right, terms=right.terms.T), left
        if not _is_matrix(left) or right.is_scalar:
            raise InputError(f"@ needs a matrix and a vector, and has {left.describe()} and {right.describe()}.")
        rows, columns = left.terms.shape
        if not self.groups.shape or rows != columns:
            raise InputError(f"{left.describe()} does not fit {self.groups.describe()}.")
        axis = left.axis if left.axis is not None else self.groups.axis_of(rows, left)
        lines = np.moveaxis(self.groups.spread(right), axis, -1)
        products = np.empty((*lines.shape[:-1], rows), object)
        for index in np.ndindex(*lines.shape[:-1]):
            products[index] = matrix_product(left.terms.tolist(), np.broadcast_to(lines[index], rows).tolist())
        return Value(np.moveaxis(products, -1, axis), grouped=True)


def _is_matrix(value: Value) -> bool:
    return not value.grouped and value.terms.ndim == 2


def _added(terms: Terms, axis: int) -> Terms:
    lines = np.moveaxis(terms, axis, -1)
    sums = np.empty(lines.shape[:-1], object)
    for index in np.ndindex(*sums.shape):
        sums[index] = total(list(lines[index]))
    return sums
