"""Every distribution, for priors and for `observe`. An entry in `DISTRIBUTIONS` is all that a new one needs.

Densities and tails build nodes. So they are differentiated with a model, and `families.py` compiles them for priors.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from abcsmc.expressions.graph import ONE, ZERO, Node, combined, operate, where
from abcsmc.numerics.jit import inner
from abcsmc.numerics.switching import switch

Range = Literal["a finite number", "0 or more", "above 0", "between 0 and 1", "below infinity"]
IN_RANGE: dict[Range, Callable[[Node], Node]] = {
    "a finite number": lambda x: operate("abs", x) < math.inf,
    "0 or more": lambda x: (x >= 0) & (x < math.inf),
    "above 0": lambda x: x > 0,
    "between 0 and 1": lambda x: (x >= 0) & (x <= 1),
    "below infinity": lambda x: x < math.inf,
}
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGEST_COUNT = 1e18  # numpy cannot draw counts much beyond this, so such a run is treated as exploded
_POISSON_SIZE = 1e10  # beyond this the negative binomial's terms cancel to less accuracy than Poisson's have
_FAR_TAIL = 30.0  # standard deviations; erfc underflows soon after
_ROUNDING = 1e-9  # the share by which an exact observation may differ from the data


def _log(x: Node) -> Node:
    return operate("log", x)


def _log_gamma(x: Node) -> Node:
    return operate("log_gamma", x)


def _times_log(count: Node, x: Node) -> Node:
    return where(count, count * _log(x), 0)


def _certain(test: Node) -> Node:
    return where(test, 0, -math.inf)


@inner
def _draw_poisson(rng: np.random.Generator, mean: float) -> float:
    return float(rng.poisson(mean)) if mean < _LARGEST_COUNT else math.nan


def _log_poisson(y: Node, mean: Node) -> Node:
    return _times_log(y, mean) - _log_gamma(y + 1)


def _gamma_tail(x: Node, upper: bool, shape: Node, rate: Node = ONE) -> Node:
    return operate("gamma_above" if upper else "gamma_below", shape, x * rate)


def _beta_tail(x: Node, upper: bool, a: Node, b: Node, rest: Node | None = None) -> Node:
    """`rest` is 1 - x, where that is known more exactly."""
    return operate("beta_below", b, a, rest or 1 - x) if upper else operate("beta_below", a, b, x)


@inner
def _draw_negative_binomial(rng: np.random.Generator, mean: float, size: float) -> float:
    return _draw_poisson(rng, mean if size > _POISSON_SIZE else rng.standard_gamma(size) * mean / size)


def _log_negative_binomial(y: Node, mean: Node, size: Node) -> Node:
    is_poisson = size > _POISSON_SIZE
    ways = where(is_poisson, 0, _log_gamma(y + size) - _log_gamma(size)) - _log_gamma(y + 1)
    share, rest = where(is_poisson, mean, mean / (mean + size)), size * operate("log1p", mean / size)
    return ways + _times_log(y, share) - where(is_poisson, mean, rest)


def _negative_binomial_tail(y: Node, upper: bool, mean: Node, size: Node) -> Node:
    own = _beta_tail(size / (mean + size), upper, size, y + 1, mean / (mean + size))
    return where(size > _POISSON_SIZE, _gamma_tail(mean, not upper, y + 1), own)


@inner
def _draw_binomial(rng: np.random.Generator, trials: float, chance: float) -> float:
    return float(rng.binomial(int(np.rint(trials)), chance)) if trials < _LARGEST_COUNT else math.nan


def _log_binomial(y: Node, trials: Node, chance: Node) -> Node:
    others = operate("round", trials) - y
    ways = _log_gamma(y + others + 1) - _log_gamma(y + 1) - _log_gamma(others + 1)
    return where(others < 0, -math.inf, ways + _times_log(y, chance) + _times_log(others, 1 - chance))


def _binomial_tail(y: Node, upper: bool, trials: Node, chance: Node) -> Node:
    others = operate("round", trials) - y
    return where(others > 0, _beta_tail(chance, not upper, y + 1, others), not upper)


@inner
def _draw_normal(rng: np.random.Generator, mean: float, sd: float) -> float:
    return mean + sd * rng.standard_normal()


def _log_normal(y: Node, mean: Node, sd: Node) -> Node:
    return where(sd, -0.5 * ((y - mean) / sd) ** 2, _certain(operate("==", y, mean)))


def _normal_constant(mean: Node, sd: Node) -> Node:
    return where(sd, _log(sd * math.sqrt(2 * math.pi)), 0)


def _normal_tail(y: Node, upper: bool, mean: Node, sd: Node) -> Node:
    return 0.5 * operate("erfc", (y - mean if upper else mean - y) / sd / math.sqrt(2))


@inner
def _draw_rounded_normal(rng: np.random.Generator, mean: float, sd: float) -> float:
    return max(0.0, np.rint(_draw_normal(rng, mean, sd)))


def _log_far_tail(z: Node) -> Node:
    """Of the chance that a standard normal draw is above a large z, by Laplace's continued fraction."""
    return -0.5 * z * z - _log(z + 1 / (z + 2 / z)) - _LOG_ROOT_TWO_PI


