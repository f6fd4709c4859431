"""The log probability of a range that is open on one side, as nodes."""

import math
from collections.abc import Sequence

from abcsmc.distributions.observed import no_closed_form
from abcsmc.distributions.table import DISTRIBUTIONS, EXACTLY, Distribution
from abcsmc.expressions.derivatives import tangents
from abcsmc.expressions.graph import ONE, Node, number, operate, substituted, symbol, total, where

LARGEST_SUMMED = 200
"""The highest limit for a count whose tail must be summed."""
_UNDERFLOW = 1e-290
_LOST_BY_SUBTRACTION = 1e-10


def _log_far_tail(entry: Distribution, edge: Node, upper: bool, arguments: Sequence[Node]) -> Node:
    """As if the density fell exponentially from the last value in the range, which far out it nearly does."""
    height, outwards = entry.log_density(edge, *arguments), 1 if upper else -1
    if entry.is_whole:
        ratio = operate("exp", entry.log_density(edge + outwards, *arguments) - height)
        mass = 1 - where((edge + outwards >= 0) & (ratio < 1), ratio, 0)
    else:
        x = symbol("limit", "x")
        slope = substituted(tangents([entry.log_density(x, *arguments)], {x: ONE}), {x: edge})[0]
        mass = operate("abs", slope)
    return where(height > -math.inf, height - operate("log", mass), -math.inf)


def log_probability_beyond(
    entry: Distribution, limit: Node, arguments: Sequence[Node], *, upper: bool, strict: bool, highest: float
) -> Node:
    """Of X > limit if `upper`, else of X < limit. Unless `strict`, the limit counts too. It is at most `highest`."""
    if entry is DISTRIBUTIONS[EXACTLY]:
        return operate("log", operate("<>"[upper] + "=" * (not strict), arguments[0], limit))
    edge = limit + (1 if upper else -1) if entry.is_whole and strict else limit
    last_below, least = edge - 1 if entry.is_whole and upper else edge, _UNDERFLOW
    if entry.tail is no_closed_form:
        counts = map(number, range(int(highest) + 1))
        tail = total(where(k <= last_below, operate("exp", entry.log_density(k, *arguments)), 0) for k in counts)
        tail, least = (1 - tail, _LOST_BY_SUBTRACTION) if upper else (tail, least)
    else:
        tail = entry.beyond(last_below, upper, *arguments)
    return where(tail > least, operate("log", tail), _log_far_tail(entry, edge, upper, arguments))
