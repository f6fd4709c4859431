"""The `events` of a `model` block."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from abcsmc.errors import SpecError
from abcsmc.expressions.graph import ZERO, Node, Symbol, evaluate, substituted, symbol, symbols_in
from abcsmc.expressions.reading import typed_name
from abcsmc.expressions.scope import Scope
from abcsmc.expressions.shapes import Terms, Value
from abcsmc.models.reactions.event_rows import column_named
from abcsmc.models.reactions.naming import at, check_keys, names_in
from abcsmc.models.reactions.network import EQUILIBRATING, Event
from abcsmc.models.reactions.reading import Party, read_place
from abcsmc.models.schedule import CELL
from abcsmc.solvers.system import TIME
from abcsmc.tables.table import Table


@dataclass(frozen=True)
class EventReader:
    """The network's parser lends its names, and its ways to find compartments and to read expressions."""

    scope: Scope
    table: Table | None
    places: Mapping[Symbol, int]
    compartments: Callable[[Party], Terms]
    terms: Callable[[Any, str, Sequence[int], str], Terms]

    def read(self, entries: Sequence[Any]) -> list[Event]:
        return [event for entry, given in enumerate(entries) for event in self._events(entry, given)]

    def _events(self, entry: int, given: Any) -> Iterator[Event]:
        key = f"model.events.{entry}"
        check_keys(given, key, ("set",), ("at", "rows"))
        if ("at" in given) == ("rows" in given):
            raise SpecError(key, "give either `at`, its time, or `rows`, a test such as AMT > 0 of the data's rows")
        if "rows" in given:
            yield self._at_rows(entry, given, key)
            return
        sizes = self._sizes(given["set"], f"{key}.set")
        for typed in given["at"] if isinstance(given["at"], list) else [given["at"]]:
            time = self._time(typed, f"{key}.at")
            yield Event(time, sizes, entry) if isinstance(time, float) else Event(math.inf, sizes, entry, at=time)

    def _single(self, given: Any, key: str, subject: str) -> Node:
        node = self.terms(given, key, (1,) * len(self.scope.groups.shape), subject).item()
        return substituted([node], {EQUILIBRATING: ZERO})[0]

    def _time(self, given: Any, key: str) -> float | Node:
        """A number if it is fixed."""
        node = self._single(given, key, "an event's time")
        for used in (used for used in symbols_in([node]) if used.kind not in ("parameter", "covariate")):
            raise SpecError(
                key,
                f"an event's time must be fixed when a run begins, so it cannot use '{typed_name(used.name)}'. It may "
                "use constants, parameters and a unit's own covariates. For an event at rows of the data, use `rows`.",
            )
        if symbols_in([node]):
            return node
        if not math.isfinite(time := float(evaluate([node], {})[0])):
            raise SpecError(key, f"should be one finite number; it is {given!r:.60}")
        return time

    def _at_rows(self, entry: int, given: Any, key: str) -> Event:
        """Here a column of the data is its cell in the event's row, even if it is a covariate elsewhere."""
        with at(key):
            others = [name for name in sorted(names_in(given) - self.scope.names.keys()) if self._column(name)]
        self.scope.names |= {name: Value.named("covariate", name, ()) for name in others}
        test, sizes = self._single(given["rows"], f"{key}.rows", "a test"), self._sizes(given["set"], f"{key}.set")
        for name in others:
            del self.scope.names[name]
        nodes = [test, *sizes.values()]
        columns = {each: self._column(each.name) for each in symbols_in(nodes) if each.kind == "covariate"}
        cells: dict[Node, Node] = {each: symbol("covariate", name + CELL) for each, name in columns.items() if name}
        for used in (used for used in symbols_in([test]) if used not in cells and used is not TIME):
            problem = f"this may use the data's columns, constants and `time`, but not '{typed_name(used.name)}'."
            raise SpecError(f"{key}.rows", problem)
        test, *values = substituted(nodes, cells)
        return Event(math.inf, dict(zip(sizes, values, strict=True)), entry, rows=test)

    def _column(self, name: str) -> str | None:
        return None if self.table is None else column_named(self.table, typed_name(name))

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
