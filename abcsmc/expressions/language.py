"""What the syntax means, in reactions, priors and derived quantities alike."""

import ast
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Generic, TypeVar

from abcsmc.errors import InputError, suggest
from abcsmc.expressions.operators import FUNCTIONS
from abcsmc.expressions.reading import quoted, typed_name

V = TypeVar("V")
Steps = Generator[ast.expr, V, V]
"""Yields each part of an expression, is sent its value, and returns the value of the whole."""

_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative"},
}
BUILT_IN = {"pi": math.pi, "inf": math.inf}
OTHER_WORDS = {"t": "time", "ifelse": "where", "if": "where", "ln": "log", "pow": "^"}
FUNCTION_NAMES = (*FUNCTIONS, "sum", "mean")


class Language(ABC, Generic[V]):
    """A subclass says what names stand for, and how its vectors combine."""

    @abstractmethod
    def _number(self, value: float) -> V: ...

    @abstractmethod
    def _knows(self, name: str) -> bool: ...

    @abstractmethod
    def _look_up(self, name: str) -> V: ...

    @abstractmethod
    def _combine(self, operator: str, *values: V) -> V: ...

    @abstractmethod
    def _stack(self, items: list[V]) -> V: ...

    @abstractmethod
    def _choose(self, value: V, labels: str, source: ast.expr) -> V: ...

    @abstractmethod
    def _product(self, left: V, right: V) -> V: ...

    @abstractmethod
    def _sum(self, name: str, value: V, over: list[ast.expr]) -> tuple[V, int]:
        """With the count of its terms. `over` holds the further arguments of the function `name`."""

    def _flatten(self, tree: ast.expr) -> V:
        """A loop, since an expression may be deeper than functions can recur."""
        waiting, found = [self._steps(tree)], list[V]()
        while waiting:
            try:
                part = waiting[-1].send(found.pop()) if found else next(waiting[-1])
                waiting.append(self._steps(part))
            except StopIteration as finished:
                waiting.pop()
                found.append(finished.value)
        return found[0]

    def _each(self, nodes: Sequence[ast.expr]) -> Generator[ast.expr, V, list[V]]:
        values = []
        for node in nodes:
            values.append((yield node))
        return values

    def _steps(self, node: ast.expr) -> Steps[V]:
        match node:
            case ast.Constant(value=int() | float() as typed):
                return self._number(float(typed) if typed <= sys.float_info.max else math.inf)
            case ast.Name(id=name):
                return self._look_up(name)
            case ast.List(elts=[_, *_] as items):
                return self._stack((yield from self._each(items)))
            case ast.Subscript(slice=ast.Constant(value=str() as labels)):
                return self._choose((yield node.value), labels, node.value)
            case ast.UnaryOp(op=ast.UAdd()):
                return (yield node.operand)
            case ast.UnaryOp() if type(node.op) in _SIGNS:
                return self._combine(_SIGNS[type(node.op)], (yield node.operand))
            case ast.BinOp(op=ast.MatMult()):
                return self._product((yield node.left), (yield node.right))
            case ast.BinOp() if type(node.op) in _SIGNS:
                return self._combine(_SIGNS[type(node.op)], (yield node.left), (yield node.right))
            case ast.BoolOp():
                return self._chain(_SIGNS[type(node.op)], (yield from self._each(node.values)))
            case ast.Compare() if all(type(sign) in _SIGNS for sign in node.ops):
                sides = yield from self._each([node.left, *node.comparators])
                tests = zip(node.ops, pairwise(sides), strict=True)
                return self._chain("and", [self._combine(_SIGNS[type(sign)], *pair) for sign, pair in tests])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return (yield from self._call(typed_name(name), node.args))
        raise InputError(
            f"{quoted(node)} is not allowed: use numbers, names, + - * / ^ @, comparisons, `and`, `or` and functions."
        )

    def _chain(self, operator: str, values: list[V]) -> V:
        if len(values) > 2:
            half = len(values) // 2
            values = [self._chain(operator, values[:half]), self._chain(operator, values[half:])]
        return reduce(lambda left, right: self._combine(operator, left, right), values)

    def _call(self, name: str, arguments: list[ast.expr]) -> Steps[V]:
        if name in ("sum", "mean"):
            if not arguments:
                raise InputError(f"{name} takes one vector")
            added, count = self._sum(name, (yield arguments[0]), arguments[1:])
            return added if name == "sum" else self._combine("/", added, self._number(count))
        if name not in FUNCTIONS:
            hint = f"Use {OTHER_WORDS[name]}." if name in OTHER_WORDS else suggest(name, FUNCTION_NAMES)
            raise InputError(
                f"there is no function '{name}'. {'Write * for a product.' if self._knows(name) else hint}"
            )
        if len(arguments) != (count := FUNCTIONS[name].arity):
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}")
        return self._combine(name, *(yield from self._each(arguments)))
