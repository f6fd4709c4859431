"""Nodes as functions in LLVM's assembly, held in arrays so that they can travel with a batch."""

import functools
import threading
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.expressions import emission
from abcsmc.expressions.emission import Place
from abcsmc.expressions.graph import TABLE, Node, Number, ordered
from abcsmc.expressions.machine_code import MachineCode

_lock = threading.Lock()


class Assembly(NamedTuple):
    text: np.ndarray
    tables: Floats
    """The constant matrices. The functions find them in their `values`, after any symbols."""

    def address(self, name: str) -> int:
        with _lock:  # of two threads that both made the code, one would be left with a copy that is freed
            return _machine_code(self.text.tobytes()).address(name)


NO_ASSEMBLY = Assembly(np.zeros(0, np.uint8), np.zeros(0))


@functools.cache
def _machine_code(text: bytes) -> MachineCode:
    return MachineCode(text.decode())


def assemble(functions: Mapping[str, tuple[Sequence[Node], Sequence[Node]]], values: Sequence[Node] = ()) -> Assembly:
    """Each function has its arguments and its results. All of them may read the symbols in `values`."""
    places, tables = {node: Place("values", slot) for slot, node in enumerate(values)}, list[float]()
    for node in ordered(result for _, results in functions.values() for result in results):
        if node.operator == TABLE and all(isinstance(entry, Number) for entry in node.operands):
            places[node] = Place("values", len(values) + len(tables))
            tables += [entry.value for entry in node.operands if isinstance(entry, Number)]
    declarations, written = set[str](), []
    for name, (arguments, results) in functions.items():
        own = places | {node: Place("state", offset) for offset, node in enumerate(arguments)}
        stored = [(Place("out", offset), node) for offset, node in enumerate(results)]
        written.append(emission.straight(name, own, stored, declarations))
    text = "\n".join([*sorted(declarations), *written])
    return Assembly(np.frombuffer(text.encode(), np.uint8), np.array(tables, float))
