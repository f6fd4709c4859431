"""What the counts in an observation cover (`over`), and how much of them has been reported so far (`incomplete`)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from math import ceil

import numpy as np

from abcsmc.distributions.observed import OBSERVED
from abcsmc.distributions.table import EXACTLY
from abcsmc.errors import InputError
from abcsmc.expressions.graph import ONE, ZERO, Node, Symbol, operate, substituted, symbols_in, total
from abcsmc.models.clocks import AGE, ROUNDING, Age, Windows
from abcsmc.models.reactions.delays import Chances
from abcsmc.models.reactions.histories import DELAYED, Histories
from abcsmc.models.reactions.memory import Memory, chosen
from abcsmc.models.reactions.network import Observation, Reaction
from abcsmc.models.reactions.surroundings import Surroundings
from abcsmc.solvers.system import DT

LAST = "last"
_EACH_ROW = "window of a row"
_EVEN = 1e-30  # a weight for every step, so that they weigh alike where nothing was counted


class Counting:
    def __init__(
        self, reactions: Mapping[Symbol, Reaction], histories: Histories, memory: Memory, around: Surroundings
    ) -> None:
        self._reactions, self._histories, self._memory, self._around = reactions, histories, memory, around

    def _is_one_step(self, length: float | np.ndarray) -> bool:
        return bool(np.all(np.abs(length / self._histories.step - 1) < ROUNDING))

    def _arrived(self, stand_in: Symbol, window: str) -> Node:
        """In the current step, and in the window's earlier ones."""
        histories, memory = self._histories, self._memory
        earlier, latest = memory.hold(f"arrivals {stand_in.index[0]} in {window}"), histories.in_step(stand_in)
        memory.update(histories.step, {earlier: earlier + latest})
        memory.update(window, {earlier: ZERO})
        return earlier + latest

    def since_row_before(self, nodes: Sequence[Node]) -> list[Node]:
        found: dict[Symbol, Node] = {}
        for each in (each for each in symbols_in(nodes) if each.kind == DELAYED):
            if self._is_one_step(self._around.rows.covered):
                found[each] = self._histories.in_step(each)
            else:  # nothing has arrived at a row that lies at the start
                found[each] = self._arrived(each, _EACH_ROW) * (self._memory.reading(_EACH_ROW, Windows()) > 0)
        return substituted(nodes, found)

    def over(self, nodes: Sequence[Node], window: str, length: float | None) -> list[Node]:
        """`length` is None for the time since the last value. `dt` is then the window's length."""
        memory = self._memory
        reading = memory.reading(window, Windows(length))
        found: dict[Symbol, Node] = {DT: reading}
        for each in symbols_in(nodes):
            if each.kind == "count":
                reaction = self._reactions[each]
                found[each] = tally = memory.tally(f"{window} of {reaction.label}", reaction)
                memory.update(window, {tally: ZERO})
            elif each.kind == DELAYED:
                is_one_step = length and self._is_one_step(length)
                found[each] = self._histories.in_step(each) if is_one_step else self._arrived(each, window)
        if len(found) == 1 and DT not in symbols_in(nodes):
            raise InputError("this says what a count covers, but the expression uses no reaction's count.")
        return substituted(nodes, found)

    def _reported(self, counts: Sequence[Symbol], shares: Sequence[Node], age: Node, steps: Node, most: int) -> Node:
        """The share of a count over several steps. Each step has its own age, and weighs as much as it counted."""
        reported, weights = [], []
        for back in range(min(most, len(shares) - 1)):
            weights.append((total(self._histories.in_step(each, back) for each in counts) + _EVEN) * (steps > back))
            reported.append(weights[-1] * chosen(age, shares[back:]))
        older = operate("max", total(counts) + steps * _EVEN - total(weights), ZERO) * (steps > len(weights))
        return (total(reported) + older) / (total(weights) + older)

    def incomplete(self, seen: Observation, chances: Chances, length: float | None) -> Observation:
        """Before its counts are put in their window. `length` is that window's, as for `over`."""
        step, shares = self._histories.step, [*accumulate(chances[:-1]), ONE]
        age = operate("floor", self._memory.reading(AGE, Age()) / step + ROUNDING)
        counts = [each for each in symbols_in(seen.arguments) if each.kind in ("count", DELAYED)]
        longest = (length or len(shares) * step) if seen.window else self._around.rows.covered.max()
        if counts and step * (1 + ROUNDING) < longest < np.inf:
            covered = self._memory.reading(seen.window or _EACH_ROW, Windows(length))
            steps = operate("max", operate("round", covered / step), ONE)
            seen, share = (
                replace(seen, is_delayed=True),
                self._reported(counts, shares, age, steps, ceil(longest / step)),
            )
        else:
            share = chosen(age, shares)
        names, arguments = list(OBSERVED[seen.distribution].arguments), list(seen.arguments)
        scaled = names[0] if seen.distribution == EXACTLY else None
        if "log_mean" in names:
            arguments[names.index("log_mean")] += operate("log", share)
        elif scaled := scaled or next((name for name in ("mean", "chance", "location") if name in names), None):
            arguments[names.index(scaled)] *= share
        else:
            raise InputError(f"this multiplies a `mean`, which `{seen.distribution}` is not given by.")
        return replace(seen, arguments=tuple(arguments))
