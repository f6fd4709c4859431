"""The population's size, walked back in time from the moment when it first reached its final size.

At a distance d below that size, the chance of never returning to it is h(d) = 1 - (death / birth)^d. So the walk is the
plain one, tilted by h (Doob's transform). Few of its steps touch the sample's lineages, and it leaps over the others.
"""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic

from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.numerics.streams import GOLDEN, draw_key, scramble

_NEGLIGIBLE = 1e-12  # a chance of returning
_SHORTEST_LEAP, _LONGEST_LEAP = 8, 64  # fewer steps are quicker one by one, and a word has a bit for each


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@inlined
def _remove(cases: Floats, lineages: int, index: int) -> float:
    removed, cases[index] = cases[index], cases[lineages - 1]
    return removed


@inlined
def _successes(rng: np.random.Generator, trials: int, chance: float) -> int:
    """Of 1 to 64 trials. Each is a uniform number, whose bits are drawn until one differs from the chance's."""
    undecided, below = ~np.uint64(0) >> np.uint64(64 - trials), np.uint64(0)
    counter = scramble(np.uint64(draw_key(rng)))
    while undecided:
        digit = chance >= 0.5
        chance, counter = 2 * chance - digit, counter + GOLDEN
        differing = undecided & scramble(counter)
        below, undecided = below | differing * np.uint64(digit), undecided ^ differing
    return int(np.int64(count_bits(below)))


@inner
def _leap(rng: np.random.Generator, distance: int, steps: int, ratio: float) -> int:
    """The distance after `steps` steps, which are too few to pass the final size."""
    best = 1 - ratio ** (distance + steps)
    while True:
        reached = distance + 2 * _successes(rng, steps, 1 / (1 + ratio)) - steps
        if rng.random() * best < 1 - ratio**reached:
            return reached


@inner
def walk_back(
    rng: np.random.Generator, birth: float, death: float, mutation: float, population: int, cases: Floats, sizes: Floats
) -> tuple[int, int, int]:
    """Returns the population size reached, the lineages left in `cases` and the clusters finished in `sizes`."""
    ratio, rate = death / birth, birth + death
    farthest = math.log(_NEGLIGIBLE) / math.log(ratio)
    size, lineages, clusters = population, len(cases), 0
    while lineages > 1 and population - size <= farthest:
        distance = population - size
        # An event is marked with a chance that bounds that of touching a lineage, all along the longest leap.
        steps, pairs, marked = min(distance, _LONGEST_LEAP), lineages * (lineages - 1), 1.0
        least = size - steps
        if steps >= _SHORTEST_LEAP and least > lineages:
            marked = min(lineages * mutation / (least * rate) + pairs / (least * (least - 1)), 1.0)
        if marked < 1:
            unmarked = math.log1p(-rng.random()) / math.log1p(-marked)
            if unmarked >= 1:
                size = population - _leap(rng, distance, int(min(unmarked, steps)), ratio)
            if unmarked >= steps:
                continue
        level, power = marked * rng.random(), ratio ** (population - size)
        mutating = lineages * mutation / (lineages * mutation + size * rate) if size < population else 0.0
        if level < mutating:
            sizes[clusters] = _remove(cases, lineages, int(rng.random() * lineages))
            clusters, lineages = clusters + 1, lineages - 1
        elif size + 1 >= population or rng.random() * rate * (1 - power) < birth * (1 - power * ratio):
            if (level - mutating) * size * (size - 1) < (1 - mutating) * pairs:
                merged = _remove(cases, lineages, int(rng.random() * lineages))
                lineages -= 1
                cases[int(rng.random() * lineages)] += merged
            size -= 1
        else:
            size += 1
    return size, lineages, clusters
