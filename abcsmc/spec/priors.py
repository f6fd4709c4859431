"""The `prior` block: checked, and added entry by entry to the blocks that make its table."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc import limits
from abcsmc.distributions.families import FIXED, SMOOTHED, WHOLE
from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.expressions.language import FUNCTION_NAMES
from abcsmc.priors.blocks import Blocks
from abcsmc.priors.building import tabulate
from abcsmc.priors.parameters import ParsedPrior, Smoothing
from abcsmc.priors.scope import Expression
from abcsmc.priors.smoothed import NO_MIXTURE
from abcsmc.priors.vectors import UNIT, Shape
from abcsmc.priors.walks import periods_of
from abcsmc.results.format import FROM, Origin
from abcsmc.spec.distributions import PRIORS, Fixed, Law
from abcsmc.spec.earlier import Inheritance, inherit, smooth
from abcsmc.spec.names import check_name
from abcsmc.spec.validation import named_block, validate

Groups = Mapping[str, Sequence[str]]
"""The labels that a `size` may name: those of `unit`, and of a model's groups."""


@contextmanager
def at_key(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error if isinstance(error, SpecError) else SpecError(key, str(error)) from None


def _shape(size: Any, groups: Groups) -> Shape | None:
    if isinstance(size, str):
        if size == UNIT and size not in groups:
            raise InputError("the data have no units. Name their column with `unit:` under `data`, or give a number.")
        if size not in groups:
            hint = suggest(size, groups) if groups else "Give a number, or a list of labels such as [north, south]."
            raise InputError(f"there is no group {size!r:.60}. {hint}")
        return Shape(tuple(groups[size]), size)
    if isinstance(size, list):
        labels = tuple(map(str, size))
        if len(set(labels)) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"the label {twice!r:.60} is given twice")
        return Shape(labels)
    if size is not None and size > limits.PARAMETERS:
        raise InputError(f"this is more than the limit of {limits.PARAMETERS:,} parameters")
    return None if size is None else Shape.counted(size)


def _refuse_look_alikes(given: object, key: str) -> None:
    """`normal(0, 1)` and `dunif(0, 5)` are how Stan and JAGS write priors, and [0, 1] how other tools give bounds."""
    call = re.match(r"\s*(\w+)\s*\(", given) if isinstance(given, str) else None
    if call and call[1] not in (*FUNCTION_NAMES, "not"):
        advice = "Write a distribution with named arguments, such as {dist: uniform, low: 0, high: 1}."
        functions = f"Arithmetic may use {', '.join(FUNCTION_NAMES)}."
        raise SpecError(key, f"there is no function '{call[1]:.60}'. {advice} {functions}")
    is_pair = isinstance(given, list) and len(given) == 2
    if is_pair or isinstance(given, bool) or not isinstance(given, int | float | str | list | dict):
        low, high = (f"{item!s:.40}" for item in (given if isinstance(given, list) else (0, 1)))
        example = f"{{dist: uniform, low: {low}, high: {high}}}"
        vector = f". A fixed vector of two is {{value: [{low}, {high}]}}." * is_pair
        raise SpecError(key, f"should be a number, or a distribution with named arguments such as {example}{vector}")
    if isinstance(given, float) and not math.isfinite(given):
        raise SpecError(key, "a fixed value should be a finite number")


def _law(given: Any, key: str) -> Law:
    _refuse_look_alikes(given, key)
    if not isinstance(given, dict) or ("value" in given and "dist" not in given):
        return validate(Fixed, given if isinstance(given, dict) else {"value": given}, key)
    name, arguments = named_block(given, key, PRIORS, field="dist")
    return validate(PRIORS[name], arguments, key)


def _arguments(blocks: Blocks, law: Law, key: str, shape: Shape | None) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for argument, value in law.model_dump(exclude_none=True, exclude={"size", *law.plain}).items():
        with at_key(key if isinstance(law, Fixed) else f"{key}.{argument}"):
            if argument in law.matrices:
                parsed[argument] = [blocks.parse(row) for row in value]
                continue
            parsed[argument] = blocks.parse(value)
            own = parsed[argument].shape
            if shape and own and len(own.labels) != len(shape.labels):
                raise InputError(f"this has {own}, and `size` asks for {shape}")
            numbers = [item for item in np.ravel(np.array(value, object)) if isinstance(item, float)]
            if argument in law.positive and not min(numbers, default=1) > 0:
                raise InputError(f"should be greater than 0; it is {min(numbers):g}")
    return parsed


