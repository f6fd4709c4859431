"""The states and events that a network gains when it must remember something, gathered while it is parsed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.expressions.graph import ZERO, Node, Symbol, substituted, symbol, symbols_in, where
from abcsmc.models.clocks import RowClock
from abcsmc.models.reactions.network import FIRST_OWN_ENTRY, Compartment, Event, Network, Reaction, Tally

_MOST_HELD = 20 * limits.NETWORK_SIZE


def chosen(index: Node, options: Sequence[Node], first: int = 0) -> Node:
    """The option of that number, or the last one for any beyond."""
    if not (half := len(options) // 2):
        return options[0]
    return where(
        index < first + half, chosen(index, options[:half], first), chosen(index, options[half:], first + half)
    )


class Memory:
    """A label with a space in it marks a state as internal, so that no command shows it."""

    def __init__(self) -> None:
        self._held: dict[Symbol, Compartment] = {}
        self._tallies: dict[Symbol, Tally] = {}
        self._clocks: dict[str, RowClock] = {}
        self._updates: dict[float | str, dict[Symbol, Node]] = {}

    @property
    def held(self) -> tuple[Compartment, ...]:
        return tuple(self._held.values())

    def hold(self, label: str, first: Node = ZERO) -> Symbol:
        if len(self._held) >= _MOST_HELD:
            raise InputError(f"the delays and walks need more than the limit of {_MOST_HELD:,} numbers in the state")
        own = symbol("held", label)
        self._held[own] = Compartment(own, label, first, signed=True)
        return own

    def tally(self, label: str, reaction: Reaction) -> Symbol:
        own = symbol("tally", label)
        self._tallies[own] = Tally(own, label, ZERO, reaction.reversible, count=reaction.symbol)
        return own

    def reading(self, name: str, clock: RowClock) -> Symbol:
        self._clocks[name] = clock
        return symbol("covariate", name)

    def update(self, when: float | str, sizes: Mapping[Symbol, Node]) -> None:
        """At every multiple of a length of time, or at the moments of a clock, which come after those."""
        self._updates.setdefault(when, {}).update(sizes)

    def added_to(self, network: Network, outputs: Mapping[Symbol, Node]) -> Network:
        """`outputs` are among the held states, whose first sizes may each use those before it."""
        known: dict[Symbol, Node] = {}
        for part in (*self._held.values(), *network.compartments):
            known[part.symbol] = substituted(
                [part.first], {own: known[own] for own in symbols_in([part.first]) if own in known}
            )[0]
        network = replace(
            network,
            compartments=tuple(replace(part, first=known[part.symbol]) for part in network.compartments),
            tallies=tuple(self._tallies.values()),
            held=(*network.held, *(replace(part, first=known[own]) for own, part in self._held.items())),
            outputs=dict(outputs),
            clocks=dict(self._clocks),
        )
        events = list(network.events)
        for entry, when in enumerate(sorted(self._updates, key=lambda when: isinstance(when, str)), FIRST_OWN_ENTRY):
            sizes = {network.places[own]: size for own, size in self._updates[when].items()}
            event = Event(math.inf, sizes, entry)
            events.append(replace(event, clock=when) if isinstance(when, str) else replace(event, every=when))
        return replace(network, events=tuple(events))
