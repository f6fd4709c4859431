"""Bounds on a node while some symbols run over intervals and all else stands still (interval arithmetic; Moore 1966).

Gillespie's method thins with them, and the solvers find with them where a rate jumps, or hides a pulse.
"""

import math
from collections.abc import Mapping

from abcsmc.expressions.graph import (
    ELEMENT,
    Node,
    Operand,
    as_node,
    combined,
    number,
    operate,
    ordered,
    pairs_of,
    total,
    where,
)
from abcsmc.expressions.operators import OPERATORS

Bounds = tuple[Node, Node]
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}
_TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_UNBOUNDED = number(-math.inf), number(math.inf)


class Intervals:
    """`moving` gives the bounds of the symbols that change."""

    def __init__(self, moving: Mapping[Node, Bounds]) -> None:
        self._known, self._moving = dict(moving), set(moving)

    def bounds(self, root: Node) -> Bounds:
        for node in ordered([root], self._known):
            self._known[node] = node, node
            if not self._moving.isdisjoint(node.operands):
                self._moving.add(node)
                if node.operator == ELEMENT:
                    self._known[node] = self.bounds(total(entry * factor for entry, factor in pairs_of(node)))
                elif node.operator in OPERATORS:
                    self._known[node] = _apply(node.operator, *(self._known[operand] for operand in node.operands))
        return self._known[root]


def _corners(operator: str, left: Bounds, right: Bounds) -> Bounds:
    corners = [operate(operator, a, b) for a in dict.fromkeys(left) for b in dict.fromkeys(right)]
    return _least(*corners), _most(*corners)


def _apply(operator: str, *operands: Bounds) -> Bounds:
    (low, high), (other_low, other_high) = operands[0], operands[-1]
    if (least := OPERATORS[operator].rises_from) is not None:
        lows, highs = zip(*operands, strict=True)
        lows = lows if least == -math.inf else tuple(_most(each, least) for each in lows)
        return operate(operator, *lows), operate(operator, *highs)
    if operator in _PEAKS:
        ends = [operate(operator, end) for end in (low, high)]
        trough, peak = (_passes(low, high, _PEAKS[operator] + shift) for shift in (math.pi, 0.0))
        return where(trough, -1, _least(*ends)), where(peak, 1, _most(*ends))
    match operator:
        case "negative":
            return -high, -low
        case "-":
            return low - other_high, high - other_low
        case "abs":
            return _most(low, -high, 0), _most(-low, high)
        case "*":
            return _corners("*", *operands)
        case "/":
            pole, (least_ratio, most_ratio) = _holds_zero(operands[1]), _corners("/", *operands)
            return where(pole, -math.inf, least_ratio), where(pole, math.inf, most_ratio)
        case "^":
            # A power is monotonic on each side of 0, so its ends and 0 hold its extremes.
            # Only a whole power of a negative number is defined, so one that moves may be anything.
            is_wild = (low < 0) & (other_low < other_high)
            low = where(operate("==", operate("floor", other_low), other_low), low, _most(low, 0))
            ends_low, ends_high = _corners("^", (low, high), operands[1])
            at_zero = _least(_most(low, 0), high) ** other_low
            return where(is_wild, -math.inf, _least(ends_low, at_zero)), where(
                is_wild, math.inf, _most(ends_high, at_zero)
            )
        case "mod":
            first_turn, last_turn = _apply("floor", _apply("/", *operands))
            wraps = ~(last_turn - first_turn < 1) | (other_low < other_high)
            return (
                where(wraps, _least(other_low, 0), operate("mod", low, other_low)),
                where(wraps, _most(other_high, 0), operate("mod", high, other_low)),
            )
        case "where":
            (sure, possible), yes, no = _truth(operands[0]), operands[1], operands[2]
            return (
                where(sure, yes[0], where(possible, _least(yes[0], no[0]), no[0])),
                where(sure, yes[1], where(possible, _most(yes[1], no[1]), no[1])),
            )
    return _test(operator, *operands) if operator in _TESTS else _UNBOUNDED


def _test(operator: str, *operands: Bounds) -> Bounds:
    """Whether a comparison or a logical operation is surely true, and whether it may be."""
    (low, high), (other_low, other_high) = operands[0], operands[-1]
    # Put this way round, a bound that is NaN leaves the answer open.
    if operator in ("<", "<="):
        return operate(operator, high, other_low), ~operate(_OPPOSITES[operator], low, other_high)
    if operator in (">", ">="):
        return operate(operator, low, other_high), ~operate(_OPPOSITES[operator], high, other_low)
    if operator == "!=":
        return _truth((low - other_high, high - other_low))
    if operator in ("==", "not"):
        sure, possible = _test("!=", *operands) if operator == "==" else _truth(operands[0])
        return ~possible, ~sure
    left, right = map(_truth, operands)
    return operate(operator, left[0], right[0]), operate(operator, left[1], right[1])


def _least(*operands: Operand) -> Node:
    return combined("min", list(map(as_node, operands)))


def _most(*operands: Operand) -> Node:
    return combined("max", list(map(as_node, operands)))


def _holds_zero(bounds: Bounds) -> Node:
    return ~((bounds[0] > 0) | (bounds[1] < 0))


def _truth(bounds: Bounds) -> Bounds:
    return ~_holds_zero(bounds), bounds[0] | bounds[1]


def _passes(low: Node, high: Node, angle: float) -> Node:
    """Whether the interval holds the angle, or one that is whole turns from it."""
    first_turn, last_turn = (operate("floor", (end - angle) / (2 * math.pi)) for end in (low, high))
    return ~(last_turn - first_turn < 1)
