"""Running a network through the data's rows: its start, its events, its solver's steps and its observations.

This is compiled once, and reaches each network through the addresses of its kernels. Every function here returns False
after a fault, which is then in `system.status`.
"""

import math

from abcsmc.distributions.observed import draw_observed
from abcsmc.distributions.table import MOST_ARGUMENTS
from abcsmc.expressions.emission import LANES
from abcsmc.numerics.jit import Floats, Integers, copy_few, inlined, inner
from abcsmc.numerics.streams import generator
from abcsmc.numerics.structs import Indices, Matrix, Struct
from abcsmc.solvers import record
from abcsmc.solvers.record import push, push_numbers
from abcsmc.solvers.system import (
    AT_DT,
    AT_TIME,
    BAD_OBSERVATION,
    BAD_SIZE,
    EARLY_EVENT,
    FINE,
    System,
    call_words,
    run_kernel,
)

_ROUNDING = 1e-9  # a size may be this far below 0, as 1 - 0.7 - 0.3 is


class Timetable(Struct):
    """Rows and points are those of `models.schedule`. The inputs are the time, `dt` and the covariates."""

    first_rows: Integers
    first_points: Integers
    row_of_point: Integers
    unit_of_row: Integers
    ends: Floats  # of each point's step
    inputs_at_units: Matrix
    inputs_at_points: Matrix
    inputs_at_rows: Matrix
    first_events: Integers  # of each point
    events: Integers  # as settings
    data: Matrix


class Simulator(Struct):
    system: System
    timetable: Timetable
    timeout: int  # in nanoseconds, or 0
    advance: int  # a solver's entry, and its address
    solver: int
    settle: int  # the same for a steady state
    steady_state: int
    equilibrates: int
    prepare_run: int
    gradient: int  # the address of what a gradient needs, if that is linked
    sloping: int  # how many covariates drift. They come first, and their slopes are the last inputs
    # These five are among the values.
    noise: Floats
    parameters: Floats
    inputs: Floats
    seen: Floats
    equilibrating: Floats
    columns: Integers  # of the parameters in theta, for the first unit
    strides: Integers  # from unit to unit
    # A setting gives some states new sizes. The first is the start, and the others are the kinds of event.
    setting_kernels: Integers
    first_targets: Integers
    targets: Indices
    draws_noise: Integers  # for each setting
    # Events whose times follow the parameters, or the unit.
    find_event_times: int
    event_times: Floats
    movable_events: Integers  # as settings
    lowest: Floats  # of each state
    counts: Indices  # the places of the states that go back to 0 after each row
    weigh: int
    weigh_block: int
    find_arguments: int
    find_outputs: int
    outputs: Indices
    distributions: Integers
    state: Floats
    out: Floats


@inlined
def begin_run(simulator: Simulator, theta: Floats, unit: int) -> None:
    for i in range(len(simulator.parameters)):
        simulator.parameters[i] = theta[simulator.columns[i] + unit * simulator.strides[i]]
    run_kernel(simulator.system, simulator.prepare_run, simulator.state, simulator.out)
    if len(simulator.event_times):
        copy_few(simulator.inputs, simulator.timetable.inputs_at_units[unit])
        run_kernel(simulator.system, simulator.find_event_times, simulator.state, simulator.event_times)


@inlined
def _note(simulator: Simulator, state: Floats, ending: tuple[float, ...]) -> None:
    """For a gradient, which follows one path."""
    if simulator.system.record.is_on:
        push(simulator.system.record, simulator.inputs)
        push(simulator.system.record, state)
        push_numbers(simulator.system.record, ending)


