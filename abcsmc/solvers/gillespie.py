"""`method: exact`: Gillespie's (1977) direct method, with thinning (Lewis and Shedler 1979) if rates drift in time.

An event takes a few nanoseconds, too little for a call. So one event is written as a graph, and emitted as a loop over
random numbers that are drawn in bulk.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from abcsmc.expressions.emission import Loop, Place
from abcsmc.expressions.graph import ONE, ZERO, Node, combined, depending, operate, substituted, symbol, total, where
from abcsmc.expressions.intervals import Intervals
from abcsmc.expressions.kernels import Kernels
from abcsmc.numerics.addresses import floats_at
from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.numerics.lane_uniforms import fill_uniform_in_lanes
from abcsmc.numerics.streams import generator
from abcsmc.numerics.structs import Struct, struct_at
from abcsmc.numerics.vector_math import fast_log
from abcsmc.solvers.segments import SegmentPlan, Segments, begin_segment, smoothed
from abcsmc.solvers.system import (
    AT_DT,
    AT_UNTIL,
    BAD_RATE,
    ELAPSED,
    FINE,
    OVERDRAWN,
    UNTIL,
    Dynamics,
    Solver,
    System,
    call_words,
    is_late,
)

_EXPONENTIAL, _UNIFORM, _WINDOW = (symbol("solver", name) for name in ("exponential", "uniform", "window"))
_FEWEST_DRAWS, _MOST_DRAWS = 32, 512  # in one batch. They double, so that a short run wastes few
# Thinning keeps between these many candidates in its window: a short one has a tight ceiling, and a long one is cheap.
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 1.0, 4.0
# After the states in `y`.
_AT_ELAPSED, _AT_WINDOW, _AT_STATUS, _AT_MOMENT, _AT_MARK = range(5)


class Gillespie(Struct):
    system: System
    segments: Segments
    loop: int
    size: int
    most_events: int
    draws: Floats  # exponential ones, and then uniform ones
    used: int
    drawn: int
    events_left: Floats  # for each particle


class _Turn(NamedTuple):
    elapsed: Node
    window: Node
    moment: Node
    """At which the rates are taken."""
    rates: Sequence[Node]
    sums: Sequence[Node]
    mark: Node
    """The first reaction whose running total of the rates is above it fires."""
    fires: Node


def _direct(rates: Sequence[Node]) -> _Turn:
    sums = list(accumulate(rates))
    elapsed = ELAPSED + _EXPONENTIAL / operate("abs", sums[-1])
    return _Turn(elapsed, _WINDOW, ELAPSED, rates, sums, _UNIFORM * sums[-1], ONE)


def _thinning(rates: Sequence[Node]) -> _Turn:
    until = operate("min", ELAPSED + _WINDOW, UNTIL)
    intervals = Intervals({ELAPSED: (ELAPSED, until)})
    ceiling = total(intervals.bounds(rate)[1] for rate in rates)
    candidates = ceiling * (until - ELAPSED)
    too_wide = ~(candidates <= _MOST_CANDIDATES) & (ELAPSED + _WINDOW / 2 > ELAPSED)
    candidate = where(ceiling > 0, ELAPSED + _EXPONENTIAL / ceiling, math.inf)
    # With no candidate the rates are still looked at, or a negative one could go unseen.
    moment = where(candidate < until, candidate, (ELAPSED + until) / 2)
    rates = substituted(rates, {ELAPSED: moment})
    sums, mark = list(accumulate(rates)), _UNIFORM * ceiling
    wider = where(candidates < _FEWEST_CANDIDATES, operate("min", 2 * _WINDOW, UNTIL), _WINDOW)
    elapsed = where(too_wide, ELAPSED, where(candidate < until, candidate, until))
    fires = ~too_wide & (candidate < until) & (mark < sums[-1])
    return _Turn(elapsed, where(too_wide, _WINDOW / 2, wider), moment, rates, sums, mark, fires)


def _after(dynamics: Dynamics, turn: _Turn) -> list[Node]:
    """From midway between the first and the last change, go half of each difference between neighbours, on or back.

    A branch on the reaction would be mispredicted so often that an event took half as long again.
    """
    steps: list[list[Node]] = [[] for _ in dynamics.states]
    for passed, (before, after) in zip(turn.sums, pairwise(dynamics.changes), strict=False):
        for place in {**before, **after}:
            if half := (after.get(place, 0) - before.get(place, 0)) / 2:
                side = operate("copysign", half, turn.mark - passed)
                steps[place].append(side if half > 0 else -side)
    first, last = dynamics.changes[0], dynamics.changes[-1]
    moved = [
        total([state + (first.get(place, 0) + last.get(place, 0)) / 2, *steps[place]])
        for place, state in enumerate(dynamics.states)
    ]
    return (
        moved if turn.fires is ONE else [where(turn.fires, *pair) for pair in zip(moved, dynamics.states, strict=True)]
    )


def _least(nodes: Sequence[Node]) -> Node:
    """Of the nodes and 0, in one instruction for each. It may miss a NaN."""
    least: Node = ZERO
    for node in nodes:
        least = where(node < least, node, least)
    return least


def plan_gillespie(kernels: Kernels, dynamics: Dynamics, most_events: int, most_particles: int) -> Solver:
    smooth, size = smoothed(dynamics.rates, dynamics.states), len(dynamics.states)
    turn = (_thinning if depending(smooth.rates, {ELAPSED}) else _direct)(smooth.rates)
    after = _after(dynamics, turn)
    drawn_on = sorted({place for change in dynamics.changes for place, amount in change.items() if amount < 0})
    rates_are_valid = (_least(turn.rates) >= 0) & (turn.sums[-1] < math.inf)
    in_time, sizes_are_valid = turn.elapsed < UNTIL, _least([after[place] for place in drawn_on]) >= 0
    status = where(rates_are_valid, where(in_time, OVERDRAWN, FINE), BAD_RATE)
    reported = {_AT_STATUS: status, _AT_MOMENT: where(rates_are_valid, turn.elapsed, turn.moment), _AT_MARK: turn.mark}
    loop = kernels.add_loop(
        Loop(
            carried={**dict(zip(dynamics.states, after, strict=True)), ELAPSED: turn.elapsed, _WINDOW: turn.window},
            streamed={_EXPONENTIAL: 0, _UNIFORM: _MOST_DRAWS},
            goes_on=combined("and", [rates_are_valid, in_time, sizes_are_valid]),
            reported=[(Place("state", size + offset), node) for offset, node in reported.items()],
        )
    )
    segments = SegmentPlan(kernels, smooth, dynamics.states, seeks_pulses=False)

    def allocate(system: System) -> Gillespie:
        return Gillespie(
            system=system,
            segments=segments.allocate(system),
            loop=kernels.address(loop),
            size=size,
            most_events=most_events,
            draws=np.zeros(2 * _MOST_DRAWS),
            events_left=np.zeros(most_particles),
        )

    return Solver(_advance, allocate)


@inner
def _draw(gillespie: Gillespie) -> None:
    count, rng = min(max(2 * gillespie.drawn, _FEWEST_DRAWS), _MOST_DRAWS), generator(gillespie.system.stream)
    exponentials = gillespie.draws[:count]
    fill_uniform_in_lanes(rng, exponentials)
    fill_uniform_in_lanes(rng, gillespie.draws[_MOST_DRAWS : _MOST_DRAWS + count])
    for i in range(count):
        exponentials[i] = -fast_log(exponentials[i])
    gillespie.used, gillespie.drawn = 0, count


@inlined
def _run(gillespie: Gillespie, events_left: int) -> int:
    """Advance `y` to UNTIL. Returns the events that are still allowed, or -1 if it did not get there."""
    system, rest = gillespie.system, gillespie.system.y[gillespie.size :]
    while events_left >= 0:
        if gillespie.used == gillespie.drawn:
            if is_late(system):
                break
            _draw(gillespie)
        allowed = min(gillespie.drawn - gillespie.used, events_left + 1)
        turns = call_words(gillespie.loop, system.y, gillespie.draws[gillespie.used :], system.values, allowed)
        gillespie.used += min(turns + 1, allowed)
        events_left -= turns
        if turns < allowed:
            system.status, system.found, rest[_AT_ELAPSED] = int(rest[_AT_STATUS]), rest[_AT_MARK], rest[_AT_MOMENT]
            return events_left if system.status == FINE else -1
    return -1


_gillespie_at = struct_at(Gillespie)


def _advance(solver: int, address: int, count: int, is_new: int) -> int:
    gillespie = _gillespie_at(solver)
    system, size, dt = gillespie.system, gillespie.size, gillespie.system.values[AT_DT]
    states, y, begin = floats_at(address, size * count), system.y, 0.0
    if is_new:
        gillespie.used = gillespie.drawn = 0
    for particle in range(count):
        gillespie.events_left[particle] = gillespie.most_events
    for segment in range(gillespie.most_events + 2):
        system.values[AT_UNTIL] = end = begin_segment(gillespie.segments, begin, dt)
        for particle in range(count):
            if not math.isnan(states[particle]):
                for i in range(size):
                    y[i] = states[i * count + particle]
                y[size + _AT_ELAPSED], y[size + _AT_WINDOW] = begin, end - begin
                left = _run(gillespie, int(gillespie.events_left[particle]) - (segment > 0))
                if system.status != FINE:
                    return system.status
                gillespie.events_left[particle] = left
                for i in range(size):
                    states[i * count + particle] = y[i] if left >= 0 else math.nan
        if end == dt:
            break
        begin = end
    return FINE
