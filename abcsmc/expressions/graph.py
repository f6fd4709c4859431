"""The nodes of expressions. Each is one number, and equal expressions are one node, so nothing is worked out twice.

A large product of a matrix and a vector is the exception: a TABLE of entries, their PRODUCT with the vector, and an
ELEMENT for each row. So the matrix stays data, and does not become code.
"""

import weakref
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abcsmc.expressions.operators import OPERATORS

NUMBER, SYMBOL, TABLE, PRODUCT, ELEMENT = "number", "symbol", "table", "product", "element"
_LARGEST_WRITTEN_OUT = 256  # entries of a matrix


def _method(operator: str, *, reflected: bool = False) -> Callable[["Node", "Operand"], "Node"]:
    return lambda self, other: operate(operator, other, self) if reflected else operate(operator, self, other)


class Node:
    """Made by `number`, `symbol` and `operate`, or by arithmetic on other nodes. `==` asks if two are the same node."""

    __slots__ = ("__weakref__", "operands", "operator")

    def __init__(self, operator: str, operands: tuple["Node", ...] = ()) -> None:
        self.operator, self.operands = operator, operands

    __add__, __radd__ = _method("+"), _method("+", reflected=True)
    __sub__, __rsub__ = _method("-"), _method("-", reflected=True)
    __mul__, __rmul__ = _method("*"), _method("*", reflected=True)
    __truediv__, __rtruediv__ = _method("/"), _method("/", reflected=True)
    __pow__, __rpow__ = _method("^"), _method("^", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _method("<"), _method("<="), _method(">"), _method(">=")
    __and__, __or__ = _method("and"), _method("or")

    def __neg__(self) -> "Node":
        return operate("negative", self)

    def __invert__(self) -> "Node":
        return operate("not", self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _interned, (self.operator, self.operands)

    def __repr__(self) -> str:
        return f"{self.operator}({', '.join(each.operator if each.operands else repr(each) for each in self.operands)})"


class Number(Node):
    __slots__ = ("value",)

    def __init__(self, value: float) -> None:
        self.operator, self.operands, self.value = NUMBER, (), value

    def __reduce__(self) -> tuple[Any, ...]:
        return number, (self.value,)

    def __repr__(self) -> str:
        return repr(self.value)


class Symbol(Node):
    """`index` is its place within a vector, or among the groups."""

    __slots__ = ("index", "kind", "name")

    def __init__(self, kind: str, name: str, index: tuple[int, ...]) -> None:
        self.operator, self.operands, self.kind, self.name, self.index = SYMBOL, (), kind, name, index

    def __reduce__(self) -> tuple[Any, ...]:
        return symbol, (self.kind, self.name, self.index)

    def __repr__(self) -> str:
        return f"{self.name}{list(self.index) or ''}"


Operand = Node | float
_symbols: dict[tuple[Any, ...], Symbol] = {}
_nodes: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()


def number(value: float) -> Number:
    value = float(value) + 0.0  # -0.0 would share a node with 0.0, whichever came first
    return _nodes.get(value) or _nodes.setdefault(value, Number(value))


def symbol(kind: str, name: str, index: tuple[int, ...] = ()) -> Symbol:
    return _symbols.setdefault((kind, name, index), Symbol(kind, name, index))


def as_node(operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else number(operand)


ZERO, ONE = number(0), number(1)


def _interned(operator: str, operands: tuple[Node, ...]) -> Node:
    key = operator, operands
    return _nodes.get(key) or _nodes.setdefault(key, Node(operator, operands))


def operate(operator: str, *given: Operand) -> Node:
    """An operation, or its value if that is known already. No symbol is simplified away, as x is in `0 * x`."""
    operands = tuple(map(as_node, given))
    if operator not in OPERATORS:
        return _interned(operator, operands)
    values = [np.float64(each.value) for each in operands if isinstance(each, Number)]
    if len(values) == len(operands):
        with np.errstate(all="ignore"):
            return number(OPERATORS[operator].evaluate(*values))
    neutral = ZERO if operator in ("+", "-") else ONE if operator in ("*", "/", "^") else None
    if operands[-1] is neutral:
        return operands[0]
    if operands[0] is neutral and operator in ("+", "*"):
        return operands[1]
    return _interned(operator, operands)


def where(test: Operand, yes: Operand, no: Operand) -> Node:
    return operate("where", test, yes, no)


def combined(operator: str, nodes: Sequence[Node]) -> Node:
    """In halves, so that a long sum is shallow, and a processor can work on several parts at once."""
    half = len(nodes) // 2
    return operate(operator, combined(operator, nodes[:half]), combined(operator, nodes[half:])) if half else nodes[0]


def total(nodes: Iterable[Node]) -> Node:
    return combined("+", list(nodes) or [ZERO])


def matrix_product(rows: Sequence[Sequence[Node]], vector: Sequence[Node]) -> list[Node]:
    entries = tuple(entry for row in rows for entry in row)
    if len(entries) <= _LARGEST_WRITTEN_OUT:
        return [total(entry * factor for entry, factor in zip(row, vector, strict=True)) for row in rows]
    product = _interned(PRODUCT, (_interned(TABLE, entries), *vector))
    if all(isinstance(each, Number) for each in (*vector, *entries)):
        return list(map(number, evaluate([product], {})[0]))
    return [_interned(ELEMENT, (product, number(row))) for row in range(len(rows))]


def parts_of_product(product: Node) -> tuple[list[tuple[Node, ...]], tuple[Node, ...]]:
    """The rows of its matrix, and its vector."""
    entries, width = product.operands[0].operands, len(product.operands) - 1
    return [entries[start : start + width] for start in range(0, len(entries), width)], product.operands[1:]


def row_of(element: Node) -> int:
    row = element.operands[1]
    assert isinstance(row, Number)
    return int(row.value)


def pairs_of(element: Node) -> list[tuple[Node, Node]]:
    """The entries and the vector's elements whose products add up to an ELEMENT."""
    (table, *vector), row = element.operands[0].operands, row_of(element)
    return list(zip(table.operands[row * len(vector) : (row + 1) * len(vector)], vector, strict=True))


def ordered(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """All that some nodes rest on, each after its operands. Those that are `known` are neither listed nor entered."""
    order, seen = [], set[Node]()
    waiting = [(root, False) for root in roots][::-1]
    while waiting:  # a loop, since a graph may be deeper than functions can recur
        node, is_ready = waiting.pop()
        if is_ready:
            order.append(node)
        elif node not in seen and node not in known:
            seen.add(node)
            waiting.append((node, True))
            waiting += [(operand, False) for operand in reversed(node.operands) if operand not in seen]
    return order


def symbols_in(roots: Iterable[Node]) -> list[Symbol]:
    return [node for node in ordered(roots) if isinstance(node, Symbol)]


def depending(roots: Iterable[Node], sources: Container[Node]) -> set[Node]:
    """The nodes under `roots` that change with any of `sources`, and those themselves."""
    found = set[Node]()
    for node in ordered(roots):
        if node in sources or not found.isdisjoint(node.operands):
            found.add(node)
    return found


def substituted(roots: Iterable[Node], replacements: Mapping[Any, Node]) -> list[Node]:
    roots, new = list(roots), dict(replacements)
    for node in ordered(roots, replacements):
        if not new.keys().isdisjoint(node.operands):
            new[node] = operate(node.operator, *(new.get(operand, operand) for operand in node.operands))
    return [new.get(root, root) for root in roots]


def evaluate(roots: Iterable[Node], values: Mapping[Any, Any]) -> list[Any]:
    """By numpy. The values of the symbols may be arrays."""
    roots, found = list(roots), dict(values)
    with np.errstate(all="ignore"):
        for node in ordered(roots, values):
            operands = [found[operand] for operand in node.operands]
            if isinstance(node, Number):
                found[node] = np.float64(node.value)
            elif isinstance(node, Symbol):
                raise KeyError(node)
            elif node.operator == TABLE:
                found[node] = _stacked(operands)
            elif node.operator == PRODUCT:
                matrix = operands[0].reshape(*operands[0].shape[:-1], -1, len(operands) - 1)
                found[node] = (matrix @ _stacked(operands[1:])[..., None])[..., 0]
            elif node.operator == ELEMENT:
                found[node] = operands[0][..., row_of(node)]
            else:
                found[node] = np.asarray(OPERATORS[node.operator].evaluate(*operands), np.float64)
    return [found[root] for root in roots]


def _stacked(values: Sequence[Any]) -> Any:
    return np.stack(np.broadcast_arrays(*values), -1) if any(map(np.ndim, values)) else np.array(values)
