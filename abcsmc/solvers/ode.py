"""`method: ode`: adaptive explicit steps, and stiff ones for as long as the problem is stiff.

The step's length and the choice of method carry over from row to row, and start afresh with each run.
"""

import math

import numpy as np

from abcsmc.expressions.graph import ONE, Node, depending, ordered, substituted, total, where
from abcsmc.expressions.kernels import Kernels
from abcsmc.numerics.addresses import address_of, floats_at, matrix_at
from abcsmc.numerics.jit import Floats, copy_into, inlined, inner
from abcsmc.numerics.structs import Struct, struct_at
from abcsmc.numerics.vector_math import exp_floor, log_floor
from abcsmc.solvers.dormand_prince import explicit_step, fastest_rates
from abcsmc.solvers.error_scales import (
    ErrorScales,
    begin_attempt,
    blunten,
    error_scales,
    guess_starts,
    largest_reached,
    multiplying,
    note_step,
    settle_starts,
    worst_error,
)
from abcsmc.solvers.jacobian import Jacobian, JacobianPlan, find_jacobian
from abcsmc.solvers.record import CONSTANT, EXPLICIT, SEGMENT_BEGAN, SEGMENT_ENDED, STIFF, push, push_numbers
from abcsmc.solvers.rosenbrock import stiff_step
from abcsmc.solvers.segments import RESOLUTION, SegmentPlan, Segments, begin_segment, smoothed, without_pulse
from abcsmc.solvers.stepping import STAGES, Stepping, find_slopes
from abcsmc.solvers.system import (
    AT_DT,
    AT_MIDDLE,
    BAD_RATE,
    ELAPSED,
    FINE,
    OVERDRAWN,
    Dynamics,
    Solver,
    System,
    is_late,
)

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.1, 10.0  # of the next step's length, as Hairer, Nørsett and Wanner advise
_STRETCH = 1.1  # a step may be this much longer, to reach the end
_FIRST_CHANGE = 0.2  # the share by which a state may change in the first step
# In the time that the fastest process takes: steps this long are held back by it, and steps this short are not.
_STIFF_STEP, _EXPLICIT_STEP = 0.7, 0.5
_UNSTABLE_STEP = 2.5  # near the explicit method's limit of 3.3
_RESTING_STEP = 0.75  # the longest explicit step for a gradient, in the time that a state at rest takes to respond
_PATIENCE = 8  # such steps in a row, before the method changes
_EXPLODED = 1e100
_NEAR = 100.0  # in tolerances: a rate that is negative only this near to where it is not is the solver's own error
_MOST_CUTS = 500  # of one segment, around pulses


class Ode(Struct):
    work: Stepping
    segments: Segments
    scales: ErrorScales
    jacobian: Jacobian
    rates: Floats  # among the values: those that must not be negative, as of the latest slopes
    lowest: Floats  # of each state
    held: Floats  # among the values
    is_constant: int  # whether the slopes stand still within a segment, as a renewal model's do
    first: Floats  # the state as the step began
    most_steps: int
    stiff_cost: float  # of a stiff step, in explicit ones
    steps_left: int
    h: float
    is_stiff: int
    doubts: int  # steps in a row that spoke for the other method


def slopes_of(dynamics: Dynamics, rates: list[Node]) -> list[Node]:
    flows: list[list[Node]] = [[] for _ in dynamics.states]
    for rate, change in zip(rates, dynamics.changes, strict=True):
        for place, amount in change.items():
            flows[place].append(-rate if amount == -1 else amount * rate)
    return list(map(total, flows))


def with_sizes_clamped(dynamics: Dynamics, rates: list[Node]) -> list[Node]:
    """A stage of a step may overshoot 0, and no rate is to see that."""
    sizes = [each for each, signed in zip(dynamics.states, dynamics.signed, strict=True) if not signed]
    return substituted(rates, {size: where(size < 0, 0, size) for size in sizes})