def _log_rounded_normal(y: Node, mean: Node, sd: Node) -> Node:
    """A count of 0 takes all that lies below a half."""
    gap = where(y, operate("abs", y - mean), mean)
    near, far = (gap - 0.5) / sd, where(y, (gap + 0.5) / sd, math.inf)
    between = _log(0.5 * (operate("erfc", near / math.sqrt(2)) - operate("erfc", far / math.sqrt(2))))
    remote = _log_far_tail(near) + _log(1 - operate("exp", _log_far_tail(far) - _log_far_tail(near)))
    exact = _certain(operate("==", y, operate("max", 0, operate("round", mean))))
    return where(sd, where(near < _FAR_TAIL, between, where(near < 1e150, remote, -math.inf)), exact)


@inner
def _draw_lognormal(rng: np.random.Generator, log_mean: float, log_sd: float) -> float:
    return math.exp(_draw_normal(rng, log_mean, log_sd))


def _log_lognormal(y: Node, log_mean: Node, log_sd: Node) -> Node:
    return _log_normal(_log(y), log_mean, log_sd) - _log(y)


@inner
def _draw_exactly(rng: np.random.Generator, value: float) -> float:
    return value


def _log_exactly(y: Node, value: Node) -> Node:
    return _certain(operate("abs", y - value) <= _ROUNDING * operate("abs", y))


@inner
def _draw_student_t(rng: np.random.Generator, location: float, scale: float, df: float) -> float:
    x = rng.standard_gamma(df / 2)
    return location + scale * rng.standard_normal() * math.sqrt(df / (2 * x))


def _log_student_t(y: Node, location: Node, scale: Node, df: Node) -> Node:
    return -0.5 * (df + 1) * operate("log1p", ((y - location) / scale) ** 2 / df)


def _student_t_constant(location: Node, scale: Node, df: Node) -> Node:
    return _log(scale * operate("sqrt", df * math.pi)) + _log_gamma(df / 2) - _log_gamma((df + 1) / 2)


def _student_t_tail(y: Node, upper: bool, location: Node, scale: Node, df: Node) -> Node:
    """At the centre the beta function loses the slope, and a straight line is exact to rounding."""
    z = (y - location if upper else location - y) / scale
    outer = 0.5 * operate("beta_below", df / 2, 0.5, df / (df + z * z))
    central = 0.5 - z * operate("exp", -_student_t_constant(ZERO, ONE, df))
    return where(operate("abs", z) < 1e-5, central, where(z > 0, outer, 1 - outer))


@inner
def _draw_laplace(rng: np.random.Generator, location: float, scale: float) -> float:
    return location + scale * (rng.standard_exponential() - rng.standard_exponential())


@inner
def _draw_log_laplace(rng: np.random.Generator, log_location: float, log_scale: float) -> float:
    return math.exp(_draw_laplace(rng, log_location, log_scale))


def _log_laplace(y: Node, location: Node, scale: Node) -> Node:
    return -operate("abs", y - location) / scale


def _laplace_tail(y: Node, upper: bool, location: Node, scale: Node) -> Node:
    z = (y - location if upper else location - y) / scale
    return where(z > 0, 0.5 * operate("exp", -z), 1 - 0.5 * operate("exp", z))


@inner
def _draw_gamma(rng: np.random.Generator, shape: float, rate: float) -> float:
    return rng.standard_gamma(shape) / rate


@inner
def _draw_inverse_gamma(rng: np.random.Generator, shape: float, scale: float) -> float:
    return scale / rng.standard_gamma(shape)


def _gamma_constant(shape: Node, rate: Node) -> Node:
    return _log_gamma(shape) - shape * _log(rate)


