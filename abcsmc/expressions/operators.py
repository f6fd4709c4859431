"""Every operator and function of the language. A line here is all that a new one needs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Rules build nodes, through arithmetic and through their first argument: f("cos", a) is the node for cos(a).
Rule = Callable[..., Any]


class Operator(NamedTuple):
    evaluate: Callable[..., Any]
    """On numpy's arrays. Truth is 1 and falsehood 0."""
    code: str | Rule
    """An LLVM instruction or intrinsic, a function of `libm` or of `scipy.special`, or the same in other operators."""
    partials: Rule | None
    """Given f, the result and the operands, the derivative by each operand. None if it is constant but for jumps."""
    rises_from: float | None = None
    """If it never falls as an operand rises, the least operand that it takes. `intervals.py` bounds the others."""
    in_lanes: str = ""
    """A function of `numerics.vector_math` that is quicker on many numbers at once."""

    @property
    def arity(self) -> int:
        return self.evaluate.nin if isinstance(self.evaluate, np.ufunc) else self.evaluate.__code__.co_argcount


def _special(name: str, arity: int = 1) -> Callable[..., Any]:
    def call(*operands: Any) -> Any:
        import scipy.special  # slow to import

        return getattr(scipy.special, name)(*operands)

    by_arity: list[Callable[..., Any]] = [lambda a: call(a), lambda a, b: call(a, b), lambda a, b, c: call(a, b, c)]
    return by_arity[arity - 1]


def _by_shape(f: Rule, tail: Rule, shape: Any) -> Any:
    """A central difference, since the derivative of a tail by a shape has no closed form."""
    step = 1e-5 * f("min", shape, f("sqrt", shape))
    return (tail(shape + step) - tail(shape - step)) / (2 * step)


def _gamma_tail(name: str, function: str, sign: int) -> Operator:
    def partials(f: Rule, y: Any, a: Any, x: Any) -> list[Any]:
        density = f("exp", f("times", a - 1, f("log", x)) - x - f("log_gamma", a))
        return [_by_shape(f, lambda shape: f(name, shape, x), a), sign * density]

    return Operator(_special(function, 2), f"special.{function}", partials)


def _beta_partials(f: Rule, y: Any, a: Any, b: Any, x: Any) -> list[Any]:
    constant = f("log_gamma", a) + f("log_gamma", b) - f("log_gamma", a + b)
    return [
        _by_shape(f, lambda shape: f("beta_below", shape, b, x), a),
        _by_shape(f, lambda shape: f("beta_below", a, shape, x), b),
        f("exp", f("times", a - 1, f("log", x)) + f("times", b - 1, f("log1p", -x)) - constant),
    ]


def _modulo(f: Rule, a: Any, b: Any) -> Any:
    rest = f("fmod", a, b)
    return f("where", f("and", rest, f("!=", rest < 0, b < 0)), rest + b, rest)


def _power_partials(f: Rule, y: Any, a: Any, b: Any) -> tuple[Any, Any]:
    return f("times", b, a ** (b - 1)), f("times", y, f("log", a))


def _times(a: Any, b: Any) -> Any:
    return np.fmin(a * b, 0.0) + np.fmax(a * b, 0.0)


