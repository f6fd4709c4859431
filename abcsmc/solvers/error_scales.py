"""Judging each state's error on its own scale: as a share of its size, or of a floor where it is smaller than that.

Two kinds of state need a floor. One that dies away is followed down to a tiny share of its own peak, or as far as
floats go if it can multiply, and so regrow. One that starts from nothing has no size yet. Its floor is a guess at a
small share of the size that it will reach. If the guess proves too high, the step is made again.
"""

import math

import numpy as np

from abcsmc.expressions.derivatives import members, sparsity
from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.numerics.structs import Struct
from abcsmc.solvers.system import Dynamics

_TINY = 1e-290
# As shares of a state's peak, and of the size that it will reach.
_DEPTH, _SIGNED_DEPTH, _BLUNT_DEPTH = 1e-20, 1e-9, 1e-4
_HEAD_START, _MULTIPLYING_HEAD_START = 1e-3, 1e-12
_UNFED_HEAD_START = 1e-9  # of the smallest state, for one into which nothing flows yet. A high guess costs a second try
# As shares of the largest state: how small a new state is taken to be at first, and at last.
_LEAST_GUESS, _LEAST_START, _BLUNT_START = 1e-24, 1e-40, 1e-13
_MOST_EXCUSED = 10  # tolerances, as a few ordinary steps would add up to


class ErrorScales(Struct):
    tolerance: float
    depths: Floats  # 0 for a state that can multiply
    head_starts: Floats
    peaks: Floats  # in the whole run
    reached: Floats  # in this step
    starts: Floats  # the floor of a state that has not reached it yet
    excused: Floats  # the errors made meanwhile
    floors: Floats
    is_blunt: int


def multiplying(dynamics: Dynamics) -> list[bool]:
    """For each state, whether a trace of it can grow: it promotes its own making, or feeds a state that does."""
    size = len(dynamics.states)
    feeds, promotes = [1 << i for i in range(size)], [0] * size
    causes = sparsity(dynamics.rates, dynamics.states)
    for bits, change, reversible in zip(causes, dynamics.changes, dynamics.reversible, strict=True):
        gains = sum(1 << place for place, amount in change.items() if amount > 0 or reversible)
        doubles = max(change.values(), default=0) > max(1, -sum(amount for amount in change.values() if amount < 0))
        for cause in members(bits):
            feeds[cause] |= gains
            is_used_up = change.get(cause, 0) < 0 or (reversible and cause in change)
            promotes[cause] |= gains if doubles or not is_used_up else 0
    for k in range(size):  # Warshall's closure
        feeds = [bits | feeds[k] if bits >> k & 1 else bits for bits in feeds]
    own = sum(1 << i for i in range(size) if any(feeds[other] >> i & 1 for other in members(promotes[i])))
    return [bool(bits & own) for bits in feeds]


def error_scales(dynamics: Dynamics, multiplies: list[bool], tolerance: float, *, thorough: bool) -> ErrorScales:
    """`thorough` treats every state as one that can multiply, for a solution against which another is checked."""
    signed, strict = np.array(dynamics.signed), np.array(multiplies) | thorough
    return ErrorScales(
        tolerance=tolerance,
        depths=np.where(signed, _SIGNED_DEPTH * (_SIGNED_DEPTH if thorough else 1), np.where(strict, 0, _DEPTH)),
        head_starts=np.where(strict & ~signed, _MULTIPLYING_HEAD_START, _HEAD_START),
        **{name: np.zeros(len(signed)) for name in ("peaks", "reached", "starts", "excused", "floors")},
    )


@inlined
def _floor(scales: ErrorScales, i: int) -> float:
    depth = _BLUNT_DEPTH if scales.is_blunt and scales.depths[i] else scales.depths[i]
    peak = max(scales.peaks[i], scales.reached[i])
    return scales.starts[i] if scales.reached[i] < scales.starts[i] else depth * peak + _TINY


@inlined
def guess_starts(scales: ErrorScales, y: Floats, slopes: Floats, dt: float) -> None:
    largest, smallest = 0.0, math.inf
    for i in range(len(scales.starts)):
        size = abs(y[i]) if y[i] else abs(slopes[i]) * dt
        largest, smallest = max(largest, size), min(smallest, size if size else math.inf)
    usual = max(smallest, _LEAST_GUESS * largest) if largest else 1.0
    for i in range(len(scales.starts)):
        own = abs(slopes[i]) * dt if slopes[i] else usual * min(1.0, _UNFED_HEAD_START / scales.head_starts[i])
        scales.starts[i] = 0.0 if y[i] else scales.head_starts[i] * own + _TINY
    scales.is_blunt = 0


@inlined
def begin_attempt(scales: ErrorScales, y: Floats) -> None:
    for i in range(len(scales.starts)):
        scales.reached[i], scales.excused[i] = abs(y[i]), 0.0
        scales.peaks[i] = max(scales.peaks[i], abs(y[i]))
        scales.floors[i] = _floor(scales, i)


@inlined
def worst_error(scales: ErrorScales, y: Floats, new: Floats, error: Floats) -> float:
    """In tolerances. Infinity if any is not a number."""
    worst = total = 0.0
    for i in range(len(scales.floors)):
        size, other, floor = abs(y[i]), abs(new[i]), scales.floors[i]
        size = size if size > other else other
        share = abs(error[i]) / (size if size > floor else floor)
        worst, total = worst if worst > share else share, total + share + 0 * other
    return worst / scales.tolerance if total < math.inf else math.inf


@inlined
def note_step(scales: ErrorScales, y: Floats, error: Floats) -> float:
    """Given the state after a step that was accepted. Returns the largest size."""
    largest = 0.0
    for i in range(len(scales.floors)):
        size = abs(y[i])
        largest = largest if largest > size else size
        if scales.reached[i] < scales.starts[i]:
            scales.excused[i] += abs(error[i])
        if size > scales.reached[i]:
            scales.reached[i] = size
            scales.floors[i] = _floor(scales, i)
    return largest


@inlined
def largest_reached(scales: ErrorScales) -> float:
    largest = 0.0
    for size in scales.reached:
        largest = max(largest, size)
    return largest


@inlined
def settle_starts(scales: ErrorScales) -> bool:
    """After a whole step: whether it stands. If not, the floors that were too high have been lowered."""
    stands, least = True, _LEAST_START * largest_reached(scales) + _TINY
    for i in range(len(scales.starts)):
        is_rough = scales.excused[i] > _MOST_EXCUSED * scales.tolerance * scales.reached[i]
        stands &= not (is_rough and scales.starts[i] > max(scales.reached[i], 2 * least) and not scales.is_blunt)
    for i in range(len(scales.starts)):
        if stands:
            scales.peaks[i] = max(scales.peaks[i], scales.reached[i])
        elif scales.starts[i] > scales.reached[i]:
            size = scales.reached[i] if scales.reached[i] else scales.excused[i]
            scales.starts[i] = min(scales.starts[i], max(scales.head_starts[i] * size, least))
    return stands


@inner
def blunten(scales: ErrorScales) -> bool:
    """After a failure, ask less of states that cannot regrow: one may be all rounding. False if done before."""
    if scales.is_blunt:
        return False
    scales.is_blunt, least = 1, _BLUNT_START * largest_reached(scales)
    for i in range(len(scales.starts)):
        scales.starts[i] = max(scales.starts[i], least if scales.depths[i] else 0.0)
    return True