@inner
def _draw_beta(rng: np.random.Generator, a: float, b: float) -> float:
    return rng.beta(a, b)


def _beta_constant(a: Node, b: Node) -> Node:
    return _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)


def _log_odds_kernel(u: Node, a: Node, b: Node) -> Node:
    return where(u < 0, a * u, -b * u) - (a + b) * operate("log1p", operate("exp", -operate("abs", u)))


Values = Literal["counts", "integers", "positive", "shares", "any"]
_SUPPORTS = {"counts": (0.0, math.inf), "positive": (0.0, math.inf), "shares": (0.0, 1.0)}


class Distribution(NamedTuple):
    """Each function takes the `arguments` last, in their order."""

    summary: str
    arguments: dict[str, Range]
    values: Values
    draw: Callable[..., float] | None
    """Compiled, and given a generator."""
    log_kernel: Callable[..., Node]
    """Of a value: the log density, but for `log_constant`."""
    tail: Callable[..., Node]
    """Of a value x and `upper`: P(X > x), or else P(X <= x). Each is direct, so that it is precise when tiny."""
    log_constant: Callable[..., Node] = lambda *_: ZERO
    is_location_scale: bool = False
    """Its first two arguments shift and stretch it, so that it can be non-centred."""
    log_scale_kernel: Callable[..., Node] | None = None
    """For those that `log_scale.py` draws: that of log(x), or of a share's logit. It holds where x rounds away."""

    @property
    def support(self) -> tuple[float, float]:
        return _SUPPORTS.get(self.values, (-math.inf, math.inf))

    @property
    def is_whole(self) -> bool:
        return self.values in ("counts", "integers")

    @property
    def positive(self) -> tuple[str, ...]:
        """The arguments that a prior needs to be above 0. An observation may be certain, and a prior may not."""
        ranges = self.arguments.items()
        return tuple(name for name, allowed in ranges if allowed in ("0 or more", "above 0") and name != "trials")

    def log_density(self, y: Node, *arguments: Node) -> Node:
        return self.log_kernel(y, *arguments) - self.log_constant(*arguments)

    def proper_log_constant(self, *arguments: Node) -> Node:
        """NaN for arguments that a prior may not have."""
        pairs = zip(self.arguments.items(), arguments, strict=True)
        tests = [x > 0 if name in self.positive else IN_RANGE[allowed](x) for (name, allowed), x in pairs]
        return where(combined("and", tests or [ONE]), self.log_constant(*arguments), math.nan)

    def beyond(self, x: Node, upper: bool, *arguments: Node) -> Node:
        """`tail`, for which a count's x may be any number."""
        if self.values != "counts":
            return self.tail(x, upper, *arguments)
        return where(x < 0, upper, where(x < math.inf, self.tail(operate("floor", x), upper, *arguments), not upper))


