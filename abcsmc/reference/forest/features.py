"""What the trees split on: the summaries and linear combinations of them, as ranks.

The combinations are regressions of the targets on the summaries. For the indicators of models they span the linear
discriminant axes. A row's own combinations come from a fit to other rows, or trees would trust them too much.
"""

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.reference.table import Arrays

_LEVELS = 8192
_FOLDS = 10
_CLIPPED = 0.001  # at each end, so that a wild simulation does not steer a regression
_RIDGE = 1.0


def _standard(arrays: Arrays, summaries: Floats) -> Floats:
    low, high, centre, scale = arrays["standard"]
    standard = summaries.clip(low, high)
    standard -= centre
    standard *= scale
    return standard


def _ranks(edges: Floats, summaries: Floats, combinations: Floats) -> np.ndarray:
    codes = np.empty((len(summaries), len(edges)), np.uint16)
    for column, values in enumerate([*summaries.T, *combinations.T]):
        codes[:, column] = edges[column].searchsorted(values)
    return codes


def features_of(arrays: Arrays, summaries: Floats) -> tuple[np.ndarray, Floats]:
    """The ranks, and the combinations as they are."""
    # Not by a matrix product, whose rounding would depend on how many data sets there are.
    combinations = np.einsum("ij,jk->ik", _standard(arrays, summaries), arrays["slopes"])
    return _ranks(arrays["edges"], summaries, combinations), combinations


def fit_features(summaries: Floats, targets: Floats, rng: np.random.Generator) -> tuple[Arrays, np.ndarray, Floats]:
    """What `features_of` needs, and then the features of these very rows."""
    low, high = np.quantile(summaries, [_CLIPPED, 1 - _CLIPPED], axis=0)
    clipped = summaries.clip(low, high)
    scale = np.divide(1, clipped.std(axis=0), out=np.zeros(len(low)), where=high > low)
    arrays = {"standard": np.array([low, high, clipped.mean(axis=0), scale])}
    del clipped
    design, targets = _standard(arrays, summaries), targets - targets.mean(axis=0)
    gram, moments = design.T @ design + _RIDGE * np.eye(len(low)), design.T @ targets
    arrays["slopes"], combinations = np.linalg.solve(gram, moments), np.empty_like(targets)
    for fold in np.array_split(rng.permutation(len(design)), _FOLDS):
        part = design[fold]
        combinations[fold] = part @ np.linalg.solve(gram - part.T @ part, moments - part.T @ targets[fold])
    places = np.linspace(0, len(design) - 1, min(_LEVELS, len(design) // 2)).astype(int)
    arrays["edges"] = np.array([np.sort(values)[places] for values in [*summaries.T, *combinations.T]])
    # Each summary's part in what a combination explains (Pratt's measure).
    parts = np.abs(arrays["slopes"] * moments)
    arrays["parts"] = parts / np.maximum(parts.sum(axis=0), np.finfo(float).tiny)
    return arrays, _ranks(arrays["edges"], summaries, combinations), combinations


def by_summary(arrays: Arrays, gains: Floats) -> Floats:
    """The features' importances as shares, with those of the combinations passed on to their summaries."""
    count = len(arrays["parts"])
    shares = gains[:count] + arrays["parts"] @ gains[count:]
    return shares / (shares.sum() or 1.0)
