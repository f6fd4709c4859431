"""The genotype clusters in a sample from a surviving birth-death epidemic, from the sample's genealogy alone.

Going back in time from the moment of sampling, the population's size is walked step by step for as long as it
matters that it had never been at its final size before. From there on the genealogy is a coalescent point
process, whose cost depends on the sample and not on the population.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from abcsmc.numerics.jit import Floats, compiled, inlined, inner
from abcsmc.numerics.vector_math import fast_exp, fast_log, fill_uniform, select

_NEGLIGIBLE = 1e-12


@inlined
def _remove(cases: Floats, lineages: int, index: int) -> float:
    removed, cases[index] = cases[index], cases[lineages - 1]
    return removed


@inner
def _walk_back(
    rng: np.random.Generator, birth: float, death: float, mutation: float, population: int, cases: Floats, sizes: Floats
) -> tuple[int, int, int]:
    """Returns the population size reached, the lineages left in `cases` and the clusters finished in `sizes`."""
    ratio, rate = death / birth, birth + death
    size, lineages, clusters = population, len(cases), 0
    power = 1.0  # ratio ** (population - size)
    while lineages > 1 and power >= _NEGLIGIBLE:
        if size < population and rng.random() * (lineages * mutation + size * rate) < lineages * mutation:
            sizes[clusters] = _remove(cases, lineages, int(rng.random() * lineages))
            clusters, lineages = clusters + 1, lineages - 1
        elif size == population or rng.random() * rate * (1 - power) < birth * (1 - power * ratio):
            if rng.random() * size * (size - 1) < lineages * (lineages - 1):
                merged = _remove(cases, lineages, int(rng.random() * lineages))
                lineages -= 1
                cases[int(rng.random() * lineages)] += merged
            size, power = size - 1, power * ratio
        else:
            # Rounding in `power` must never let the walk return to the final size.
            size, power = size + 1, ratio if size + 2 == population else power / ratio
    return size, lineages, clusters


@inner
def _draw_gaps(rng: np.random.Generator, places: int, uniforms: Floats, taken: np.ndarray, gaps: Floats) -> None:
    """The gaps between `len(uniforms)` random places, marked in a bitmap by Floyd's method, so without sorting."""
    fill_uniform(rng, uniforms)
    first = places - len(uniforms)
    for i in range(len(uniforms)):
        place = np.uint64(uniforms[i] * (first + i + 1))
        if taken[place >> np.uint64(6)] >> (place & np.uint64(63)) & np.uint64(1):
            place = np.uint64(first + i)
        taken[place >> np.uint64(6)] |= np.uint64(1) << (place & np.uint64(63))
    # Each turn takes the lowest bit or the next word, by masks, since a branch here would be guessed wrong.
    found, index, word = np.uint64(0), np.uint64(0), taken[0]
    while found < len(uniforms):
        uniforms[found] = np.int64((index << np.uint64(6)) + trailing_zeros(word))
        empty = np.uint64(word == 0)
        word = (word & (word - np.uint64(1))) | (taken[index + np.uint64(1)] & (np.uint64(0) - empty))
        found, index = found + np.uint64(1) - empty, index + empty
    for i in range(len(gaps)):
        gaps[i] = uniforms[i + 1] - uniforms[i]


@inner
def _node_depths(
    rng: np.random.Generator, birth: float, death: float, mutation: float, places: int, uniforms: Floats, gaps: Floats
) -> None:
    """Turn each gap into the depth at which its two neighbours meet, measured in expected mutations."""
    fill_uniform(rng, uniforms)
    shared = math.log(uniforms[len(gaps)]) / places
    growth, per_growth = 1 - death / birth, mutation / (birth - death)
    # Three short loops run faster than one long one, which waits on its own chain of results.
    for i in range(len(gaps)):
        gaps[i] = shared + fast_log(uniforms[i]) / gaps[i]
    for i in range(len(gaps)):
        gaps[i] = fast_exp(gaps[i])
    for i in range(len(gaps)):
        gaps[i] = per_growth * fast_log(1 + growth * gaps[i] / max(1 - gaps[i], 1e-16))


