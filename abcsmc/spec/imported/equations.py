"""An SBML model in words, by the file's own names."""

from collections.abc import Iterator
from typing import Any

from abcsmc.expressions.graph import ONE, Number, Symbol
from abcsmc.spec.imported.mathml import as_text, value_of
from abcsmc.spec.imported.sbml_model import SbmlModel


def section(title: str, lines: list[str]) -> list[str]:
    return [f"{title}:", *(f"  {line}" for line in lines)] if lines else []


def _term(reference: Any, name: str, times: str) -> str:
    if reference.isSetStoichiometryMath():
        return f"({as_text(reference.getStoichiometryMath())}){times}{name}"
    if reference.isSetId():
        return f"{reference.getId()}{times}{name}"
    return name if reference.getStoichiometry() == 1 else f"{reference.getStoichiometry():g}{times}{name}"


def _reaction(reaction: Any) -> str:
    sides = reaction.getListOfReactants(), reaction.getListOfProducts()
    left, right = (" + ".join(_term(each, each.getSpecies(), " ") for each in side) for side in sides)
    change, law = f"{left} {'<->' if reaction.getReversible() else '->'} {right}".strip(), reaction.getKineticLaw()
    return f"{reaction.getId()}: {change} at {as_text(law) if law and law.isSetMath() else 'no rate'}"


def _derivatives(model: SbmlModel) -> Iterator[str]:
    terms: dict[str, list[str]] = {}
    for reaction in model.reactions:
        for reference, sign in model.changes(reaction):
            term = _term(reference, reaction.getId(), " * ")
            terms.setdefault(reference.getSpecies(), []).append(f"{'+' if sign > 0 else '-'} {term}")
    for name, own in terms.items():
        amount = f"({volume.name} * {name})" if isinstance(volume := model.volume(name), Symbol) else name
        flow = " ".join(own).removeprefix("+ ")
        factor = model.elements[name].getConversionFactor() or model.file.model.getConversionFactor()
        yield f"d{amount}/dt = {f'{factor} * ({flow})' if factor else flow}"
    yield from (f"d{name}/dt = {as_text(rule)}" for name, rule in model.rate_rules.items())


def _first_value(model: SbmlModel, name: str) -> str:
    if name in model.given:
        return f"{name} is set by the problem or the spec"
    if name in model.initial_assignments:
        return f"{name} = {as_text(model.initial_assignments[name])}"
    if isinstance(value := model.resolved(model.at_start(value_of(name))), Number):
        return f"{name} = {value.value:.10g}"
    return f"{name} follows from its compartment's size" if model.volume(name) is not ONE else f"{name} has no value"


def _event(event: Any, targets: dict[str, Any]) -> str:
    trigger = event.getTrigger()
    changes = ", ".join(f"{name} = {as_text(element)}" for name, element in targets.items())
    return f"when {as_text(trigger) if trigger and trigger.isSetMath() else 'false'}: {changes}"


def equations(model: SbmlModel) -> Iterator[str]:
    definitions = [each for each in model.file.model.getListOfFunctionDefinitions() if each.isSetMath()]
    yield from section("functions", [f"{each.getId()} = {as_text(each)}" for each in definitions])
    yield from section("reactions", list(map(_reaction, model.reactions)))
    yield from section("equations of the expected change" if model.counts else "equations", list(_derivatives(model)))
    yield from section("rules", [f"{name} = {as_text(rule)}" for name, rule in model.assignments.items()])
    yield from section("events", [_event(*each) for each in model.events])
    for title, names in (
        (f"at time {model.start:g}", model.states),
        ("constants", [name for name in model.settable if name not in model.states]),
    ):
        yield from section(title, [_first_value(model, name) for name in names])
