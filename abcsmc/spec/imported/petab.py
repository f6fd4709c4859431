"""A PEtab problem as a network, its data and its priors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from abcsmc.errors import SpecError, suggest
from abcsmc.expressions.graph import ZERO, Node, operate, substituted, symbol
from abcsmc.expressions.reading import python_name
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.definition import define_from_reactions
from abcsmc.models.reactions.network import EQUILIBRATING, Event, Limits, Network
from abcsmc.results.format import FROM
from abcsmc.solvers.system import ELAPSED, TIME
from abcsmc.spec.imported.equations import section
from abcsmc.spec.imported.functions import choose
from abcsmc.spec.imported.identity import with_files
from abcsmc.spec.imported.mathml import value_of
from abcsmc.spec.imported.petab_files import Entry, PetabFiles, Row, entry_of, is_missing
from abcsmc.spec.imported.petab_observables import observations
from abcsmc.spec.imported.petab_priors import is_estimated, prior_entry
from abcsmc.spec.imported.petab_rows import Panel
from abcsmc.spec.imported.sbml_file import SbmlFile
from abcsmc.spec.imported.sbml_model import SbmlModel, in_file
from abcsmc.spec.imported.sbml_network import with_dynamics
from abcsmc.spec.imported.settings import PetabSettings
from abcsmc.spec.layout import Layout
from abcsmc.tables.inline import ValueColumns, inline_table
from abcsmc.tables.table import Table


def _parameter(name: str) -> Node:
    return symbol("parameter", python_name(name))


class PetabProblem:
    def __init__(self, settings: PetabSettings, layout: Layout, folder: Path) -> None:
        # A result, or a calibration, brings data of its own for the problem's rows.
        if not isinstance(layout.data, ValueColumns | None) or layout.covariates is not None:
            key = "data" if layout.covariates is None else "covariates"
            raise SpecError(key, "a PEtab problem brings its own data and conditions. Leave this out.")
        self._settings, self._folder = settings, folder
        self._files = files = PetabFiles(folder / Path(settings.petab).expanduser())
        self._model, self._panel = SbmlModel(SbmlFile(files.sbml)), Panel(files)
        self._equilibrates = any(unit.before for unit in self._panel.units)
        self._resets: dict[str, tuple[Node, Node]] = {}
        """For a state that conditions set after the first steady state: whether this unit's does, and to what."""
        own = {name: row for name, row in files.parameters.items() if name not in layout.prior}
        own = {name: row for name, row in own.items() if not (FROM in layout.prior and is_estimated(row))}
        self.prior: dict[str, Any] = {name: prior_entry(row) for name, row in own.items()} | layout.prior
        self._set_parameters(layout.prior)
        self._network = self._build()
        used = {each.name for each in self._network.symbols if each.kind == "covariate"}
        self.table: Table = replace(inline_table(layout.data or self._panel.data(used)), source=files.paths[0].name)
        for line in self._what_was_read():
            self.table.tell(line)

    def _what_was_read(self) -> Iterator[str]:
        files, panel = self._files, self._panel
        yield (
            f"PEtab: the measurements ({len(files.measurements):,}) have a column for each observable "
            f"({len(panel.observables):,}), and a unit for each condition ({len(panel.units):,})."
        )
        if any(row.text("initializationPriorType") for row in files.parameters.values()):
            yield "PEtab: initializationPriorType is not used, since the algorithms start from the prior."

    def _set_parameters(self, in_spec: Mapping[str, Any]) -> None:
        model, files = self._model, self._files
        columns = {name: row for row in files.conditions.values() for name in row.cells}
        columns = {name: row for name, row in columns.items() if name not in ("conditionId", "conditionName")}
        for name, row in files.parameters.items():
            if name in columns or name in model.rate_rules or (name in model.elements and name not in model.settable):
                raise row.fault(f"the model or a condition sets {name}, so it cannot be in this table.")
        for name in (name for name in in_spec if name in model.elements):
            if name in columns or name not in model.settable:
                raise SpecError(f"prior.{name}", "a condition or a rule sets this, so it cannot have a prior.")
        model.given |= {name: _parameter(name) for name in (*files.parameters, *in_spec) if name in model.elements}
        for name, row in columns.items():
            if name in model.elements and name not in model.settable:
                raise row.fault(f"a rule sets {name}, so a condition cannot.")
            if name not in model.elements and not self._in_formulas(name):
                raise row.fault(f"the column {name} is not an id of the model. {suggest(name, model.settable)}")
        self._conditions = {name: self._by_condition(name) for name in columns}
        model.given |= {name: node for name, node in self._conditions.items() if name in model.elements}

    def _in_formulas(self, name: str) -> bool:
        rows = self._files.observables.values()
        return any(name in row.text(column) for row in rows for column in ("observableFormula", "noiseFormula"))

    def _named_in(self, row: Row, name: str) -> Node:
        if name in self._files.parameters:
            return _parameter(name)
        if name in self._model.settable and name not in self._model.states and not self._model.is_species(name):
            return value_of(name)
        raise row.fault(f"{name!r:.100} is neither a number nor a parameter. {suggest(name, self._files.parameters)}")

    def _by_condition(self, name: str) -> Node:
        """An empty cell leaves a species as the first steady state has it, and all else as the file has it."""
        meanings: dict[str, Node] = {"": in_file(name)}
        model, panel = self._model, self._panel

        def entry(condition: str) -> Entry:
            row = self._files.conditions[condition]
            if isinstance(found := entry_of(row.text(name)), str):
                meanings[found] = self._named_in(row, found)
            elif math.isnan(found) and name not in model.elements:
                raise row.fault(f"{name} needs a value.")
            return found

        during = [entry(unit.condition) for unit in panel.units]
        before = [entry(unit.before or unit.condition) for unit in panel.units]
        is_reset = [bool(unit.before) and not is_missing(own) for unit, own in zip(panel.units, during, strict=True)]
        if name in model.states or (name in model.elements and model.is_species(name)):
            during = [earlier if is_missing(own) else own for own, earlier in zip(during, before, strict=True)]
        value = panel.varying(f"during_{name}", during, meanings.__getitem__)
        if not self._equilibrates:
            return value
        if name in model.states and any(is_reset):
            self._resets[name] = panel.flag(f"resets_{name}", is_reset), value
        return choose(EQUILIBRATING, panel.varying(f"before_{name}", before, meanings.__getitem__), value)

    def _build(self) -> Network:
        model, files, settings = self._model, self._files, self._settings
        names = {"time": TIME} | {name: _parameter(name) for name in files.parameters} | self._conditions
        names |= {name: value_of(name) for name in model.elements}
        seen = [
            replace(each, arguments=tuple(map(model.resolved, each.arguments)))
            for each in observations(files.observables, self._panel, names, self._named_in)
        ]
        lines = [self._in_words(name) for name in self._panel.observables]
        limits = Limits(steps=settings.max_steps, tolerance=settings.ode_tolerance)
        bare = Network((), (), tuple(seen), (), "ode", None, limits, equilibrates=self._equilibrates)
        network = with_dynamics(replace(bare, equations=tuple(section("observables", lines))), model)
        return self._with_first_steady_state(network) if self._equilibrates else network

    def _in_words(self, name: str) -> str:
        row = self._files.observables[name]
        noise = f"{row.text('noiseDistribution', 'normal')} noise of {row.text('noiseFormula')}"
        scale = row.text("observableTransformation", "lin")
        return f"{name} = {row.text('observableFormula')}, with {noise} on the {scale} scale"

    def _with_first_steady_state(self, network: Network) -> Network:
        """Time runs on the way to it, as in PEtab's own tools, and a unit that has none stands still meanwhile."""
        model, panel = self._model, self._panel
        has_one = panel.flag("equilibrates", [bool(unit.before) for unit in panel.units])
        rates = substituted(network.rates, {TIME: TIME + choose(EQUILIBRATING, ELAPSED, 0)})
        rates = [choose(has_one, rate, choose(EQUILIBRATING, ZERO, rate)) for rate in rates]
        reactions = tuple(replace(each, rate=rate) for each, rate in zip(network.reactions, rates, strict=True))
        network = replace(network, reactions=reactions)
        if not self._resets:
            return network
        values = {name: model.resolved(choose(*pair, value_of(name))) for name, pair in self._resets.items()}
        new = model.states_after(values, model.file.model)
        # A row sees the state before an event of its own time, so the rows at 0 are told of this one.
        at_start = {state: choose(operate("==", TIME, 0), value, state) for state, value in new.items()}
        seen = [replace(each, arguments=tuple(substituted(each.arguments, at_start))) for each in network.observations]
        event = Event(0.0, {network.places[state]: value for state, value in new.items()}, 0)
        return replace(network, observations=tuple(seen), events=(event,))

    def define(self, parameters: Mapping[str, Sequence[str] | None]) -> tuple[str, Definition, dict[str, Any]]:
        """With the model's name and its resolved block."""
        files = self._files
        for name in (
            name for name, labels in parameters.items() if labels and name in (*files.parameters, *self._model.given)
        ):
            raise SpecError(f"prior.{name}", "this is one number in the problem, and here it is a vector.")
        definition = define_from_reactions(
            self._settings, self.table, self._folder, parameters, imported=lambda *_: self._network
        )
        used = [each.name for each in self._network.symbols if each.kind == "parameter"]
        names = {python_name(name): name for name in (*parameters, *files.parameters)}
        nominal = {
            name: row.number("nominalValue") for name, row in files.parameters.items() if row.text("nominalValue")
        }
        definition = replace(
            definition,
            parameters=tuple(name for key, name in names.items() if key in used),
            optional_parameters=tuple(name for name in files.parameters if python_name(name) not in used),
            nominal=nominal,
            only_measured=True,
        )
        return files.paths[0].name, with_files(definition, self._folder, files.paths), self._settings.resolved
