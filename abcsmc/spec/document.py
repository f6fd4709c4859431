"""A spec as it was typed, so that an error can point at its line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from abcsmc import limits
from abcsmc.errors import InputError, SpecError
from abcsmc.spec.yaml_reader import Key, parse_yaml
from abcsmc.tables.text import plain_newlines, read_text


@dataclass(frozen=True)
class Document:
    source: str
    folder: Path
    """What the spec's paths are relative to."""
    text: str
    values: dict[str, Any]
    lines: Mapping[Key, int]
    overrides: Mapping[Key, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def locate(self, dotted: str) -> str:
        key = tuple(dotted.split("."))
        made_by_overrides = key not in self.lines and any(other[: len(key)] == key for other in self.overrides)
        for length in range(len(key), 0, -1):
            if made_by_overrides or key[:length] in self.overrides:
                return f"{self.source}, with --set"
            if line := self.lines.get(("sweep", ".".join(key[:length]))) or self.lines.get(key[:length]):
                return f"{self.source}, line {line}"
        return self.source

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give each error about a key its file and line."""
        try:
            yield
        except SpecError as error:
            raise InputError(f"{self.locate(error.key)}: {error}") from None


def parse_overrides(settings: Sequence[str]) -> dict[Key, Any]:
    overrides = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        key = tuple(name.strip().split(".", 1 if name.strip().startswith("sweep.") else -1))
        if not equals or not all(key) or len(key) > limits.SPEC_DEPTH:
            raise InputError(f"--set takes KEY=VALUE, such as algorithm.particles=500, and not {setting!r}")
        overrides[key] = parse_yaml(text, f"--set {name}", key)[0]
    return overrides


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return str(value) if isinstance(value, Path) else value


def _count_values(value: Any) -> int:
    """As far as the limit, and without copying an array."""
    if hasattr(value, "__array__"):
        return int(np.size(value))
    count, items = 1, value.values() if isinstance(value, Mapping) else value
    for item in items if isinstance(value, Mapping | list | tuple | range) else ():
        if (count := count + _count_values(item)) > limits.SPEC_VALUES:
            break
    return count


class _Dumper(yaml.SafeDumper):
    """Quotes all text, so that none is read back as a number."""


_Dumper.add_representer(str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"'))


def _as_values(spec: Any) -> dict[str, Any]:
    from abcsmc.spec.objects import without_objects

    try:
        return without_objects(spec)
    except SpecError as error:
        raise InputError(f"spec: {error}") from None


def _doubts_of_encoding(path: Path, text: str, encoding: str) -> list[str]:
    """A code page can only be guessed, which does no harm in a comment."""
    if encoding.startswith(("utf-16", "utf-32")):
        return []
    as_utf_8 = plain_newlines(path.read_bytes().decode(errors="surrogateescape"))
    for number, (strict, line) in enumerate(zip(as_utf_8.split("\n"), text.split("\n"), strict=False), start=1):
        if re.search("[\udc80-\udcff]", re.split(r"(?:^|\s)#", strict)[0]):
            guess = f"so its letters had to be guessed, and it was read as {line.strip()[:80]!r}"
            return [f"{path}, line {number} is not UTF-8 text, {guess}. Save the file as UTF-8."]
    return []


def read_document(spec: Path | Mapping[str, Any], settings: Sequence[str] = ()) -> Document:
    """From a file, or from a mapping whose paths are relative to the working directory."""
    if isinstance(spec, Path):
        text, encoding = read_text(spec, limit=limits.SPEC_BYTES)
        source, folder, warnings = str(spec), spec.parent, _doubts_of_encoding(spec, text, encoding)
    else:
        source, folder, warnings = "spec", Path(), []
        try:
            spec = _as_values(spec)
            if _count_values(spec) > limits.SPEC_VALUES:
                raise InputError(
                    f"the spec is over the limit of {limits.SPEC_VALUES:,} values. Put long data in a file."
                )
            text = yaml.dump(_plain(spec), Dumper=_Dumper, sort_keys=False, default_flow_style=None)
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(
                "a spec may hold only numbers, text, lists and mappings, with functions as `model`, a DataFrame as "
                f"`data` and scipy's frozen distributions in `prior`: {error!s:.200}"
            ) from None
    values, lines = parse_yaml(text, source)
    if not isinstance(values, dict):
        raise InputError(
            f"{source} should hold the keys model, data, prior and algorithm. `abcsmc init` gives examples."
        )
    lines = lines if isinstance(spec, Path) else {}
    return Document(source, folder, text, values, lines, parse_overrides(settings), warnings)
