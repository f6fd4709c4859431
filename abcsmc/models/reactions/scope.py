"""What each name stands for, and the flattening of an expression over the groups into scalar terms."""

import ast
import math
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, suggest
from abcsmc.models.reactions.reading import read_expression, split_labels, typed_name
from abcsmc.models.reactions.shapes import Groups, Terms, Value
from abcsmc.models.reactions.terms import DT, FUNCTIONS, TIME, Operation, Symbol, Term, operate, total
from abcsmc.priors.expressions import quoted

_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative"},
}
_BUILT_IN: dict[str, Term] = {"time": TIME, "dt": DT, "pi": math.pi, "inf": math.inf}
_DEEPEST = 50  # Python cannot compile source that nests much over 100 brackets, and some operators add two
_OTHER_WORDS = {"t": "time", "ifelse": "where", "if": "where", "ln": "log", "pow": "^"}


class Scope:
    """`holds` says in words what a name may be."""

    def __init__(self, groups: Groups, holds: str) -> None:
        self.groups = groups
        self._holds = holds
        self.used: set[str] = set()
        self.names = {name: Value.of(term) for name, term in _BUILT_IN.items()}
        self.lets: dict[Symbol, Term] = {}
        self._depths: dict[ast.AST, int] = {}

    def name_terms(self, name: str, value: Value) -> Value:
        """Give each of the value's terms a `let`, so that it is computed once however often it is used."""
        terms = value.terms.copy()
        for index in np.ndindex(*terms.shape):
            if isinstance(terms[index], Operation):
                symbol = Symbol("let", name, index)
                self.lets[symbol], terms[index] = terms.item(index), symbol
        if len(self.lets) > limits.NETWORK_TERMS:
            raise InputError(f"over the groups, this passes the limit of {limits.NETWORK_TERMS:,} named values")
        return replace(value, terms=terms)

    def _shared(self, value: Value) -> Value:
        return self.name_terms(f"#{len(self.lets)}", value)

    def value(self, given: Any) -> Value:
        """Of a number, an expression, a list of those, or a mapping from labels to those."""
        if isinstance(given, str):
            return self._flatten(read_expression(given))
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
        value = self._shallow(node, self._operation(node))
        for step in reversed(run):
            value = self._shallow(step, self.groups.combine(_SIGNS[type(step.op)], value, self._flatten(step.right)))
        return value

    def _shallow(self, node: ast.expr, value: Value) -> Value:
        """Names a part that has grown deep. The arithmetic and its order stay the same."""
        depth = 1 + max((self._depths.pop(child, 0) for child in ast.iter_child_nodes(node)), default=0)
        self._depths[node] = depth % _DEEPEST
        return self._shared(value) if depth == _DEEPEST else value

    def _operation(self, node: ast.expr) -> Value:
        combine = self.groups.combine
        match node:
            case ast.Constant(value=int() | float() as number):
                return Value.of(float(number) if number < 10**308 else math.inf)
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
                return self._product(self._shared(self._flatten(node.left)), self._shared(self._flatten(node.right)))
            case ast.BoolOp():
                return self._chain(_SIGNS[type(node.op)], [self._flatten(item) for item in node.values])
            case ast.Compare() if all(type(sign) in _SIGNS for sign in node.ops):
                sides = [self._flatten(side) for side in (node.left, *node.comparators)]
                sides[1:-1] = map(self._shared, sides[1:-1])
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
        return reduce(lambda left, right: self.groups.combine(operator, left, right), values)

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
        return self.groups.combine(name, *map(self._flatten, arguments))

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
        return self._shared(added if name == "sum" else self.groups.combine("/", added, Value.of(float(count))))

    def _product(self, left: Value, right: Value) -> Value:
        """A matrix has a row for each group that is acted on, and a column for each that acts."""
        if left.terms.squeeze().ndim == right.terms.squeeze().ndim == 1:
            return self._shared(Value.of(total(list(self.groups.combine("*", left, right).terms.flat))))
        if _is_matrix(right) and not _is_matrix(left):
            left, right = replace(right, terms=right.terms.T), left
        if not _is_matrix(left) or right.is_scalar:
            raise InputError(f"@ needs a matrix and a vector, and has {left.describe()} and {right.describe()}.")
        rows, columns = left.terms.shape
        if not self.groups.shape or rows != columns:
            raise InputError(f"{left.describe()} does not fit {self.groups.describe()}.")
        axis = left.axis if left.axis is not None else self.groups.axis_of(rows, left)
        vector = self.groups.spread(right)
        lines = np.moveaxis(vector, axis, -1)[..., None, :]
        products = np.frompyfunc(lambda weight, term: operate("*", weight, term), 2, 1)(left.terms, lines)
        return self._shared(Value(np.moveaxis(_added(products, -1), -1, axis), grouped=True))


def _is_matrix(value: Value) -> bool:
    return not value.grouped and value.terms.ndim == 2


def _added(terms: Terms, axis: int) -> Terms:
    lines = np.moveaxis(terms, axis, -1)
    sums = np.empty(lines.shape[:-1], object)
    for index in np.ndindex(*sums.shape):
        sums[index] = total(list(lines[index]))
    return sums
