"""Find where times fall, repeat or skip."""

from typing import NamedTuple

import numpy as np

from abcsmc.arrays import Floats


class Unevenness(NamedTuple):
    """How many steps are wrong, the row that ends the first, and what is wrong with it."""

    steps: int
    row: int
    problem: str


def gaps_between(times: Floats, start: float) -> Floats:
    """From the time before each, or from `start`. There is no gap between two rows at `inf`."""
    before = np.append(start, times[:-1])
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(times == before, 0.0, times - before)


def find_unevenness(times: Floats) -> Unevenness | None:
    times = times[np.isfinite(times)]
    steps = np.diff(times / 2)  # halved so that no difference overflows
    if not len(steps):
        return None
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    uneven = np.abs(steps - usual) > max(1e-6 * usual, _rounding(times, 2 * float(usual)) / 2)
    count = int((uneven | (steps <= 0)).sum())
    if (steps <= 0).any():
        row = int(np.argmax(steps <= 0))
        return Unevenness(count, row + 1, "repeats" if steps[row] == 0 else "comes before")
    return Unevenness(count, int(np.argmax(uneven)) + 1, "is an uneven step after") if count else None


def _rounding(times: Floats, step: float) -> float:
    """How far steps may differ because times were rounded, as months are in 1978.08, 1978.17, 1978.25."""
    if np.abs(times).max() > 1e9:
        return 0.0
    digits = next((n for n in range(7) if np.array_equal(times.round(n), times)), 0)
    unit = 10.0**-digits
    return 1.5 * unit if digits >= 2 and unit < step / 6 else 0.0
