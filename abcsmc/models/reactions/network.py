"""A network once it is parsed and flattened: every compartment, reaction and expression is a single number."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from abcsmc.expressions.graph import PRODUCT, Node, Symbol, depending, evaluate, ordered, symbol, symbols_in
from abcsmc.expressions.operators import JUMPING
from abcsmc.models.clocks import RowClock

Method = Literal["exact", "euler", "ode"]
EQUILIBRATING = symbol("solver", "equilibrating")
"""It is 1 while the first steady state is sought, and 0 from then on."""
NOISE = "noise"
FIRST_OWN_ENTRY = 1_000_000
"""Of the events that a spec does not list, such as the steps of a walk."""
_PROBES = 16


@dataclass(frozen=True)
class Compartment:
    symbol: Symbol
    label: str
    """Such as S, or S[young]."""
    first: Node
    """Its size at the start, in terms of no other state."""
    signed: bool = False
    """It is one of the `variables`, which may be negative."""


@dataclass(frozen=True)
class Tally(Compartment):
    """A reaction's count that only an event takes back to 0."""

    count: Symbol = field(kw_only=True)


@dataclass(frozen=True)
class Reaction:
    symbol: Symbol
    """Its count since the row before."""
    label: str
    takes: Mapping[int, int]
    """How many of each compartment, by its place, stand on the left."""
    gives: Mapping[int, int]
    rate: Node
    noise_sd: Node | None
    rate_text: str
    """As it was typed."""
    reversible: bool = False
    """Its rate is a net one, and may be negative. A variable's derivative is such a reaction."""

    @property
    def name(self) -> str:
        """Its key under `reactions`."""
        return self.label.partition("[")[0]

    @cached_property
    def change(self) -> dict[int, int]:
        """The net change of each compartment that has one. `S + I -> 2 I` takes one S and gives one I."""
        net = {place: self.gives.get(place, 0) - self.takes.get(place, 0) for place in {**self.takes, **self.gives}}
        return {place: amount for place, amount in net.items() if amount}


class Censoring(NamedTuple):
    side: Symbol
    """At each row, as in `tables.censoring`."""
    kinds: tuple[int, ...]
    """The sides that some row has."""
    highest: float
    """Of the limits."""


@dataclass(frozen=True)
class Observation:
    column: str
    distribution: str
    """A key of `OBSERVED`."""
    arguments: tuple[Node, ...]
    window: str = ""
    """The clock that says what its counts cover, if that is not the time since the row before."""
    is_delayed: bool = False
    censoring: Censoring | None = None


@dataclass(frozen=True)
class Event:
    time: float
    sizes: Mapping[int, Node]
    """The new size of some states, by place. All are computed before any is set.

    Each symbol of the kind NOISE in them is a new standard normal draw.
    """
    entry: int
    """Its place under `events`. Events of one entry share their `sizes`."""
    every: float | None = None
    """It takes place this long after each unit's start, and again and again. Its `time` is then infinite."""
    at: Node | None = None
    """Its time, in terms of the parameters and of the covariates at a unit's start, or NaN for never. Likewise."""
    clock: str = ""
    """It takes place at the moments of this one of the network's clocks. Likewise."""
    rows: Node | None = None
    """It takes place just after each row of the data at which this holds. Likewise."""


class Limits(NamedTuple):
    """What a solver is asked for, and when it gives up."""

    events: int = 10_000_000
    steps: int = 20_000
    tolerance: float = 1e-7
    thorough: bool = False
    """For a solution against which another is checked."""


