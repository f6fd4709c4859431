"""`abcsmc list` and `abcsmc schema`."""

import json
import sys
from typing import Annotated, Any

import typer

from abcsmc.cli.display import say
from abcsmc.errors import InputError, suggest
from abcsmc.text import terminal_width, wrapped

_LONGEST_LINE = 100


def _entries() -> dict[str, dict[str, tuple[str, Any]]]:
    """For each kind of thing, each one's description and options."""
    from abcsmc.algorithms.auto import AUTO, DESCRIPTION
    from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named
    from abcsmc.models.reactions.settings import ReactionModel
    from abcsmc.models.registry import MODELS, builtin_model
    from abcsmc.models.user.command import CommandModel
    from abcsmc.models.user.file import FileModel
    from abcsmc.options import Options
    from abcsmc.spec.distributions import PRIORS

    models: dict[str, Any] = {name: builtin_model(name) for name in MODELS} | {
        "reactions": ReactionModel,
        "file": FileModel,
        "command": CommandModel,
    }
    algorithms = {name: algorithm_named(name) for name in ALGORITHMS}
    described = {name: (_first_paragraph(item.build), item.Settings) for name, item in algorithms.items()}
    return {
        "models": {name: (_first_paragraph(item), getattr(item, "Settings", item)) for name, item in models.items()},
        "algorithms": {AUTO: (DESCRIPTION, Options), **described},
        "priors": {name: (_first_paragraph(item), item) for name, item in PRIORS.items()},
    }


def _first_paragraph(documented: Any) -> str:
    return " ".join(documented.__doc__.split("\n\n")[0].split())


def _wrapped(text: str, indent: int) -> str:
    return wrapped(" " * indent + " ".join(text.split()), min(terminal_width(sys.stdout) or 80, _LONGEST_LINE))


def _describe_option(name: str, field: Any, schema: dict[str, Any]) -> str:
    alternatives = schema.get("anyOf", [schema])
    choices = [str(choice) for each in alternatives for choice in each.get("enum", [])]
    default = None if field.default is None or field.is_required() else f"default {json.dumps(field.default)}"
    facts = "; ".join(filter(None, (" | ".join(choices), "required" if field.is_required() else default)))
    return f"{name}{f' ({facts})' if facts else ''}{f': {field.description}' if field.description else ''}"


def list_options(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="One model, algorithm or prior, or `models`, `algorithms` or `priors`."),
    ] = None,
) -> None:
    """List the models, algorithms and priors, and their options."""
    entries = _entries()
    valid = [*entries, *(entry for items in entries.values() for entry in items)]
    if name and name not in valid:
        raise InputError(f"there is no {name!r}. {suggest(name, valid)}")
    for kind, items in entries.items():
        if shown := {entry: item for entry, item in items.items() if name in (None, kind, entry)}:
            say(kind.capitalize())
        for entry, (description, options) in shown.items():
            say(_wrapped(f"{entry}: {description}", 2))
            if name:
                properties = options.model_json_schema()["properties"]
                for option, field in options.model_fields.items():
                    say(_wrapped(_describe_option(option, field, properties[option]), 6))
            elif options.model_fields:
                say(_wrapped(f"options: {', '.join(options.model_fields)}", 6))
    if not name:
        say("\n`abcsmc list NAME` explains the options.")


def schema() -> None:
    """Print a JSON Schema of specs, for completion and checks in an editor."""
    from abcsmc.spec.json_schema import spec_schema

    print(json.dumps(spec_schema(), indent=2))