EXACTLY = "exactly"
DISTRIBUTIONS = {
    "poisson": Distribution(
        "Whole numbers, by the Poisson distribution.",
        {"mean": "0 or more"},
        "counts",
        _draw_poisson,
        _log_poisson,
        lambda y, upper, mean: _gamma_tail(mean, not upper, y + 1),
        lambda mean: mean,
    ),
    "negative_binomial": Distribution(
        "Whole numbers that vary more than Poisson's: their mean is itself gamma, with some shape.",
        {"mean": "0 or more", "size": "above 0"},
        "counts",
        _draw_negative_binomial,
        _log_negative_binomial,
        _negative_binomial_tail,
    ),
    "binomial": Distribution(
        "The number of successes in some trials.",
        {"trials": "0 or more", "chance": "between 0 and 1"},
        "counts",
        _draw_binomial,
        _log_binomial,
        _binomial_tail,
    ),
    "normal": Distribution(
        "The normal distribution.",
        {"mean": "a finite number", "sd": "0 or more"},
        "any",
        _draw_normal,
        _log_normal,
        _normal_tail,
        _normal_constant,
        is_location_scale=True,
    ),
    "rounded_normal": Distribution(
        "A normal number, rounded to a whole number of 0 or more.",
        {"mean": "a finite number", "sd": "0 or more"},
        "counts",
        _draw_rounded_normal,
        _log_rounded_normal,
        lambda y, upper, mean, sd: _normal_tail(y + 0.5, upper, mean, sd),
    ),
    "lognormal": Distribution(
        "Its logarithm is normal.",
        {"log_mean": "below infinity", "log_sd": "0 or more"},
        "positive",
        _draw_lognormal,
        _log_lognormal,
        lambda y, upper, mean, sd: _normal_tail(_log(y), upper, mean, sd),
        _normal_constant,
        log_scale_kernel=_log_normal,
    ),
    "student_t": Distribution(
        "Student's t, whose tails are heavier the fewer its degrees of freedom.",
        {"location": "a finite number", "scale": "above 0", "df": "above 0"},
        "any",
        _draw_student_t,
        _log_student_t,
        _student_t_tail,
        _student_t_constant,
        is_location_scale=True,
    ),
    "laplace": Distribution(
        "Its density falls exponentially on each side of its location.",
        {"location": "a finite number", "scale": "above 0"},
        "any",
        _draw_laplace,
        _log_laplace,
        _laplace_tail,
        lambda location, scale: _log(2 * scale),
        is_location_scale=True,
    ),
    "log_laplace": Distribution(
        "Its logarithm has the Laplace distribution.",
        {"log_location": "below infinity", "log_scale": "above 0"},
        "positive",
        _draw_log_laplace,
        lambda y, location, scale: _log_laplace(_log(y), location, scale) - _log(y),
        lambda y, upper, location, scale: _laplace_tail(_log(y), upper, location, scale),
        lambda location, scale: _log(2 * scale),
        log_scale_kernel=_log_laplace,
    ),
    "gamma": Distribution(
        "The gamma distribution, with mean shape / rate.",
        {"shape": "above 0", "rate": "above 0"},
        "positive",
        _draw_gamma,
        lambda y, shape, rate: operate("times", shape - 1, _log(y)) - rate * y,
        _gamma_tail,
        _gamma_constant,
        log_scale_kernel=lambda u, shape, rate: shape * u - rate * operate("exp", u),
    ),
    "inverse_gamma": Distribution(
        "Its reciprocal is gamma, with `scale` as the rate.",
        {"shape": "above 0", "scale": "above 0"},
        "positive",
        _draw_inverse_gamma,
        lambda y, shape, scale: -(shape + 1) * _log(y) - scale / y,
        lambda y, upper, shape, scale: _gamma_tail(scale / y, not upper, shape),
        _gamma_constant,
        log_scale_kernel=lambda u, shape, scale: -shape * u - scale * operate("exp", -u),
    ),
    "beta": Distribution(
        "The beta distribution, between 0 and 1.",
        {"a": "above 0", "b": "above 0"},
        "shares",
        _draw_beta,
        lambda y, a, b: (a - 1) * _log(y) + (b - 1) * operate("log1p", -y),
        _beta_tail,
        _beta_constant,
        log_scale_kernel=_log_odds_kernel,
    ),
    EXACTLY: Distribution(
        "An observation without noise.",
        {"value": "a finite number"},
        "any",
        _draw_exactly,
        _log_exactly,
        lambda y, upper, value: value > y if upper else value <= y,
    ),
}


def _flat(
    summary: str, values: Values, log_kernel: Callable[[Node], Node], integral: Callable[[Node], Node]
) -> Distribution:
    """Only bounds make it a distribution, so only the differences of its tails mean anything."""
    return Distribution(summary, {}, values, None, log_kernel, lambda x, upper: -integral(x) if upper else integral(x))


FAMILIES = DISTRIBUTIONS | {
    "uniform": _flat("Flat.", "any", lambda x: ZERO, lambda x: x),
    "log_uniform": _flat("Flat in the logarithm.", "positive", lambda x: -_log(x), _log),
    "integer": _flat("Flat over whole numbers.", "integers", lambda x: ZERO, lambda x: x),
    "odds": Distribution(
        "x / (1 - x) for a beta x. A Dirichlet is made of these.",
        {"a": "above 0", "b": "above 0"},
        "positive",
        None,
        lambda x, a, b: (a - 1) * _log(x) - (a + b) * operate("log1p", x),
        lambda x, upper, a, b: _beta_tail(1 / (1 + 1 / x), upper, a, b, 1 / (1 + x)),
        _beta_constant,
        log_scale_kernel=_log_odds_kernel,
    ),
}
"""With those that only priors have."""
MOST_ARGUMENTS = 3
draw_from = switch(
    [each.draw for each in DISTRIBUTIONS.values()], [1 + len(each.arguments) for each in DISTRIBUTIONS.values()]
)
"""Of a distribution's place in the table, and (rng, *MOST_ARGUMENTS numbers)."""
