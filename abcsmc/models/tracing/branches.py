"""A function that tests a parameter is run once for each way through it, and `where` joins what it returns."""

from collections.abc import Callable
from contextvars import ContextVar

from abcsmc.expressions.graph import Node, Number, Operand, as_node, operate

_MOST_WAYS = 64


class Untraceable(BaseException):
    """Says what the function did. It is no `Exception`, so that the function's own handlers do not catch it."""


class _Way:
    def __init__(self, planned: tuple[bool, ...]) -> None:
        self.planned, self.taken = planned, dict[Node, bool]()


_way = ContextVar[_Way]("way")
operations_left = ContextVar[list[int]]("operations_left")


def spend(operations: int) -> None:
    left = operations_left.get()
    left[0] -= operations
    if left[0] < 0:
        raise Untraceable("it takes so many operations that differences are likely to be quicker")


def applied(operator: str, *operands: Operand) -> Node:
    """`operate`, counted, and without the branch that a known test rules out."""
    spend(1)
    if operator == "where" and isinstance(test := as_node(operands[0]), Number):
        return as_node(operands[1] if test.value else operands[2])
    return operate(operator, *operands)


def decide(test: Node) -> bool:
    way = _way.get()
    if test not in way.taken:
        if len(way.taken) >= _MOST_WAYS:
            raise Untraceable("too many of its `if` or `while` tests depend on parameters")
        way.taken[test] = way.planned[len(way.taken)] if len(way.taken) < len(way.planned) else False
    return way.taken[test]


def over_all_ways(function: Callable[[], list[Node]]) -> list[Node]:
    """`function` must return as many nodes on every way."""
    ways = 0

    def explore(planned: tuple[bool, ...]) -> list[Node]:
        nonlocal ways
        if (ways := ways + 1) > _MOST_WAYS:
            raise Untraceable("too many of its `if` or `while` tests depend on parameters")
        token = _way.set(way := _Way(planned))
        try:
            results = function()
        finally:
            _way.reset(token)
        tests, answers = list(way.taken), tuple(way.taken.values())
        for place in reversed(range(len(planned), len(tests))):
            others = explore((*answers[:place], True))
            pairs = zip(others, results, strict=True)
            results = [no if yes is no else applied("where", tests[place], yes, no) for yes, no in pairs]
        return results

    return explore(())