def plan_ode(kernels: Kernels, dynamics: Dynamics, tolerance: float, most_steps: int, *, thorough: bool) -> Solver:
    smooth, state = smoothed(dynamics.rates, dynamics.states), (*dynamics.states, ELAPSED)
    rates = with_sizes_clamped(dynamics, smooth.rates)
    slopes = [*slopes_of(dynamics, rates), ONE]
    one_way = [rate for rate, reversible in zip(rates, dynamics.reversible, strict=True) if not reversible]
    slots = kernels.reserve(len(one_way))
    kernel = kernels.add(slopes, state, kept=list(enumerate(one_way, slots.start)))
    segments = SegmentPlan(kernels, smooth, dynamics.states, seeks_pulses=True)
    jacobian, multiplies = JacobianPlan(kernels, slopes, state), multiplying(dynamics)
    each = sum(len(node.operands) for node in ordered(slopes)) + 4 * len(state)
    linear = 4 * (jacobian.pattern.operations + STAGES * jacobian.pattern.entries)
    stiff_cost = ((STAGES + 2 * jacobian.passes) * each + linear) / (6 * each)
    is_constant, held = not depending(slopes, set(state)), kernels.slots_of(dynamics.held)

    def allocate(system: System) -> Ode:
        vectors = {name: np.zeros(len(state)) for name in ("slopes", "new", "new_slopes", "error", "spare", "zeros")}
        stages = np.zeros((STAGES, len(state)))
        return Ode(
            work=Stepping(system=system, find_slopes=kernels.address(kernel), stages=stages, **vectors),
            segments=segments.allocate(system),
            scales=error_scales(dynamics, multiplies, tolerance, thorough=thorough),
            jacobian=jacobian.allocate(system),
            rates=system.values[slots],
            lowest=np.where(dynamics.signed, -np.inf, 0.0),
            held=system.values[held],
            is_constant=is_constant,
            first=np.zeros(len(dynamics.states)),
            most_steps=most_steps,
            stiff_cost=stiff_cost,
        )

    return Solver(_advance, allocate)


@inner
def _is_nearly_valid(ode: Ode, reaction: int) -> bool:
    work, y, found = ode.work, ode.work.system.y, False
    for nudge in range(2 * len(ode.lowest) + 1):  # the last puts all back as it was
        i = nudge // 2
        kept = y[i]
        y[i] *= 1 if i == len(ode.lowest) else 1 + _NEAR * ode.scales.tolerance * (1 if nudge % 2 else -1)
        find_slopes(work, y, work.spare)
        y[i] = kept
        found |= ode.rates[reaction] >= 0
    return found


@inner
def _has_no_fault(ode: Ode) -> bool:
    system, slopes = ode.work.system, ode.work.slopes
    for j in range(len(ode.rates)):
        if not 0 <= ode.rates[j] < math.inf and not (ode.rates[j] < 0 and _is_nearly_valid(ode, j)):
            system.status = BAD_RATE
            return False
    for i in range(len(ode.lowest)):
        if not abs(slopes[i]) < math.inf or (system.y[i] <= ode.lowest[i] and slopes[i] < 0):
            system.status, system.culprit, system.found = OVERDRAWN if abs(slopes[i]) < math.inf else BAD_RATE, i, 0.0
            return False
    return True


@inner
def _is_sound(ode: Ode) -> bool:
    """Given the rates and slopes at `y`: whether none is bad, and nothing flows out of an empty compartment."""
    system, slopes, doubts = ode.work.system, ode.work.slopes, 0
    for j in range(len(ode.rates)):  # counted without branches, since there is hardly ever one
        doubts += not (ode.rates[j] >= 0) & (ode.rates[j] < math.inf)
    for i in range(len(ode.lowest)):
        doubts += (not abs(slopes[i]) < math.inf) | ((system.y[i] <= ode.lowest[i]) & (slopes[i] < 0))
    return doubts == 0 or _has_no_fault(ode)


@inner
def _fastest_at_rest(ode: Ode, h: float) -> float:
    """Roughly the largest rate at which a state that stands still would answer a nudge.

    Such a state shows no error however unstable the step, but its derivative by a parameter does not stand still.
    """
    y, lu, fastest, has_jacobian = ode.work.system.y, ode.jacobian.lu, 0.0, False
    for i in range(len(ode.lowest)):
        if y[i] == ode.lowest[i] or h * abs(ode.work.slopes[i]) > ode.scales.tolerance * abs(y[i]):
            continue
        if not has_jacobian:
            find_jacobian(ode.jacobian, y)
            has_jacobian = True
        feedback, own = 0.0, lu.rank[i]
        for p in range(lu.starts[own], lu.starts[own + 1]):
            other = lu.rank[lu.columns[p]]
            if other != own and lu.matrix[p]:
                for q in range(lu.starts[other], lu.starts[other + 1]):
                    feedback += abs(lu.matrix[p] * lu.matrix[q]) if lu.rank[lu.columns[q]] == own else 0.0
        fastest = max(fastest, abs(lu.matrix[lu.diagonals[own]]) + math.sqrt(feedback))
    return fastest


