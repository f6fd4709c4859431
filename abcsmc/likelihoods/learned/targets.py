"""From summaries to what a network can learn the density of.

- A simulation is *usable* if it succeeded and its summaries lie in a wide box about the data's and those simulated near
  the posterior. The likelihood is P(usable) x the density given that, so the rest need only be told apart.
- A summary that is constant, or follows from the others, is left out.
- A point mass, such as no cases at all, becomes a yes-or-no answer.
- Other ties, as in counts, are spread evenly over the gap to the next value. That leaves the posterior as it was.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.redundancy import ROUNDING, Redundant, find_redundant
from abcsmc.likelihoods.learned.ties import point_mass, snapped, spread_ties
from abcsmc.likelihoods.learned.training import TrainingSet, regression
from abcsmc.likelihoods.learned.transforms import Scales, fitted_scales, straight_scales
from abcsmc.numerics.jit import Floats, Integers

_BOX_LEVELS, _BOX_MARGIN = (0.005, 0.995), 0.3  # of the range between them: 4 sd in all, for a Gaussian
_FEW_VALUES = 40
_COUNT_MARGIN = 1.5  # of the usual step between values
_FEWEST_IN_MODE, _LEAST_IN_MODE = 100, 0.1  # of the near simulations that the box must keep: a number, and a share
_FARTHEST = 1e4  # in sds. Data beyond are brought in to this, or single precision would lose the parameters' effect


class Prepared(NamedTuple):
    usable: np.ndarray
    redundant: Redundant
    answers: Floats
    """For the usable simulations and then the data, as are the values."""
    values: Floats
    scales: tuple[Scales, ...]
    """The summaries' own, and then better ones if there are any."""
    columns: Integers
    steps: Floats
    """For each column, what makes its density at the data a probability: 0 on a point mass, and NaN if nothing does."""


def _widened(members: Floats, observed: float) -> tuple[float, float]:
    """The range of some sorted values and the data's, without outliers, and with a margin that reaches a next count."""
    low, high = members[np.round(np.array(_BOX_LEVELS) * (len(members) - 1)).astype(int)]
    low, high, steps = min(low, observed), max(high, observed), np.diff(members)
    margin = max(_BOX_MARGIN * (high - low), _COUNT_MARGIN * np.median(steps[steps > 0]) if steps.any() else 0.0)
    return low - margin, high + margin


