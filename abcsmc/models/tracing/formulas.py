"""The functions of numpy, `math` and scipy.special that act on single numbers, as nodes. Each is under its own name."""

import math
from collections.abc import Callable
from functools import partial

from abcsmc.distributions.transforms import softplus
from abcsmc.expressions.graph import ZERO, Node, Number, operate
from abcsmc.models.tracing.branches import applied as f

_ROOT_2 = math.sqrt(2)
# Each operator of the graph, with its other names.
_OPERATORS = {
    **{name: name for name in ("exp", "expm1", "log1p", "log10", "log2", "sqrt", "sin", "cos", "tanh", "erfc")},
    **{name: name for name in ("floor", "ceil", "logit", "expit", "where")},
    **{"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power pow float_power", "mod": "remainder"},
    **{"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal", "==": "equal", "!=": "not_equal"},
    **{"and": "logical_and", "or": "logical_or", "not": "logical_not", "negative": "negative", "round": "rint"},
    **{"abs": "absolute fabs", "min": "minimum", "max": "maximum", "arcsin": "arcsin asin", "arctan": "arctan atan"},
    **{"log_gamma": "gammaln lgamma loggamma", "scaled_erfc": "erfcx", "beta_below": "betainc"},
    **{"gamma_below": "gammainc", "gamma_above": "gammaincc"},
}


def _log_add_exp(a: Node, b: Node) -> Node:
    gap = f("where", f("==", a, b), 0, a - b)  # both may be infinite
    return f("where", gap > 0, a + softplus(-gap), b + softplus(gap))


def _log_ndtr(x: Node) -> Node:
    below = f("log", 0.5 * f("scaled_erfc", -x / _ROOT_2)) - 0.5 * x * x
    return f("where", x < 0, below, f("log1p", -0.5 * f("erfc", x / _ROOT_2)))


def _times_log(x: Node, log: Node) -> Node:
    if isinstance(x, Number):
        return x * log if x.value else ZERO
    return f("where", f("==", x, 0) & f("==", log, -math.inf), 0, x * log)


def _log_beta(a: Node, b: Node) -> Node:
    return f("log_gamma", a) + f("log_gamma", b) - f("log_gamma", a + b)


def _of_truths(operator: str) -> Callable[..., Node]:
    """numpy's &, | and ~. A parameter is real, so they can only be of tests."""
    return lambda *tests: operate(operator, *tests)


FORMULAS: dict[str, Callable[..., Node]] = {
    **{name: partial(f, operator) for operator, names in _OPERATORS.items() for name in names.split()},
    "log": lambda x, base=None: f("log", x) if base is None else f("log", x) / f("log", base),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: f("*", x, x),
    "reciprocal": lambda x: f("/", 1, x),
    "floor_divide": lambda a, b: f("floor", a / b),
    "sign": lambda x: f("-", x > 0, x < 0),
    "exp2": lambda x: f("^", 2, x),
    "tan": lambda x: f("sin", x) / f("cos", x),
    "sinh": lambda x: (f("expm1", x) - f("expm1", -x)) / 2,
    "cosh": lambda x: (f("exp", x) + f("exp", -x)) / 2,
    "hypot": lambda a, b: f("sqrt", a * a + b * b),
    "clip": lambda x, low, high: f("min", f("max", x, low), high),
    "isnan": lambda x: f("!=", x, x),
    "isinf": lambda x: f("==", f("abs", x), math.inf),
    "isfinite": lambda x: f("<", f("abs", x), math.inf),
    "bitwise_and": _of_truths("and"),
    "bitwise_or": _of_truths("or"),
    "invert": _of_truths("not"),
    "logaddexp": _log_add_exp,
    "log_expit": lambda x: f("negative", softplus(-x)),
    "erf": lambda x: 1 - f("erfc", x),
    "ndtr": lambda x: 0.5 * f("erfc", -x / _ROOT_2),
    "log_ndtr": _log_ndtr,
    "xlogy": lambda x, y: _times_log(x, f("log", y)),
    "xlog1py": lambda x, y: _times_log(x, f("log1p", y)),
    "betaln": _log_beta,
    "betaincc": lambda a, b, x: f("beta_below", b, a, 1 - x),
    "poch": lambda a, n: f("exp", f("log_gamma", a + n) - f("log_gamma", a)),
}
