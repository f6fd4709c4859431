"""Cutting a step into segments, within which no rate jumps because of time alone, and none hides a short pulse.

A test such as `time > 30` is then constant in a segment. It is worked out once, at the MIDDLE.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from abcsmc.expressions.graph import (
    Node,
    combined,
    depending,
    operate,
    ordered,
    substituted,
)
from abcsmc.expressions.intervals import Intervals
from abcsmc.expressions.kernels import Kernels, Stage
from abcsmc.expressions.operators import JUMPING, OPERATORS
from abcsmc.numerics.jit import inlined, inner
from abcsmc.numerics.structs import Struct
from abcsmc.solvers.system import (
    AT_FROM,
    AT_MIDDLE,
    AT_TIME,
    AT_UNTIL,
    ELAPSED,
    FROM,
    MIDDLE,
    UNTIL,
    Floats,
    System,
    run_kernel,
)

RESOLUTION = 1e-14
"""Of times, as a share of their size."""
_MOST_SLIVERS = 8  # segments of no length in a row, after which the bounds are taken to be too loose to find a jump
_BLIND_SHARE = 1 / 1024  # of the step: the length of a segment then
_UNSEEN_SHARE = 0.5  # by which a value may pass those at a stretch's ends before the stretch is cut
_SIGMOID_RISE = {"expit": 0.5, "tanh": 1.0}  # half of their range


class Segments(Struct):
    system: System
    may_jump: int
    hides_pulse: int
    answer: Floats
    slivers: int


class Smoothed(NamedTuple):
    rates: list[Node]
    """With their jumps in time held at the MIDDLE."""
    jumps: list[Node]
    """Those operations, as they were."""
    tests: list[Node]
    """The same, with any jumps inside each held."""


def _of_time_alone(roots: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    timed = depending(roots, {ELAPSED}) - depending(roots, set(states))
    return [node for node in ordered(roots) if node in timed and node.operator in OPERATORS]


def smoothed(rates: Sequence[Node], states: Sequence[Node]) -> Smoothed:
    held: dict[Node, Node] = {}
    jumps, tests = [], []
    for node in _of_time_alone(rates, states):
        if node.operator == "mod":
            jumps.append(operate("floor", operate("/", *node.operands)))
            number, divisor = substituted(node.operands, held)
            tests.append(operate("floor", number / divisor))
            held[node] = number - divisor * substituted(jumps[-1:], {ELAPSED: MIDDLE})[0]
        elif node.operator in JUMPING:
            jumps.append(node)
            tests.append(operate(node.operator, *substituted(node.operands, held)))
            held[node] = substituted([node], {ELAPSED: MIDDLE})[0]
    return Smoothed(substituted(rates, held), jumps, tests)


def _pulse_tests(rates: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    """True where a part of a rate may go far beyond its values at both ends, or switch on and off between them."""
    intervals, tests = Intervals({ELAPSED: (FROM, UNTIL)}), []
    parts = _of_time_alone(rates, states)
    timed, ends = {ELAPSED, *parts}, [substituted(parts, {ELAPSED: end}) for end in (FROM, UNTIL)]
    for node, first, last in zip(parts, *ends, strict=True):
        if node.operator in ("+", "-", "*", "negative") and sum(each in timed for each in node.operands) == 1:
            continue  # it has the shape of its operand
        low, high = intervals.bounds(node)
        slack = _UNSEEN_SHARE * operate("max", operate("abs", first), operate("abs", last))
        tests += [high > operate("max", first, last) + slack, low < operate("min", first, last) - slack]
        if node.operator in _SIGMOID_RISE:
            tests.append(high - low > _SIGMOID_RISE[node.operator])
    return tests


class SegmentPlan:
    def __init__(self, kernels: Kernels, smooth: Smoothed, states: Sequence[Node], *, seeks_pulses: bool) -> None:
        intervals = Intervals({ELAPSED: (FROM, UNTIL)})
        jumps = [operate("<", *intervals.bounds(node)) for node in smooth.jumps]
        pulses = _pulse_tests(smooth.rates, states) if seeks_pulses else []
        self._kernels = kernels
        self._may_jump = kernels.add([combined("or", jumps)], up_to=Stage.EACH_RUN) if jumps else ""
        self._hides_pulse = kernels.add([combined("or", pulses)]) if pulses else ""

    def allocate(self, system: System) -> Segments:
        may_jump, hides_pulse = map(self._kernels.address, (self._may_jump, self._hides_pulse))
        return Segments(system=system, may_jump=may_jump, hides_pulse=hides_pulse, answer=[0.0])


@inlined
def _holds(segments: Segments, kernel: int, begin: float, end: float) -> bool:
    system = segments.system
    system.values[AT_FROM], system.values[AT_UNTIL] = begin, end
    run_kernel(system, kernel, system.y, segments.answer)
    return segments.answer[0] != 0


@inlined
def jumps_later(segments: Segments, begin: float) -> bool:
    return segments.may_jump != 0 and _holds(segments, segments.may_jump, begin, 1e300)


@inner
def _next_jump(segments: Segments, begin: float, dt: float) -> float:
    # A jump within a sliver of either end is taken to be at that end.
    sliver = RESOLUTION * (abs(segments.system.values[AT_TIME]) + dt)
    first, clear, end = begin + sliver, begin + sliver, dt
    if first >= dt - sliver or not _holds(segments, segments.may_jump, first, dt - sliver):
        return dt
    while end - clear > sliver:
        middle = (clear + end) / 2
        clear, end = (clear, middle) if _holds(segments, segments.may_jump, first, middle) else (middle, end)
    segments.slivers = segments.slivers + 1 if begin > 0 and clear == first else 0
    return min(begin + _BLIND_SHARE * dt, dt) if segments.slivers > _MOST_SLIVERS else end


@inlined
def begin_segment(segments: Segments, begin: float, dt: float) -> float:
    """Prepare the values for the segment that begins then, and return its end."""
    system = segments.system
    end = _next_jump(segments, begin, dt) if segments.may_jump else dt
    system.values[AT_MIDDLE] = (begin + end) / 2
    run_kernel(system, system.prepare_step, system.y, segments.answer)
    return end


@inner
def without_pulse(segments: Segments, begin: float, end: float) -> float:
    """The end of a stretch from `begin` on that hides no pulse, or infinity if the bounds cannot tell."""
    for _ in range(40):
        if not _holds(segments, segments.hides_pulse, begin, end):
            return end if end > begin else math.inf
        end = (begin + end) / 2
    return math.inf
