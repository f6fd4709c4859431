"""The built-in models. Each has `Settings` and `define`, in `builtin/NAME.py` or `builtin/NAME/model.py`."""

import importlib
from dataclasses import replace
from types import ModuleType
from typing import Any

from abcsmc.errors import SpecError
from abcsmc.models.definition import Definition
from abcsmc.models.schedule import Schedule
from abcsmc.tables.table import Table
from abcsmc.tables.time.covariates import timing_of

MODELS = (
    "tuberculosis",
    "gaussian",
    "normal_mixture",
    "poisson",
    "exponential",
    "inar",
    "sir_final_size",
    "sis_panel",
    "ricker",
    "sir_contact_tracing",
    "population",
    "linear_gaussian",
    "fishery",
)
_FOR_PANELS = ("linear_gaussian", "population")


def builtin_model(name: str) -> ModuleType:
    module = importlib.import_module(f"abcsmc.models.builtin.{name}")
    return importlib.import_module(f"{module.__name__}.model") if hasattr(module, "__path__") else module


def define_builtin(name: str, settings: Any, table: Table) -> Definition:
    """Built-in models take no times. Those that need nothing from the data but their rows can be run for each unit."""
    for key, given in (
        ("covariates", table.covariates),
        ("data.start", table.start),
        ("data.replicates", table.replicates or None),
    ):
        if given is not None:
            raise SpecError(key, f"{name} cannot use this. Write the model as functions of your own.")
    if table.units and name not in _FOR_PANELS:
        raise SpecError("data", f"{name} cannot fit a panel. Of the built-in models, {' and '.join(_FOR_PANELS)} can.")
    definition: Definition = builtin_model(name).define(settings, table)
    if not table.units:
        return definition
    schedule = Schedule(timing_of(table, (), repeats=False), moving=frozenset())
    schedule.require_equal_steps()
    return replace(definition, schedule=schedule, times=definition.times or schedule.timing.texts)
