"""`delayed` and `before`: the counts of a reaction in the latest steps, and what arrives from them.

A step is filed away just after it ends. So a row at its end still sees it as the current one, 0 steps before.
"""

import ast
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from abcsmc.errors import InputError, SpecError
from abcsmc.expressions.graph import ONE, ZERO, Node, Number, Symbol, ordered, substituted, symbol, symbols_in, total
from abcsmc.expressions.language import Steps
from abcsmc.expressions.reading import typed_name
from abcsmc.expressions.scope import Scope
from abcsmc.expressions.shapes import Groups, Value
from abcsmc.models.reactions.delays import Chances, Delay, Delays, by_element, rescaled
from abcsmc.models.reactions.memory import Memory
from abcsmc.models.reactions.network import Reaction
from abcsmc.solvers.system import TIME

DELAYED = "delayed"
_LEAST_LATER = 1e-9  # the share of a delay that must take a step or more, if a rate is to use it
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Arrivals(NamedTuple):
    count: Symbol  # type: ignore[assignment]
    chances: Chances
    delay: str


class DelayScope(Scope):
    """It also knows `delayed`, which gives a symbol that stands in until it is known where the expression is used."""

    delays: Delays

    def __init__(self, groups: Groups, holds: str) -> None:
        super().__init__(groups, holds)
        self.arrivals: dict[Symbol, Arrivals] = {}

    def _call(self, name: str, arguments: list[ast.expr]) -> Steps[Value]:
        if name != DELAYED or self._knows(name):
            return (yield from super()._call(name, arguments))
        if len(arguments) != 2 or not isinstance(arguments[1], ast.Name):
            raise InputError("delayed takes a reaction and the name of a delay, as in delayed(infection, incubation).")
        delay = typed_name(arguments[1].id)
        counts, delays = self.groups.spread((yield arguments[0])), self.delays.named(delay)
        terms = by_element(lambda own, each: self._stand_in(own, each, delay), counts, delays)
        return Value(terms, grouped=True)

    def _stand_in(self, counts: Node, delay: Delay, name: str) -> Node:
        found = {}
        for node in (node for node in ordered([counts]) if node.operator != "+"):
            if not (isinstance(node, Symbol) and node.kind == "count"):
                raise InputError(
                    "only a reaction, or a sum of reactions, can be delayed. Put a factor outside of delayed(), and "
                    "give one delay after another as {sum: [one, another]} under `delays`."
                )
            arrivals = Arrivals(node, delay.chances, name)
            known = next((own for own, other in self.arrivals.items() if other == arrivals), None)
            found[node] = own = known or symbol(DELAYED, node.name, (len(self.arrivals),))
            self.arrivals[own] = arrivals
        return substituted([counts], found)[0]


def is_count(state: Symbol) -> bool:
    """Whether it counts a reaction's firings or their arrivals, over some stretch of time."""
    return state.kind in ("count", "tally") or (state.kind == "held" and state.name.startswith(("step ", "arrivals ")))


def _weighted(chances: Iterable[Node], counts: Iterable[Node]) -> Node:
    return total(chance * count for chance, count in zip(chances, counts, strict=False) if chance is not ZERO)


class Histories:
    """`before` has the rates before the start, and `reactions` the reactions, each by its count."""

    def __init__(
        self,
        arrivals: Mapping[Symbol, Arrivals],
        step: float,
        reactions: Mapping[Symbol, Reaction],
        before: Mapping[Symbol, Node],
        memory: Memory,
    ) -> None:
        self.arrivals, self.step, self._reactions, self._before, self._memory = (
            arrivals,
            step,
            reactions,
            before,
            memory,
        )
        self._counts: dict[Symbol, list[Symbol]] = {}
        self._rates: dict[Symbol, Symbol] = {}
        delayed = {each.count.name for each in arrivals.values()}
        if unused := [count.name for count in before if count.name not in delayed]:
            name = typed_name(unused[0])
            raise SpecError(
                f"model.reactions.{name}.before", f"this has no effect, since nothing uses delayed({name}, ...)."
            )

    def _count_before(self, count: Symbol, steps: int) -> Node:
        """In the step that ended `steps - 1` steps before the start, by Gauss-Legendre quadrature."""
        if TIME not in symbols_in([rate := self._before.get(count, ZERO)]):
            return rate * self.step
        offsets = self.step * ((_PLACES + 1) / 2 - steps)
        rates = [substituted([rate], {TIME: TIME + float(offset)})[0] for offset in offsets]
        return total(float(weight * self.step / 2) * each for weight, each in zip(_WEIGHTS, rates, strict=True))

    def _history(self, count: Symbol, length: int) -> list[Symbol]:
        """The counts of the current step and of the steps before it."""
        reaction = self._reactions[count]
        if count not in self._counts:
            self._counts[count] = [self._memory.tally(f"step 0 of {reaction.label}", reaction)]
            self._memory.update(self.step, {self._counts[count][0]: ZERO})
        counts = self._counts[count]
        while len(counts) < length:
            label = f"step {len(counts)} of {reaction.label}"
            counts.append(self._memory.hold(label, self._count_before(count, len(counts))))
            self._memory.update(self.step, {counts[-1]: counts[-2]})
        return counts

    def in_step(self, counted: Symbol, back: int = 0) -> Node:
        """What has fired or arrived in the current step, once that is over, or in the one `back` steps before."""
        count, chances = self.arrivals[counted][:2] if counted.kind == DELAYED else (counted, (ONE,))
        return _weighted(chances, self._history(count, back + len(chances))[back:])

    def as_rate(self, stand_in: Symbol) -> Symbol:
        """From finished steps alone. It is worked out once a step, and not at each of a solver's calls."""
        if stand_in not in self._rates:
            count, chances, delay = self.arrivals[stand_in]
            if isinstance(later := total(chances[1:]), Number) and later.value < _LEAST_LATER:
                raise SpecError(
                    f"model.delays.{delay}",
                    f"a rate sees only finished steps, and all of this delay is over within one step of {self.step:g}. "
                    "Set a shorter `delay_step`.",
                )
            weights, counts = [each / self.step for each in rescaled(chances[1:])], self._history(count, len(chances))
            label = f"arrivals {stand_in.index[0]} of {self._reactions[count].label}"
            self._rates[stand_in] = rate = self._memory.hold(label, _weighted(weights, counts[1:]))
            self._memory.update(self.step, {rate: _weighted(weights, counts)})
        return self._rates[stand_in]
