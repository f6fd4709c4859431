"""MathML's functions, under their own names, as nodes."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise

from abcsmc.expressions.graph import ONE, ZERO, Node, Number, Operand, as_node, combined, operate, total, where

Function = Callable[..., Node]


def choose(test: Node, yes: Operand, no: Operand) -> Node:
    """As `where`, but a branch that can never be taken is dropped."""
    if isinstance(test, Number) or yes is no:
        return as_node(no if test is ZERO else yes)
    return where(test, yes, no)


def _of(operator: str) -> Function:
    return partial(operate, operator)


def _joined(operator: str, nodes: Sequence[Node], empty: Node) -> Node:
    return combined(operator, [*nodes, empty] if len(nodes) < 2 else nodes)


def _compared(operator: str) -> Function:
    return lambda *sides: combined("and", [operate(operator, *pair) for pair in pairwise(sides)] or [ONE])


def _piecewise(*parts: Node) -> Node:
    value = parts[-1] if len(parts) % 2 else as_node(math.nan)
    for piece, test in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        value = choose(test, piece, value)
    return value


def _quotient(a: Node, b: Node) -> Node:
    """Rounded towards 0."""
    return choose(a / b < 0, operate("ceil", a / b), operate("floor", a / b))


def _root(degree: Node, a: Node) -> Node:
    if degree is as_node(2):
        return operate("sqrt", a)
    is_odd, plain = operate("==", operate("mod", degree, 2), 1), a ** (1 / degree)
    return choose(is_odd, choose(a < 0, -((-a) ** (1 / degree)), plain), plain)


def _arcsinh(a: Node) -> Node:
    def rising(x: Node) -> Node:
        return operate("log1p", x + x * x / (1 + operate("sqrt", 1 + x * x)))

    return choose(a < 0, -rising(-a), rising(a))


_exp, _log = _of("exp"), _of("log")
_TRIGONOMETRIC: dict[str, Function] = {
    **{name: _of(name) for name in ("sin", "cos", "tanh", "arcsin", "arctan")},
    "tan": lambda a: operate("sin", a) / operate("cos", a),
    "sinh": lambda a: (operate("expm1", a) - operate("expm1", -a)) / 2,
    "cosh": lambda a: (_exp(a) + _exp(-a)) / 2,
    "arccos": lambda a: 2 * operate("arcsin", operate("sqrt", (1 - a) / 2)),
    "arcsinh": _arcsinh,
    "arccosh": lambda a: _log(a + operate("sqrt", a * a - 1)),
    "arctanh": lambda a: (operate("log1p", a) - operate("log1p", -a)) / 2,
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def _reciprocal(name: str, a: Node) -> Node:
    return 1 / _TRIGONOMETRIC[name](a)


def _of_reciprocal(name: str, a: Node) -> Node:
    return _TRIGONOMETRIC[name](1 / a)


MATHML: dict[str, Function] = {
    **_TRIGONOMETRIC,
    **{name: partial(_reciprocal, other) for name, other in _RECIPROCALS.items()},
    **{f"arc{name}": partial(_of_reciprocal, f"arc{other}") for name, other in _RECIPROCALS.items()},
    **{name: _of(name) for name in ("abs", "exp", "floor", "not")},
    **{name: _compared(sign) for name, sign in {"eq": "==", "neq": "!=", "lt": "<", "gt": ">"}.items()},
    "leq": _compared("<="),
    "geq": _compared(">="),
    "plus": lambda *terms: total(terms),
    "times": lambda *factors: _joined("*", factors, ONE),
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": _of("/"),
    "power": _of("^"),
    "root": _root,
    "ln": _log,
    "log": lambda base, a: operate("log10", a) if base is as_node(10) else _log(a) / _log(base),
    "ceiling": _of("ceil"),
    "factorial": lambda a: operate("round", _exp(operate("log_gamma", operate("floor", a) + 1))),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "min": lambda *values: combined("min", values),
    "max": lambda *values: combined("max", values),
    "and": lambda *tests: _joined("and", tests, ONE),
    "or": lambda *tests: _joined("or", tests, ZERO),
    "xor": lambda *tests: reduce(lambda odd, test: operate("==", odd, ~test), tests, as_node(0)),
    "implies": lambda a, b: ~a | b,
    "piecewise": _piecewise,
}
