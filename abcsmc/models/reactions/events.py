"""The `events` of a `model` block."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from abcsmc.errors import SpecError
from abcsmc.expressions.graph import Node, Symbol
from abcsmc.expressions.shapes import Terms
from abcsmc.models.reactions.naming import at, check_keys
from abcsmc.models.reactions.network import Event
from abcsmc.models.reactions.reading import Party, read_place

_TO_FIT_A_TIME = " To fit the time at which something begins, multiply its rate by (time >= {}) instead."


@dataclass(frozen=True)
class EventReader:
    """The network's parser lends its ways to find compartments and to read expressions."""

    places: Mapping[Symbol, int]
    compartments: Callable[[Party], Terms]
    terms: Callable[[Any, str, Sequence[int], str], Terms]
    fixed: Callable[[Any, str, str, str], float]

    def read(self, entries: Sequence[Any]) -> list[Event]:
        return [event for entry, given in enumerate(entries) for event in self._events(entry, given)]

    def _events(self, entry: int, given: Any) -> Iterator[Event]:
        key = f"model.events.{entry}"
        check_keys(given, key, ("at", "set"))
        sizes = self._sizes(given["set"], f"{key}.set")
        for time in given["at"] if isinstance(given["at"], list) else [given["at"]]:
            yield Event(self.fixed(time, f"{key}.at", "an event's time", _TO_FIT_A_TIME), sizes, entry)

    def _sizes(self, given: Any, key: str) -> dict[int, Node]:
        if not isinstance(given, dict) or not given:
            raise SpecError(key, "should give compartments their new sizes, as in {S: S / 2}")
        sizes: dict[int, Node] = {}
        for target, expression in given.items():
            with at(f"{key}.{target}"):
                symbols = self.compartments(read_place(target))
            terms = self.terms(expression, f"{key}.{target}", symbols.shape, target)
            if any(self.places[each] in sizes for each in symbols.flat):
                raise SpecError(f"{key}.{target}", "this event sets that compartment twice")
            sizes |= {self.places[each]: size for each, size in zip(symbols.flat, terms.flat, strict=True)}
        return sizes