@inlined
def _take(system: System, states: Floats, particle: int, count: int) -> None:
    for place in range(len(states) // count):
        system.y[place] = states[place * count + particle]


@inner
def _set(simulator: Simulator, setting: int, states: Floats, particle: int, count: int) -> bool:
    system, first = simulator.system, simulator.first_targets[setting]
    _take(system, states, particle, count)
    _note(simulator, states, (float(setting), float(record.SET)))
    for i in range(len(simulator.noise) if simulator.draws_noise[setting] else 0):
        simulator.noise[i] = generator(system.stream).standard_normal()
    run_kernel(system, simulator.setting_kernels[setting], system.y, simulator.out)
    for i in range(simulator.first_targets[setting + 1] - first):
        place, size = simulator.targets[first + i], simulator.out[i]
        if not (simulator.lowest[place] - _ROUNDING <= size and abs(size) < math.inf):
            system.status, system.culprit, system.found = BAD_SIZE, first + i, size
            return False
        states[place * count + particle] = max(size, simulator.lowest[place])
    return True


@inlined
def restart_counts(simulator: Simulator, states: Floats, count: int) -> None:
    for place in simulator.counts:
        for i in range(count):
            states[place * count + i] = 0.0 * states[i]  # a run that was stopped stays NaN
    if simulator.system.record.is_on:
        push_numbers(simulator.system.record, (float(record.RESTARTED),))


@inner
def _equilibrate(simulator: Simulator, state: Floats) -> bool:
    system = simulator.system
    simulator.equilibrating[0] = 1.0
    run_kernel(system, simulator.prepare_run, state, simulator.out)
    if _set(simulator, 0, state, 0, 1):
        call_words(simulator.settle, simulator.steady_state, state, 1, 1)
        _note(simulator, state, (float(record.ADVANCED),))
        restart_counts(simulator, state, 1)
    if system.record.is_on:
        push_numbers(system.record, (float(record.EQUILIBRATED),))
    if system.status == FINE:  # or else the values are kept for the message
        simulator.equilibrating[0] = 0.0
        run_kernel(system, simulator.prepare_run, state, simulator.out)
    return system.status == FINE


@inner
def first_state(simulator: Simulator, unit: int, state: Floats) -> bool:
    copy_few(simulator.inputs, simulator.timetable.inputs_at_units[unit])
    for place in range(len(state)):
        state[place] = 0.0
    for event, time in enumerate(simulator.event_times):
        if time < simulator.inputs[0]:
            simulator.system.status, simulator.system.culprit, simulator.system.found = EARLY_EVENT, event, time
            return False
    return _equilibrate(simulator, state) if simulator.equilibrates else _set(simulator, 0, state, 0, 1)


@inlined
def _set_all(simulator: Simulator, setting: int, states: Floats, count: int) -> bool:
    for i in range(count):  # noqa: SIM110
        if not math.isnan(states[i]) and not _set(simulator, setting, states, i, count):
            return False
    return True


@inlined
def _advance(simulator: Simulator, states: Floats, count: int, is_new: bool) -> bool:
    if simulator.system.values[AT_DT] == math.inf:
        call_words(simulator.settle, simulator.steady_state, states, count, is_new)
    else:
        call_words(simulator.advance, simulator.solver, states, count, is_new)
    _note(simulator, states, (float(record.ADVANCED),))
    return simulator.system.status == FINE


@inner
def _advance_through_events(simulator: Simulator, end: float, states: Floats, count: int, is_new: bool) -> bool:
    """The step is cut at each event whose time is movable, as the schedule cuts it at the others."""
    values, inputs, times = simulator.system.values, simulator.inputs, simulator.event_times
    while values[AT_TIME] < end:
        now, until = values[AT_TIME], end
        for time in times:
            until = time if now < time < until else until
        values[AT_DT] = until - now
        for event in range(len(times)):
            if times[event] == now:
                _note(simulator, states, (float(event), 0.0, float(record.EVENT_TIME)))
                if not _set_all(simulator, simulator.movable_events[event], states, count):
                    return False
                _note(simulator, states, (float(event), 1.0, float(record.EVENT_TIME)))
        if not _advance(simulator, states, count, is_new):
            return False
        values[AT_TIME], is_new = until, False
        for i in range(simulator.sloping):
            inputs[2 + i] += inputs[len(inputs) - simulator.sloping + i] * (until - now)
    return True


@inlined
def take_step(simulator: Simulator, point: int, states: Floats, count: int, is_new: bool) -> bool:
    """`states` are (place, particle). `is_new` says that the solver's last step was not of these."""
    timetable, values = simulator.timetable, simulator.system.values
    copy_few(simulator.inputs, timetable.inputs_at_points[point])
    if values[AT_DT] and len(simulator.counts) and point == timetable.first_points[timetable.row_of_point[point]]:
        restart_counts(simulator, states, count)
    for event in range(timetable.first_events[point], timetable.first_events[point + 1]):
        if not _set_all(simulator, timetable.events[event], states, count):
            return False
    if not values[AT_DT]:
        return True
    if len(simulator.event_times):
        return _advance_through_events(simulator, timetable.ends[point], states, count, is_new)
    return _advance(simulator, states, count, is_new)


@inner
def move_to_row(simulator: Simulator, row: int, state: Floats, first_row: int) -> bool:
    """One path, from the row before. Its run began before `first_row`."""
    points = simulator.timetable.first_points
    began = points[first_row]
    while began < points[row] and simulator.timetable.inputs_at_points[began, 1] == 0:
        began += 1
    for point in range(points[row], points[row + 1]):  # noqa: SIM110
        if not take_step(simulator, point, state, 1, point == began):
            return False
    return True


@inlined
def is_observed(simulator: Simulator, row: int) -> bool:
    found = False
    for value in simulator.timetable.data[row]:
        found |= not math.isnan(value)
    return found


@inner
def weigh(simulator: Simulator, row: int, states: Floats, count: int, out: Floats) -> bool:
    """Fill `out` with each particle's log density of a row. It needs room for as many numbers again."""
    system = simulator.system
    copy_few(simulator.inputs, simulator.timetable.inputs_at_rows[row])
    copy_few(simulator.seen, simulator.timetable.data[row])
    if count == 1:
        run_kernel(system, simulator.weigh, states, out)
    elif count >= LANES and simulator.weigh_block:
        call_words(simulator.weigh_block, states, out, system.values, count)
    else:
        for i in range(count):
            _take(system, states, i, count)
            run_kernel(system, simulator.weigh, system.y, simulator.out)
            out[i], out[count + i] = simulator.out[0], simulator.out[1]
    for i in range(count):
        if out[count + i]:
            _take(system, states, i, count)
            system.status, system.culprit = BAD_OBSERVATION, True
            return False
    return True


@inner
def fill_outputs(simulator: Simulator, row: int, states: Floats, count: int) -> None:
    copy_few(simulator.inputs, simulator.timetable.inputs_at_rows[row])
    for i in range(count):
        _take(simulator.system, states, i, count)
        run_kernel(simulator.system, simulator.find_outputs, simulator.system.y, simulator.out)
        for output, place in enumerate(simulator.outputs):
            states[place * count + i] = simulator.out[output]


@inner
def observe(simulator: Simulator, row: int, state: Floats, drawn: Floats) -> bool:
    """Fill `drawn` with a row like the data's."""
    system, out = simulator.system, simulator.out
    if math.isnan(state[0]):
        for column in range(len(drawn)):
            drawn[column] = math.nan
        return True
    copy_few(simulator.inputs, simulator.timetable.inputs_at_rows[row])
    run_kernel(system, simulator.find_arguments, state, out)
    if out[0]:
        _take(system, state, 0, 1)
        system.status, system.culprit = BAD_OBSERVATION, False
        return False
    for column in range(len(drawn)):
        at = 1 + column * MOST_ARGUMENTS
        arguments = generator(system.stream), out[at], out[at + 1], out[at + 2]
        drawn[column] = draw_observed(simulator.distributions[column], arguments)
    return True


@inner
def log_likelihood(simulator: Simulator, theta: Floats, io: Floats, unit: int) -> float:
    """Of one unit, along its only path. `io`, unless empty, has a place for each row of the data."""
    state, first_row, total = simulator.state, simulator.timetable.first_rows[unit], 0.0
    begin_run(simulator, theta, unit)
    if not first_state(simulator, unit, state):
        return math.nan
    for row in range(first_row, simulator.timetable.first_rows[unit + 1]):
        if not move_to_row(simulator, row, state, first_row):
            return math.nan
        simulator.out[0] = 0.0
        if is_observed(simulator, row):
            if not weigh(simulator, row, state, 1, simulator.out):
                return math.nan
            if simulator.system.record.is_on:
                push(simulator.system.record, simulator.out[2 : 2 + len(state)])
                push_numbers(simulator.system.record, (float(record.WEIGHED),))
        total += simulator.out[0]
        if row < len(io):
            io[row] = simulator.out[0]
    return total
