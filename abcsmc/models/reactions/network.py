"""A network once it is parsed and flattened: every compartment, reaction and expression is a scalar."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from abcsmc.models.reactions.terms import Symbol, Term, evaluate, needed, reached

Method = Literal["exact", "euler", "ode"]
_PROBES = 16


@dataclass(frozen=True)
class Compartment:
    symbol: Symbol
    label: str
    """Such as S, or S[young]."""


@dataclass(frozen=True)
class Reaction:
    symbol: Symbol
    """Its count since the row before."""
    label: str
    takes: Mapping[int, int]
    """How many of each compartment, by its place, stand on the left."""
    gives: Mapping[int, int]
    rate: Term
    noise_sd: Term | None
    rate_text: str
    """As it was typed."""

    @property
    def name(self) -> str:
        """Its key under `reactions`."""
        return self.label.partition("[")[0]

    @cached_property
    def change(self) -> dict[int, int]:
        """The net change of each compartment that has one. `S + I -> 2 I` takes one S and gives one I."""
        net = {place: self.gives.get(place, 0) - self.takes.get(place, 0) for place in {**self.takes, **self.gives}}
        return {place: amount for place, amount in net.items() if amount}


@dataclass(frozen=True)
class Observation:
    column: str
    law: str
    """A key of `laws.LAWS`."""
    arguments: tuple[Term, ...]


@dataclass(frozen=True)
class Event:
    time: float
    sizes: Mapping[int, Term]
    """The new size of some compartments, by place. All are computed before any is set."""
    entry: int
    """Its place under `events`."""


@dataclass(frozen=True)
class Network:
    compartments: tuple[Compartment, ...]
    reactions: tuple[Reaction, ...]
    lets: Mapping[Symbol, Term]
    """Each comes after those that it uses."""
    initial: Mapping[Symbol, Term]
    """The first size of each compartment, among the lets, in an order in which they can be computed."""
    observations: tuple[Observation, ...]
    events: tuple[Event, ...]
    """In order of time."""
    constants: Mapping[Symbol, float]
    method: Method
    max_dt: float | None

    @cached_property
    def counted(self) -> tuple[Reaction, ...]:
        """The reactions whose counts are observed."""
        used = reached((term for seen in self.observations for term in seen.arguments), self.lets)
        return tuple(reaction for reaction in self.reactions if reaction.symbol in used)

    def used_by(self, seen: Observation) -> set[Symbol]:
        return reached(seen.arguments, self.lets)

    @cached_property
    def counting(self) -> tuple[Observation, ...]:
        """The observations that use a reaction's count."""
        return tuple(seen for seen in self.observations if any(used.kind == "count" for used in self.used_by(seen)))

    @cached_property
    def state(self) -> tuple[Compartment | Reaction, ...]:
        """What a state holds, in order: the compartments, and then the counts."""
        return (*self.compartments, *self.counted)

    @cached_property
    def places(self) -> dict[Symbol, int]:
        return {part.symbol: place for place, part in enumerate(self.state)}

    def state_change(self, reaction: Reaction) -> dict[int, int]:
        """What one firing adds to the state, its count included."""
        return reaction.change | ({self.places[reaction.symbol]: 1} if reaction.symbol in self.places else {})

    @cached_property
    def kinds_of_event(self) -> tuple[Event, ...]:
        """One for each entry of `events`, however many times it has."""
        return tuple(sorted({event.entry: event for event in self.events}.values(), key=lambda event: event.entry))

    def overdraws(self, reaction: Reaction, place: int, *, whole: bool) -> bool:
        """Whether the rate is above 0 though a compartment has too little, at each of some values of all else.

        `whole` says that it needs all that one firing takes. Otherwise anything above 0 is enough.
        """
        lets = needed([reaction.rate], self.lets)
        inputs = sorted(reached([reaction.rate], lets) - set(lets), key=repr)
        rng = np.random.default_rng(0)
        values: dict[Symbol, Any] = {
            symbol: self.constants.get(symbol, rng.uniform(0.1, 0.9, _PROBES) * (100 if symbol in self.places else 1))
            for symbol in inputs
        }
        values[self.compartments[place].symbol] = np.float64(-reaction.change[place] - 1 if whole else 0)
        for symbol, term in lets.items():
            values[symbol] = evaluate(term, values)
        return bool(np.all(evaluate(reaction.rate, values) > 0))

    def safe_factor(self, reaction: Reaction, place: int) -> str:
        """One that makes a rate 0 whenever a compartment has too little for the reaction."""
        label, needs = self.compartments[place].label, -reaction.change[place]
        return f"min({label}, 1)" if needs == 1 or self.method == "ode" else f"({label} >= {needs})"

    @property
    def rates(self) -> list[Term]:
        return [reaction.rate for reaction in self.reactions]

    @cached_property
    def moving_symbols(self) -> set[Symbol]:
        """Those that start or change the state."""
        terms = [
            *self.rates,
            *(reaction.noise_sd or 0.0 for reaction in self.reactions),
            *(self.initial[compartment.symbol] for compartment in self.compartments),
            *(term for event in self.events for term in event.sizes.values()),
        ]
        return reached(terms, self.lets)

    @cached_property
    def symbols(self) -> set[Symbol]:
        """All that any part uses."""
        return self.moving_symbols | reached((term for seen in self.observations for term in seen.arguments), self.lets)
