"""Checking a block of a spec, with pydantic's findings put into plain words."""

from typing import Any, TypeVar

from pydantic import ValidationError

from abcsmc.errors import SpecError, refuse_stray_learned, suggest
from abcsmc.options import Options

Checked = TypeVar("Checked", bound=Options)


def _phrase(finding: Any) -> str:
    text = finding["msg"].removeprefix("Value error, ").removeprefix("Input ").partition(", unable to")[0]
    return text.replace("a valid ", "a ").replace("a integer", "a whole number").replace("dictionary", "mapping")


def validate(kind: type[Checked], block: Any, key: str) -> Checked:
    if not isinstance(block, dict):
        raise SpecError(key, f"should be a mapping of keys to values, not {block!r:.60}")
    try:
        return kind.model_validate(block)
    except ValidationError as error:
        findings = error.errors()
    # A misspelt key is also a missing one, and the spelling is the better thing to report.
    first = min(findings, key=lambda finding: finding["type"] != "extra_forbidden")
    name = str(first["loc"][0]) if first["loc"] else ""
    whole_key = f"{key}.{name}".strip(".")
    refuse_stray_learned(whole_key, block.get(name))
    if first["type"] == "extra_forbidden":
        raise SpecError(whole_key, f"there is no such key. {suggest(name, kind.model_fields)}")
    if first["type"] == "missing":
        raise SpecError(key, f"`{name}` is missing. {kind.model_fields[name].description or ''}".strip())
    own = [finding for finding in findings if finding["loc"][:1] == first["loc"][:1]]
    # Of a union's alternatives, those that got past the type say most.
    telling = [finding for finding in own if not finding["type"].endswith("_type")] or own
    phrases = ", or ".join(dict.fromkeys(_phrase(finding) for finding in telling))
    raise SpecError(whole_key, f"{phrases}; it is {block[name]!r:.60}" if name in block else phrases)


def named_block(block: Any, key: str, valid: Any, field: str = "name") -> tuple[str, dict[str, Any]]:
    """Split `{name: NAME, ...}`, or a bare NAME, into the name and the rest."""
    block = {field: block} if isinstance(block, str) else block
    if not isinstance(block, dict) or field not in block:
        raise SpecError(key, f"should be a mapping with `{field}:` one of {', '.join(valid)}")
    name = block[field]
    if not isinstance(name, str) or name not in valid:
        raise SpecError(f"{key}.{field}", f"{name!r:.60} is not known. {suggest(name, valid)}")
    return name, {other: value for other, value in block.items() if other != field}
