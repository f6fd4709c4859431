"""The genotype clusters in a sample from a surviving birth-death epidemic, from the sample's genealogy alone.

Going back in time from the moment of sampling, the population's size is walked step by step for as long as it
matters that it had never been at its final size before. From there on the genealogy is a coalescent point
process, whose cost depends on the sample and not on the population.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from abcsmc.arrays import Singles
from abcsmc.models.builtin.tuberculosis.walk import count_bits, walk_back
from abcsmc.numerics.jit import Floats, inlined, inner, model_function
from abcsmc.numerics.lane_uniforms import FEWEST_SINGLES, fill_singles_in_lanes, fill_uniform_in_lanes
from abcsmc.numerics.single_math import single_expm1, single_log, single_log1p
from abcsmc.numerics.streams import Words

Narrow = NDArray[np.int32]
_BITS_AT_ONCE = 8
# Depths count expected mutations, in whole ticks, because integers compare and select faster than floats.
# No lineage goes back as far as the deepest without a mutation, so the tree's shape beyond it does not matter.
_TICKS, _DEEPEST, _NEVER = np.float32(2**24), np.float32(64), 2**31 - 1
_LARGEST = 1e30  # so that a product stays finite in single precision


@inner
def _draw_places(rng: np.random.Generator, places: int, uniforms: Floats, taken: Words, chosen: Narrow) -> None:
    """`len(uniforms)` random places in order. Floyd's method marks them in a bitmap, so nothing is sorted."""
    one = np.uint64(1)  # unsigned indices spare numba's test for negative ones
    fill_uniform_in_lanes(rng, uniforms)
    first = places - len(uniforms)
    for i in range(len(uniforms)):
        place = np.uint64(np.int64(uniforms[i] * (first + i + 1)))
        if taken[place >> np.uint64(6)] >> (place & np.uint64(63)) & one:
            place = np.uint64(first + i)
        taken[place >> np.uint64(6)] |= one << (place & np.uint64(63))
    found = np.uint64(0)
    for index in range(len(taken)):
        word, at = taken[index], found
        found += count_bits(word)
        while True:
            # A fixed number at a time, since the processor cannot guess how many there are. Any extra is overwritten.
            for _ in range(_BITS_AT_ONCE):
                chosen[at] = 64 * index + np.int64(trailing_zeros(word))
                word, at = word & (word - one), at + one
            if not word:
                break


@inner
def _node_depths(
    growth: float, per_growth: float, shared: float, chosen: Narrow, uniforms: Singles, depths: Narrow
) -> None:
    """The depth at which each lineage meets the next: the deepest of the nodes between them. The last meets none."""
    nodes, following = len(depths) - 1, chosen[1:]
    # Three short loops run faster than one long one, which waits on its own chain of results.
    for i in range(nodes):
        uniforms[i] = np.float32(shared) - single_log(uniforms[i]) / np.float32(np.int32(following[i] - chosen[i]))
    for i in range(nodes):
        uniforms[i] = np.float32(growth) / single_expm1(uniforms[i])
    scale = np.float32(min(per_growth, _LARGEST))
    for i in range(nodes):
        depths[i] = np.int32(_TICKS * min(scale * single_log1p(uniforms[i]), _DEEPEST))
    depths[nodes] = _NEVER


@inner
def _fill_waits(uniforms: Singles, waits: Narrow) -> None:
    """Times until a mutation."""
    for i in range(len(waits)):
        waits[i] = np.int32(-_TICKS * single_log(uniforms[i]))


