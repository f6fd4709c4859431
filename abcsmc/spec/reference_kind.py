"""Which specs are answered from a reference table, and not by a sampler. This imports nothing heavy."""

from collections.abc import Mapping
from typing import Any


def names_a_table(block: Any) -> bool:
    """Beside another kind of model, `table` is a constant of the user's own."""
    other_kinds = {"file", "command", "name", "function", "functions", "reactions"}
    return isinstance(block, dict) and "table" in block and block.keys().isdisjoint(other_kinds)


def each_column(data: Any) -> Any:
    """Among inline data, `each` is a column of the user's own."""
    return data.get("each") if isinstance(data, dict) and isinstance(data.get("file"), str | list) else None


def algorithm_name(block: Any) -> Any:
    return block.get("name") if isinstance(block, dict) else block


def reference_feature(values: Mapping[str, Any]) -> str | None:
    """What in the model, the prior or the data no sampler can serve, in words."""
    if each_column(values.get("data")) is not None:
        return "`each`"
    if not names_a_table(model := values.get("model")):
        return None
    assert model is not None
    if model.get("choose") or isinstance(model["table"], dict):
        return "a choice among models"
    if not values.get("prior"):
        return "a table without a `prior`"
    return "`parameters`" if model.get("parameters") else None


def is_reference(values: Mapping[str, Any]) -> bool:
    return bool(reference_feature(values)) or algorithm_name(values.get("algorithm")) == "forest"
