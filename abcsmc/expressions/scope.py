"""What each name stands for, and the flattening of an expression over the groups into nodes."""

import ast
from dataclasses import replace
from typing import Any

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, suggest
from abcsmc.expressions.graph import matrix_product, number, total
from abcsmc.expressions.language import BUILT_IN, OTHER_WORDS, Language
from abcsmc.expressions.reading import read_expression, split_labels, typed_name
from abcsmc.expressions.shapes import Groups, Terms, Value


class Scope(Language[Value]):
    """`holds` says in words what a name may be."""

    def __init__(self, groups: Groups, holds: str) -> None:
        self.groups = groups
        self._holds = holds
        self.used: set[str] = set()
        self.names = {name: Value.of(term) for name, term in BUILT_IN.items()}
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

    def _number(self, value: float) -> Value:
        return Value.of(value)

    def _knows(self, name: str) -> bool:
        return name in self.names

    def _choose(self, value: Value, labels: str, source: ast.expr) -> Value:
        return self.groups.choose(value, split_labels(labels))

    def _look_up(self, name: str) -> Value:
        if name in self.names:
            self.used.add(name)
            return self.names[name]
        typed, known = typed_name(name), [typed_name(other) for other in self.names]
        near = OTHER_WORDS.get(typed) or next((other for other in known if other.lower() == typed.lower()), None)
        hint = f"Did you mean '{near}'?" if near in known else suggest(typed, known)
        raise InputError(f"'{typed}' is not {self._holds}. {hint}")

    def _sum(self, name: str, value: Value, over: list[ast.expr]) -> tuple[Value, int]:
        groups = list(self.groups.labels)
        match over:
            case []:
                return Value.of(total(list(value.terms.flat))), value.terms.size
            case [ast.Name(id=group)] if group in groups:
                terms, axis = self.groups.spread(value), groups.index(group)
                return Value(np.expand_dims(_added(terms, axis), axis), grouped=True), terms.shape[axis]
        raise InputError(f"{name} takes one vector, and may take the name of a group after it")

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
