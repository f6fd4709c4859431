"""The distributions of observations. A log density builds nodes, and so is differentiated with the model."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from abcsmc.expressions.graph import Node, operate, where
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
    return _times_log(y, mean) - mean - _log_gamma(y + 1)


@inner
def _draw_negative_binomial(rng: np.random.Generator, mean: float, size: float) -> float:
    return _draw_poisson(rng, mean if size > _POISSON_SIZE else rng.standard_gamma(size) * mean / size)


def _log_negative_binomial(y: Node, mean: Node, size: Node) -> Node:
    is_poisson = size > _POISSON_SIZE
    ways = where(is_poisson, 0, _log_gamma(y + size) - _log_gamma(size)) - _log_gamma(y + 1)
    share, rest = where(is_poisson, mean, mean / (mean + size)), size * operate("log1p", mean / size)
    return ways + _times_log(y, share) - where(is_poisson, mean, rest)


@inner
def _draw_binomial(rng: np.random.Generator, trials: float, chance: float) -> float:
    return float(rng.binomial(int(np.rint(trials)), chance)) if trials < _LARGEST_COUNT else math.nan


def _log_binomial(y: Node, trials: Node, chance: Node) -> Node:
    others = operate("round", trials) - y
    ways = _log_gamma(y + others + 1) - _log_gamma(y + 1) - _log_gamma(others + 1)
    return where(others < 0, -math.inf, ways + _times_log(y, chance) + _times_log(others, 1 - chance))


@inner
def _draw_normal(rng: np.random.Generator, mean: float, sd: float) -> float:
    return mean + sd * rng.standard_normal()


def _log_normal(y: Node, mean: Node, sd: Node) -> Node:
    return where(sd, -0.5 * ((y - mean) / sd) ** 2 - (_log(sd) + _LOG_ROOT_TWO_PI), _certain(operate("==", y, mean)))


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


class Distribution(NamedTuple):
    arguments: dict[str, Range]
    draw: Callable[..., float]
    log_density: Callable[..., Node]
    values: Literal["counts", "positive", "any"]


EXACTLY = "exactly"
DISTRIBUTIONS = {
    "poisson": Distribution({"mean": "0 or more"}, _draw_poisson, _log_poisson, "counts"),
    "negative_binomial": Distribution(
        {"mean": "0 or more", "size": "above 0"}, _draw_negative_binomial, _log_negative_binomial, "counts"
    ),
    "binomial": Distribution(
        {"trials": "0 or more", "chance": "between 0 and 1"}, _draw_binomial, _log_binomial, "counts"
    ),
    "normal": Distribution({"mean": "a finite number", "sd": "0 or more"}, _draw_normal, _log_normal, "any"),
    "rounded_normal": Distribution(
        {"mean": "a finite number", "sd": "0 or more"}, _draw_rounded_normal, _log_rounded_normal, "counts"
    ),
    "lognormal": Distribution(
        {"log_mean": "below infinity", "log_sd": "0 or more"}, _draw_lognormal, _log_lognormal, "positive"
    ),
    EXACTLY: Distribution({"value": "a finite number"}, _draw_exactly, _log_exactly, "any"),
}
MOST_ARGUMENTS = 3
draw_from = switch(
    [each.draw for each in DISTRIBUTIONS.values()], [1 + len(each.arguments) for each in DISTRIBUTIONS.values()]
)
"""Of a distribution's place in the table, and (rng, *MOST_ARGUMENTS numbers)."""