@inner
def _choose_method(ode: Ode, h: float, remaining: float, at_rest: float) -> None:
    if ode.is_stiff:
        lu, fastest = ode.jacobian.lu, 0.0
        for place in lu.diagonals:
            fastest = max(fastest, abs(lu.matrix[place]))
        ode.doubts = ode.doubts + 1 if h * fastest < _EXPLICIT_STEP else 0
    else:
        pays = remaining > 2 * ode.stiff_cost * h
        fastest, limiting = fastest_rates(ode.work, ode.scales.floors) if pays else (0.0, 0.0)
        is_held_back = h * max(fastest, at_rest) > _STIFF_STEP or h * limiting > _UNSTABLE_STEP
        ode.doubts = ode.doubts + 1 if pays and is_held_back else max(ode.doubts - 1, 0)
    if ode.doubts >= _PATIENCE:
        ode.is_stiff, ode.doubts = 1 - ode.is_stiff, 0


@inner
def _is_harmless(ode: Ode) -> bool:
    """A rate that jumps as a state crosses a threshold may allow no relative accuracy, however short the step."""
    gross = 0.0
    for i in range(len(ode.lowest)):
        gross += abs(ode.work.error[i])
    return gross <= ode.scales.tolerance * largest_reached(ode.scales)


@inlined
def _record_step(work: Stepping, h: float, kind: int, stages: int) -> None:
    record, size = work.system.record, len(work.slopes)
    push(record, work.system.y[:size])
    push(record, floats_at(address_of(work.stages), stages * size))
    push_numbers(record, (h, float(kind)))


@inner
def _move_straight(ode: Ode, end: float) -> bool:
    work, y, clock = ode.work, ode.work.system.y, len(ode.lowest)
    if work.system.record.is_on:
        _record_step(work, end - y[clock], CONSTANT, 0)
    for i in range(clock):
        y[i] = max(y[i] + (end - y[clock]) * work.slopes[i], ode.lowest[i])
    y[clock], ode.steps_left = end, ode.steps_left - 1
    return ode.steps_left >= 0 and _is_sound(ode)


@inner
def _integrate(ode: Ode, end: float) -> bool:
    """Advance `y` until ELAPSED is `end`. False after a fault, or if it gave up."""
    work, scales, system, clock = ode.work, ode.scales, ode.work.system, len(ode.lowest)
    y, has_jacobian, most_factor = system.y, False, _MOST_FACTOR
    at_rest = checked_for = 0.0
    while True:
        ode.steps_left -= 1
        if ode.steps_left < 0 or (ode.steps_left % 64 == 0 and is_late(system)):
            return False
        now = y[clock]
        shortest = RESOLUTION * max(now, 1e-30 * end)
        if system.record.is_on and not ode.is_stiff:
            if ode.h > 2 * checked_for or ode.steps_left % _PATIENCE == 0:
                at_rest, checked_for = _fastest_at_rest(ode, min(ode.h, end - now)), ode.h
            if ode.h * at_rest > _RESTING_STEP:
                ode.h = _RESTING_STEP / at_rest
        wanted = max(ode.h, shortest)
        is_last = now + _STRETCH * wanted >= end
        h = end - now if is_last else wanted
        if ode.is_stiff:
            if not has_jacobian:
                find_jacobian(ode.jacobian, y)
            stiff_step(work, ode.jacobian.lu, h)
        else:
            explicit_step(work, h)
        worst = worst_error(scales, y, work.new, work.error)
        factor = _SAFETY * exp_floor(-0.2 * log_floor(min(max(worst, 1e-6), 1e6)) - 3.0) * math.exp(3.0)
        if not (worst <= 1 or (h <= 2 * shortest and _is_harmless(ode))):
            if h <= 2 * shortest:
                return False
            ode.h, has_jacobian, most_factor = h * max(factor, _LEAST_FACTOR), ode.is_stiff != 0, 1.0
            continue
        if system.record.is_on:
            _record_step(work, h, STIFF if ode.is_stiff else EXPLICIT, STAGES if ode.is_stiff else 6)
        for i in range(clock):
            y[i], work.slopes[i] = max(work.new[i], ode.lowest[i]), work.new_slopes[i]
        y[clock] = end if is_last else now + h
        if note_step(scales, y, work.error) > _EXPLODED or not _is_sound(ode):
            return False
        proposed = h * min(max(factor, _LEAST_FACTOR), most_factor)
        ode.h, has_jacobian, most_factor = max(proposed, wanted) if h < wanted else proposed, False, _MOST_FACTOR
        if is_last:
            return True
        _choose_method(ode, h, end - y[clock], at_rest)


