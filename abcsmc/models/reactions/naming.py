"""The names in a network: its groups, constants and parameters, and the order of definitions that use each other."""

import ast
import difflib
import graphlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.expressions.reading import LOGICAL_WORDS, python_name, read_expression
from abcsmc.expressions.scope import Scope
from abcsmc.expressions.shapes import Groups, Value
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.priors.vectors import UNIT

_LONGEST_NAME = 100
_MOST_GROUPS = 4
_TAKEN = ("time", "dt", *LOGICAL_WORDS)


@contextmanager
def at(key: str) -> Iterator[None]:
    """Give a problem its key, which leads to its line."""
    try:
        yield
    except SpecError:
        raise
    except InputError as error:
        raise SpecError(key, str(error)) from None


def check_keys(block: Any, key: str, required: Sequence[str], optional: Sequence[str] = ()) -> None:
    if not isinstance(block, dict):
        raise SpecError(key, f"should be a mapping with {' and '.join(required)}; it is {block!r:.60}")
    for name, value in block.items():
        if name not in (*required, *optional):
            cut = value is None and not name.isidentifier()
            hint = "Inside { }, put an expression that has a comma in quotes." if cut else ""
            raise SpecError(f"{key}.{name}", f"there is no such key. {hint or suggest(name, [*required, *optional])}")
    if missing := [name for name in required if name not in block]:
        raise SpecError(key, f"`{missing[0]}` is missing")


def check_names(kinds: Mapping[str, tuple[str, Sequence[str]]]) -> None:
    """`kinds` gives, for each kind of thing in words, the key of its block and the names in it."""
    seen: dict[str, str] = {}
    for kind, (key, names) in kinds.items():
        for name in names:
            if not name.isidentifier() or name.startswith("_") or name.endswith("__") or len(name) > _LONGEST_NAME:
                hint = " Inside { }, put an expression that has a comma in quotes." * (
                    name.count(")") > name.count("(")
                )
                rule = f"use up to {_LONGEST_NAME} letters, digits and _, and start with a letter.{hint}"
                raise SpecError(key, f"{name!r:.110} cannot name {kind}: {rule}")
            if name in _TAKEN:
                hint = (
                    "The length of a step is set by `max_dt`." if name == "dt" else f"Use another, such as my_{name}."
                )
                raise SpecError(f"{key}.{name}", f"this name has a meaning of its own in reactions. {hint}")
            if (known := python_name(name)) in seen:
                raise SpecError(f"{key}.{name}", f"this is the name of {seen[known]} too. Keep one, or rename it.")
            seen[known] = kind


def parse_groups(block: Mapping[str, Any]) -> Groups:
    labels: dict[str, list[str]] = {}
    for name, given in block.items():
        key = f"model.groups.{name}"
        if name == UNIT:
            raise SpecError(key, f"`{UNIT}` stands for the units of a panel. Give the group another name.")
        if not isinstance(given, list) or not given or not all(isinstance(item, str | int) for item in given):
            raise SpecError(key, f"should be a list of labels, such as [young, old]; it is {given!r:.60}")
        labels[name] = []
        for label in map(str, given[: limits.NETWORK_SIZE + 1]):
            if not re.fullmatch(r"[\w+<>.-]([\w +<>.-]{0,40}[\w+<>.-])?", label):
                raise SpecError(key, f"{label!r:.60} cannot be a label: use up to 42 letters, digits and + - < > . _")
            if any(label in own for own in labels.values()):
                raise SpecError(key, f"the label '{label}' is used twice")
            labels[name].append(label)
    if len(labels) > _MOST_GROUPS or math.prod(map(len, labels.values())) > limits.NETWORK_SIZE:
        limit = f"{_MOST_GROUPS} groups with {limits.NETWORK_SIZE:,} combinations of labels"
        raise SpecError("model.groups", f"this is over the limit of {limit}")
    return Groups(labels)


def names_in(given: Any) -> set[str]:
    if isinstance(given, str):
        tree = read_expression(given)
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called}
    items = given.values() if isinstance(given, dict) else given if isinstance(given, list) else ()
    return {name for item in items for name in names_in(item)}


def in_order(block: Mapping[str, Any], key: str) -> list[str]:
    """The names of some definitions, each after those that it uses."""
    typed, uses = {python_name(name): name for name in block}, {}
    for name, given in block.items():
        with at(f"{key}.{name}"):
            uses[name] = [typed[used] for used in sorted(names_in(given)) if used in typed]
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise SpecError(f"{key}.{cycle[0]}", f"this is defined in a cycle: {' uses '.join(cycle)}") from None


def is_numeric(value: Any) -> bool:
    """A number, or an even nest of lists of them."""
    try:
        return np.asarray(value).dtype.kind in "if" and np.size(value) > 0
    except ValueError:
        return False


def mistaken_key(name: str) -> str:
    """Advice, if a constant's name is nearly one of the block's own keys."""
    near = difflib.get_close_matches(name.lower(), list(ReactionModel.model_fields), n=1, cutoff=0.7)
    return f" Did you mean `{near[0]}`?" if near else ""


def evaluate_constants(block: Mapping[str, Any], groups: Groups) -> Scope:
    """A scope in which the constants are plain numbers, so that any expression of them is one too."""
    numbers = Scope(groups, "a constant. An expression of other things belongs under `let`")
    for name in in_order(block, "model"):
        try:
            value = numbers.names[python_name(name)] = numbers.value(block[name])
        except InputError as error:
            advice = mistaken_key(name)
            raise SpecError(f"model.{name}", f"there is no such key.{advice}" if advice else str(error)) from None
        if any(math.isnan(each.value) for each in value.terms.flat):
            raise SpecError(f"model.{name}", "this is not a number")
    return numbers


def parameter(name: str, labels: Sequence[str] | None, groups: Groups) -> Value:
    """`labels` are those of a vector's elements."""
    value = Value.named("parameter", name, () if labels is None else (len(labels),))
    for axis, own in enumerate(groups.labels.values()):
        if labels is not None and set(own) == set(labels):
            return groups.along(value.terms[[labels.index(label) for label in own]], axis)
    return replace(value, labels=tuple(labels or ()))
