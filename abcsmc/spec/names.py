"""The names of parameters and quantities."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from abcsmc.errors import SpecError, named_character
from abcsmc.results.format import RESERVED_NAMES, UNADJUSTED
from abcsmc.tables.table import Table
from abcsmc.tables.time.dates import is_time_name


def check_name(name: str, key: str) -> None:
    if not name.isidentifier() or _as_python_reads(name) != name or len(name) > 100:
        odd = next((c for c in name if not c.isascii() and not f"_{c}".isidentifier()), None)
        cause = f", as it holds {named_character(odd)}" if odd else ""
        rule = "use up to 100 letters, digits and _, and start with a letter"
        raise SpecError(key, f"{name!r:.110} cannot be a name{cause}: {rule}")
    if name in RESERVED_NAMES or name == "rng" or name.startswith(UNADJUSTED):
        raise SpecError(f"{key}.{name}", f"this name is reserved. Use another, such as my_{name}.")


def refuse_sizes_by_axes(prior: Mapping[str, Any], groups: Collection[str], table: Table) -> None:
    """A list under `size` holds labels, but [unit, week] is surely meant as the axes of a table."""
    axes = {*groups, *filter(None, [table.unit_column])}
    for name, given in prior.items():
        if not isinstance(given, dict) or not isinstance(size := given.get("size"), list):
            continue
        others = [item for item in size if not isinstance(item, int) and str(item) not in axes]
        named = [item for item in size if str(item) in axes]
        if named and all(item in table.time_names or is_time_name(str(item)) for item in others):
            axis = "unit" if named[0] == table.unit_column else named[0]
            raise SpecError(
                f"prior.{name}.size",
                f"a list gives the labels of single elements, so this would make {len(size)} in all, and not one for "
                f"each {' and '.join(map(str, size)):.100}. A parameter runs over one axis only: write `size: {axis}`, "
                "and give another axis a parameter of its own. If these are labels, rename them.",
            )


def with_python_names(spec: dict[str, Any]) -> dict[str, Any]:
    """The spec with its names as Python reads them in a model's code, where the micro sign is the Greek mu."""
    spec = spec | {key: _with_python_keys(spec[key], key) for key in ("prior", "derived") if key in spec}
    if isinstance(algorithm := spec.get("algorithm"), dict):
        spec["algorithm"] = {key: _with_python_keys(value, f"algorithm.{key}") for key, value in algorithm.items()}
    if isinstance(model := spec.get("model"), dict) and ("file" in model or "command" in model):
        spec["model"] = model = _with_python_keys(model, "model")
        if isinstance(model.get("reports"), list):
            model["reports"] = [_as_python_reads(name) for name in model["reports"]]
        if isinstance(model.get("command"), list):
            model["command"] = [_with_python_placeholders(word) for word in model["command"]]
    return spec


def _as_python_reads(name: Any) -> Any:
    return unicodedata.normalize("NFKC", name) if isinstance(name, str) and name.isidentifier() else name


def _with_python_keys(block: Any, key: str) -> Any:
    if not isinstance(block, dict):
        return block
    renamed = {}
    for typed, value in block.items():
        if (name := _as_python_reads(typed)) in renamed:
            raise SpecError(f"{key}.{typed}", "this name is given twice, in letters that look alike")
        renamed[name] = value
    return renamed


def _with_python_placeholders(word: Any) -> Any:
    if not isinstance(word, str):
        return word
    return re.sub(r"(?<=\{)(?<!\{\{)\w+(?=\})", lambda match: _as_python_reads(match[0]), word)
