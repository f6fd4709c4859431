"""A parameter's posterior from a regression forest (Raynal et al. 2019; Meinshausen 2006).

A row of the table weighs as much as it shares the data's node, averaged over the trees. The size of those nodes is the
one that predicts out-of-bag rows best.
"""

import math
from typing import Any

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.numerics.jit import compiled
from abcsmc.numerics.streams import derive_key
from abcsmc.numerics.weights import effective_size
from abcsmc.reference.forest.trees import MOST_ROWS, Tree, grow, half_for, packed, unpacked
from abcsmc.reference.table import Arrays, Mapper

_SMALLEST_LEAF, _MOST_LEAVES = 4, 1500
_NODE_SIZES = np.array([1, 2, 4, 8, 16, 32])  # in smallest leaves
_TUNING_ROWS = 1000
_NEARLY_BEST = 1.01  # larger nodes give more draws, and are preferred while their error is within this factor
_FEWEST_FEATURES = 5
_GOLDEN = (math.sqrt(5) - 1) / 2


def train_quantiles(codes: np.ndarray, target: Floats, trees: int, seed: int, mapper: Mapper) -> tuple[Arrays, Floats]:
    """The forest, and what each feature gained."""
    from sklearn.tree import ExtraTreeRegressor

    leaf = max(_SMALLEST_LEAF, min(len(codes) // 2, MOST_ROWS) // _MOST_LEAVES)
    tuning = np.random.default_rng(derive_key(seed, "tuning")).permutation(len(codes))[:_TUNING_ROWS]

    def one(number: int) -> tuple[Tree, Floats, Integers, Floats]:
        half = half_for(seed, number, len(codes))
        learner = ExtraTreeRegressor(
            max_features=min(codes.shape[1], max(_FEWEST_FEATURES, codes.shape[1] // 3)),
            min_samples_leaf=leaf,
            random_state=derive_key(seed, "splits", number) % 2**32,
        )
        tree, means, gains = grow(learner, codes[half[:MOST_ROWS]], target[half[:MOST_ROWS]])
        unseen = np.flatnonzero(~np.isin(tuning, half, kind="table"))
        own = codes[tuning[unseen]]
        return tree, gains, unseen, np.column_stack([means[tree.nodes(own, leaf * size), 0] for size in _NODE_SIZES])

    grown, importance = [], np.zeros(codes.shape[1])
    sums, counts = np.zeros((len(tuning), len(_NODE_SIZES))), np.zeros(len(tuning))
    for tree, gains, unseen, means in mapper(one, range(trees)):
        grown.append(tree)
        importance += gains
        sums[unseen] += means
        counts[unseen] += 1
    errors = ((sums / counts.clip(1)[:, None] - target[tuning, None]) ** 2).mean(axis=0)
    least = leaf * _NODE_SIZES[np.flatnonzero(errors <= _NEARLY_BEST * errors.min())[-1]]
    return packed(grown) | {"least": np.array([least])}, importance


@compiled
def _members(nodes: Integers, wanted: Integers, count: int, levels: Floats) -> Any:
    """For each wanted node, its rows at these shares of the way through them, or -1 if it has none."""
    starts = np.zeros(count + 1, np.int64)
    for node in nodes:
        starts[node + 1] += 1
    for node in range(count):
        starts[node + 1] += starts[node]
    filled, by_node = starts.copy(), np.empty(len(nodes), np.int64)
    for row in range(len(nodes)):
        by_node[filled[nodes[row]]] = row
        filled[nodes[row]] += 1
    found = np.empty((len(wanted), len(levels)), np.int32)
    for query in range(len(wanted)):
        start, size = starts[wanted[query]], starts[wanted[query] + 1] - starts[wanted[query]]
        for place in range(len(levels)):
            found[query, place] = by_node[start + min(int(levels[place] * size), size - 1)] if size else -1
    return found


def marginal_draws(
    arrays: Arrays, codes: np.ndarray, values: Floats, queries: np.ndarray, draws: int, seed: int, own: Integers | None
) -> list[tuple[Floats, float]]:
    """For each query, sorted draws and their effective number. Every tier of a node's values gives its share.

    `own` names the queries' rows, if they are of the table. A row is then not drawn for itself, nor asks a tree that
    was grown from it.
    """
    trees, least = unpacked(arrays, codes.shape[1]), int(arrays["least"][0])
    order = np.argsort(values, kind="stable")
    ordered, each = codes[order], math.ceil(draws / len(trees))
    parts = []
    for number, tree in enumerate(trees):
        levels = (np.arange(each) + (0.5 + number * _GOLDEN) % 1) / each
        found = _members(tree.nodes(ordered, least), tree.nodes(queries, least), len(tree.left), levels)
        if own is not None:
            found[order[found] == own[:, None]] = -1
            found[np.isin(own, half_for(seed, number, len(codes)), kind="table")] = -1
        parts.append(found)
    places = (row[row >= 0] for row in np.sort(np.hstack(parts), axis=1))
    return [
        (values[order[row]], effective_size(np.unique(row, return_counts=True)[1].astype(float)) if len(row) else 0.0)
        for row in places
    ]
