"""A study: the variants and seeds that one spec asks for."""

import copy
import hashlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from abcsmc import limits
from abcsmc.errors import SpecError
from abcsmc.spec.document import Document, read_document
from abcsmc.spec.layout import Layout, parse_seeds
from abcsmc.spec.reference_kind import is_reference, names_a_table
from abcsmc.spec.resources import Resources
from abcsmc.spec.scenarios import parse_scenarios
from abcsmc.spec.validation import validate
from abcsmc.spec.yaml_reader import Key
from abcsmc.tables.source import check_data_size

_LONGEST_NAME_BYTES = 120
_NOT_SWEPT = ("name", "seeds", "sweep", "resources", "scenarios")
_CASES = "cases"  # the axis whose values each set several keys together


@dataclass(frozen=True)
class Variant:
    study: str
    label: str
    """Says how it differs from the others, and is safe as a folder's name. Empty without a sweep."""
    document: Document
    base: Mapping[str, Any]
    changes: Mapping[Key, Any]

    @property
    def values(self) -> dict[str, Any]:
        """The spec that this variant stands for, without its sweep."""
        values = changed(self.base, self.changes)
        # --set also holds inside a block that the sweep replaces.
        inside = {
            key: value
            for key, value in self.document.overrides.items()
            if key not in self.changes and any(key[:length] in self.changes for length in range(len(key)))
        }
        return changed(values, inside)


@dataclass(frozen=True)
class Study:
    name: str
    document: Document
    variants: tuple[Variant, ...]
    seeds: tuple[int, ...]
    resources: Resources

    @property
    def is_reference(self) -> bool:
        """Whether it is answered from a reference table, and not by a sampler."""
        return any(is_reference(variant.values) for variant in self.variants)


def safe_name(text: str) -> str:
    """Text as one harmless part of a path."""
    name = re.sub(r"^[.=+-]|[^\w.,=+-]|\.$", "_", text) or "_"
    if len(encoded := name.encode()) > _LONGEST_NAME_BYTES:
        name = f"{encoded[: _LONGEST_NAME_BYTES - 9].decode(errors='ignore')}-{_short_hash(text)}"
    return name


def _short_hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:6]


def _switch_algorithm(block: dict[str, Any], name: Any) -> None:
    """Options that only the old algorithm has are left behind, so that trying another takes one change."""
    # This loads numba, which a refusal need not wait for.
    from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named

    names = block.get("name"), name
    if all(isinstance(each, str) and each in ALGORITHMS for each in names):
        old, new = (algorithm_named(str(each)).Settings.model_fields for each in names)
        for option in set(old) - set(new):
            block.pop(option, None)


def changed(base: Mapping[str, Any], changes: Mapping[Key, Any]) -> dict[str, Any]:
    """A copy with the dotted keys set. None removes a key."""
    values = dict(base)
    for key in sorted(changes, key=lambda key: (len(key), key != ("algorithm", "name"))):
        block = values
        for depth, part in enumerate(key[:-1]):
            inner = block.get(part)
            if isinstance(inner, str) and depth == 0 and part != "name":
                inner = {"file" if part in ("data", "covariates") else "name": inner}
            if not isinstance(inner, dict | None):
                raise SpecError(
                    ".".join(key), f"cannot be set, because `{part}` is not a mapping. Set all of `{part}`."
                )
            block[part] = dict(inner or {})
            block = block[part]
        if key == ("algorithm", "name"):
            _switch_algorithm(block, changes[key])
        block[key[-1]] = copy.deepcopy(changes[key])
        if changes[key] is None:
            del block[key[-1]]
    return values


def _describe(value: Any) -> str:
    if isinstance(value, dict):
        return str(
            value.get("name") or value.get("dist") or Path(str(value.get("file", ""))).stem or _short_hash(value)
        )
    if isinstance(value, list):
        return _short_hash(value)
    return value.rpartition("/")[2] if isinstance(value, str) else json.dumps(value)


def _swept_key(dotted: str, axis: str) -> Key:
    key = tuple(dotted.split("."))
    if not all(key) or key[0] in _NOT_SWEPT or len(key) > limits.SPEC_DEPTH:
        what = "this" if dotted == axis else f"`{dotted}`"
        raise SpecError(
            f"sweep.{axis}",
            f"{what} cannot be swept. Name a key of model, data, covariates, prior, algorithm or budget.",
        )
    return key


def _title(dotted: str) -> str:
    return dotted.removesuffix(".name").rpartition(".")[2]