def _is_whole(given: Any) -> bool:
    value = given.get("value") if isinstance(given, dict) else given
    return all(isinstance(item, int) for item in (value if isinstance(value, list) else [value]))


def _add(blocks: Blocks, name: str, given: Any, groups: Groups) -> Any:
    """Returns the entry as resolved."""
    law = _law(given, key := f"prior.{name}")
    with at_key(f"{key}.size"):
        shape = _shape(law.size, groups)
    with at_key(key):
        periods = len({label.rpartition(",")[2] for label in groups.get(periods_of(name), ())})
        law.add_to(blocks, _arguments(blocks, law, key, shape) | {"periods": periods}, shape)
    return given if isinstance(law, Fixed) else {"dist": given["dist"], **law.model_dump(exclude_none=True)}


def _add_inherited(blocks: Blocks, name: str, outline: Mapping[str, Any], groups: Groups) -> None:
    labels, group = outline.get("labels"), outline.get("group") or ""
    if group in groups and list(groups[group]) != labels:
        raise InputError(f"the earlier {name} is for other labels of `{group}`. Give {name} a new prior below `from`.")
    shape = Shape(tuple(labels), group if group in groups else None) if labels else None
    parsed: dict[str, Expression] = {
        key: blocks.parse(outline[key]) for key in ("value", "low", "high") if key in outline
    }
    if "value" in parsed:
        blocks.add(FIXED, [parsed["value"]], shape)
    else:
        PRIORS[outline["dist"]].add_smoothed(blocks, parsed, shape)


def _outline(blocks: Blocks, name: str, entry: Any) -> dict[str, Any]:
    entry = entry if isinstance(entry, dict) else {"value": entry}
    outline = {key: entry[key] for key in ("dist", "value", "low", "high") if key in entry}
    vector = blocks.vectors.get(name)
    # An expression takes its size from what it names, which a later prior may replace.
    follows = isinstance(entry.get("value"), str) and not {"size", "labels"} & set(entry)
    return outline | ({"labels": list(vector.labels), "group": vector.group} if vector and not follows else {})


def untried_prior(block: Mapping[str, Any], groups: Groups | None, folder: Path) -> ParsedPrior:
    """Its names and layout, which need no compiled code. It has no ranges and gives no draws until it is `tried`."""
    blocks, groups, resolved, outline, whole = Blocks(), groups or {}, dict(block), dict[str, Any](), set[str]()
    own = {name: given for name, given in block.items() if name != FROM}

    def parsed(smoothing: Smoothing | None) -> ParsedPrior:
        table = tabulate(blocks.columns, smoothing.packed_for(blocks.columns) if smoothing else NO_MIXTURE)
        return ParsedPrior(blocks, blocks.columns, table, {}, frozenset(whole), resolved, outline, smoothing)

    with at_key(f"prior.{FROM}"):
        earlier = inherit(block[FROM], folder, prior_of) if FROM in block else Inheritance()
        for name in earlier.order(own):
            check_name(name, "prior")
            blocks.begin(name)
            if name in own:
                resolved[name] = _add(blocks, name, own[name], groups)
            else:
                _add_inherited(blocks, name, earlier.outline[name], groups)
            outline[name] = _outline(blocks, name, resolved[name] if name in own else earlier.outline[name])
            if _is_whole(outline[name]) or blocks.columns[-1].family in WHOLE:
                whole.add(name)
        smoothing, warnings = None, list[str]()
        if FROM in block:
            blocks.used |= earlier.outline.keys()  # a model need not take all that was fitted before
            smoothed = [column.name for column in blocks.columns if column.family >= SMOOTHED]
            smoothing, resolved[FROM], warnings = smooth(earlier, smoothed, lambda own: parsed(own).tried())
    return replace(parsed(smoothing), warnings=warnings)


def parse_prior(block: Mapping[str, Any], groups: Groups | None = None, folder: Path = Path()) -> ParsedPrior:
    """`folder` is the spec's, from where `from` looks for its result."""
    return untried_prior(block, groups, folder).tried()


def prior_of(origin: Origin) -> ParsedPrior:
    """A result's prior, which needs neither its model nor any other file."""
    return parse_prior(origin.spec["prior"], origin.groups)
