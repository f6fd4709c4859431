"""Small SBML files and PEtab problems, from formulas."""

import libsbml

from tests.support import write


def _math(element, formula):
    element.setMath(libsbml.parseL3Formula(str(formula)))


def _add_reaction(model, name, takes, gives, rate, local=()):
    reaction = model.createReaction()
    reaction.setId(name), reaction.setReversible("-" in rate)
    for side, create in ((takes, reaction.createReactant), (gives, reaction.createProduct)):
        for species, amount in side.items():
            reference = create()
            reference.setSpecies(species), reference.setStoichiometry(amount), reference.setConstant(True)
    _math(law := reaction.createKineticLaw(), rate)
    for own, value in dict(local).items():
        parameter = law.createLocalParameter()
        parameter.setId(own), parameter.setValue(value)


def _add_event(model, trigger, changes, priority=None, held_before=True, from_trigger=True, delay=None):
    event = model.createEvent()
    event.setUseValuesFromTriggerTime(from_trigger)
    _math(own := event.createTrigger(), trigger)
    own.setInitialValue(held_before), own.setPersistent(True)
    for given, create in ((priority, event.createPriority), (delay, event.createDelay)):
        if given is not None:
            _math(create(), given)
    for name, formula in changes.items():
        _math(assignment := event.createEventAssignment(), formula)
        assignment.setVariable(name)


def write_sbml(species=(), parameters=(), reactions=(), events=(), size=1.0, **formulas):
    """`species` are concentrations in `cell`. `formulas` are rules, rate_rules, firsts, functions and algebraic."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(size), cell.setConstant(False)
    for name, first in dict(species).items():
        own = model.createSpecies()
        own.setId(name), own.setCompartment("cell"), own.setInitialConcentration(first)
        own.setHasOnlySubstanceUnits(False), own.setBoundaryCondition(False), own.setConstant(False)
    for name, value in dict(parameters).items():
        own = model.createParameter()
        own.setId(name), own.setConstant(False), value is None or own.setValue(value)
    for name, parts in dict(reactions).items():
        _add_reaction(model, name, *parts)
    for event in events:
        _add_event(model, **event)
    makers = {
        "rules": (model.createAssignmentRule, "setVariable"),
        "rate_rules": (model.createRateRule, "setVariable"),
        "firsts": (model.createInitialAssignment, "setSymbol"),
        "functions": (model.createFunctionDefinition, "setId"),
        "algebraic": (model.createAlgebraicRule, "setId"),
    }
    for kind, given in formulas.items():
        for name, formula in given.items():
            _math(element := makers[kind][0](), formula)
            getattr(element, makers[kind][1])(name)
    write("model.xml", libsbml.writeSBMLToString(document))
    return "model.xml"


def write_petab(**tables):
    """Each table is lines of cells between commas. Returns a spec for the problem, whose model is `model.xml`."""
    for name, lines in tables.items():
        write(f"{name}.tsv", "\n".join(lines).replace(",", "\t"))
    lists = ", ".join(f"{name}_files: [{name}s.tsv]" for name in ("condition", "observable", "measurement"))
    index = f"format_version: 1\nparameter_file: parameters.tsv\nproblems: [{{sbml_files: [model.xml], {lists}}}]"
    write("problem.yaml", index)
    return {"model": {"petab": "problem.yaml"}, "algorithm": "tempered_smc"}
