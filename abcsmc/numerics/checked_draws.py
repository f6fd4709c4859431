"""numpy's checks on the arguments of a Generator's methods, which numba leaves out.

Given a negative or NaN rate, numba's versions return nonsense or never return: a wrong posterior, or a hang.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload_method, register_jitable

from abcsmc.numerics.extreme_draws import EXTREME_DRAWS

# Each method's arguments, as numpy names them, and what they must satisfy.
# NaN is refused wherever numba could loop on it for ever, even where numpy returns NaN.
_CHECKS = {
    "poisson": ("lam=1.0", "0 <= lam <= LARGEST_RATE"),
    "binomial": ("n, p", "-1 < n < 2.0**63 and 0 <= p <= 1"),
    "negative_binomial": ("n, p", "n > 0 and 0 < p <= 1 and (1 - p) / p * (n + 10 * math.sqrt(n)) <= LARGEST_RATE"),
    "geometric": ("p", "0 < p <= 1"),
    "logseries": ("p", "0 <= p < 1"),
    "zipf": ("a", "a > 1"),
    "uniform": ("low=0.0, high=1.0", "math.isfinite(high - low) and not negative(high - low)"),
    "triangular": ("left, mode, right", "not (left > mode or mode > right or left == right)"),
    "normal": ("loc=0.0, scale=1.0", "not negative(scale)"),
    "lognormal": ("mean=0.0, sigma=1.0", "not negative(sigma)"),
    "laplace": ("loc=0.0, scale=1.0", "not negative(scale)"),
    "logistic": ("loc=0.0, scale=1.0", "not negative(scale)"),
    "exponential": ("scale=1.0", "not negative(scale)"),
    "rayleigh": ("scale=1.0", "not negative(scale)"),
    "gamma": ("shape, scale=1.0", "shape >= 0 and not negative(shape) and not negative(scale)"),
    "standard_gamma": ("shape", "shape >= 0 and not negative(shape)"),
    "beta": ("a, b", "a > 0 and b > 0"),
    "weibull": ("a", "not negative(a)"),
    "pareto": ("a", "not a <= 0"),
    "power": ("a", "not a <= 0"),
    "wald": ("mean, scale", "not (mean <= 0 or scale <= 0)"),
    "standard_t": ("df", "df > 0"),
    "chisquare": ("df", "df > 0"),
    "f": ("dfnum, dfden", "dfnum > 0 and dfden > 0"),
    "noncentral_chisquare": ("df, nonc", "df > 0 and not negative(nonc)"),
    "noncentral_f": ("dfnum, dfden, nonc", "dfnum > 0 and dfden > 0 and not negative(nonc)"),
}
_LARGEST_RATE = 2.0**63 - 10 * math.sqrt(2.0**63)
# numba wants an overload to spell out its arguments twice, so each is written from this.
_OVERLOAD = """
def choose(rng, {arguments}, size=None{typed}):
    def checked(rng, {arguments}, size=None{typed}):
        if not ({condition}):
            raise ValueError("rng.{method} needs {condition}")
        return {call}
    return checked
"""
DRAWS: dict[str, tuple[str, Any]] = {}
"""Each method's arguments, and the function that stands for it in numba, which may be overloaded further."""


@register_jitable(forceinline=True)
def _negative(x: float) -> bool:
    """As numpy sees it, which counts -0.0."""
    return not x > 0 and math.copysign(1.0, x) < 0 and not math.isnan(x)


def add_checked_draws(generator_type: type, unchecked: Any) -> None:
    """`unchecked` casts such a generator to numba's own."""
    for method, (arguments, condition) in _CHECKS.items():
        names = ", ".join(argument.partition("=")[0] for argument in arguments.split(", "))
        names = names.replace("n, p", "int(n), p") if method == "binomial" else names
        typed, passed = (", dtype=np.float64", ", dtype") if method == "standard_gamma" else ("", "")
        namespace = {"unchecked": unchecked, "negative": _negative, "LARGEST_RATE": _LARGEST_RATE}
        namespace |= {"math": math, "np": np, "__name__": __name__}
        call = f"unchecked(rng).{method}({names}, size{passed})"
        if method in EXTREME_DRAWS:
            namespace["draw"], call = EXTREME_DRAWS[method], f"draw(unchecked(rng), size, ({names},))"
        parts = {"arguments": arguments, "condition": condition, "typed": typed, "call": call}
        exec(_OVERLOAD.format(method=method, **parts), namespace)
        # numba's Poisson draw allocates, so it needs reference counting even where its caller has none.
        overload_method(generator_type, method, jit_options={"_nrt": True})(namespace["choose"])
        DRAWS[method] = arguments, namespace["choose"]
