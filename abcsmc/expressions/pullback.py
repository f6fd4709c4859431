"""Reverse-mode kernels that keep to the stages of `kernels.py`.

A kernel that is called often only adds to a running adjoint for each hoisted node that it uses. Those are pulled back
through the hoisted parts once for each step, and once for each run.
"""

from collections.abc import Sequence

from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import TABLE, ZERO, Node, Symbol, depending, symbol
from abcsmc.expressions.kernels import Kernels, Stage

Weighted = Sequence[tuple[Node, Node]]


class Pullback:
    """`sources` are the inputs by which derivatives are wanted."""

    def __init__(self, kernels: Kernels, sources: Sequence[Symbol]) -> None:
        self.kernels, self._sources = kernels, set(sources)
        self._running: dict[Node, tuple[int, Symbol]] = {}

    @property
    def slots(self) -> list[int]:
        """Of the running adjoints, which must start at 0."""
        return [slot for slot, _ in self._running.values()]

    def _adding(self, node: Node, term: Node) -> tuple[int, Node]:
        if node not in self._running:
            running = symbol("adjoint", "", (len(self._running),))
            self._running[node] = self.kernels.inputs([running], Stage.EACH_CALL).start, running
        slot, running = self._running[node]
        return slot, running + term

    def through(
        self, weighted: Weighted, inputs: Sequence[Node], up_to: Stage
    ) -> tuple[list[Node], list[tuple[int, Node]]]:
        """The adjoints of some inputs, and what a kernel must keep so that the hoisted nodes get theirs."""
        roots = [result for result, _ in weighted]
        active, hoisted = depending(roots, self._sources), self.kernels.hoisted_from(roots, up_to)
        parts = (each for node in hoisted for each in (node.operands if node.operator == TABLE else [node]))
        shared = [node for node in dict.fromkeys(parts) if node in active]
        found = adjoints(weighted, [*inputs, *shared])
        terms = zip(shared, found[len(inputs) :], strict=True)
        return found[: len(inputs)], [self._adding(node, term) for node, term in terms if term is not ZERO]

    def add(self, weighted: Weighted, inputs: Sequence[Node], state: Sequence[Node], up_to: Stage) -> str:
        """A kernel whose `out` is the adjoints of `inputs`."""
        out, kept = self.through(weighted, inputs, up_to)
        return self.kernels.add(out, state, up_to=up_to, kept=kept)

    def add_flush(self, stage: Stage, inputs: Sequence[Node]) -> str:
        """A kernel that passes on the running adjoints of one stage, and clears them. Add it after all that feed it."""
        own = {node: pair for node, pair in self._running.items() if self.kernels.stage(node) == stage}
        out, kept = self.through([(node, running) for node, (_, running) in own.items()], inputs, Stage(stage - 1))
        return self.kernels.add(out, up_to=stage, kept=[*kept, *((slot, ZERO) for slot, _ in own.values())])
