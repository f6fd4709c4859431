"""What a training remembers of how its columns follow from one another.

`adjust` needs that, and a result serves new data without its spec. So the nodes are kept, as JSON, which runs no code.
"""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.distributions.families import FIXED
from abcsmc.expressions.graph import (
    Node,
    Number,
    Symbol,
    evaluate,
    number,
    operate,
    ordered,
    substituted,
    symbol,
    symbols_in,
)
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.scope import column_symbol

_KIND = "table column"


class Formulas(NamedTuple):
    """The keys are the names of columns, and the nodes are in terms of the columns."""

    values: Mapping[str, Node]
    limits: Mapping[str, Sequence[Node]]
    """The lower and the upper bound, where one depends on another parameter. They are in the prior's order."""


NO_FORMULAS = Formulas({}, {})


def formulas_of(prior: ParsedPrior, derived: Mapping[str, Node], columns: Sequence[str]) -> Formulas:
    """Those that the `columns` are enough for."""
    known: dict[Node, Node] = {}
    values, limits = {}, {}
    for index, rule in enumerate(prior.rules):
        value, _, _, low, high = substituted(rule.arguments, known)
        if rule.name in prior.free or rule.family != FIXED:
            known[column_symbol(index)] = symbol(_KIND, rule.name)
            if rule.family != FIXED and symbols_in([low, high]):
                limits[rule.name] = [low, high]
        else:
            known[column_symbol(index)] = values[rule.name] = value
    values |= zip(derived, substituted(derived.values(), known), strict=True)

    def is_served(name: str, nodes: Sequence[Node]) -> bool:
        return name in columns and all(each.kind == _KIND and each.name in columns for each in symbols_in(nodes))

    return Formulas(
        {name: node for name, node in values.items() if is_served(name, [node])},
        {name: nodes for name, nodes in limits.items() if is_served(name, nodes)},
    )


def worked_out(nodes: Sequence[Node], columns: Sequence[str], theta: Floats) -> Floats:
    """As (node, row)."""
    given = {symbol(_KIND, name): column for name, column in zip(columns, theta.T, strict=True)}
    return np.array([np.broadcast_to(value, len(theta)) for value in evaluate(nodes, given)])


def packed(formulas: Formulas) -> np.ndarray:
    nodes = ordered([*formulas.values.values(), *(node for pair in formulas.limits.values() for node in pair)])
    places = {node: place for place, node in enumerate(nodes)}
    steps = [
        node.value if isinstance(node, Number) else node.name if isinstance(node, Symbol)
        else [node.operator, *map(places.get, node.operands)]
        for node in nodes
    ]  # fmt: skip
    values = {name: places[node] for name, node in formulas.values.items()}
    limits = {name: [places[node] for node in pair] for name, pair in formulas.limits.items()}
    return np.frombuffer(json.dumps([steps, values, limits]).encode(), np.uint8)


def unpacked(array: np.ndarray | None) -> Formulas:
    if array is None:
        return NO_FORMULAS
    steps, values, limits = json.loads(array.tobytes())
    nodes: list[Node] = []
    for step in steps:
        if isinstance(step, list):
            nodes.append(operate(step[0], *(nodes[place] for place in step[1:])))
        else:
            nodes.append(symbol(_KIND, step) if isinstance(step, str) else number(step))
    return Formulas(
        {name: nodes[place] for name, place in values.items()},
        {name: [nodes[place] for place in pair] for name, pair in limits.items()},
    )
