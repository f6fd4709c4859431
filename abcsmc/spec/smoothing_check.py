"""Whether a mixture has kept the ties between an earlier posterior's parameters.

It matches their means and covariances by construction. What it can miss is a funnel: effects that close in on their
mean as their spread shrinks. That shows in the effects' density under their first prior, and in any expression of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from abcsmc.distributions.families import FIXED
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.weights import systematic_resample
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import draw_prior, parents, point_of, settings_at
from abcsmc.priors.vectors import is_helper

_MOST_DRAWS, _MOST_VALUES = 10_000, 2_000_000
_LEAST_GAP = 0.04  # between two distribution functions, that is worth a warning
_KOLMOGOROV = 2.2  # chance gives such a gap once in 8,000 times
_FLAT = 1e-6  # a spread in log density that is only rounding


def _gap(first: Floats, second: Floats) -> float:
    first, second = np.sort(first), np.sort(second)
    return np.abs(
        first.searchsorted(first, "right") / len(first) - second.searchsorted(first, "right") / len(second)
    ).max()


def _density_gap(prior: ParsedPrior, columns: list[int], given: set[int], samples: list[Floats]) -> float:
    """In the columns' log density, less what the `given` ones explain of it."""
    table, logs, features = prior.table, [], []
    for theta in samples:
        own = np.sum([settings_at(table, index, theta)[:, -1] for index in columns], axis=0)
        points = point_of(table, theta)[:, table.coordinates[sorted(given)]]
        usable = np.isfinite(own) & np.isfinite(points**2).all(axis=1)
        logs.append(own[usable])
        features.append(np.column_stack([np.ones(len(theta)), points, points**2])[usable])
    if not all(map(len, logs)):
        return 0.0
    slopes = np.linalg.lstsq(features[0], logs[0], rcond=None)[0]
    first, second = (own - x @ slopes for own, x in zip(logs, features, strict=True))
    return _gap(first, second) if first.std() > _FLAT else 0.0


def poorly_copied(prior: ParsedPrior, theta: Floats, weights: Floats, size: float, copy: ParsedPrior) -> Iterator[str]:
    """The parameters of the earlier `prior` that its draws, `size` effective ones, show to be wrong in the `copy`."""
    table, count = prior.table, min(_MOST_DRAWS, _MOST_VALUES // prior.table.width)
    assert copy.smoothing
    kept = {prior.columns.index(name): copy.columns.index(name) for name in copy.smoothing.columns}
    sources: list[set[int]] = []  # for each column, the sampled ones that it is made of
    reads: list[set[int]] = []
    for index, own in enumerate(parents(table)):
        reads.append(set().union(*(sources[parent] for parent in own)))
        sources.append(reads[-1] if prior.rules[index].family == FIXED else {index})
    judged = [index for index, own in enumerate(reads) if own and own | sources[index] <= kept.keys()]
    if not (judged := [index for index in judged if not table.smoothed[index]]):
        return
    earlier = theta[systematic_resample(weights, count, np.random.default_rng(0))]
    copied = earlier.copy()
    copied[:, list(kept)] = draw_prior(copy.table, count, 0).theta[:, list(kept.values())]
    limit, drawn = max(_LEAST_GAP, _KOLMOGOROV * math.sqrt(1 / size + 2 / count)), dict[str, list[int]]()
    for index in judged:
        if (rule := prior.rules[index]).family != FIXED:
            drawn.setdefault(rule.owner, []).append(index)
            continue
        copied[:, index] = settings_at(table, index, copied)[:, 0]
        if not is_helper(rule.name) and _gap(earlier[:, index], copied[:, index]) > limit:
            yield rule.owner
    for owner, columns in drawn.items():
        given = set().union(*(reads[index] for index in columns)) - set(columns)
        if _density_gap(prior, columns, given, [earlier, copied]) > limit:
            yield owner
