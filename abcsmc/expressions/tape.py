"""Nodes as postfix code that a compiled loop runs, so that a new expression compiles nothing.

A row is (operation, operand). An operator's operand is its arity, and a name's is its place among the values.
"""

from collections import Counter
from functools import partial
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from abcsmc.errors import InputError
from abcsmc.expressions.formulas import formula_switch
from abcsmc.expressions.graph import Node, Number, Symbol, operate, ordered
from abcsmc.expressions.operators import OPERATORS
from abcsmc.numerics.jit import Floats, inner, keep_out_of_line

NUMBER, NAME, SAVE, RECALL = range(-4, 0)
_OPERATIONS = {name: place for place, name in enumerate(OPERATORS)}
_apply = formula_switch([partial(operate, name) for name in OPERATORS], [each.arity for each in OPERATORS.values()])
_SAVED = 64  # shared nodes at one time. Any more are worked out again
_MEMORY = 640  # those, and then the stack
_MOST_OPERANDS = 3


def tape_of(root: Node) -> list[tuple[int, float]]:
    """Each symbol's index is its place among the values."""
    if isinstance(root, Number):
        return [(NUMBER, root.value)]
    uses = Counter(operand for node in ordered([root]) for operand in node.operands)
    rows: list[tuple[int, float]] = []
    saved, free, waiting, depth = dict[Node, int](), list(range(_SAVED)), [(root, False)], 0
    while waiting:
        node, is_ready = waiting.pop()
        if isinstance(node, Number):
            rows.append((NUMBER, node.value))
        elif isinstance(node, Symbol):
            rows.append((NAME, node.index[0]))
        elif is_ready:
            rows.append((_OPERATIONS[node.operator], len(node.operands)))
            depth -= len(node.operands)
            if uses[node] > 1 and free:
                rows.append((SAVE, saved.setdefault(node, free.pop())))
        elif node in saved:
            rows.append((RECALL, saved[node]))
        else:
            waiting += [(node, True), *((operand, False) for operand in reversed(node.operands))]
            continue
        uses[node] -= 1
        if not uses[node] and node in saved:
            free.append(saved.pop(node))
        if (depth := depth + 1) > _MEMORY - _SAVED - _MOST_OPERANDS:
            raise InputError("the expression nests too deeply. Give names to its parts.")
    return rows


def names_used(code: Floats) -> set[int]:
    return set(code[code[:, 0] == NAME, 1].astype(int).tolist())


@intrinsic
def _memory(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), size=_MEMORY)

    return types.CPointer(types.float64)(), emit


@inner
def run_tape(code: Floats, first: int, last: int, values: Floats) -> float:
    """The value of the expression in rows `first` to `last` of `code`."""
    keep_out_of_line()
    memory, top = _memory(), _SAVED - 1
    for row in range(first, last):
        operation, operand = int(code[row, 0]), code[row, 1]
        if operation <= NAME:
            top += 1
            memory[top] = operand if operation == NUMBER else values[int(operand)]
        elif operation >= 0:
            top -= int(operand) - 1
            memory[top] = _apply(operation, (memory[top], memory[top + 1], memory[top + 2]))
        elif operation == SAVE:
            memory[int(operand)] = memory[top]
        else:
            top += 1
            memory[top] = memory[int(operand)]
    return memory[_SAVED]