@intrinsic
def _mask_if_less(_: Any, left: Any, right: Any) -> Any:
    """All ones or 0. Choices are made with such masks, because a processor cannot predict these branches."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.sext(builder.icmp_signed("<", *arguments), arguments[0].type)
        # Passed through empty assembly, or the compiler would see what the mask is and bring the branch back.
        return builder.asm(ir.FunctionType(mask.type, [mask.type]), "", "=r,0", [mask], side_effect=False)

    return types.int64(types.int64, types.int64), emit


@inlined
def _choose(mask: int, if_set: int, if_clear: int) -> int:
    return (if_set & mask) | (if_clear & ~mask)


@inner
def _prune_leaves(depths: Narrow, cases: Narrow, waits: Narrow, sizes: Floats) -> tuple[int, int]:
    """Finish the many leaves that mutate before they meet a neighbour, which is far cheaper than in the tree.

    The others move to the front, with the depth at which each meets the next, and with `waits` now the height
    up to which each is known not to mutate. Returns how many are left, and how many clusters were finished.
    """
    left, clusters, before, deepest = 0, 0, _NEVER, 0
    for leaf in range(len(depths)):
        after, own = depths[leaf], cases[leaf]
        height = min(before, after)
        mutates = _mask_if_less(waits[leaf], height)
        sizes[np.uint64(clusters)] = cases[np.uint64(left)] = own
        waits[np.uint64(left)] = height
        left, clusters, before, deepest = left + 1 + mutates, clusters - mutates, after, max(deepest & mutates, after)
        depths[np.uint64(max(left - 1, 0))] = deepest
    return left, clusters


@inner
def _cut_tree(depths: Narrow, cases: Narrow, heights: Narrow, waits: Narrow, stack: Narrow, sizes: Floats) -> int:
    """Build the tree in one pass, and cut off a cluster wherever a branch outlasts its wait.

    The stack holds the nodes whose right side is unfinished: their depth, and the cases on their left that no
    mutation has cut off. Each turn climbs one branch, and then either closes such a node or opens one.
    """
    top, clusters, leaf, carried, below = 1, 0, 0, cases[0], heights[0]
    # The top of the stack is also held in variables, so that a turn need not wait for the last one's store.
    open_depth, open_cases = _NEVER, 0
    for branch in range(2 * len(depths) - 2):
        next_depth = depths[np.uint64(leaf)]
        under_depth, under_cases = stack[np.uint64(top - 1), 0], stack[np.uint64(top - 1), 1]
        stack[np.uint64(top), 0], stack[np.uint64(top), 1] = open_depth, open_cases
        closes = _mask_if_less(open_depth, next_depth)
        parent = _choose(closes, open_depth, next_depth)
        cut = _mask_if_less(waits[branch], parent - below)
        sizes[np.uint64(clusters)] = carried
        clusters -= cut & _mask_if_less(0, carried)
        uncut = carried & ~cut
        leaf, top = leaf + 1 + closes, top + 1 + 2 * closes
        carried = _choose(closes, uncut + open_cases, cases[np.uint64(leaf)])
        below = _choose(closes, parent, heights[np.uint64(leaf)])
        open_depth, open_cases = _choose(closes, under_depth, parent), _choose(closes, under_cases, uncut)
    sizes[clusters] = carried
    return clusters + (carried > 0)


@model_function
def sample_genealogy(
    rng: np.random.Generator, birth: float, death: float, mutation: float, population: int, sample: int
) -> Floats:
    """The sample's cluster sizes, given that the epidemic survives. It needs death < birth."""
    cases, sizes = np.ones(sample), np.empty(sample + 1)
    places, lineages, clusters = walk_back(rng, birth, death, mutation, population, cases, sizes)
    if lineages == 1:
        sizes[clusters] = cases[0]
        return sizes[: clusters + 1]

    # Nearly all lineages hold one case, so placing the others at random is as good as shuffling all.
    placed = np.ones(lineages, np.int32)
    for i in range(lineages):
        if cases[i] > 1:
            place = int(rng.random() * lineages)
            while placed[place] > 1:
                place = int(rng.random() * lineages)
            placed[place] = cases[i]

    whole = np.empty(4 * lineages + _BITS_AT_ONCE, np.int32)
    depths, heights, chosen = whole[:lineages], whole[lineages : 2 * lineages], whole[2 * lineages :]
    _draw_places(rng, places, cases[:lineages], np.zeros(places // 64 + 1, np.uint64), chosen)
    uniforms = np.empty(max(4 * lineages, FEWEST_SINGLES), np.float32)
    fill_singles_in_lanes(rng, uniforms)
    shared = -math.log1p(-rng.random()) / places  # from the time at which the epidemic began
    _node_depths(1 - death / birth, mutation / (birth - death), shared, chosen, uniforms, depths)
    _fill_waits(uniforms[lineages:], heights)
    left, pruned = _prune_leaves(depths, placed, heights, sizes[clusters:])
    clusters += pruned
    if left:
        waits, stack = chosen[: 2 * left], np.empty((left + 2, 2), np.int32)
        _fill_waits(uniforms[2 * lineages :], waits)
        clusters += _cut_tree(depths[:left], placed, heights, waits, stack, sizes[clusters:])
    return sizes[:clusters]