def _axis(dotted: str, values: list[Any], title: str) -> list[tuple[str, dict[Key, Any]]]:
    """Each choice's words for a label, and the keys that it sets. A case is labelled by its first key."""
    if not values or len({json.dumps(value, sort_keys=True) for value in values}) < len(values):
        raise SpecError(f"sweep.{dotted}", "give a list of one or more different values")
    cases = values if dotted == _CASES else [{dotted: value} for value in values]
    if not all(isinstance(case, dict) and case for case in cases):
        raise SpecError(f"sweep.{dotted}", "each case should map dotted keys to values, as {model.sd: 2, data: [1]}")
    firsts = [next(iter(case.items())) for case in cases]
    words = [f"{_title(key) if dotted == _CASES else title}={_describe(value)}" for key, value in firsts]
    uses = Counter(safe_name(word).lower() for word in words)
    return [
        (
            word if uses[safe_name(word).lower()] == 1 else f"{word}-{_short_hash(value)}",
            {_swept_key(key, dotted): setting for key, setting in case.items()},
        )
        for word, value, case in zip(words, values, cases, strict=True)
    ]


def _without_overrides(
    cases: list[tuple[str, dict[Key, Any]]], overrides: Mapping[Key, Any]
) -> list[tuple[str, dict[Key, Any]]]:
    """--set on the key that labels cases picks among them. On any other key it holds in every case."""
    kept = []
    for words, changes in cases:
        first, value = next(iter(changes.items()))
        if overrides.get(first, value) == value:
            kept.append((words, changes | {key: overrides[key] for key in changes if key in overrides}))
    if not kept:
        choices = ", ".join(words for words, _ in cases)
        raise SpecError(f"sweep.{_CASES}", f"--set matches none of these cases: {choices}")
    return kept


def _sweep(single: Variant, sweep: Mapping[str, list[Any]], seeds: int) -> tuple[Variant, ...]:
    if (tasks := seeds * math.prod(map(len, sweep.values()))) > limits.TASKS:
        raise SpecError("sweep", f"this makes {tasks:,} tasks, and the limit is {limits.TASKS:,}")
    titles = [_title(dotted) for dotted in sweep]
    axes = {
        dotted: _axis(dotted, values, title if titles.count(title) == 1 else dotted)
        for (dotted, values), title in zip(sweep.items(), titles, strict=True)
    }
    if _CASES in axes:
        axes[_CASES] = _without_overrides(axes[_CASES], single.document.overrides)
        if twice := sorted({".".join(key) for _, changes in axes[_CASES] for key in changes} & set(axes)):
            raise SpecError(f"sweep.{twice[0]}", f"`{_CASES}` sets this too. Keep one of the two.")
    return tuple(
        replace(
            single,
            label=safe_name(",".join(words for words, _ in choice)),
            changes={key: value for _, changes in choice for key, value in changes.items()},
        )
        for choice in itertools.product(*axes.values())
    )


def _swept_blocks(sweep: Any) -> set[str]:
    if not isinstance(sweep, dict):
        return set()
    cases = sweep[_CASES] if isinstance(sweep.get(_CASES), list) else []
    return {key.partition(".")[0] for keys in (sweep, *cases) if isinstance(keys, dict) for key in keys}


def load_study(
    spec: Path | Mapping[str, Any], settings: Sequence[str] = (), seeds: str | Sequence[int] | None = None
) -> Study:
    """`settings` are KEY=VALUE overrides. Each variant is checked in full when its experiment is built."""
    document = read_document(spec, settings)
    chosen = None if seeds is None else parse_seeds(seeds if isinstance(seeds, str) else list(seeds), "--seeds")
    with document.located():
        values = changed(document.values, document.overrides)
        swept = _swept_blocks(values.get("sweep"))
        if "model" in swept or names_a_table(values.get("model")):
            swept.add("prior")  # a table's rows may stand for it
        layout = validate(Layout, {block: {} for block in swept & {"model", "data", "prior", "algorithm"}} | values, "")
        chosen = chosen or parse_seeds([1] if layout.seeds is None else layout.seeds)
        parse_scenarios(layout.scenarios)
        name = layout.name or (spec.stem if isinstance(spec, Path) else "run")
        base = {key: value for key, value in values.items() if key not in _NOT_SWEPT}
        single = Variant(name, "", document, base, {})
        # A key that --set gives is no longer swept.
        axes = {
            key: axis for key, axis in (layout.sweep or {}).items() if tuple(key.split(".")) not in document.overrides
        }
        variants = _sweep(single, axes, len(chosen)) if axes else (single,)
        return Study(name, document, variants, chosen, validate(Resources, layout.resources or {}, "resources"))


def load_study_to_run(spec: Path, settings: Sequence[str], seeds: str | None) -> Study:
    """As `load_study`, and refuses oversized data before anything slow is imported."""
    study = load_study(spec, settings, seeds)
    with study.document.located():
        check_data_size(study.variants[0].values.get("data"), study.document.folder)
    return study