@inlined
def _first_length(ode: Ode, dt: float) -> float:
    y, slopes, h = ode.work.system.y, ode.work.slopes, dt
    for i in range(len(ode.lowest)):
        if y[i] and h * abs(slopes[i]) > _FIRST_CHANGE * abs(y[i]):
            h = _FIRST_CHANGE * abs(y[i] / slopes[i])
    return h


@inlined
def _attempt(ode: Ode, begin: float, dt: float, is_first: bool) -> bool:
    work, segments, y, clock = ode.work, ode.segments, ode.work.system.y, len(ode.lowest)
    record, y[clock], ode.steps_left = work.system.record, begin, ode.most_steps
    while y[clock] < dt:
        if record.is_on:
            push_numbers(record, (work.system.values[AT_MIDDLE] if y[clock] else -1.0, float(SEGMENT_BEGAN)))
        is_beginning, end = y[clock] == begin, begin_segment(segments, y[clock], dt)
        find_slopes(work, y, work.slopes)
        if not _is_sound(ode) or (ode.is_constant and not _move_straight(ode, end)):
            return False
        if is_beginning and not ode.is_constant:
            if is_first:
                guess_starts(ode.scales, y, work.slopes, dt - begin)
            begin_attempt(ode.scales, y)
            ode.h = ode.h if ode.h else _first_length(ode, dt - begin)
        cuts_left = _MOST_CUTS if segments.hides_pulse else 0
        while y[clock] < end:
            until = without_pulse(segments, y[clock], end) if cuts_left else end
            cuts_left = cuts_left - 1 if until < end else 0
            if not _integrate(ode, min(until, end)):
                return False
        if record.is_on:
            push_numbers(record, (work.system.values[AT_MIDDLE], float(SEGMENT_ENDED)))
    return True


@inner
def solve_step(ode: Ode, begin: float, dt: float) -> bool:
    """Advance `y` from one ELAPSED to another. False after a fault, or if it gave up."""
    system, h, is_stiff, is_first = ode.work.system, ode.h, ode.is_stiff, True
    top, middle = system.record.top, system.values[AT_MIDDLE]
    copy_into(ode.first, system.y[: len(ode.first)])
    while True:
        if _attempt(ode, begin, dt, is_first):
            if ode.is_constant or settle_starts(ode.scales):
                return True
        elif system.status != FINE or largest_reached(ode.scales) > _EXPLODED or not blunten(ode.scales):
            return False
        copy_into(system.y, ode.first)
        system.record.top, system.values[AT_MIDDLE] = top, middle
        ode.h, ode.is_stiff, ode.doubts, is_first = h, is_stiff, 0, False


@inlined
def begin_run(ode: Ode) -> None:
    ode.h, ode.is_stiff, ode.doubts = 0.0, 0, 0
    for i in range(len(ode.lowest)):
        ode.scales.peaks[i] = 0.0


@inlined
def take_state(ode: Ode, states: Floats, particle: int) -> None:
    for i in range(len(ode.lowest)):
        ode.work.system.y[i] = states[i, particle]
    for i in range(len(ode.held)):
        ode.held[i] = states[len(ode.lowest) + i, particle]


@inlined
def give_state(ode: Ode, states: Floats, particle: int, is_solved: bool) -> None:
    for i in range(len(ode.lowest) if is_solved else len(states)):
        states[i, particle] = ode.work.system.y[i] if is_solved else math.nan


_ode_at = struct_at(Ode)


def _advance(solver: int, address: int, count: int, is_new: int) -> int:
    ode = _ode_at(solver)
    system, states = ode.work.system, matrix_at(address, len(ode.lowest) + len(ode.held), count)
    for particle in range(count):
        if not math.isnan(states[0, particle]):
            if is_new or count > 1:
                begin_run(ode)
            take_state(ode, states, particle)
            is_solved = solve_step(ode, 0.0, system.values[AT_DT])
            if system.status != FINE:
                break
            give_state(ode, states, particle, is_solved)
    return system.status
