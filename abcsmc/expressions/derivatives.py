"""Automatic differentiation, from graphs to graphs: forward mode, reverse mode, and the pattern of a Jacobian."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_

from abcsmc.expressions.graph import (
    ELEMENT,
    ONE,
    PRODUCT,
    TABLE,
    ZERO,
    Node,
    Number,
    as_node,
    depending,
    matrix_product,
    operate,
    ordered,
    pairs_of,
    parts_of_product,
    row_of,
    total,
)
from abcsmc.expressions.operators import OPERATORS


def _partials(node: Node) -> list[tuple[Node, Node]]:
    """Each operand that the node changes smoothly with, and the derivative by it."""
    rule = OPERATORS[node.operator].partials if node.operator in OPERATORS else None
    partials = map(as_node, rule(operate, node, *node.operands)) if rule else ()
    return [pair for pair in zip(node.operands, partials, strict=False) if pair[1] is not ZERO]


def _chained(change: Node, partial: Node) -> Node:
    """An infinite or undefined slope must not spoil a branch that is not taken, or a direction that is not moved."""
    if any(isinstance(factor, Number) and math.isfinite(factor.value) for factor in (change, partial)):
        return partial if change is ONE else change * partial
    return operate("times", change, partial)


def tangents(results: Sequence[Node], directions: Mapping[Node, Node]) -> list[Node]:
    """Forward mode: how the results change as each key of `directions` changes by its value."""
    found, by_row = dict(directions), dict[Node, list[Node]]()
    for node in ordered(results, directions):
        if node.operator == PRODUCT:
            rows, vector = parts_of_product(node)
            parts: list[list[Node]] = [[ZERO] * len(rows)]
            if not found.keys().isdisjoint(vector):
                parts.append(matrix_product(rows, [found.get(each, ZERO) for each in vector]))
            if not found.keys().isdisjoint(node.operands[0].operands):
                parts.append(matrix_product([[found.get(entry, ZERO) for entry in row] for row in rows], vector))
            by_row[node] = [total(own) for own in zip(*parts, strict=True)]
        elif node.operator == ELEMENT:
            if (change := by_row[node.operands[0]][row_of(node)]) is not ZERO:
                found[node] = change
        elif not found.keys().isdisjoint(node.operands):
            terms = [_chained(found[operand], partial) for operand, partial in _partials(node) if operand in found]
            if terms:
                found[node] = total(terms)
    return [found.get(result, ZERO) for result in results]


def adjoints(weighted: Iterable[tuple[Node, Node]], inputs: Sequence[Node]) -> list[Node]:
    """Reverse mode: the derivative by each input of the sum of (result × weight), with the weights held fixed.

    An input may be any node. What it rests on is then held fixed too.
    """
    terms, by_row = defaultdict[Node, list[Node]](list), defaultdict[Node, dict[int, Node]](dict)
    for result, weight in weighted:
        terms[result].append(weight)
    active = depending(list(terms), leaves := set(inputs))
    for node in reversed(ordered(list(terms), leaves)):
        if node in by_row:
            rows, vector = parts_of_product(node)
            weights = [by_row[node].get(row, ZERO) for row in range(len(rows))]
            for factor, weight in zip(vector, matrix_product(list(zip(*rows, strict=True)), weights), strict=True):
                terms[factor].append(weight)
            for row, weight in by_row[node].items() if node.operands[0] in active else ():
                for entry, factor in zip(rows[row], vector, strict=True):
                    if entry in active:
                        terms[entry].append(weight * factor)
        elif node in active and node in terms:
            weight = total(terms.pop(node))
            if node.operator == ELEMENT:
                by_row[node.operands[0]][row_of(node)] = weight
            for operand, partial in _partials(node):
                if operand in active:
                    terms[operand].append(_chained(weight, partial))
    return [total(terms[each]) for each in inputs]


def sparsity(results: Sequence[Node], inputs: Sequence[Node], *, through_jumps: bool = False) -> list[int]:
    """For each result, a set of bits: those of the inputs by which its derivative may be other than 0."""
    found: dict[Node, int] = {node: 1 << place for place, node in enumerate(inputs)}
    for node in ordered(results, set(inputs)):
        if node.operator == ELEMENT:
            operands = [part for pair in pairs_of(node) if pair[0] is not ZERO for part in pair]
        elif node.operator in (TABLE, PRODUCT) or not node.operands:
            operands = []
        else:
            operands = list(node.operands) if through_jumps or OPERATORS[node.operator].partials else []
        found[node] = reduce(or_, map(found.__getitem__, operands), 0)
    return [found[result] for result in results]


def members(bits: int) -> list[int]:
    """The places in such a set."""
    return [place for place, bit in enumerate(bin(bits)[:1:-1]) if bit == "1"]
