"""From a `model` block to a `Network`."""

import graphlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.distributions.observed import GAMMA_BY_MEAN, OBSERVED, form_of
from abcsmc.distributions.table import EXACTLY
from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.expressions.graph import ZERO, Node, Symbol, substituted, symbol, symbols_in
from abcsmc.expressions.reading import python_name, typed_name
from abcsmc.expressions.shapes import Terms, Value
from abcsmc.models.reactions import naming
from abcsmc.models.reactions.events import EventReader
from abcsmc.models.reactions.extras import OBSERVING_KEYS, ExtrasReader
from abcsmc.models.reactions.finishing import finished
from abcsmc.models.reactions.histories import DelayScope
from abcsmc.models.reactions.memory import Memory
from abcsmc.models.reactions.naming import at, check_keys
from abcsmc.models.reactions.network import EQUILIBRATING, Compartment, Limits, Network, Observation, Reaction
from abcsmc.models.reactions.reading import Party, reaction_parts, read_change
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.models.reactions.surroundings import Surroundings
from abcsmc.models.reactions.varying import by_weekday, walking
from abcsmc.solvers.system import DT, TIME

_Side = list[tuple[int, Terms]]


class _Change(NamedTuple):
    """A reaction before it is flattened. Each side has its counts and compartments."""

    takes: _Side
    gives: _Side
    shape: tuple[int, ...]
    rate: Any
    noise_sd: Any
    reversible: bool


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
        around: Surroundings | None = None,
    ) -> None:
        self._settings, self._around, self._memory = settings, around or Surroundings(), Memory()
        self._groups = groups = naming.parse_groups(settings.groups)
        self._constants = {
            name: value
            for name, value in settings.constants.items()
            if name not in other_keys or naming.is_numeric(value)
        }
        self._other_keys, self._table = other_keys, around.table if around else None
        self._variables: dict[str, Any] = settings.block("variables") or {}
        for name, given in self._variables.items():
            check_keys(given, f"model.variables.{name}", ("first", "rate"))
        naming.check_names(
            {
                "a covariate": ("covariates", covariates),
                "a parameter": ("prior", list({**parameters, **self._around.walks})),
                "a constant": ("model", list(self._constants)),
                "a compartment": ("model.compartments", list(settings.compartments)),
                "a variable": ("model.variables", list(self._variables)),
                "a reaction": ("model.reactions", list(settings.reactions)),
                "a `let`": ("model.let", list(settings.let)),
                "a delay": ("model.delays", list(settings.block("delays") or ())),
            }
        )
        most = len(self._variables) + max(len(settings.compartments), len(settings.reactions))
        if most * math.prod(groups.shape) > limits.NETWORK_SIZE:
            raise SpecError(
                "model", f"the limit is {limits.NETWORK_SIZE:,} compartments, and reactions, over all groups"
            )
        self._numbers = naming.evaluate_constants(self._constants, groups)
        self._scope = DelayScope(groups, "a compartment, a `let`, a constant, a covariate or a parameter in the prior")
        self._scope.names |= {"time": Value.of(TIME), "dt": Value.of(DT)}
        self._scope.names |= {name: Value.named("covariate", name, ()) for name in map(python_name, covariates)}
        for name, labels in parameters.items():
            self._scope.names[python_name(name)] = naming.parameter(python_name(name), labels, groups)
        for name in self._around.by_weekday:
            self._scope.names[python_name(name)] = by_weekday(name, self._memory)
        for name, walk in self._around.walks.items():
            self._scope.names[python_name(name)] = walking(name, walk, groups, self._memory)
        self._scope.names |= {name: self._numbers.names[name] for name in map(python_name, self._constants)}
        self._others = self._values_to_equilibrate([*covariates, *parameters, *self._constants, *settings.let])
        self._put_others_in_place([*covariates, *parameters])
        self._sizes = {
            name: Value.named("compartment", name, groups.shape, grouped=True)
            for name in map(python_name, (*settings.compartments, *self._variables))
        }
        self._scope.names |= self._sizes
        symbols = [each for value in self._sizes.values() for each in value.terms.flat]
        self._places = {each: place for place, each in enumerate(symbols)}

    def _values_to_equilibrate(self, names: Sequence[str]) -> dict[str, Value]:
        given, others = self._settings.block("equilibrate"), {}
        for name, value in given.items() if isinstance(given, dict) else ():
            with at(f"model.equilibrate.{name}"):
                if name not in names:
                    problem = "only a constant, a parameter, a covariate or a `let` can be given another value."
                    raise InputError(f"{problem} {suggest(name, names)}")
                others[name] = self._scope.value(value)
        return others

    def _define(self, name: str, value: Value) -> None:
        """While the first steady state is sought, it may have another value."""
        if name in self._others:
            with at(f"model.equilibrate.{name}"):
                chosen = self._groups.combine("where", Value.of(EQUILIBRATING), self._others[name], value)
            value = replace(chosen, labels=value.labels)
        self._scope.names[python_name(name)] = value

    def _put_others_in_place(self, inputs: Sequence[str]) -> None:
        """A constant that is defined by one with another value follows it."""
        for name in inputs:
            self._define(name, self._scope.names[python_name(name)])
        for name in naming.in_order(self._constants, "model") if self._others else ():
            self._define(name, self._scope.value(self._constants[name]))

    def _fixed(self, given: Any, key: str, subject: str) -> float:
        """The value of a number, or of an expression of constants."""
        with at(key):
            if varying := sorted(naming.names_in(given) & (self._scope.names.keys() - self._numbers.names.keys())):
                raise InputError(
                    f"{subject} must be fixed, so it cannot use '{typed_name(varying[0])}'. Give a number, or a "
                    "constant, which is a key of `model` itself."
                )
            value = self._numbers.value(given)
            if not value.is_scalar or not math.isfinite(number := value.terms.item().value):
                raise InputError(f"should be one finite number; it is {given!r:.60}")
        return number

    def network(self) -> Network:
        settings, scope = self._settings, self._scope
        changes = {name: self._change(name, given) for name, given in settings.reactions.items()}
        for name, change in changes.items():
            scope.names[python_name(name)] = Value.named("count", python_name(name), change.shape, grouped=True)
        extras = ExtrasReader(settings, scope, self._fixed, self._around)
        for name in extras.lets_in_order():
            with at(f"model.let.{name}"):
                self._define(name, scope.value(settings.let[name]))
        reactions = [reaction for name, change in changes.items() for reaction in self._reactions(name, change)]
        reactions += [reaction for name in self._variables for reaction in self._derivatives(name)]
        observations = tuple(self._observation(column, given) for column, given in settings.observe.items())
        events = EventReader(scope, self._table, self._places, self._compartments, self._terms).read(settings.events)
        initial = self._initial()
        for name, change in changes.items():
            extras.read_reaction(name, settings.reactions[name], change.shape)
        extras.read_the_rest()
        max_dt = None if settings.max_dt is None else self._fixed(settings.max_dt, "model.max_dt", "the longest step")
        if max_dt is not None and max_dt <= 0:
            raise SpecError("model.max_dt", f"should be above 0; it is {max_dt:g}")
        for name in self._constants:
            if name not in self._other_keys and python_name(name) not in scope.used | self._numbers.used:
                raise SpecError(f"model.{name}", f"no expression uses this constant.{naming.mistaken_key(name)}")
        typed = Network(
            compartments=tuple(
                Compartment(each, self._label(each), initial[each], typed_name(each.name) in self._variables)
                for each in self._places
            ),
            reactions=tuple(reactions),
            observations=observations,
            events=tuple(sorted(events, key=lambda event: event.time)),
            method=settings.method or ("euler" if max_dt else "exact"),
            max_dt=max_dt,
            limits=Limits(settings.max_events, settings.max_steps, settings.ode_tolerance),
            equilibrates=settings.block("equilibrate") not in (None, False),
        )
        return finished(self._with_dynamics(typed), extras.found, self._memory, self._around)

    def _with_dynamics(self, typed: Network) -> Network:
        """An importer adds the states and reactions of its file."""
        return typed

    def _label(self, part: Symbol, axes: Sequence[bool] | None = None) -> str:
        return self._groups.label(typed_name(part.name), part.index, axes)

    def _compartments(self, party: Party) -> Terms:
        if party.name not in self._sizes:
            name = typed_name(party.name)
            raise InputError(f"'{name}' is not under `compartments`. {suggest(name, self._settings.compartments)}")
        return self._groups.spread(self._groups.choose(self._sizes[party.name], party.labels))

    def _change(self, name: str, given: Any) -> _Change:
        key = f"model.reactions.{name}"
        with at(key):
            if isinstance(given, dict):
                check_keys(given, key, ("change", "rate"), ("noise_sd", "stages", "before"))
            text, rate, noise_sd = reaction_parts(given)
            change = read_change(text)
            takes, gives = ([(party.amount, self._compartments(party)) for party in side] for side in change[:2])
        shape = np.broadcast_shapes(*(terms.shape for _, terms in (*takes, *gives)))
        return _Change(takes, gives, shape, rate, noise_sd, change.reversible)

    def _terms(self, given: Any, key: str, shape: Sequence[int], subject: str) -> Terms:
        """Of an expression that is evaluated between the rows."""
        with at(key):
            terms = self._groups.fitted(self._scope.value(given), shape, subject)
            if counts := sorted(s.name for s in symbols_in(terms.flat) if s.kind == "count"):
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
            count, sides = symbol("count", python_name(name), index), [Counter[int](), Counter[int]()]
            for counts, side in zip(sides, (change.takes, change.gives), strict=True):
                for amount, terms in side:
                    counts[self._places[np.broadcast_to(terms, shape)[index]]] += amount
            label = self._label(count, [size > 1 for size in shape])
            noise_sd = None if noise is None or noise.item(index) is ZERO else noise.item(index)
            takes, gives = map(dict, sides)
            yield Reaction(count, label, takes, gives, rates.item(index), noise_sd, str(change.rate), change.reversible)

    def _derivatives(self, name: str) -> Iterator[Reaction]:
        given, states = self._variables[name]["rate"], self._sizes[python_name(name)].terms
        rates = self._terms(given, f"model.variables.{name}.rate", states.shape, name)
        for state, rate in zip(states.flat, rates.flat, strict=True):
            count = symbol("derivative", state.name, state.index)
            yield Reaction(count, self._label(state), {}, {self._places[state]: 1}, rate, None, str(given), True)

    def _observation(self, column: str, given: Any) -> Observation:
        key, one = f"model.observe.{column}", (1,) * len(self._groups.shape)
        if isinstance(given, dict):
            named = [name for name in OBSERVED if name not in (EXACTLY, GAMMA_BY_MEAN)]
            if (distribution := given.get("dist")) not in named:
                problem = f"{distribution!r:.60} is not known" if "dist" in given else "`dist` is missing"
                raise SpecError(f"{key}.dist", f"{problem}. {suggest(distribution, named)}")
            distribution, names = form_of(distribution, given)
            check_keys(given, key, ("dist", *names), OBSERVING_KEYS)
            parts = {f"{key}.{name}": given[name] for name in names}
        else:
            distribution, parts = EXACTLY, {key: given}
        arguments = []
        for part, expression in parts.items():
            with at(part):
                arguments.append(self._groups.fitted(self._scope.value(expression), one, "a column").item())
        return Observation(column, distribution, tuple(arguments))

    def _initial(self) -> dict[Node, Node]:
        """The first size of each compartment, which may be typed in terms of the others."""
        blocks = {name: (given, f"model.compartments.{name}") for name, given in self._settings.compartments.items()}
        blocks |= {name: (given["first"], f"model.variables.{name}.first") for name, given in self._variables.items()}
        sizes: dict[Symbol, Node] = {}
        for name, (given, key) in blocks.items():
            terms = self._terms(given, key, self._groups.shape, name)
            sizes |= zip(self._sizes[python_name(name)].terms.flat, terms.flat, strict=True)
        uses = {each: [used for used in symbols_in([size]) if used in sizes] for each, size in sizes.items()}
        found: dict[Node, Node] = {}
        try:
            for each in graphlib.TopologicalSorter(uses).static_order():
                found[each] = substituted([sizes[each]], {used: found[used] for used in uses[each]})[0]
        except graphlib.CycleError as error:
            cycle = [typed_name(each.name) for each in error.args[1][::-1]]
            raise SpecError(
                blocks[cycle[0]][1], f"the first size is defined in a cycle: {' uses '.join(cycle)}"
            ) from None
        return found
