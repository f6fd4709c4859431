"""The normalisers of truncated distributions as nodes, so that they have derivatives by the arguments and bounds."""

import math
from collections.abc import Sequence

import numpy as np

from abcsmc.distributions.families import BETA, ENTRIES, FLAT
from abcsmc.distributions.truncation import LEAST_MASS, log_integral
from abcsmc.expressions.derivatives import tangents
from abcsmc.expressions.graph import ONE, ZERO, Node, Number, number, operate, substituted, symbol, total, where
from abcsmc.numerics.jit import compiled

_POINTS, _WEIGHTS = (part.tolist() for part in np.polynomial.laguerre.laggauss(4))
_PLACE = symbol("value", "u")


@compiled
def _known_log_integral(family: int, a: float, b: float, c: float, low: float, high: float) -> float:
    return log_integral(family, a, b, c, low, high)


def _log_far_tail(family: int, arguments: Sequence[Node], x: Node) -> Node:
    """The kernel's integral from x outwards. Where a tail underflows it is all but exponential, so few points do."""
    entry = ENTRIES[family]
    height = (entry.log_scale_kernel or entry.log_kernel)(_PLACE, *arguments)
    if entry.log_scale_kernel:
        x = operate("logit" if family == BETA else "log", x)
    top, slope = substituted([height, *tangents([height], {_PLACE: ONE})], {_PLACE: x})
    heights = (substituted([height], {_PLACE: x - point / slope})[0] + point for point in _POINTS)
    added = total(weight * operate("exp", each - top) for weight, each in zip(_WEIGHTS, heights, strict=True))
    return where(operate("abs", top) < math.inf, top + operate("log", added / operate("abs", slope)), -math.inf)


def log_normaliser_node(family: int, arguments: Sequence[Node], low: Node, high: Node) -> Node:
    """The log of the integral of a continuous family's kernel from low to high."""
    entry, every = ENTRIES[family], [*(*arguments, ZERO, ZERO, ZERO)[:3], low, high]
    if len(known := [each.value for each in every if isinstance(each, Number)]) == len(every):
        return number(_known_log_integral(family, *known))
    if family in FLAT:
        return operate("log", entry.beyond(high, False) - entry.beyond(low, False))
    constant = entry.proper_log_constant(*arguments)
    cuts = [
        (bound, upper) for bound, upper in ((low, True), (high, False)) if bound is not number(entry.support[not upper])
    ]
    if not cuts:
        return constant
    if len(cuts) == 1:
        inside, far = entry.beyond(*cuts[0], *arguments), _log_far_tail(family, arguments, cuts[0][0])
    else:
        above = [entry.beyond(bound, True, *arguments) for bound in (low, high)]
        below = [entry.beyond(bound, False, *arguments) for bound in (low, high)]
        inside = where(above[0] < 0.5, above[0] - above[1], below[1] - below[0])
        tails = [_log_far_tail(family, arguments, bound) for bound in (low, high)]
        nearer, further = operate("max", *tails), operate("min", *tails)
        far = where(low < high, nearer + operate("log", -operate("expm1", further - nearer)), math.nan)
    return where((inside < LEAST_MASS) & operate("==", constant, constant), far, constant + operate("log", inside))
