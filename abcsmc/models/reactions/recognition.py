"""Telling a `model` block of reactions from one of another kind."""

import ast
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from abcsmc.models.definition import APPLIED_TO_DATA, LEADING_ARGUMENTS


def holds_reactions(block: Any, folder: Path) -> bool:
    """To a Python model or a command, `reactions` and `compartments` are only options."""
    if not isinstance(block, Mapping) or "command" in block:
        return False
    has_variables = {"variables", "observe"} <= set(block)
    if not (has_variables or {"reactions", "compartments"} & set(block)):
        return False
    if "file" not in block:
        return "function" not in block and not isinstance(block.get("name"), str)
    if not (has_variables or {"reactions", "compartments"} <= set(block)) or "function" in block:
        return False
    with suppress(OSError, SyntaxError, ValueError):
        tree = ast.parse((folder / Path(str(block["file"])).expanduser()).read_bytes())
        defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
        if defined.intersection(LEADING_ARGUMENTS).difference(APPLIED_TO_DATA, ["gradient"]):
            return False
    return "observe" in block
