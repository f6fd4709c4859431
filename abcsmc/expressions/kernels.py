"""A model's kernels: small compiled functions that share one array of `values`.

A kernel works out only what changes from one of its calls to the next. The parts that stand still for a whole run, or
for one step, are hoisted into two further kernels, which leave them among the values.
"""

from collections.abc import Collection, Sequence
from enum import IntEnum

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.expressions import emission
from abcsmc.expressions.emission import Loop, Place
from abcsmc.expressions.graph import PRODUCT, TABLE, Node, Number, Symbol, evaluate, ordered
from abcsmc.expressions.machine_code import MachineCode

_MOST_IN_LANES = 1500  # nodes. Lanes make the code several times as long, and a large network gains little from them


class Stage(IntEnum):
    """How often a node changes."""

    NEVER = 0
    EACH_RUN = 1
    EACH_STEP = 2
    EACH_CALL = 3


class Kernels:
    """Kernels are added, then `compile` is called, and then each one's name gives its `address`."""

    def __init__(self) -> None:
        self._slots: dict[Node, int] = {}
        self._size = 0
        self._stages: dict[Node, Stage] = {}
        self._hoisted: dict[Stage, dict[Node, None]] = {stage: {} for stage in Stage}
        self._inputs: dict[Node, Place] = {}
        self._functions: list[str] = []
        self._declarations: set[str] = set()

    def reserve(self, size: int) -> slice:
        self._size += size
        return slice(self._size - size, self._size)

    def inputs(self, symbols: Sequence[Symbol], stage: Stage) -> slice:
        """Where the caller is to leave the values of some symbols."""
        slots = self.reserve(len(symbols))
        self._inputs |= {each: Place("values", slot) for slot, each in enumerate(symbols, slots.start)}
        self._stages |= dict.fromkeys(symbols, stage)
        return slots

    def slots_of(self, symbols: Sequence[Symbol]) -> slice:
        """What `inputs` returned for them."""
        first = self._inputs[symbols[0]].offset if symbols else 0
        return slice(first, first + len(symbols))

    def stage(self, root: Node) -> Stage:
        for node in ordered([root], self._stages):
            least = Stage.EACH_CALL if isinstance(node, Symbol) else Stage.NEVER
            self._stages[node] = max(map(self._stages.__getitem__, node.operands), default=least)
        return self._stages[root]

    def hoisted_from(self, roots: Sequence[Node], up_to: Stage) -> list[Node]:
        """The largest parts of some nodes that change no more often than that. Inputs count, and numbers do not."""
        found, seen, waiting = [], set[Node](), list(roots)[::-1]
        while waiting:
            if (node := waiting.pop()) not in seen and not isinstance(node, Number):
                seen.add(node)
                if self.stage(node) <= up_to and node.operator != PRODUCT:
                    found.append(node)
                else:
                    waiting += node.operands[::-1]
        return found

    def _places(self, roots: Sequence[Node], state: Sequence[Node], up_to: Stage) -> dict[Node, Place]:
        places = self._inputs | {each: Place("state", offset) for offset, each in enumerate(state)}
        for node in self.hoisted_from(roots, up_to):
            if node.operands:
                if node not in self._slots:
                    self._slots[node] = self.reserve(len(node.operands) if node.operator == TABLE else 1).start
                    self._hoisted[self.stage(node)][node] = None
                places[node] = Place("values", self._slots[node])
        return places

    def _name(self) -> str:
        return f"kernel{len(self._functions)}"

    def add(
        self,
        out: Sequence[Node],
        state: Sequence[Node] = (),
        *,
        up_to: Stage = Stage.EACH_STEP,
        kept: Collection[tuple[int, Node]] = (),
    ) -> str:
        """It fills its `out`, and leaves each of `kept` at its slot in the values. It relies on stages `up_to` one."""
        results = [(Place("out", offset), node) for offset, node in enumerate(out)]
        results += [(Place("values", slot), node) for slot, node in kept]
        name, places = self._name(), self._places([node for _, node in results], state, up_to)
        self._functions.append(emission.straight(name, places, results, self._declarations))
        return name

    def add_for_block(self, out: Sequence[Node], state: Sequence[Node], *, up_to: Stage = Stage.EACH_STEP) -> str:
        """The same for a block of particles, or no name if that would not pay."""
        name, places = self._name(), self._places(out, state, up_to)
        nodes = ordered(out, places)
        if len(nodes) > _MOST_IN_LANES or any(node.operator == PRODUCT for node in nodes):
            return ""
        results = [(Place("out", offset), node) for offset, node in enumerate(out)]
        self._functions.append(emission.for_block(name, places, results, self._declarations))
        return name

    def add_loop(self, loop: Loop) -> str:
        roots = [*loop.carried.values(), loop.goes_on, *(node for _, node in loop.reported)]
        name, places = self._name(), self._places(roots, list(loop.carried), Stage.EACH_STEP)
        self._functions.append(emission.looping(name, places, loop, self._declarations))
        return name

    def _preparing(self, stage: Stage) -> str:
        kept = [(self._slots[node], node) for node in self._hoisted[stage]]
        return self.add((), up_to=Stage(stage - 1), kept=kept)

    def compile(self) -> None:
        self.prepare_step = self._preparing(Stage.EACH_STEP)
        self.prepare_run = self._preparing(Stage.EACH_RUN)
        self._code = MachineCode("\n".join([*sorted(self._declarations), *self._functions]))

    def address(self, name: str) -> int:
        return self._code.address(name) if name else 0

    def new_values(self) -> Floats:
        """An array for one thread."""
        values = np.zeros(self._size)
        for node in self._hoisted[Stage.NEVER]:
            found = np.ravel(evaluate([node], {}))
            values[self._slots[node] : self._slots[node] + len(found)] = found
        return values

    def read(self, values: Floats) -> dict[Node, float]:
        """The inputs as they stand, for the numpy evaluator."""
        return {each: values[place.offset] for each, place in self._inputs.items()}
