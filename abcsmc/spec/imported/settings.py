"""The keys of a `model` block that names an SBML file or a PEtab problem. They need no libsbml."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, model_validator

from abcsmc.models.reactions.network import Method
from abcsmc.models.reactions.recognition import holds_reactions
from abcsmc.models.reactions.settings import ReactionModel

_FOR_SOLVER = ("max_steps", "ode_tolerance", "timeout", "on_error", "file", "compile")


def imports(block: Any, key: str, folder: Path) -> bool:
    """Whether a block's `sbml` or `petab` is its model. To another kind of model, these are only options."""
    if not isinstance(block, Mapping) or not isinstance(block.get(key), str) or "table" in block:
        return False
    if holds_reactions(block, folder) and re.search(rf"(?<![\w.]){key}\b", repr([block[k] for k in block if k != key])):
        return False  # a network's own constant
    return holds_reactions({"reactions": {}, "compartments": {}, "observe": {}, **block}, folder)


class ImportedModel(ReactionModel):
    allowed: ClassVar[tuple[str, ...]]
    """The keys of a network that it may have, after its own."""

    @model_validator(mode="before")
    @classmethod
    def _require_states(cls, block: Any) -> Any:
        """They come from the file."""
        for name in block:
            if name not in cls.allowed and (name in cls.model_fields or "petab" in block):
                others = ", ".join(cls.allowed[1:])
                raise ValueError(f"`{name}` cannot stand beside `{cls.allowed[0]}`. These can: {others}.")
        return block

    @classmethod
    def schema_of_block(cls) -> dict[str, Any]:
        schema = cls.model_json_schema()
        return schema | {"properties": {key: own for key, own in schema["properties"].items() if key in cls.allowed}}

    @property
    def resolved(self) -> dict[str, Any]:
        """With its defaults filled in."""
        return self.model_dump(include={*self.allowed, *self.constants}, exclude_none=True)


class SbmlSettings(ImportedModel):
    """A network from an SBML file. Any other key is a constant, which replaces the file's value of that id."""

    allowed = ("sbml", "observe", "outputs", "let", "equilibrate", "method", "max_dt", "max_events", *_FOR_SOLVER)
    sbml: str
    """The file, in SBML level 2 or 3."""
    method: Method = "ode"
    """How the network is run. By default `ode`."""


class PetabSettings(ImportedModel):
    """A problem in PEtab, which brings the model, the data, the noise and the priors."""

    allowed = ("petab", *_FOR_SOLVER)
    petab: str
    """The problem's YAML file."""
    observe: dict[str, Any] = Field(default={})
