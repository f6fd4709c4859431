"""The distributions that `observe` takes: those of the table, and some that a prior has no use for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abcsmc.distributions.table import DISTRIBUTIONS, Distribution
from abcsmc.expressions.graph import Node, operate, where
from abcsmc.numerics.jit import inner
from abcsmc.numerics.switching import switch

GAMMA_BY_MEAN = "gamma by mean"
_GAMMA, _BINOMIAL = DISTRIBUTIONS["gamma"], DISTRIBUTIONS["binomial"]
_draw_binomial: Any = _BINOMIAL.draw
_BINOMIAL_SIZE = 1e10  # beyond this the beta-binomial's terms cancel to less accuracy than the binomial's have


@inner
def _draw_gamma_by_mean(rng: np.random.Generator, mean: float, sd: float) -> float:
    return rng.standard_gamma((mean / sd) ** 2) * sd * (sd / mean) if mean > 0 and sd > 0 else mean


def _shape_and_rate(mean: Node, sd: Node) -> tuple[Node, Node]:
    return (mean / sd) ** 2, mean / sd / sd


def _log_gamma_by_mean(y: Node, mean: Node, sd: Node) -> Node:
    certain = where(operate("==", y, mean), 0, -math.inf)
    return where(mean & sd, _GAMMA.log_density(y, *_shape_and_rate(mean, sd)), certain)


def _gamma_by_mean_tail(y: Node, upper: bool, mean: Node, sd: Node) -> Node:
    return where(mean & sd, _GAMMA.tail(y, upper, *_shape_and_rate(mean, sd)), mean > y if upper else mean <= y)


@inner
def _draw_beta_binomial(rng: np.random.Generator, trials: float, chance: float, size: float) -> float:
    varies = 0 < chance < 1 and size <= _BINOMIAL_SIZE
    return _draw_binomial(rng, trials, rng.beta(chance * size, (1 - chance) * size) if varies else chance)


def _log_multisets(count: Node, kinds: Node) -> Node:
    """Of the ways to choose `count` from `kinds` with repeats. The beta-binomial is a ratio of three such numbers."""
    ways = operate("log_gamma", count + kinds) - operate("log_gamma", kinds) - operate("log_gamma", count + 1)
    return where(count, ways, 0)


def _log_beta_binomial(y: Node, trials: Node, chance: Node, size: Node) -> Node:
    whole = operate("round", trials)
    own = _log_multisets(y, chance * size) + _log_multisets(whole - y, (1 - chance) * size)
    is_binomial = (size > _BINOMIAL_SIZE) | (y > whole)
    return where(is_binomial, _BINOMIAL.log_density(y, trials, chance), own - _log_multisets(whole, size))


def no_closed_form(*_: Any) -> Node:
    """In place of a count's tail, which must then be summed."""
    raise NotImplementedError


OBSERVED = DISTRIBUTIONS | {
    GAMMA_BY_MEAN: Distribution(
        "The gamma distribution.",
        {"mean": "0 or more", "sd": "0 or more"},
        "positive",
        _draw_gamma_by_mean,
        _log_gamma_by_mean,
        _gamma_by_mean_tail,
    ),
    "beta_binomial": Distribution(
        "Successes that vary more than the binomial's: their chance is itself beta, with a + b = size.",
        {"trials": "0 or more", "chance": "between 0 and 1", "size": "above 0"},
        "counts",
        _draw_beta_binomial,
        _log_beta_binomial,
        no_closed_form,
    ),
}
draw_observed = switch(
    [each.draw for each in OBSERVED.values()], [1 + len(each.arguments) for each in OBSERVED.values()]
)
"""As `table.draw_from`."""


def form_of(name: str, given: Mapping[str, Any]) -> tuple[str, tuple[str, ...]]:
    """The entry that a `dist` means with these keys, and the key of each of its arguments."""
    if name == "gamma" and {"shape", "rate"}.isdisjoint(given):
        name = GAMMA_BY_MEAN
    renamed = {"chance": "probability"} if "probability" in given and "chance" not in given else {}
    return name, tuple(renamed.get(argument, argument) for argument in OBSERVED[name].arguments)
