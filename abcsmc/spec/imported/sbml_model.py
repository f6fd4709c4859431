"""What each id of an SBML model stands for: a state, a constant, or an expression of those.

Math is read with placeholders for the ids. Each placeholder has one definition in terms of others, and `resolved`
follows those until only states, parameters, covariates and the time are left.
"""

import graphlib
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

from abcsmc.errors import InputError, suggest
from abcsmc.expressions.graph import ONE, ZERO, Node, Symbol, number, substituted, symbol, symbols_in, total
from abcsmc.solvers.system import TIME
from abcsmc.spec.imported.mathml import RATE, VALUE, MathReader, value_of
from abcsmc.spec.imported.sbml_file import SbmlFile

_FIRST, _FIRST_RATE, _IN_FILE = "sbml first value", "sbml first rate", "sbml value in the file"
_AT_START = {VALUE: _FIRST, RATE: _FIRST_RATE}
_PLACEHOLDERS = (VALUE, RATE, _FIRST, _FIRST_RATE, _IN_FILE)
_UNDEFINED = "sbml undefined"


def in_file(name: str) -> Symbol:
    """The first value that the file gives an id, for use in another that is `given`."""
    return symbol(_IN_FILE, name)


def _is_species(element: Any) -> bool:
    return element.getElementName() == "species"


