"""A JSON Schema of specs, for editors."""

from typing import Any

from abcsmc.algorithms.auto import AUTO, RULES
from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.models.registry import MODELS, builtin_model
from abcsmc.models.user.command import CommandModel
from abcsmc.models.user.file import FileModel
from abcsmc.options import Options
from abcsmc.spec.distributions import PRIORS, Fixed
from abcsmc.spec.imported.settings import PetabSettings, SbmlSettings
from abcsmc.spec.layout import Budget, Layout
from abcsmc.spec.resources import Resources
from abcsmc.spec.table_model import TableModel
from abcsmc.tables.options import CovariateFile, DataFile


def _named(kind: type[Options], field: str, name: str) -> dict[str, Any]:
    schema = kind.model_json_schema()
    schema["properties"] = {field: {"const": name}, **schema["properties"]}
    return schema | {"title": name, "required": [field, *schema.get("required", [])]}


def _auto() -> dict[str, Any]:
    """It takes the options of whichever algorithm it may choose."""
    options: dict[str, Any] = {key: {} for rule in RULES for key in algorithm_named(rule.name).Settings.model_fields}
    properties = {"name": {"const": AUTO}, **options}
    return {"title": AUTO, "type": "object", "properties": properties, "additionalProperties": False}


def spec_schema() -> dict[str, Any]:
    models = [_named(builtin_model(name).Settings, "name", name) for name in MODELS]
    algorithms = [_named(algorithm_named(name).Settings, "name", name) for name in ALGORITHMS]
    priors = [_named(kind, "dist", name) for name, kind in PRIORS.items()]
    data, covariates = DataFile.model_json_schema(), CovariateFile.model_json_schema()
    shared = data.pop("$defs") | covariates.pop("$defs")  # references start from the whole schema's root
    inline = {"type": "object", "not": {"required": ["file"]}}
    blocks: dict[str, dict[str, Any]] = {
        "model": {
            "anyOf": [
                {"enum": MODELS},
                *models,
                ReactionModel.model_json_schema(),
                SbmlSettings.schema_of_block(),
                PetabSettings.schema_of_block(),
                FileModel.model_json_schema(),
                CommandModel.model_json_schema(),
                TableModel.model_json_schema(),
            ]
        },
        "data": {"anyOf": [{"type": ["string", "number", "array"]}, data, inline]},
        "covariates": {"anyOf": [{"type": "string"}, covariates, inline]},
        "prior": {
            "properties": {
                "from": {"type": "string", "description": "An earlier result, whose posterior is the prior."}
            },
            "additionalProperties": {
                "anyOf": [{"type": ["number", "string", "array"]}, Fixed.model_json_schema(), *priors]
            },
        },
        "algorithm": {"anyOf": [{"enum": [AUTO, *ALGORITHMS]}, *algorithms, _auto()]},
        "budget": Budget.model_json_schema(),
        "seeds": {"type": ["array", "string"], "items": {"type": ["integer", "string"]}},
        "resources": Resources.model_json_schema(),
    }
    schema = Layout.model_json_schema()
    for key, block in blocks.items():
        schema["properties"][key] = block | {"description": schema["properties"][key]["description"]}
    # A sweep may supply whole blocks, and a PEtab problem does.
    needed = {"required": [key for key in schema.pop("required") if key != "prior"]}
    on_table = {"properties": {"model": {"type": "object", "required": ["table"]}}}
    petab = {"required": ["model"], "properties": {"model": {"type": "object", "required": ["petab"]}}}
    required = {
        "if": {"not": {"anyOf": [{"required": ["sweep"]}, petab]}},
        "then": needed | {"anyOf": [{"required": ["prior"]}, on_table]},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        **required,
        "$defs": shared,
        "title": "abcsmc spec",
        "description": "One experiment, or a sweep of them.",
    }
