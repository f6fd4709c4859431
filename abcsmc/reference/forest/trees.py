"""Trees as arrays: growing them with scikit-learn, and following them without it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.numerics.jit import compiled
from abcsmc.numerics.streams import derive_key
from abcsmc.reference.table import Arrays

MOST_ROWS = 15_000
"""For growing one tree. Each takes other rows, so a larger table still counts."""
_LEAST_TELLING = 0.02  # of a tree's rows. The splits of smaller nodes are mostly noise, and say nothing of importance


class Tree(NamedTuple):
    """An entry for each node. A leaf has no children, which are then -1."""

    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    size: np.ndarray
    """How many rows it was grown from."""

    def nodes(self, codes: np.ndarray, least: int) -> Integers:
        """Where each row comes to rest: at a leaf, or at a node too small to give `least` rows to each child."""
        return _follow(self.left, self.right, self.feature, self.threshold, self.size, codes, least)


@compiled
def _follow(left: Any, right: Any, feature: Any, threshold: Any, size: Any, codes: Any, least: int) -> Integers:
    nodes = np.empty(len(codes), np.int64)
    for row in range(len(codes)):
        node = 0
        while left[node] >= 0 and size[node] >= 2 * least:
            node = left[node] if codes[row, feature[node]] <= threshold[node] else right[node]
        nodes[row] = node
    return nodes


def half_for(seed: int, tree: int, count: int) -> Integers:
    """The rows that a tree may be grown from, in a random order. The others are out of its bag."""
    return np.random.default_rng(derive_key(seed, "tree", tree)).permutation(count)[: count // 2]


def grow(learner: Any, codes: np.ndarray, targets: np.ndarray) -> tuple[Tree, Floats, Floats]:
    """The tree, the mean target or the shares of classes at each node, and what each feature's splits gained."""
    grown = learner.fit(np.asfortranarray(codes, np.float32), targets).tree_
    left, right, size = grown.children_left, grown.children_right, grown.n_node_samples
    impurity, telling = grown.impurity * size, (left >= 0) & (size >= _LEAST_TELLING * size[0])
    gains = np.bincount(grown.feature[telling], (impurity - impurity[left] - impurity[right])[telling], codes.shape[1])
    feature, threshold = grown.feature.clip(0).astype(np.int32), grown.threshold.clip(0).astype(np.uint16)
    tree = Tree(left.astype(np.int32), right.astype(np.int32), feature, threshold, size.astype(np.int32))
    return tree, grown.value[:, 0].copy(), gains.astype(float)


def packed(trees: Sequence[Tree]) -> Arrays:
    arrays = {name: np.concatenate(parts) for name, parts in zip(Tree._fields, zip(*trees, strict=True), strict=True)}
    return arrays | {"ends": np.cumsum([len(tree.left) for tree in trees])}


def unpacked(arrays: Arrays, features: int) -> list[Tree]:
    """Compiled code checks no index, so those from a file are checked here."""
    columns = (np.split(arrays[name], arrays["ends"][:-1]) for name in Tree._fields)
    trees = [Tree(*parts) for parts in zip(*columns, strict=True)]
    for tree in trees:
        count, forks = len(tree.left), np.flatnonzero(tree.left >= 0)
        children = np.array([tree.left[forks], tree.right[forks]])
        is_whole = count and {len(part) for part in tree} == {count} and ((forks < children) & (children < count)).all()
        if not (is_whole and 0 <= tree.feature.min() <= tree.feature.max() < features):
            raise ValueError("one of its trees is not whole")
    return trees


def nested(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(f"{prefix}/")}