def _own_mode(values: Floats, observed: float) -> tuple[float, float]:
    """Grown from the data outwards, it stops at a gap in the sorted values, as when outbreaks may die out."""
    gaps = np.abs(values - observed)
    reach = max(
        np.sort(gaps)[: max(_FEWEST_IN_MODE // 2, int(_LEAST_IN_MODE / 2 * len(gaps)))][-1], np.unique(gaps)[:3][-1]
    )
    members = values[gaps <= reach]
    while True:
        low, high = _widened(members, observed)
        if len(wider := values[(min(low, members[0]) <= values) & (values <= max(high, members[-1]))]) == len(members):
            return low, high
        members = wider


def _inside_ranges(
    values: Floats, near: np.ndarray, observed: float, mass: float, scale: Scales
) -> Iterator[np.ndarray]:
    """Which of one summary's values lie in the data's own mode, and then which lie in the whole range."""
    bent, centre, on_mass = scale(values), float(scale(np.array(observed))), values == mass
    slack, others = ROUNDING * abs(observed) * np.exp(scale.log_slopes(np.array(observed))), near & ~on_mass
    for find, members in ((_own_mode, others), (_widened, near)):
        low, high = find(np.sort(np.append(bent[members], centre)), centre)
        inside = (low - slack <= bent) & (bent <= high + slack)
        # A point mass at 0 is far from all else on a logarithmic scale, so it is judged on the summary's own.
        low, high = _widened(np.sort(np.append(values[inside & others], observed)), observed)
        yield inside | (on_mass & (low <= mass <= high))


def _inside_box(inputs: Singles, summaries: Floats, near: np.ndarray, observed: Floats) -> np.ndarray:
    """Other modes are left outside where enough remains. A mixture would keep a little of each for all parameters."""
    nearby = summaries[near]
    masses = np.array(list(map(point_mass, nearby.T, observed)))
    scales, _ = fitted_scales(inputs[near], np.where(nearby == masses, np.nan, nearby))
    # On a bent scale, the steps between a few small counts would pass for gaps.
    few = np.array([len(np.unique(column)) < _FEW_VALUES for column in nearby.T])
    inside, fewest = np.ones(len(near), bool), max(_FEWEST_IN_MODE, _LEAST_IN_MODE * len(nearby))
    for i, pair in enumerate(np.where(few, straight_scales(nearby), scales).T):
        choices = (inside & own for own in _inside_ranges(summaries[:, i], near, observed[i], masses[i], Scales(*pair)))
        inside = next((each for each in choices if each[near].sum() >= fewest), inside)
    return inside


def prepare(
    inputs: Singles, summaries: Floats, near: np.ndarray, observed: Floats, rng: np.random.Generator
) -> Prepared:
    """A failed simulation's summaries are NaN."""
    summaries, observed = snapped(summaries), snapped(observed)
    usable = np.asarray(np.isfinite(summaries).all(axis=1))
    usable[usable] = _inside_box(inputs[usable], summaries[usable], near[usable], observed)
    inputs, summaries, near = inputs[usable], summaries[usable], near[usable]
    redundant = find_redundant(summaries, observed)
    columns = np.setdiff1d(np.arange(len(observed)), redundant.constant + redundant.dependent).astype(np.int64)
    summaries, observed = summaries[:, columns], observed[columns]
    masses = np.array(list(map(point_mass, summaries[near].T, observed)))
    on_mass = np.vstack([summaries, observed]) == masses
    values = np.vstack([summaries, observed])
    steps = np.zeros(len(columns))
    for i, column in enumerate(values.T):
        column[:-1], steps[i] = spread_ties(column[:-1], column[-1], rng)
    steps[on_mass[-1]] = 0.0
    values[on_mass] = np.nan
    better, differ = fitted_scales(inputs[near], values[:-1][near])
    scales = (straight_scales(values[:-1][near]), better)[: 1 + differ]
    return Prepared(usable, redundant, on_mass[:, ~np.isnan(masses)].astype(float), values, scales, columns, steps)


class Encoded(NamedTuple):
    training: TrainingSet
    log_jacobians: Floats
    observed: Singles
    observed_log_jacobian: float


def encode(prepared: Prepared, scales: Scales, inputs: Singles, weights: Floats) -> Encoded:
    """The targets on these scales, in units of what a linear regression leaves. The arguments are the usable rows'."""
    bent = scales(prepared.values)
    known = ~np.isnan(bent[:-1]) * weights[:, None]
    bent -= (known * np.nan_to_num(bent[:-1])).sum(axis=0) / known.sum(axis=0)
    _, residuals = regression(np.column_stack([inputs, np.ones(len(inputs))]), bent[:-1], weights)
    left, whole = (
        np.sqrt((known * x**2).sum(axis=0) / known.sum(axis=0)) for x in (residuals, np.nan_to_num(bent[:-1]))
    )
    units = np.where(whole > 0, np.maximum(left, whole / 100), 1.0)
    targets = np.hstack([prepared.answers, (bent / units).clip(-_FARTHEST, _FARTHEST)]).astype(np.float32)
    log_jacobians = np.nansum(scales.log_slopes(prepared.values) - np.log(units), axis=1)
    at_data = log_jacobians[-1] + np.log(prepared.steps[prepared.steps > 0]).sum()
    return Encoded(TrainingSet(inputs, targets[:-1], weights), log_jacobians[:-1], targets[-1], float(at_data))