class SbmlModel:
    """`given` holds first values in place of the file's, and is filled before anything is resolved.

    With `counts`, the state of every species is its amount. Otherwise only where its compartment changes size.
    """

    def __init__(self, file: SbmlFile, *, start: float = 0.0, counts: bool = False) -> None:
        self.file, self.start, self.counts, self.math = file, start, counts, MathReader(file)
        self.given: dict[str, Node] = {}
        self._resolved: dict[Node, Node] = {}
        self._problems: dict[Symbol, InputError] = {}
        model = file.model
        self.reactions = list(model.getListOfReactions())
        self.elements: dict[str, Any] = {}
        references = [own for each in self.reactions for own, _ in self.parties(each) if own.isSetId()]
        parts = model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()
        for element in (each for part in (*parts, references, self.reactions) for each in part):
            if self.elements.setdefault(element.getId(), element) is not element:
                raise file.fault(element, f"the id {element.getId()} is given twice.")
        self.local_names = {each.getId(): self._add_local_parameters(each) for each in self.reactions}
        rules = self._by_target(model.getListOfRules())
        self.assignments = {name: rule for name, rule in rules.items() if rule.isAssignment()}
        self.rate_rules = {name: rule for name, rule in rules.items() if rule.isRate()}
        self.initial_assignments = self._by_target(model.getListOfInitialAssignments())
        self.events = [(each, self._by_target(each.getListOfEventAssignments())) for each in model.getListOfEvents()]
        for setting in (self.initial_assignments, *(targets for _, targets in self.events)):
            for name in (name for name in setting if name in self.assignments):
                raise file.fault(setting[name], f"{name} has an assignment rule, so nothing else may set it.")
        self._flows = self._find_flows()
        moving = {*self._flows, *self.rate_rules, *(name for _, targets in self.events for name in targets)}
        self.states = {name: symbol("compartment", name) for name in self.elements if name in moving}

    @staticmethod
    def parties(reaction: Any) -> list[tuple[Any, int]]:
        """Its references to species, each with -1 for a reactant and 1 for a product."""
        sides = (reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)
        return [(each, sign) for side, sign in sides for each in side]

    def _add_local_parameters(self, reaction: Any) -> dict[str, Node]:
        """Outside its reaction, one is known as REACTION_ID, unless that is taken."""
        law, names = reaction.getKineticLaw(), dict[str, Node]()
        for parameter in map(law.getParameter, range(law.getNumParameters())) if law else ():
            name = f"{reaction.getId()}_{parameter.getId()}"
            while name in self.elements:
                name += "_local"
            self.elements[name], names[parameter.getId()] = parameter, value_of(name)
        return names

    def _by_target(self, elements: Iterable[Any]) -> dict[str, Any]:
        """One without math has no effect, as the standard says."""
        found: dict[str, Any] = {}
        for element in (each for each in elements if each.isSetMath()):
            name = element.getSymbol() if hasattr(element, "getSymbol") else element.getVariable()
            if name not in self.elements or name in self.local_names:
                raise self.file.fault(element, f"{name} is no species, compartment or parameter of the model.")
            if found.setdefault(name, element) is not element:
                raise self.file.fault(element, f"{name} is set twice.")
        return found

    def _find_flows(self) -> dict[str, list[tuple[str, Node]]]:
        """For each species that reactions change: each of those, and the amount that one firing adds."""
        flows: dict[str, list[tuple[str, Node]]] = {}
        for reaction in self.reactions:
            for reference, sign in self.parties(reaction):
                if (species := self.elements.get(name := reference.getSpecies())) is None or not _is_species(species):
                    raise self.file.fault(reference, f"{name} is no species of the model.")
                if species.getBoundaryCondition():
                    continue
                if species.getConstant() or name in self.assignments or name in self.rate_rules:
                    problem = (
                        f"{name} is constant or has a rule, so a reaction may change it only as a boundary species."
                    )
                    raise self.file.fault(reference, problem)
                flows.setdefault(name, []).append((reaction.getId(), sign * self.stoichiometry(reference)))
        return flows

    def stoichiometry(self, reference: Any) -> Node:
        if reference.isSetStoichiometryMath():
            return self.math.read(reference.getStoichiometryMath())
        return value_of(reference.getId()) if reference.isSetId() else self._attribute(reference)

    def changes(self, reaction: Any) -> list[tuple[Any, int]]:
        """Those of its parties that it changes."""
        return [(each, sign) for each, sign in self.parties(reaction) if each.getSpecies() in self._flows]

    @cached_property
    def settable(self) -> list[str]:
        """The ids that can be given another first value."""
        return [name for name in self.elements if name not in self.assignments and name not in self.local_names]

    def is_species(self, name: str) -> bool:
        return _is_species(self.elements[name])

    def _size(self, species: Any) -> Node:
        if species.getCompartment() not in self.elements:
            raise self.file.fault(species, f"there is no compartment {species.getCompartment()}.")
        has_none = self.elements[species.getCompartment()].getSpatialDimensionsAsDouble() == 0
        return ONE if has_none else value_of(species.getCompartment())

    def volume(self, name: str) -> Node:
        """What turns an id's value into an amount. It is 1 for all but a concentration."""
        element = self.elements[name]
        return self._size(element) if _is_species(element) and not element.getHasOnlySubstanceUnits() else ONE

    def _varies(self, volume: Node) -> bool:
        return isinstance(volume, Symbol) and (volume.name in self.assignments or volume.name in self.states)

    def state_per_value(self, name: str) -> Node:
        """The volume, for a concentration that is followed as an amount, and else 1."""
        volume = self.volume(name)
        return volume if name not in self.rate_rules and (self.counts or self._varies(volume)) else ONE

    def state_per_firing(self, name: str) -> Node:
        """What a species' state gains for each unit of stoichiometry."""
        factor = self.elements[name].getConversionFactor() or self.file.model.getConversionFactor()
        return (value_of(factor) if factor else ONE) / (self.volume(name) if self.state_per_value(name) is ONE else ONE)

    def first_state(self, name: str) -> Node:
        return self.at_start(value_of(name) * self.state_per_value(name))

    def at_start(self, node: Node) -> Node:
        earlier = {
            each: symbol(_AT_START[each.kind], each.name) for each in symbols_in([node]) if each.kind in _AT_START
        }
        return substituted([node], {**earlier, TIME: number(self.start)})[0]

    def _undefined(self, element: Any, problem: str) -> Node:
        """It is an error only if it is used."""
        marker = symbol(_UNDEFINED, str(len(self._problems)))
        self._problems[marker] = self.file.fault(element, problem)
        return marker

    def _attribute(self, element: Any) -> Node:
        """The value that an element states itself."""
        kind, name = element.getElementName(), element.getId()
        if kind == "species" and element.isSetInitialAmount():
            return element.getInitialAmount() / self.at_start(self.volume(name))
        if kind == "species" and element.isSetInitialConcentration():
            size = self._size(element) if element.getHasOnlySubstanceUnits() else ONE
            return element.getInitialConcentration() * self.at_start(size)
        if kind == "compartment" and element.isSetSize():
            return number(element.getSize())
        if kind in ("parameter", "localParameter") and element.isSetValue():
            return number(element.getValue())
        if kind == "speciesReference":
            if element.isSetStoichiometryMath():
                return self.at_start(self.stoichiometry(element))
            if element.isSetStoichiometry() or element.getLevel() < 3:
                return number(element.getStoichiometry())
            name = f"the stoichiometry of {element.getSpecies()}"
        return self._undefined(element, f"{name} has no value. Give it one.")

    def _value(self, name: str) -> Node:
        if name in self.assignments:
            return self.math.read(self.assignments[name])
        if name in self.local_names:
            law = self.elements[name].getKineticLaw()
            if law is None or not law.isSetMath():
                return self._undefined(self.elements[name], f"the reaction {name} has no kinetic law.")
            return self.math.read(law, self.local_names[name])
        if name in self.states:
            return self.states[name] / self.state_per_value(name)
        if self._varies(self.volume(name)):
            return self.first_state(name) / self.volume(name)
        return symbol(_FIRST, name)

    def _rate(self, name: str) -> Node:
        if name in self.rate_rules:
            return self.math.read(self.rate_rules[name])
        if name in self.assignments or name in self.local_names:
            return self._undefined(self.elements[name], f"`rateOf` is not supported for {name}, which a formula sets.")
        flow = total(amount * value_of(reaction) for reaction, amount in self._flows.get(name, ()))
        gain, volume = flow * self.state_per_firing(name) if name in self._flows else ZERO, self.state_per_value(name)
        dilution = value_of(name) * symbol(RATE, volume.name) if isinstance(volume, Symbol) else ZERO
        return (gain - dilution) / volume

    def _definition(self, placeholder: Symbol) -> Node:
        kind, name = placeholder.kind, placeholder.name
        if name not in self.elements:
            line, hint = self.file.line_naming(name), suggest(name, self.elements)
            raise InputError(f"{self.file.source} line {line}: '{name}' is not an id of the model. {hint}")
        if kind == VALUE:
            return self._value(name)
        if kind in (RATE, _FIRST_RATE):
            return self._rate(name) if kind == RATE else self.at_start(self._rate(name))
        if name in self.assignments or name in self.local_names:
            return self.at_start(self._value(name))
        if kind == _FIRST:
            return self.given.get(name) or in_file(name)
        if name in self.initial_assignments:
            return self.at_start(self.math.read(self.initial_assignments[name]))
        return self._attribute(self.elements[name])

    def resolved(self, node: Node) -> Node:
        def unknown(own: Node) -> list[Symbol]:
            return [each for each in symbols_in([own]) if each.kind in _PLACEHOLDERS]

        def filled(own: Node) -> Node:
            return substituted([own], {each: self._resolved[each] for each in unknown(own)})[0]

        definitions, uses, waiting = dict[Symbol, Node](), dict[Symbol, list[Symbol]](), unknown(node)
        while waiting:
            if (each := waiting.pop()) not in definitions and each not in self._resolved:
                definitions[each] = self._definition(each)
                uses[each] = [used for used in unknown(definitions[each]) if used not in self._resolved]
                waiting += uses[each]
        try:
            for each in graphlib.TopologicalSorter(uses).static_order():
                self._resolved[each] = filled(definitions[each])
        except graphlib.CycleError as error:
            names = list(dict.fromkeys(each.name for each in error.args[1][::-1]))
            problem = f"{names[0]} is defined in a cycle: {' uses '.join([*names, names[0]])}."
            raise self.file.fault(self.elements[names[0]], problem) from None
        return filled(node)

    def require_defined(self, used: Collection[Symbol]) -> None:
        for each in used:
            if each in self._problems:
                raise self._problems[each]

    def states_after(self, values: Mapping[str, Node], element: Any) -> dict[Symbol, Node]:
        """The states that change when some ids are given new values, which are resolved. Amounts are conserved."""
        new: dict[Symbol, Node] = {
            self.states[name]: value * self.resolved(self.state_per_value(name)) for name, value in values.items()
        }
        for name in self.states:
            if self._varies(volume := self.volume(name)):
                before = self.resolved(volume)
                if (after := substituted([before], new)[0]) is not before and name in values:
                    problem = f"setting both the concentration {name} and its compartment's size is not supported."
                    raise self.file.fault(element, problem)
                if after is not before and name in self.rate_rules:
                    new[self.states[name]] = self.states[name] * before / after
        return new
