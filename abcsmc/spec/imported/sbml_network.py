"""From an SBML model to the states, reactions and events of a `Network`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from abcsmc.expressions.graph import ONE, ZERO, Node, Number, Symbol, ordered, substituted, symbol
from abcsmc.models.reactions.network import Compartment, Event, Network, Reaction
from abcsmc.models.user.file import NOT_STATE_NAMES
from abcsmc.spec.imported.equations import equations
from abcsmc.spec.imported.mathml import as_text, value_of
from abcsmc.spec.imported.sbml_events import timed_events
from abcsmc.spec.imported.sbml_model import SbmlModel

_USE_ODE = "Use `method: ode`."


def _label(model: SbmlModel, name: str) -> str:
    """A state that is not what its id means, or whose id results keep for themselves, has a longer name."""
    label = name if model.state_per_value(name) is ONE or model.counts else f"{name}_amount"
    while label in NOT_STATE_NAMES or (label != name and label in model.elements):
        label += "_"
    return label


def _require_single_firings(model: SbmlModel, reaction: Any, rate: Node, factors: Mapping[Node, Any]) -> None:
    name = reaction.getId()
    if reaction.getReversible() and any(node.operator in ("-", "negative") for node in ordered([rate])):
        problem = f"{name} is reversible, and a net rate cannot be run at random. Write each direction as a reaction."
        raise model.file.fault(reaction, f"{problem} Or use `method: ode`.")
    if set(factors) - {ONE} or any(amount % 1 for side in factors.get(ONE, ()) for amount in side.values()):
        raise model.file.fault(reaction, f"the stoichiometry of {name} is not fixed whole numbers. {_USE_ODE}")


def _reactions(model: SbmlModel, reaction: Any, places: Mapping[Symbol, int]) -> Iterator[Reaction]:
    """A network's amounts are numbers, so a volume or any other factor goes into the rate: one reaction for each."""
    name, factors = reaction.getId(), defaultdict[Node, Any](lambda: (defaultdict(int), defaultdict(int)))
    for reference, sign in model.changes(reaction):
        amount = model.resolved(model.stoichiometry(reference))
        factor = model.resolved(model.state_per_firing(species := reference.getSpecies()))
        if model.counts:
            amount, factor = amount * factor, ONE
        times = amount.value if isinstance(amount, Number) and math.isfinite(amount.value) else None
        sides = factors[amount * factor if times is None else factor]
        sides[sign > 0][places[model.states[species]]] += 1 if times is None else times if times % 1 else int(times)
    rate = model.resolved(value_of(name))
    if model.counts:
        _require_single_firings(model, reaction, rate, factors)
    for part, (factor, (takes, gives)) in enumerate(factors.items()):
        count, law = symbol("count", name, (part,) * bool(part)), reaction.getKineticLaw()
        text = as_text(law) if law and law.isSetMath() else ""
        yield Reaction(count, name, dict(takes), dict(gives), rate * factor, None, text, not model.counts)


def _derivatives(model: SbmlModel, places: Mapping[Symbol, int]) -> Iterator[Reaction]:
    for name, rule in model.rate_rules.items():
        if model.counts:
            raise model.file.fault(rule, f"a rate rule cannot be run at random. {_USE_ODE}")
        rate, gives = model.resolved(model.math.read(rule)), {places[model.states[name]]: 1}
        yield Reaction(symbol("derivative", name), name, {}, gives, rate, None, as_text(rule), True)


def with_dynamics(network: Network, model: SbmlModel) -> Network:
    """`network` brings the method and what is observed."""
    if network.equilibrates and model.events:
        raise model.file.fault(model.events[0][0], "events are not supported together with a first steady state.")
    firsts = {state: model.resolved(model.first_state(name)) for name, state in model.states.items()}
    at_start, later = timed_events(model)
    firsts |= dict(zip(at_start, substituted(at_start.values(), firsts), strict=True))
    compartments, held = list[Compartment](), list[Compartment]()
    for name, state in model.states.items():
        is_counted = model.counts and model.is_species(name)
        part = Compartment(state, _label(model, name), firsts[state], signed=not is_counted)
        (held if model.counts and not is_counted else compartments).append(part)
    # The first state says whether a run is alive, so a model in which nothing moves needs one too.
    compartments = compartments or [Compartment(symbol("compartment", ""), "nothing", ZERO)]
    network = replace(network, compartments=tuple(compartments), held=tuple(held))
    places = network.places
    reactions = [own for each in model.reactions for own in _reactions(model, each, places)]
    reactions += _derivatives(model, places)
    events = [
        Event(math.inf, {places[state]: value for state, value in changes.items()}, entry, at=at)
        for entry, (at, changes) in enumerate(later)
    ]
    network = replace(network, reactions=tuple(reactions), events=tuple(events))
    model.require_defined(network.symbols)
    return replace(network, equations=(*equations(model), *network.equations))
