"""Model choice by a classification forest (Pudlo et al. 2016), with its votes turned into probabilities.

Votes are no probabilities: deep trees are too sure where the models overlap. So the votes are read at several depths,
and a multinomial logistic regression learns from those of out-of-bag rows how often each model was the true one.
"""

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.numerics.streams import derive_key
from abcsmc.reference.forest.features import by_summary, features_of, fit_features
from abcsmc.reference.forest.trees import MOST_ROWS, Tree, grow, half_for, packed, unpacked
from abcsmc.reference.logistic import fit_classes, predict_classes
from abcsmc.reference.table import Arrays, Mapper, ReferenceTable

_NODE_SIZES = (1, 15, 100)
_MOST_LEAVES = 2000
_CALIBRATING_ROWS = 30_000
_FLOOR = 0.003  # added to a share of the votes, so that none has a logarithm
_RIDGE, _FOLDS = 1.0, 5
_FULL = 255  # a node's shares are kept in a byte each


def _votes(tree: Tree, shares: np.ndarray, codes: np.ndarray) -> Floats:
    """As (row, depth, model)."""
    smallest = max(1, int(tree.size[0]) // _MOST_LEAVES // 2)
    return np.stack([shares[tree.nodes(codes, size * smallest)] for size in _NODE_SIZES], axis=1) / _FULL


def _inputs(votes: Floats, combinations: Floats) -> Floats:
    return np.column_stack([np.log(votes + _FLOOR).reshape(len(votes), -1), combinations])


def _calibration(inputs: Floats, models: Integers) -> Floats:
    counts = np.bincount(models)
    return fit_classes(inputs, models, counts.mean() / counts[models], _RIDGE)


def train_choice(table: ReferenceTable, trees: int, seed: int, mapper: Mapper) -> Arrays:
    from sklearn.tree import DecisionTreeClassifier

    counts, rng = table.outline.rows, np.random.default_rng(derive_key(seed, "choice"))
    models, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts[:-1]])
    arrays, codes, combinations = fit_features(np.concatenate(table.summaries), np.eye(len(counts))[models], rng)
    most = _CALIBRATING_ROWS // len(counts)
    checked = np.concatenate([start + rng.permutation(n)[:most] for start, n in zip(starts, counts, strict=True)])
    # Each tree sees equally many rows of every model, since the models are equally likely beforehand.
    each = min(min(counts) // 2, MOST_ROWS // len(counts))

    def one(number: int) -> tuple[Tree, np.ndarray, Floats, Integers, Floats]:
        halves = [starts[k] + half_for(derive_key(seed, "choice", k), number, n) for k, n in enumerate(counts)]
        bag = np.concatenate([half[:each] for half in halves])
        learner = DecisionTreeClassifier(
            max_features=max(round(codes.shape[1] ** 0.5), 2),
            min_samples_leaf=max(2, len(bag) // _MOST_LEAVES),
            random_state=derive_key(seed, "choice", "splits", number) % 2**32,
        )
        tree, values, gains = grow(learner, codes[bag], models[bag])
        shares = (_FULL * values / values.sum(axis=1, keepdims=True)).round().astype(np.uint8)
        unseen = np.flatnonzero(~np.isin(checked, np.concatenate(halves), kind="table"))
        return tree, shares, gains, unseen, _votes(tree, shares, codes[checked[unseen]])

    grown, all_shares, importance = [], [], np.zeros(codes.shape[1])
    votes, voters = np.zeros((len(checked), len(_NODE_SIZES), len(counts))), np.zeros(len(checked))
    for tree, shares, gains, unseen, own in mapper(one, range(trees)):
        grown.append(tree)
        all_shares.append(shares)
        importance += gains
        votes[unseen] += own
        voters[unseen] += 1
    inputs, truth = _inputs(votes / voters.clip(1)[:, None, None], combinations[checked]), models[checked]
    held_out, folds = np.empty((len(checked), len(counts))), np.arange(len(checked)) % _FOLDS
    for fold in (folds == number for number in range(_FOLDS)):
        held_out[fold] = predict_classes(_calibration(inputs[~fold], truth[~fold]), inputs[fold])
    return (
        arrays
        | packed(grown)
        | {
            "shares": np.concatenate(all_shares),
            "calibration": _calibration(inputs, truth),
            "importance": by_summary(arrays, importance),
            "held_out": held_out,
            "held_out_models": truth,
        }
    )


def probabilities_and_votes(arrays: Arrays, summaries: Floats) -> tuple[Floats, Floats]:
    codes, combinations = features_of(arrays, summaries)
    trees, shares = unpacked(arrays, codes.shape[1]), np.split(arrays["shares"], arrays["ends"][:-1])
    votes = np.asarray(sum(_votes(tree, own, codes) for tree, own in zip(trees, shares, strict=True))) / len(trees)
    probabilities = [predict_classes(arrays["calibration"], row) for row in _inputs(votes, combinations)]
    return np.array(probabilities), votes[:, 0] / votes[:, 0].sum(axis=1, keepdims=True)