_ALL = -math.inf
FUNCTIONS = {
    "exp": Operator(np.exp, "libm.exp", lambda f, y, a: [y], _ALL, "fast_exp"),
    "expm1": Operator(np.expm1, "libm.expm1", lambda f, y, a: [f("exp", a)], _ALL),
    "log": Operator(np.log, "libm.log", lambda f, y, a: [1 / a], 0, "fast_log"),
    "log1p": Operator(np.log1p, "libm.log1p", lambda f, y, a: [1 / (1 + a)], -1, "fast_log1p"),
    "log10": Operator(np.log10, "libm.log10", lambda f, y, a: [1 / math.log(10) / a], 0),
    "log2": Operator(np.log2, "libm.log2", lambda f, y, a: [1 / math.log(2) / a], 0),
    "sqrt": Operator(np.sqrt, "llvm.sqrt", lambda f, y, a: [0.5 / y], 0),
    "sin": Operator(np.sin, "libm.sin", lambda f, y, a: [f("cos", a)]),
    "cos": Operator(np.cos, "libm.cos", lambda f, y, a: [-f("sin", a)]),
    "tanh": Operator(np.tanh, "libm.tanh", lambda f, y, a: [1 - y * y], _ALL),
    "floor": Operator(np.floor, "llvm.floor", None, _ALL),
    "ceil": Operator(np.ceil, "llvm.ceil", None, _ALL),
    "round": Operator(np.rint, "llvm.rint", None, _ALL),
    "abs": Operator(np.abs, "llvm.fabs", lambda f, y, a: [f("copysign", 1, a)]),
    "logit": Operator(
        lambda a: np.log(a / (1 - a)), lambda f, a: f("log", a / (1 - a)), lambda f, y, a: [1 / (a * (1 - a))], 0
    ),
    "expit": Operator(
        lambda a: 1 / (1 + np.exp(-a)), lambda f, a: 1 / (1 + f("exp", -a)), lambda f, y, a: [y * (1 - y)], _ALL
    ),
    # As in numpy, NaN in either operand gives NaN.
    "min": Operator(
        np.minimum,
        lambda f, a, b: f("where", f("==", b, b), f("where", b < a, b, a), b),
        lambda f, y, a, b: [a <= b, a > b],
        _ALL,
    ),
    "max": Operator(
        np.maximum,
        lambda f, a, b: f("where", f("==", b, b), f("where", b > a, b, a), b),
        lambda f, y, a, b: [a >= b, a < b],
        _ALL,
    ),
    "mod": Operator(np.mod, _modulo, lambda f, y, a, b: [1, -f("floor", a / b)]),
    "where": Operator(
        lambda test, a, b: np.where(test != 0, a, b),
        "select",
        lambda f, y, test, a, b: [0, f("!=", test, 0), f("not", test)],
    ),
}
"""Those that a spec may call by name."""

OPERATORS = FUNCTIONS | {
    "+": Operator(np.add, "fadd", lambda f, y, a, b: [1, 1], _ALL),
    "-": Operator(np.subtract, "fsub", lambda f, y, a, b: [1, -1]),
    "*": Operator(np.multiply, "fmul", lambda f, y, a, b: [b, a]),
    "/": Operator(np.divide, "fdiv", lambda f, y, a, b: [1 / b, -y * (1 / b)]),
    "^": Operator(np.power, "libm.pow", _power_partials, in_lanes="fast_power"),
    "negative": Operator(np.negative, "fneg", lambda f, y, a: [-1]),
    "<": Operator(np.less, "fcmp olt", None),
    "<=": Operator(np.less_equal, "fcmp ole", None),
    ">": Operator(np.greater, "fcmp ogt", None),
    ">=": Operator(np.greater_equal, "fcmp oge", None),
    "==": Operator(np.equal, "fcmp oeq", None),
    "!=": Operator(np.not_equal, "fcmp une", None),
    "and": Operator(np.logical_and, "logical and", None),
    "or": Operator(np.logical_or, "logical or", None),
    "not": Operator(np.logical_not, lambda f, a: f("==", a, 0), None),
    # The rest serve densities, derivatives and solvers. `times` is a product in which 0 times anything is 0.
    "times": Operator(_times, lambda f, a, b: f("where", f("==", a * b, a * b), a * b, 0), lambda f, y, a, b: [b, a]),
    "fmod": Operator(np.fmod, "libm.fmod", None),
    "copysign": Operator(np.copysign, "llvm.copysign", None),
    "erfc": Operator(_special("erfc"), "libm.erfc", lambda f, y, a: [-2 / math.sqrt(math.pi) * f("exp", -a * a)]),
    "log_gamma": Operator(
        _special("gammaln"), "special.gammaln", lambda f, y, a: [f("digamma", a)], in_lanes="fast_log_gamma"
    ),
    "digamma": Operator(_special("psi"), "special.__pyx_fuse_1psi", None),
    # For MathML, whose other functions are made of these.
    "arcsin": Operator(np.arcsin, "libm.asin", lambda f, y, a: [1 / f("sqrt", 1 - a * a)], -1),
    "arctan": Operator(np.arctan, "libm.atan", lambda f, y, a: [1 / (1 + a * a)], _ALL),
    "scaled_erfc": Operator(
        _special("erfcx"), "special.__pyx_fuse_1erfcx", lambda f, y, a: [2 * a * y - 2 / math.sqrt(math.pi)]
    ),
    "gamma_below": _gamma_tail("gamma_below", "gammainc", 1),
    "gamma_above": _gamma_tail("gamma_above", "gammaincc", -1),
    "beta_below": Operator(_special("betainc", 3), "special.__pyx_fuse_0betainc", _beta_partials),
}
JUMPING = ("<", "<=", ">", ">=", "==", "!=", "floor", "ceil", "round")
