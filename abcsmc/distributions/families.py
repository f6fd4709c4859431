"""The table of distributions for compiled code, in which a family is a number with three arguments a, b and c.

Those are the entry's `arguments`, in order. Every family but ODDS is restricted to [low, high], within its support.
FIXED has its value as a. The smoothed ones have only bounds: see `priors/smoothed.py`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from abcsmc.distributions.table import FAMILIES, Distribution, draw_from
from abcsmc.expressions.formulas import formula_switch
from abcsmc.expressions.graph import Node, operate, where
from abcsmc.numerics.jit import inlined, inner, keep_out_of_line

ENTRIES = list(FAMILIES.values())
NUMBERS = {name: number for number, name in enumerate(FAMILIES)}
UNIFORM, LOG_UNIFORM, INTEGER = NUMBERS["uniform"], NUMBERS["log_uniform"], NUMBERS["integer"]
NORMAL, LOGNORMAL, POISSON = NUMBERS["normal"], NUMBERS["lognormal"], NUMBERS["poisson"]
GAMMA, INVERSE_GAMMA, BETA, ODDS = NUMBERS["gamma"], NUMBERS["inverse_gamma"], NUMBERS["beta"], NUMBERS["odds"]
LOG_LAPLACE = NUMBERS["log_laplace"]
FIXED, SMOOTHED, SMOOTHED_INTEGER = range(len(ENTRIES), len(ENTRIES) + 3)


def _those(test: Callable[[Distribution], Any]) -> tuple[int, ...]:
    return tuple(number for number, entry in enumerate(ENTRIES) if test(entry))


def _switch(formula_of: Callable[[Distribution], Any], others: int) -> Any:
    """For formulas that take some other numbers, and then the family's arguments."""
    return formula_switch(list(map(formula_of, ENTRIES)), [others + len(entry.arguments) for entry in ENTRIES])


def _either_tail(entry: Distribution, upper: Node, x: Node, *arguments: Node) -> Node:
    return where(upper, entry.beyond(x, True, *arguments), entry.beyond(x, False, *arguments))


def _is_all(entry: Distribution, low: Node, high: Node, *_: Node) -> Node:
    return (low <= entry.support[0]) & (high >= entry.support[1])


WHOLE = (*_those(lambda entry: entry.is_whole), SMOOTHED_INTEGER)
FLAT = _those(lambda entry: not entry.arguments)
LOCATION_SCALE = _those(lambda entry: entry.is_location_scale)
# As sets of bits, which compiled code tests in one step.
_WHOLE_BITS, _FLAT_BITS, _LOCATION_SCALE_BITS, _LOG_SCALE_BITS = (
    sum(1 << family for family in families)
    for families in (WHOLE, FLAT, LOCATION_SCALE, _those(lambda entry: entry.log_scale_kernel))
)
_log_kernel = _switch(lambda entry: entry.log_kernel, 1)
_log_scale_kernel = _switch(lambda entry: entry.log_scale_kernel, 1)
_log_constant = _switch(lambda entry: entry.proper_log_constant, 0)
_beyond = _switch(lambda entry: partial(_either_tail, entry), 2)
_covers_support = _switch(lambda entry: partial(_is_all, entry) if entry.arguments else lambda *_: 0, 2)
_scaled_erfc = formula_switch([partial(operate, "scaled_erfc")], [1])


@inlined
def is_whole(family: int) -> bool:
    return (_WHOLE_BITS >> family) & 1 != 0


@inlined
def is_flat(family: int) -> bool:
    return (_FLAT_BITS >> family) & 1 != 0


@inlined
def is_location_scale(family: int) -> bool:
    return (_LOCATION_SCALE_BITS >> family) & 1 != 0


@inlined
def has_log_scale(family: int) -> bool:
    return (_LOG_SCALE_BITS >> family) & 1 != 0


@inlined
def scaled_erfc(x: float) -> float:
    return _scaled_erfc(0, (x,))


@inner
def _tail(family: int, a: float, b: float, c: float, x: float, upper: bool) -> float:
    keep_out_of_line()
    return _beyond(family, (1.0 if upper else 0.0, x, a, b, c))


@inner
def mass(family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    """P(low <= X <= high) before truncation."""
    keep_out_of_line()
    if _covers_support(family, (low, high, a, b, c)):
        return 1.0
    if is_whole(family):
        low -= 1
    above = _tail(family, a, b, c, low, True)
    if above < 0.5 or is_flat(family):
        return above - _tail(family, a, b, c, high, True)
    return _tail(family, a, b, c, high, False) - _tail(family, a, b, c, low, False)


@inlined
def log_constant(family: int, a: float, b: float, c: float) -> float:
    """What `log_kernel` must be divided by before truncation. NaN if the arguments describe no distribution."""
    return _log_constant(family, (a, b, c))


@inner
def _any_log_kernel(family: int, a: float, b: float, c: float, x: float) -> float:
    keep_out_of_line()
    return _log_kernel(family, (x, a, b, c))


@inlined
def log_kernel(family: int, a: float, b: float, c: float, x: float) -> float:
    """The flat and the exponential are too cheap to be worth a call."""
    if family == UNIFORM or family == INTEGER:  # noqa: SIM109
        return 0.0
    return -b * x if family == GAMMA and a == 1 else _any_log_kernel(family, a, b, c, x)


@inlined
def to_log_scale(family: int, x: float) -> float:
    """The logarithm of x, or for BETA of its odds."""
    return math.log(x) - math.log1p(-x) if family == BETA else math.log(x)


@inner
def log_scale_kernel(family: int, a: float, b: float, u: float) -> float:
    return _log_scale_kernel(family, (u, a, b))


@inner
def draw_other(rng: np.random.Generator, family: int, a: float, b: float, c: float) -> float:
    """Before truncation, from a family that is neither flat nor ODDS."""
    keep_out_of_line()
    return draw_from(family, (rng, a, b, c))
