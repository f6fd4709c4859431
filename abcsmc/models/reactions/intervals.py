"""Bounds on a term while time runs over an interval and all else stands still (interval arithmetic; Moore 1966).

`exact` thins with them, and `ode` finds with them the moments at which a rate jumps.
"""

import math
from collections.abc import Mapping
from functools import reduce

from abcsmc.models.reactions.terms import Operation, Symbol, Term, operate

Bounds = tuple[Term, Term]
JUMPING = ("<", "<=", ">", ">=", "==", "!=", "floor", "ceil", "round", "mod")
_RISING = ("exp", "expm1", "log1p", "tanh", "expit", "logit", "floor", "ceil", "round", "min", "max", "+")
_RISING_FROM_ZERO = ("log", "log10", "log2", "sqrt")
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}


class Intervals:
    """`moving` gives the bounds of the symbols that change. `definitions` gains the parts that are used again."""

    def __init__(self, moving: Mapping[Symbol, Bounds], lets: Mapping[Symbol, Term]) -> None:
        self.definitions = dict(lets)
        self._known: dict[Term, Bounds] = {symbol: bounds for symbol, bounds in moving.items()}  # noqa: C416
        for symbol, term in lets.items():
            if self.moves(term):
                self._known[symbol] = self.bounds(term)

    def moves(self, term: Term) -> bool:
        return self.bounds(term) != (term, term)

    def _named(self, term: Term) -> Term:
        if not isinstance(term, Operation):
            return term
        symbol = Symbol("let", "#bound", (len(self.definitions),))
        self.definitions[symbol] = term
        return symbol

    def bounds(self, term: Term) -> Bounds:
        if isinstance(term, Operation) and term not in self._known:
            if any(map(self.moves, term.operands)):
                operands = [(self._named(low), self._named(high)) for low, high in map(self.bounds, term.operands)]
                low, high = self._apply(term.operator, *operands)
                self._known[term] = self._named(low), self._named(high)
            else:
                self._known[term] = term, term
        return self._known.get(term, (term, term))

    def may_jump(self, term: Operation) -> Term:
        """Whether one of the `JUMPING` operations may change its branch within the interval."""
        if term.operator == "mod":
            term = Operation("floor", (Operation("/", term.operands),))
        return operate("<", *self.bounds(term))

    def _corners(self, operator: str, left: Bounds, right: Bounds) -> Bounds:
        corners = [self._named(operate(operator, a, b)) for a in dict.fromkeys(left) for b in dict.fromkeys(right)]
        return _least(*corners), _most(*corners)

    def _apply(self, operator: str, *operands: Bounds) -> Bounds:
        (low, high), (other_low, other_high) = operands[0], operands[-1]
        if operator in _RISING:
            lows, highs = zip(*operands, strict=True)
            return operate(operator, *lows), operate(operator, *highs)
        if operator in _RISING_FROM_ZERO:
            return operate(operator, _most(low, 0.0)), operate(operator, high)
        if operator in _PEAKS:
            ends = [self._named(operate(operator, end)) for end in (low, high)]
            trough, peak = (_passes(low, high, _PEAKS[operator] + shift) for shift in (math.pi, 0.0))
            return operate("where", trough, -1.0, _least(*ends)), operate("where", peak, 1.0, _most(*ends))
        match operator:
            case "negative":
                return operate("negative", high), operate("negative", low)
            case "-":
                return operate("-", low, other_high), operate("-", high, other_low)
            case "abs":
                return _most(low, operate("negative", high), 0.0), _most(operate("negative", low), high)
            case "*":
                return self._corners("*", *operands)
            case "/":
                return _unless(_holds_zero(operands[1]), self._corners("/", *operands))
            case "^":
                # A power is monotonic on each side of 0, so its ends and 0 hold its extremes.
                least, most = self._corners("^", *operands)
                at_zero = self._named(operate("^", _least(_most(low, 0.0), high), other_low))
                return _least(least, at_zero), _most(most, at_zero)
            case "mod":
                turns = self._apply("floor", self._apply("/", *operands))
                wraps = self._named(operate("or", operate("<", *turns), operate("<", other_low, other_high)))
                return (
                    operate("where", wraps, _least(other_low, 0.0), operate("mod", low, other_low)),
                    operate("where", wraps, _most(other_high, 0.0), operate("mod", high, other_low)),
                )
            case "where":
                sure, possible = _truth(operands[0])
                yes, no = operands[1:]
                return (
                    operate("where", sure, yes[0], operate("where", possible, _least(yes[0], no[0]), no[0])),
                    operate("where", sure, yes[1], operate("where", possible, _most(yes[1], no[1]), no[1])),
                )
        return _test(operator, *operands)


def _test(operator: str, *operands: Bounds) -> Bounds:
    """Whether a comparison or a logical operation is surely true, and whether it may be."""
    (low, high), (other_low, other_high) = operands[0], operands[-1]
    if operator in ("<", "<="):
        return operate(operator, high, other_low), operate(operator, low, other_high)
    if operator in (">", ">="):
        return operate(operator, low, other_high), operate(operator, high, other_low)
    if operator == "!=":
        return _truth((operate("-", low, other_high), operate("-", high, other_low)))
    if operator in ("==", "not"):
        sure, possible = _test("!=", *operands) if operator == "==" else _truth(operands[0])
        return operate("not", possible), operate("not", sure)
    left, right = map(_truth, operands)
    return operate(operator, left[0], right[0]), operate(operator, left[1], right[1])


def _least(*terms: Term) -> Term:
    return reduce(lambda a, b: operate("min", a, b), terms)


def _most(*terms: Term) -> Term:
    return reduce(lambda a, b: operate("max", a, b), terms)


def _holds_zero(bounds: Bounds) -> Term:
    return operate("and", operate("<=", bounds[0], 0.0), operate(">=", bounds[1], 0.0))


def _truth(bounds: Bounds) -> Bounds:
    return operate("not", _holds_zero(bounds)), operate("or", *bounds)


def _unless(unbounded: Term, bounds: Bounds) -> Bounds:
    return operate("where", unbounded, -math.inf, bounds[0]), operate("where", unbounded, math.inf, bounds[1])


def _passes(low: Term, high: Term, angle: float) -> Term:
    """Whether the interval holds the angle, or one that is whole turns from it."""
    return operate("<", *(operate("floor", operate("/", operate("-", end, angle), 2 * math.pi)) for end in (low, high)))
