"""Summaries that take the same value again and again, and what their likelihood is then the measure of.

A point mass has a probability. So has a value on a lattice, such as a count or a share of 50 tests: it is the density
of the spread ties times the lattice's step. Anything else has a density, which cannot be ranked against a probability.
"""

import numpy as np

from abcsmc.numerics.jit import Floats

_BITS = 40  # values that agree in so many are one value, reached by different roundings
_LEAST_MASS = 0.02  # the share of the simulations on one value that makes a point mass
_TOWERING = 5  # between other values, it must also be so many times as common as its neighbours
_STEP_SLACK, _REGULAR_SHARE = 0.02, 0.9  # a lattice has this share of its gaps so near to a whole number of steps
_WELL_SEEN = 5  # simulations on one value, after which its neighbours would have come up too


def snapped(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(fractions, _BITS)), exponents - _BITS)


def _lattice_step(distinct: Floats, counts: np.ndarray) -> float:
    """NaN unless the values are whole, or are evenly spaced and mostly tied, which a file's few digits seldom make."""
    if len(distinct) < 2:
        return np.nan
    gaps = np.diff(distinct)
    if (distinct == np.round(distinct)).all() and np.abs(distinct).max() < 2**_BITS:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    steps = gaps / (step := np.quantile(gaps, 0.25, method="lower"))
    regular = np.abs(steps - np.maximum(np.round(steps), 1)) < _STEP_SLACK
    # The commonest value is set aside, since a point mass among continuous values makes no lattice.
    tied = 2 * (len(distinct) - 1) < counts.sum() - counts.max()
    return float(step) if tied and regular.mean() >= _REGULAR_SHARE else np.nan


def point_mass(values: Floats, observed: float) -> float:
    """NaN if there is none. Of several, the data's own comes first, however rare: it has no density."""
    distinct, counts = np.unique(values, return_counts=True)
    beside, common = np.pad(counts, 1), counts > max(2, _LEAST_MASS * len(values))
    towering = counts > _TOWERING * np.maximum(beside[:-2], beside[2:])
    masses = common & (towering | np.isin(distinct, distinct[[0, -1]]))
    own = masses | towering
    if np.isnan(_lattice_step(distinct, counts)):
        own |= common | ((counts > 1) & (np.mean(counts > 1) < _LEAST_MASS))
    if own[distinct == observed].any():
        return observed
    return distinct[np.argmax(counts * masses)] if masses.any() else np.nan


def spread_ties(values: Floats, observed: float, rng: np.random.Generator) -> tuple[Floats, float]:
    """Also the width that turns their density at the data into a probability, or NaN if they are on no lattice."""
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    step = _lattice_step(distinct, counts)
    if len(distinct) in (1, len(values)):
        return values, step
    gaps = np.pad(np.diff(distinct), 1, constant_values=np.inf)
    cells = np.minimum(gaps[:-1], gaps[1:])
    cells = np.minimum(cells, np.median(cells[counts > 1]) if (distinct == np.round(distinct)).all() else np.inf)
    own = np.argmin(np.abs(distinct - observed))
    width = np.maximum(step, cells[own] * (counts[own] >= _WELL_SEEN))
    return values + (cells * (counts > 1))[which] * rng.uniform(-0.5, 0.5, len(values)), float(width)
