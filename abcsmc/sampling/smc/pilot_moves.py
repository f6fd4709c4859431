"""How many Metropolis moves a population needs, found by pilot moves that are then thrown away.

Particles that went on moving until they themselves had moved enough would stop soonest where moving is easy, and
so gather there. The pilots are copies of other particles, so the count says nothing of those that it is used for.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcsmc.numerics.jit import Floats
from abcsmc.sampling.budget import is_hopeless
from abcsmc.sampling.kernels.metropolis import JUMP_UNIT, Advanced, no_counts
from abcsmc.sampling.rows import ACCEPTED, SQUARED_JUMP, TRIED

_PARTICLES_PER_PILOT = 10  # so that piloting adds about a tenth to the cost of moving
_FEWEST_PILOTS, _MOST_PILOTS = 10, 200  # for each half: fewer tell nothing, and more tell no more
_REFERENCE_STAY = 0.25  # the share that stays falls geometrically, so the count for this one predicts any other
_MEASURABLE_STAYS = 0.05, 0.7  # beyond these, a logarithm magnifies the noise too much to extrapolate from
_LEAST_GROWTH, _MOST_GROWTH = 0.1, 3.0  # of the pilots' moves in one round, so that rounds are few and none is wild
_CORRELATION_SAMPLE = 20_000  # more particles would only slow the sums
_CORE_LEVELS = 0.025, 0.975  # points are clipped to these quantiles, or a few far ones would decide for all


class MovePlan(NamedTuple):
    """How long to go on moving."""

    resample_to: int | None  # the size of the population that is moved, unless it is not resampled
    stay: float  # until the share not moved, and each parameter's correlation with its start, are down to this
    exactly: int | None = None  # or this many moves each
    most: float = math.inf
    least_acceptance: float = 0.0
    reserve: float = 0.0  # simulations to leave in the budget

    def first_guess(self, pace: float) -> float:
        """Given the `reference_count` of the step before."""
        return self.exactly or max(1.0, min(pace * math.log(self.stay) / math.log(_REFERENCE_STAY), self.most))


def pilot_count(particles: int) -> int:
    """For each half of a population."""
    return min(max(particles // (2 * _PARTICLES_PER_PILOT), _FEWEST_PILOTS), _MOST_PILOTS)


def staying(start: Floats, now: Floats, counts: Floats) -> float:
    """How much of the starting points is still there: the share unmoved, or a parameter's correlation."""
    accepted, dimension = counts[:, :, ACCEPTED].sum(axis=1), start.shape[1]
    stride = 1 + len(start) // _CORRELATION_SAMPLE
    bounds = np.quantile(start[::stride], _CORE_LEVELS, axis=0)
    start, now = start[::stride].clip(*bounds), now[::stride].clip(*bounds)
    jumps, spread = ((now - start) ** 2).mean(axis=0), start.var(axis=0) + now.var(axis=0)
    correlations = 1 - np.divide(jumps, spread, out=np.ones_like(jumps), where=spread > 0)
    # The largest of several noisy correlations is too large, by about this much.
    correlation = correlations.max() - math.sqrt(math.log(dimension) / len(start))
    # Correlation that outlasts this much travel lies between modes, and more moves will not end it.
    travel = counts[:, :, SQUARED_JUMP].sum() / (JUMP_UNIT * 2 * dimension * len(accepted))
    outlasting = min(math.exp(-travel / 2), math.exp(-accepted.mean() / (3 + 3 * dimension)))
    return max(float(np.mean(accepted == 0)), min(float(correlation), outlasting))


def reference_count(done: float, stay: float) -> float:
    """The moves that would leave `_REFERENCE_STAY`, if `done` of them left `stay`."""
    return max(1.0, done * math.log(_REFERENCE_STAY) / math.log(np.clip(stay, *_MEASURABLE_STAYS)))


def piloted_count(
    move: Callable[[Floats, int], Advanced], pilots: Floats, point: slice, plan: MovePlan, guess: float, allowed: int
) -> float:
    """The moves that `plan` asks for. Pilots make at most `allowed` each, and the rest are extrapolated."""
    rows, counts, done, wanted = pilots, no_counts(len(pilots)), 0, guess
    while repeats := math.ceil(min(wanted, allowed - done)):
        rows, more_counts, _ = move(rows, repeats)
        counts, done = counts + more_counts, done + repeats
        stay = staying(pilots[:, point], rows[:, point], counts)
        if stay <= plan.stay:
            return done
        if is_hopeless(counts[:, :, ACCEPTED].sum(), counts[:, :, TRIED].sum(), plan.least_acceptance / 2):
            return done / _PARTICLES_PER_PILOT  # as many tries again, which is enough to show the stall
        growth = math.log(plan.stay) / math.log(stay) - 1 if stay < 1 else math.inf
        wanted = min(done * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH), plan.most - done)
    return done + wanted
