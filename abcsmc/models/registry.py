"""The built-in models. Each is the module of its name in `builtin`, with `Settings` and `define`."""

import importlib
from types import ModuleType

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


def builtin_model(name: str) -> ModuleType:
    return importlib.import_module(f"abcsmc.models.builtin.{name}")
