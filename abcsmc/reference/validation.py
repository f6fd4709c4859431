"""Cross-validation: rows of the table stand in for the data, each in a fit that does not use it."""

from typing import Any

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.numerics.streams import derive_key
from abcsmc.reference.table import Method, Outline, present

LEVELS = (50, 80, 95)
_BINS = 10
_POINTS_KEPT = 300
_AT_ONCE = 1000


def held_out_rows(outline: Outline, count: int, seed: int) -> list[Integers]:
    """So many of each model."""
    rng = np.random.default_rng(derive_key(seed, "held out"))
    return [rng.permutation(rows)[:count] for rows in outline.rows]


def validate_choice(method: Method, outline: Outline, rows: list[Integers]) -> dict[str, Any]:
    """The confusion matrix counts rows, by true and then by chosen model. A row near no other is chosen wrongly."""
    found, names = method.held_out_choices(rows), outline.models
    answered = [own[~np.isnan(own[:, 0])] for own in found]
    counts = np.array([np.bincount(own.argmax(axis=1), minlength=len(names)) for own in answered])
    sizes, shares = np.array(list(map(len, found))), np.array(outline.success) / sum(outline.success)
    errors = 1 - counts.diagonal() / sizes
    stated, truth = np.concatenate(answered), np.repeat(np.arange(len(names)), counts.sum(axis=1))
    weights, is_true = np.repeat((shares / sizes)[truth], len(names)), np.eye(len(names))[truth].ravel()
    bins = (stated.ravel() * _BINS).astype(int).clip(max=_BINS - 1)
    mass, said, right = (np.bincount(bins, weights * each, _BINS) for each in (1, stated.ravel(), is_true))
    return {
        "error_rate": float(shares @ errors),
        "error_rate_error": float(np.sqrt(shares**2 @ (errors * (1 - errors) / sizes))),
        "confusion": {
            name: dict(zip(names, row, strict=True)) for name, row in zip(names, counts.tolist(), strict=True)
        },
        "reliability": [
            {"stated": said[i] / mass[i], "true": right[i] / mass[i], "count": int(np.sum(bins == i))}
            for i in np.flatnonzero(mass)
        ],
    }


def _recovery(values: Floats, truth: float, uniform: float) -> tuple[float, ...]:
    """The truth, the posterior's mean, and the truth's rank among the draws, with ties broken at random."""
    rank = (np.sum(values < truth) + uniform * (np.sum(values == truth) + 1)) / (len(values) + 1)
    return truth, values.mean(), rank


def validate_parameters(
    method: Method, outline: Outline, model: int, theta: Floats, rows: Integers
) -> dict[str, dict[str, Any]]:
    """The prediction error is the mean squared error of the posterior's mean, over the variance of the truths."""
    found: dict[int, list[tuple[float, ...]]] = {i: [] for i in present(theta) if np.ptp(theta[:, i])}
    rng = np.random.default_rng(derive_key("ties", model))
    for part in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE)) if found else ():
        for row, draws in zip(part, method.held_out_draws(model, part), strict=True):
            for column in (column for column in found if len(draws.values.get(column, ()))):
                found[column].append(_recovery(draws.values[column], theta[row, column], rng.random()))
    findings = {}
    for column, own in found.items():
        if len({each[0] for each in own}) > 1:
            truth, means, ranks = np.transpose(own)
            findings[outline.parameters[column]] = {
                "fits": len(truth),
                "prediction_error": float(np.mean((means - truth) ** 2) / truth.var()),
                "coverage": {str(level): float(np.mean(np.abs(ranks - 0.5) <= level / 200)) for level in LEVELS},
                "truth": truth[:_POINTS_KEPT].tolist(),
                "mean": means[:_POINTS_KEPT].tolist(),
            }
    return findings
