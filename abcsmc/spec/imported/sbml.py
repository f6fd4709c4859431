"""A model from a `model` block that names an SBML file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.expressions.graph import symbols_in
from abcsmc.expressions.reading import python_name, typed_name
from abcsmc.expressions.shapes import Value
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.definition import define_from_reactions
from abcsmc.models.reactions.network import Network
from abcsmc.models.reactions.parsing import Parser
from abcsmc.models.reactions.surroundings import Surroundings
from abcsmc.spec.imported.identity import with_files
from abcsmc.spec.imported.mathml import value_of
from abcsmc.spec.imported.sbml_file import SbmlFile
from abcsmc.spec.imported.sbml_model import SbmlModel
from abcsmc.spec.imported.sbml_network import with_dynamics
from abcsmc.spec.imported.settings import SbmlSettings
from abcsmc.tables.table import Table
from abcsmc.tables.time.covariates import clock_of


class _SbmlParser(Parser):
    """The spec's own expressions, among whose names are the file's ids."""

    def network_of(self, model: SbmlModel, keys: Mapping[str, str]) -> Network:
        """`keys` says where in the spec each of its names is given."""
        scope, self._model = self._scope, model
        for name, key in keys.items():
            if name in model.elements:
                if key.startswith("model.let") or name not in model.settable:
                    raise SpecError(key, f"{model.file.source} defines {name}, so it cannot be given here too.")
                if not (value := scope.names[python_name(name)]).is_scalar:
                    raise SpecError(key, f"{name} is one number in {model.file.source}, and here it is a vector.")
                model.given[name] = value.terms.item()
                scope.used.add(python_name(name))
        scope.names |= {python_name(name): Value.of(model.resolved(value_of(name))) for name in model.elements}
        return self.network()

    def _with_dynamics(self, typed: Network) -> Network:
        return with_dynamics(typed, self._model)


def _start(table: Table) -> float:
    start = table.timing.start if table.timing else table.start
    if isinstance(start, str):
        return float(clock.time_of(start) or 0) if (clock := clock_of(table)) else 0.0
    return start or 0.0


def _require_steady_triggers(definition: Definition) -> None:
    assert definition.network
    assert definition.schedule
    for each in symbols_in(event.at for event in definition.network.events if event.at):
        courses = definition.schedule.timing.covariates[typed_name(each.name)] if each.kind == "covariate" else ()
        if any(np.ptp(course.values) for course in courses):
            problem = f"{typed_name(each.name)} is in an event's trigger, so it must have one value for each unit."
            raise SpecError("covariates", problem)


def define_from_sbml(
    settings: SbmlSettings, table: Table, folder: Path, parameters: Mapping[str, Sequence[str] | None]
) -> Definition:
    path = folder / Path(settings.sbml).expanduser()
    if table.start is None:
        table = replace(table, start=0.0)
    model = SbmlModel(SbmlFile(path), start=_start(table), counts=settings.method != "ode")

    def read(covariates: Sequence[str], options: Sequence[str]) -> Network:
        keys = dict.fromkeys(covariates, "covariates") | {name: f"prior.{name}" for name in parameters}
        keys |= {name: f"model.{name}" for name in settings.constants if name not in options}
        keys |= {name: f"model.let.{name}" for name in settings.let}
        return _SbmlParser(settings, parameters, covariates, options, Surroundings(table)).network_of(model, keys)

    definition = define_from_reactions(settings, table, folder, parameters, imported=read)
    _require_steady_triggers(definition)
    # These names serve the message about a slip in the prior.
    spare = [name for name in model.settable if name not in definition.parameters]
    for name in (name for name in spare if name in parameters):
        table.warnings.append(f"The prior names {name}, but nothing that is simulated or observed depends on it.")
    return with_files(replace(definition, optional_parameters=tuple(spare)), folder, [path])
