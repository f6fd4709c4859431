"""From summaries to what a network can learn the density of.

- A simulation is *usable* if it succeeded and its summaries lie in a wide box about the data's and those simulated near
  the posterior. The likelihood is P(usable) x the density given that, so the rest need only be told apart.
- A summary that is constant, or follows from the others, is left out.
- A point mass, such as no cases at all, becomes a yes-or-no answer.
- Other ties, as in counts, are spread evenly over the gap to the next value. That leaves the likelihood as it was.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.likelihoods.learned.training import Lesson, regression
from abcsmc.likelihoods.learned.transforms import Scales, fitted_scales, straight_scales
from abcsmc.numerics.jit import Floats, Integers

_BOX_LEVELS, _BOX_MARGIN = (0.005, 0.995), 0.3  # of the range between them: 4 sd in all, for a Gaussian
_FEW_VALUES = 40
_COUNT_MARGIN = 1.5  # of the usual step between values
_FEWEST_IN_MODE, _LEAST_IN_MODE = 100, 0.1  # of the near simulations that the box must keep: a number, and a share
_ROUNDING = 1e-9  # of a summary's size, below which it is constant
_DEPENDENT = 1e-5  # of its spread, if the others leave no more: that allows for values stored in single precision
_BROKEN = 1e-3  # of its spread, by which the data must miss such a relation
_LEAST_MASS = 0.02  # the share of the simulations on one value that makes a point mass
_TOWERING = 5  # between other values, it must also be so many times as common as its neighbours
_FARTHEST = 1e4  # in sds. Data beyond are brought in to this, or single precision would lose the parameters' effect
_MOST_ROWS = 20_000  # from which a relation between summaries is judged


class Redundant(NamedTuple):
    """The numbers of the summaries that are left out."""

    constant: list[int]
    dependent: list[int]
    broken: list[int]
    """Those among them whose value in the data no simulation could have."""


def find_redundant(summaries: Floats, observed: Floats) -> Redundant:
    found = Redundant([], [], [])
    flat = np.ptp(summaries, axis=0) <= _ROUNDING * np.abs(summaries).max(axis=0)
    for i in np.flatnonzero(flat).tolist():
        found.constant.append(i)
        if not np.isclose(summaries[0, i], observed[i], rtol=1e-6, atol=1e-12):
            found.broken.append(i)
    summaries = summaries[-_MOST_ROWS:]
    if len(summaries) < 2 * len(observed):
        return found
    # Each row is shrunk to a bounded size, which keeps any linear relation and stops one outlier from faking one.
    gaps = np.vstack([summaries, observed]) - np.median(summaries, axis=0)
    spreads = np.array([np.median(np.abs(gap[gap != 0])) if gap.any() else 1.0 for gap in gaps[:-1].T])
    gaps = np.column_stack([np.ones(len(gaps)), gaps / spreads])
    gaps /= np.abs(gaps).max(axis=1, keepdims=True)
    basis, orders = gaps[:, :1] / np.linalg.norm(gaps[:-1, 0]), set()
    for i in np.flatnonzero(~flat).tolist():
        left, length = gaps[:, 1 + i], np.linalg.norm(gaps[:-1, 1 + i])
        for _ in range(2):  # once leaves rounding errors
            left = left - basis @ (left[:-1] @ basis[:-1])
        ranks = np.unique(summaries[:, i], return_inverse=True)[1]
        if np.linalg.norm(left[:-1]) < _DEPENDENT * length:
            found.dependent.append(i)
            if abs(left[-1]) > _BROKEN * length / np.sqrt(len(summaries)):
                found.broken.append(i)
        elif ranks.tobytes() in orders:  # a rising or falling function of another
            found.dependent.append(i)
        elif length:
            basis = np.column_stack([basis, left / np.linalg.norm(left[:-1])])
            orders |= {ranks.tobytes(), (ranks.max() - ranks).tobytes()}
    return found


def _point_mass(values: Floats) -> float:
    """NaN if there is none."""
    distinct, counts = np.unique(values, return_counts=True)
    beside = np.pad(counts, 1)
    stands_out = counts > _TOWERING * np.maximum(beside[:-2], beside[2:])
    stands_out[[0, -1]] = True
    counts = counts * (stands_out & (counts > max(2, _LEAST_MASS * len(values))))
    return distinct[np.argmax(counts)] if counts.any() else np.nan


def _spread_ties(values: Floats, rng: np.random.Generator) -> Floats:
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) in (1, len(values)):
        return values
    gaps = np.pad(np.diff(distinct), 1, constant_values=np.inf)
    cells = np.minimum(gaps[:-1], gaps[1:])
    cells = np.minimum(cells, np.median(cells[counts > 1]) if (distinct == np.round(distinct)).all() else np.inf)
    return values + (cells * (counts > 1))[which] * rng.uniform(-0.5, 0.5, len(values))


class Prepared(NamedTuple):
    usable: np.ndarray
    redundant: Redundant
    answers: Floats
    """For the usable simulations and then the data, as are the values."""
    values: Floats
    scales: tuple[Scales, ...]
    """The summaries' own, and then better ones if there are any."""
    columns: Integers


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
    slack, others = _ROUNDING * abs(observed) * np.exp(scale.log_slopes(np.array(observed))), near & ~on_mass
    for find, members in ((_own_mode, others), (_widened, near)):
        low, high = find(np.sort(np.append(bent[members], centre)), centre)
        inside = (low - slack <= bent) & (bent <= high + slack)
        # A point mass at 0 is far from all else on a logarithmic scale, so it is judged on the summary's own.
        low, high = _widened(np.sort(np.append(values[inside & others], observed)), observed)
        yield inside | (on_mass & (low <= mass <= high))


def _inside_box(inputs: Singles, summaries: Floats, near: np.ndarray, observed: Floats) -> np.ndarray:
    """Other modes are left outside where enough remains. A mixture would keep a little of each for all parameters."""
    nearby = summaries[near]
    masses = np.array([_point_mass(column) for column in nearby.T])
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
    usable = np.asarray(np.isfinite(summaries).all(axis=1))
    usable[usable] = _inside_box(inputs[usable], summaries[usable], near[usable], observed)
    inputs, summaries, near = inputs[usable], summaries[usable], near[usable]
    redundant = find_redundant(summaries, observed)
    columns = np.setdiff1d(np.arange(len(observed)), redundant.constant + redundant.dependent).astype(np.int64)
    summaries, observed = summaries[:, columns], observed[columns]
    masses = np.array([_point_mass(column) for column in summaries[near].T])
    on_mass = np.vstack([summaries, observed]) == masses
    values = np.vstack([summaries, observed])
    for column in values.T:
        column[:-1] = _spread_ties(column[:-1], rng)
    values[on_mass] = np.nan
    better, differ = fitted_scales(inputs[near], values[:-1][near])
    scales = (straight_scales(values[:-1][near]), better)[: 1 + differ]
    return Prepared(usable, redundant, on_mass[:, ~np.isnan(masses)].astype(float), values, scales, columns)


class Encoded(NamedTuple):
    lesson: Lesson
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
    return Encoded(Lesson(inputs, targets[:-1], weights), log_jacobians[:-1], targets[-1], float(log_jacobians[-1]))
