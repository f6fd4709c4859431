"""numpy's checks on the arguments of a Generator's methods, which numba leaves out.

Given a negative or NaN rate, numba's versions return nonsense or never return: a wrong posterior, or a hang.
"""

from typing import Any

from numba.extending import overload_method

# Each method's arguments, as numpy names them, and what they must satisfy.
_CHECKS = {
    "poisson": ("lam=1.0", "0 <= lam <= 9.2e18"),
    "binomial": ("n, p", "n >= 0 and 0 <= p <= 1"),
    "negative_binomial": ("n, p", "n > 0 and 0 < p <= 1"),
    "geometric": ("p", "0 < p <= 1"),
    "normal": ("loc=0.0, scale=1.0", "not scale < 0"),
    "lognormal": ("mean=0.0, sigma=1.0", "not sigma < 0"),
    "laplace": ("loc=0.0, scale=1.0", "not scale < 0"),
    "logistic": ("loc=0.0, scale=1.0", "not scale < 0"),
    "exponential": ("scale=1.0", "not scale < 0"),
    "gamma": ("shape, scale=1.0", "shape >= 0 and not scale < 0"),
    "beta": ("a, b", "a > 0 and b > 0"),
    "weibull": ("a", "not a < 0"),
    "standard_t": ("df", "df > 0"),
    "chisquare": ("df", "df > 0"),
}
# numba wants an overload to spell out its arguments twice, so each is written from this.
_OVERLOAD = """
def choose(rng, {arguments}, size=None):
    def checked(rng, {arguments}, size=None):
        if not ({condition}):
            raise ValueError("rng.{method} needs {condition}")
        return unchecked(rng).{method}({names}, size)
    return checked
"""


def add_checked_draws(generator_type: type, unchecked: Any) -> None:
    """`unchecked` casts such a generator to numba's own."""
    for method, (arguments, condition) in _CHECKS.items():
        names = ", ".join(argument.partition("=")[0] for argument in arguments.split(", "))
        names = names.replace("n, p", "int(n), p") if method == "binomial" else names
        namespace = {"unchecked": unchecked, "__name__": __name__}
        exec(_OVERLOAD.format(method=method, arguments=arguments, condition=condition, names=names), namespace)
        # numba's Poisson draw allocates, so it needs reference counting even where its caller has none.
        overload_method(generator_type, method, jit_options={"_nrt": True})(namespace["choose"])