@dataclass(frozen=True, eq=False)
class Network:
    compartments: tuple[Compartment, ...]
    reactions: tuple[Reaction, ...]
    observations: tuple[Observation, ...]
    events: tuple[Event, ...]
    """In order of time."""
    method: Method
    max_dt: float | None
    limits: Limits
    equilibrates: bool = False
    """It begins at the steady state that the first sizes lead to while EQUILIBRATING."""
    held: tuple[Compartment, ...] = ()
    """States that only events change, such as the history of a count. They are never rounded."""
    tallies: tuple[Tally, ...] = ()
    outputs: Mapping[Symbol, Node] = field(default_factory=dict)
    """The held states that a stored path has worked out at each row. Nothing else uses them."""
    output_labels: tuple[str, ...] = ()
    """Of the states that the spec's `outputs` name."""
    clocks: Mapping[str, RowClock] = field(default_factory=dict)
    """Expressions read each as a covariate of that name."""
    delay_step: float = 1.0
    counting_outputs: tuple[Observation, ...] = ()
    """What each output that uses a count covers, as for a column. They have no arguments."""
    equations: tuple[str, ...] = ()
    """An imported model in words, by its file's own names."""

    def __reduce__(self) -> tuple[Any, ...]:
        # With the nodes in order first, pickle need not recur through a deep graph.
        return _rebuilt, (ordered(self._expressions), [getattr(self, each.name) for each in fields(self)])

    @cached_property
    def counted(self) -> tuple[Reaction, ...]:
        """The reactions whose counts are observed."""
        used = {
            *symbols_in(self._at_rows),
            *(each.symbol for each in self.reactions if each.label in self.output_labels),
        }
        counts = {each.symbol: each for each in self.reactions if each.symbol in used and each.symbol.kind == "count"}
        return tuple(counts.values())  # with stages, several reactions add to one count

    def with_observations(self, observations: tuple[Observation, ...]) -> "Network":
        """A count that only the others used leaves the state, and the states after it move up."""
        other = replace(self, observations=observations)
        moved = {place: other.places.get(own, -1) for own, place in self.places.items()}
        sizes = {event.entry: {moved[at]: size for at, size in event.sizes.items()} for event in self.kinds_of_event}
        return replace(other, events=tuple(replace(event, sizes=sizes[event.entry]) for event in self.events))

    def used_by(self, seen: Observation) -> set[Symbol]:
        return set(symbols_in(seen.arguments))

    @cached_property
    def counting(self) -> tuple[Observation, ...]:
        """The observations that use a reaction's count."""
        return tuple(
            seen
            for seen in self.observations
            if seen.window or seen.is_delayed or any(used.kind == "count" for used in self.used_by(seen))
        )

    @cached_property
    def state(self) -> tuple[Compartment | Reaction, ...]:
        """What a state holds, in order: the compartments, the counts, the tallies and the held states."""
        return (*self.compartments, *self.counted, *self.tallies, *self.held)

    @cached_property
    def places(self) -> dict[Symbol, int]:
        return {part.symbol: place for place, part in enumerate(self.state)}

    def state_change(self, reaction: Reaction) -> dict[int, int]:
        """What one firing adds to the state, its count included."""
        counts = [reaction.symbol, *(tally.symbol for tally in self.tallies if tally.count is reaction.symbol)]
        return reaction.change | {self.places[count]: 1 for count in counts if count in self.places}

    @cached_property
    def kinds_of_event(self) -> tuple[Event, ...]:
        """One for each entry of `events`, however many times it has."""
        return tuple(sorted({event.entry: event for event in self.events}.values(), key=lambda event: event.entry))

    @cached_property
    def _probes(self) -> dict[Node, Any]:
        """Every part of the rates, at some values of all that they use."""
        rng = np.random.default_rng(0)
        values: dict[Node, Any] = {
            each: rng.uniform(0.1, 0.9, _PROBES) * (100 if each in self.places else 1)
            for each in symbols_in(self.rates)
        }
        nodes = ordered(self.rates)
        return dict(zip(nodes, evaluate(nodes, values | {EQUILIBRATING: 0.0}), strict=True))

    def overdraws(self, reaction: Reaction, place: int, *, whole: bool) -> bool:
        """Whether the rate takes from a compartment that has too little, at each of some values of all else.

        `whole` says that it needs all that one firing takes. Otherwise anything above 0 is enough.
        """
        size, amount = self.compartments[place].symbol, reaction.change[place]
        # A large product is taken as it stands, since working each out again would take seconds.
        known = {each: self._probes[each] for each in ordered([reaction.rate], self._products) if not each.operands}
        known |= {each: self._probes[each] for each in self._products} | {size: np.float64(-amount - 1 if whole else 0)}
        return bool(np.all(evaluate([reaction.rate], known)[0] * amount < 0))

    @cached_property
    def _products(self) -> set[Node]:
        return {node for node in self._probes if node.operator == PRODUCT}

    @cached_property
    def obstacle_to_gradient(self) -> str:
        """Why the adjoint of the solver cannot give the likelihood's gradient, if it cannot."""
        if self.method != "ode":
            return f"`{self.method}` is random"
        moved = depending(self.rates, {part.symbol for part in self.compartments})
        jumps = {node for node in moved if node.operator in (*JUMPING, "mod")}
        named = (each.label for each in self.reactions if jumps and not jumps.isdisjoint(ordered([each.rate])))
        return next((f"the rate of `{label}` may jump as a state crosses a threshold" for label in named), "")

    def safe_factor(self, reaction: Reaction, place: int) -> str:
        """One that makes a rate 0 whenever a compartment has too little for the reaction."""
        label, needs = self.compartments[place].label, -reaction.change[place]
        return f"min({label}, 1)" if needs == 1 or self.method == "ode" else f"({label} >= {needs})"

    @property
    def rates(self) -> list[Node]:
        return [reaction.rate for reaction in self.reactions]

    @property
    def _moving(self) -> list[Node]:
        return [
            *self.rates,
            *(reaction.noise_sd for reaction in self.reactions if reaction.noise_sd),
            *(compartment.first for compartment in (*self.compartments, *self.held)),
            *(event.at for event in self.events if event.at),
            *(size for event in self.kinds_of_event for size in event.sizes.values()),
        ]

    @property
    def _at_rows(self) -> list[Node]:
        return [*(node for seen in self.observations for node in seen.arguments), *self.outputs.values()]

    @property
    def _expressions(self) -> list[Node]:
        return [*self._moving, *self._at_rows]

    @cached_property
    def moving_symbols(self) -> set[Symbol]:
        """Those that start or change the state."""
        return set(symbols_in(self._moving))

    @cached_property
    def symbols(self) -> list[Symbol]:
        """All that any part uses."""
        return symbols_in([*self._expressions, *(seen.censoring.side for seen in self.observations if seen.censoring)])


def _rebuilt(nodes: list[Node], values: list[Any]) -> Network:
    return Network(*values)
