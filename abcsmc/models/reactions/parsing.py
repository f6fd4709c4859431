"""From a `model` block to a `Network`."""

import graphlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.models.reactions import naming
from abcsmc.models.reactions.laws import EXACTLY, LAWS
from abcsmc.models.reactions.naming import at, check_keys
from abcsmc.models.reactions.network import Compartment, Event, Network, Observation, Reaction
from abcsmc.models.reactions.reading import Party, python_name, reaction_parts, read_change, read_place, typed_name
from abcsmc.models.reactions.scope import Scope
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.models.reactions.shapes import Terms, Value
from abcsmc.models.reactions.terms import Symbol, Term, reached, symbols_in

_TO_FIT_A_TIME = " To fit the time at which something begins, multiply its rate by (time >= {}) instead."
_Side = list[tuple[int, Terms]]


class _Change(NamedTuple):
    """A reaction before it is flattened. Each side has its counts and compartments."""

    takes: _Side
    gives: _Side
    shape: tuple[int, ...]
    rate: Any
    noise_sd: Any


class Parser:
    """`parameters` gives the labels of each vector, and None for a single number.

    `other_keys` are those of the block that something else takes, so that they need not be constants.
    """

    def __init__(
        self,
        settings: ReactionModel,
        parameters: Mapping[str, Sequence[str] | None],
        covariates: Sequence[str] = (),
        other_keys: Sequence[str] = (),
    ) -> None:
        self._settings = settings
        self._groups = groups = naming.parse_groups(settings.groups)
        self._constants = {
            name: value
            for name, value in (settings.model_extra or {}).items()
            if name not in other_keys or naming.is_numeric(value)
        }
        self._other_keys = other_keys
        naming.check_names(
            {
                "a covariate": ("covariates", covariates),
                "a parameter": ("prior", list(parameters)),
                "a constant": ("model", list(self._constants)),
                "a compartment": ("model.compartments", list(settings.compartments)),
                "a reaction": ("model.reactions", list(settings.reactions)),
                "a `let`": ("model.let", list(settings.let)),
            }
        )
        if max(len(settings.compartments), len(settings.reactions)) * math.prod(groups.shape) > limits.NETWORK_SIZE:
            raise SpecError(
                "model", f"the limit is {limits.NETWORK_SIZE:,} compartments, and reactions, over all groups"
            )
        self._numbers = naming.evaluate_constants(self._constants, groups)
        self._scope = Scope(groups, "a compartment, a `let`, a constant, a covariate or a parameter in the prior")
        self._scope.names |= {name: Value.named("covariate", name, ()) for name in map(python_name, covariates)}
        for name, labels in parameters.items():
            self._scope.names[python_name(name)] = naming.parameter(python_name(name), labels, groups)
        for name in map(python_name, self._constants):
            self._scope.names[name] = naming.constant(name, self._numbers.names[name])
        self._sizes = {
            name: Value.named("compartment", name, groups.shape, grouped=True)
            for name in map(python_name, settings.compartments)
        }
        self._scope.names |= self._sizes
        symbols = [symbol for value in self._sizes.values() for symbol in value.terms.flat]
        self._places = {symbol: place for place, symbol in enumerate(symbols)}

    def _fixed(self, given: Any, key: str, subject: str, other_way: str = "") -> float:
        """The value of a number, or of an expression of constants."""
        with at(key):
            if varying := sorted(naming.names_in(given) & (self._scope.names.keys() - self._numbers.names.keys())):
                advice = "" if varying[0] in self._sizes else other_way.format(typed_name(varying[0]))
                raise InputError(
                    f"{subject} must be fixed, so it cannot use '{typed_name(varying[0])}'. Give a number, or a "
                    f"constant, which is a key of `model` itself.{advice}"
                )
            value = self._numbers.value(given)
            if not value.is_scalar or not math.isfinite(number := value.terms.item()):
                raise InputError(f"should be one finite number; it is {given!r:.60}")
        return number

    def network(self) -> Network:
        settings, scope = self._settings, self._scope
        changes = {name: self._change(name, given) for name, given in settings.reactions.items()}
        for name, change in changes.items():
            scope.names[python_name(name)] = Value.named("count", python_name(name), change.shape, grouped=True)
        for name in naming.in_order(settings.let, "model.let"):
            with at(f"model.let.{name}"):
                scope.names[python_name(name)] = scope.name_terms(name, scope.value(settings.let[name]))
        reactions = tuple(reaction for name, change in changes.items() for reaction in self._reactions(name, change))
        observations = tuple(self._observation(column, given) for column, given in settings.observe.items())
        events = [event for i, given in enumerate(settings.events) for event in self._events(i, given)]
        initial = self._initial()
        max_dt = None if settings.max_dt is None else self._fixed(settings.max_dt, "model.max_dt", "the longest step")
        if max_dt is not None and max_dt <= 0:
            raise SpecError("model.max_dt", f"should be above 0; it is {max_dt:g}")
        for name in self._constants:
            if name not in self._other_keys and python_name(name) not in scope.used | self._numbers.used:
                raise SpecError(f"model.{name}", f"no expression uses this constant.{naming.mistaken_key(name)}")
        return Network(
            compartments=tuple(Compartment(symbol, self._label(symbol)) for symbol in self._places),
            reactions=reactions,
            lets=scope.lets,
            initial=initial,
            observations=observations,
            events=tuple(sorted(events, key=lambda event: event.time)),
            constants={
                symbol: self._numbers.names[name].terms[symbol.index]
                for name in map(python_name, self._constants)
                for symbol in scope.names[name].terms.flat
            },
            method=settings.method or ("euler" if max_dt else "exact"),
            max_dt=max_dt,
        )

    def _label(self, symbol: Symbol, axes: Sequence[bool] | None = None) -> str:
        return self._groups.label(typed_name(symbol.name), symbol.index, axes)

    def _compartments(self, party: Party) -> Terms:
        if party.name not in self._sizes:
            name = typed_name(party.name)
            raise InputError(f"'{name}' is not under `compartments`. {suggest(name, self._settings.compartments)}")
        return self._groups.spread(self._groups.choose(self._sizes[party.name], party.labels))

    def _change(self, name: str, given: Any) -> _Change:
        key = f"model.reactions.{name}"
        with at(key):
            if isinstance(given, dict):
                check_keys(given, key, ("change", "rate"), ("noise_sd",))
            text, rate, noise_sd = reaction_parts(given)
            takes, gives = ([(party.amount, self._compartments(party)) for party in side] for side in read_change(text))
        shape = np.broadcast_shapes(*(terms.shape for _, terms in (*takes, *gives)))
        return _Change(takes, gives, shape, rate, noise_sd)

    def _terms(self, given: Any, key: str, shape: Sequence[int], subject: str) -> Terms:
        """Of an expression that is evaluated between the rows."""
        with at(key):
            terms = self._groups.fitted(self._scope.value(given), shape, subject)
            if counts := sorted(s.name for s in reached(terms.flat, self._scope.lets) if s.kind == "count"):
                raise InputError(
                    f"'{typed_name(counts[0])}' is a reaction's count since the row before, which only `observe` can "
                    "use. For a running total, let the reaction add to a compartment."
                )
        return terms

    def _reactions(self, name: str, change: _Change) -> Iterator[Reaction]:
        key, shape = f"model.reactions.{name}", change.shape
        rates = self._terms(change.rate, key, shape, "this reaction")
        noise = None if change.noise_sd is None else self._terms(change.noise_sd, f"{key}.noise_sd", shape, "it")
        for index in np.ndindex(*shape):
            symbol, sides = Symbol("count", python_name(name), index), [Counter[int](), Counter[int]()]
            for counts, side in zip(sides, (change.takes, change.gives), strict=True):
                for count, terms in side:
                    counts[self._places[np.broadcast_to(terms, shape)[index]]] += count
            label = self._label(symbol, [size > 1 for size in shape])
            noise_sd = None if noise is None or noise.item(index) == 0 else noise.item(index)
            yield Reaction(symbol, label, dict(sides[0]), dict(sides[1]), rates.item(index), noise_sd, str(change.rate))

    def _observation(self, column: str, given: Any) -> Observation:
        key, one = f"model.observe.{column}", (1,) * len(self._groups.shape)
        if isinstance(given, dict):
            named = [name for name in LAWS if name != EXACTLY]
            if (law := given.get("dist")) not in named:
                problem = f"{law!r:.60} is not known" if "dist" in given else "`dist` is missing"
                raise SpecError(f"{key}.dist", f"{problem}. {suggest(law, named)}")
            check_keys(given, key, ("dist", *LAWS[law].arguments))
            parts = {f"{key}.{name}": given[name] for name in LAWS[law].arguments}
        else:
            law, parts = EXACTLY, {key: given}
        arguments = []
        for part, expression in parts.items():
            with at(part):
                arguments.append(self._groups.fitted(self._scope.value(expression), one, "a column").item())
        return Observation(column, law, tuple(arguments))

    def _events(self, entry: int, given: Any) -> Iterator[Event]:
        key = f"model.events.{entry}"
        check_keys(given, key, ("at", "set"))
        if not isinstance(given["set"], dict) or not given["set"]:
            raise SpecError(f"{key}.set", "should give compartments their new sizes, as in {S: S / 2}")
        sizes: dict[int, Term] = {}
        for target, expression in given["set"].items():
            with at(f"{key}.set.{target}"):
                symbols = self._compartments(read_place(target))
            terms = self._terms(expression, f"{key}.set.{target}", symbols.shape, target)
            if any(self._places[symbol] in sizes for symbol in symbols.flat):
                raise SpecError(f"{key}.set.{target}", "this event sets that compartment twice")
            sizes |= {self._places[symbol]: term for symbol, term in zip(symbols.flat, terms.flat, strict=True)}
        for time in given["at"] if isinstance(given["at"], list) else [given["at"]]:
            yield Event(self._fixed(time, f"{key}.at", "an event's time", _TO_FIT_A_TIME), sizes, entry)

    def _initial(self) -> dict[Symbol, Term]:
        sizes: dict[Symbol, Term] = {}
        for name, given in self._settings.compartments.items():
            terms = self._terms(given, f"model.compartments.{name}", self._groups.shape, name)
            sizes |= zip(self._sizes[python_name(name)].terms.flat, terms.flat, strict=True)
        every = {**self._scope.lets, **sizes}
        uses = {symbol: [used for used in symbols_in(term) if used in every] for symbol, term in every.items()}
        try:
            return {symbol: every[symbol] for symbol in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            first = next(symbol for symbol in error.args[1] if symbol in sizes)
            cycle = " uses ".join(symbol.name for symbol in error.args[1][::-1] if symbol.name.isidentifier())
            key = f"model.compartments.{typed_name(first.name)}"
            raise SpecError(key, f"the first size is defined in a cycle: {cycle}") from None
