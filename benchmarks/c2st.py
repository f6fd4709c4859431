"""The classifier two-sample test as sbibm 1.1.0 sets it up. 0.5 is perfect, and 1 is the worst.

It needs scikit-learn, so call it as `run_peer("c2st", reference=..., draws=...)`.
"""

import os

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

from benchmarks.timing import stopwatch

FOLDS = 5
UNITS_PER_DIMENSION = 10


def main(reference, draws, size=10_000, seed=1):
    """Compare two sets of equally weighted draws, one per row, using at most `size` of each.

    Copies of one draw fall on both sides of a fold and raise the accuracy, so `distinct` counts them.
    """
    reference, draws = np.asarray(reference, np.float32), np.asarray(draws, np.float32)
    # With unequal sides a classifier would beat 0.5 by always naming the larger.
    size = min(size, len(reference), len(draws))
    rng = np.random.default_rng(seed)
    reference, draws = (rng.choice(side, size, replace=False) for side in (reference, draws))
    with stopwatch() as times:
        accuracies = fold_accuracies(reference, draws, seed)
    distinct = len(np.unique(draws, axis=0))
    return {**times, "c2st": accuracies.mean(), "folds": accuracies, "size": size, "distinct": distinct}


def fold_accuracies(reference, draws, seed):
    features = (np.vstack([reference, draws]) - reference.mean(axis=0)) / reference.std(axis=0, ddof=1)
    is_draw = np.arange(len(features)) >= len(reference)
    width = UNITS_PER_DIMENSION * features.shape[1]
    network = MLPClassifier((width, width), "relu", solver="adam", max_iter=10_000, random_state=seed)
    folds = KFold(FOLDS, shuffle=True, random_state=seed)
    cores = len(os.sched_getaffinity(0))
    return cross_val_score(network, features, is_draw, cv=folds, scoring="accuracy", n_jobs=cores)