@inner
def _fill_waits(rng: np.random.Generator, waits: Floats) -> None:
    fill_uniform(rng, waits)
    for i in range(len(waits)):
        waits[i] = -fast_log(waits[i])


@inner
def _prune_leaves(depths: Floats, cases: Floats, waits: Floats, sizes: Floats) -> tuple[int, int]:
    """Finish the many leaves that mutate before they meet a neighbour, which is far cheaper than in the tree.

    The others move to the front, with the depth at which each meets the next, and with `waits` now the height
    up to which each is known not to mutate. Returns how many are left, and how many clusters were finished.
    """
    left, clusters = np.uint64(0), np.uint64(0)
    before, deepest = math.inf, 0.0
    for leaf in range(np.uint64(len(depths))):
        after, own = depths[leaf], cases[leaf]
        height = min(before, after)
        stays = waits[leaf] >= height
        deepest = max(select(stays, 0.0, deepest), after)
        sizes[clusters] = cases[left] = own
        waits[left] = height
        left, clusters, before = left + np.uint64(stays), clusters + np.uint64(not stays), after
        depths[left - np.uint64(left > 0)] = deepest
    return int(np.int64(left)), int(np.int64(clusters))


@inner
def _cut_tree(depths: Floats, cases: Floats, heights: Floats, waits: Floats, stack: Floats, sizes: Floats) -> int:
    """Build the tree in one pass, and cut off a cluster wherever a branch outlasts its exponential wait.

    The stack holds the nodes whose right side is unfinished: their depth, and the cases on their left that no
    mutation has cut off. Cuts are made by arithmetic, because a processor cannot predict them.
    """
    one = np.uint64(1)  # unsigned indices spare numba's test for negative ones
    top, clusters, branch = np.uint64(0), np.uint64(0), np.uint64(0)
    stack[0, 0] = math.inf
    leaf, carried, below = np.uint64(0), cases[0], heights[0]
    for _ in range(2 * len(depths) - 2):
        parent = min(stack[top, 0], depths[leaf])
        closes = stack[top, 0] < depths[leaf]
        cut = waits[branch] < parent - below
        sizes[clusters] = carried
        clusters += np.uint64(cut & (carried > 0))
        carried *= 1 - cut
        branch += one
        stack[top + one, 0], stack[top + one, 1] = parent, carried
        leaf += np.uint64(not closes)
        carried = select(closes, carried + stack[top, 1], cases[leaf])
        below = select(closes, parent, heights[leaf])
        top += one - np.uint64(2) * np.uint64(closes)
    sizes[clusters] = carried
    return np.int64(clusters) + (carried > 0)


@compiled
def sample_genealogy(
    rng: np.random.Generator, birth: float, death: float, mutation: float, population: int, sample: int
) -> Floats:
    """The sample's cluster sizes, given that the epidemic survives. It needs death < birth."""
    cases, sizes = np.ones(sample), np.empty(sample + 1)
    places, lineages, clusters = _walk_back(rng, birth, death, mutation, population, cases, sizes)
    if lineages == 1:
        sizes[clusters] = cases[0]
        return sizes[: clusters + 1]

    # Nearly all lineages hold one case, so placing the others at random is as good as shuffling all.
    placed = np.ones(lineages)
    for i in range(lineages):
        if cases[i] > 1:
            place = int(rng.random() * lineages)
            while placed[place] > 1:
                place = int(rng.random() * lineages)
            placed[place] = cases[i]

    depths, uniforms = np.empty(lineages), np.empty(2 * lineages)
    _draw_gaps(rng, places, uniforms[:lineages], np.zeros(places // 64 + 2, np.uint64), depths[:-1])
    _node_depths(rng, birth, death, mutation, places, uniforms[:lineages], depths[:-1])
    depths[-1] = math.inf
    heights = np.empty(lineages)
    _fill_waits(rng, heights)
    left, pruned = _prune_leaves(depths, placed, heights, sizes[clusters:])
    clusters += pruned
    if left:
        _fill_waits(rng, uniforms[: 2 * left])
        clusters += _cut_tree(depths[:left], placed, heights, uniforms, np.zeros((left + 1, 2)), sizes[clusters:])
    return sizes[:clusters]
