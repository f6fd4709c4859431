"""Running a network through the data's rows: its start, its events, its solver's steps and its observations.

This is compiled once, and reaches each network through the addresses of its kernels. Every function here returns False
after a fault, which is then in `system.status`.
"""

import math

from abcsmc.distributions.table import MOST_ARGUMENTS, draw_from
from abcsmc.expressions.emission import LANES
from abcsmc.numerics.addresses import address_of
from abcsmc.numerics.jit import Floats, Integers, copy_few, inlined, inner
from abcsmc.numerics.streams import generator
from abcsmc.numerics.structs import Indices, Matrix, Struct
from abcsmc.solvers.system import AT_DT, BAD_OBSERVATION, BAD_SIZE, FINE, System, call_words, run_kernel

_ROUNDING = 1e-9  # a size may be this far below 0, as 1 - 0.7 - 0.3 is


class Timetable(Struct):
    """Rows and points are those of `models.schedule`. The inputs are the time, `dt` and the covariates."""

    first_rows: Integers
    first_points: Integers
    row_of_point: Integers
    unit_of_row: Integers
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
    # These four are among the values.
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
    lowest: Floats  # of each state
    counts: Indices  # the places of the states that go back to 0 after each row
    weigh: int
    weigh_block: int
    find_arguments: int
    distributions: Integers
    state: Floats
    out: Floats


@inlined
def begin_run(simulator: Simulator, theta: Floats, unit: int) -> None:
    for i in range(len(simulator.parameters)):
        simulator.parameters[i] = theta[simulator.columns[i] + unit * simulator.strides[i]]
    run_kernel(simulator.system, simulator.prepare_run, simulator.state, simulator.out)


@inlined
def _take(system: System, states: Floats, particle: int, count: int) -> None:
    for place in range(len(states) // count):
        system.y[place] = states[place * count + particle]


@inner
def _set(simulator: Simulator, setting: int, states: Floats, particle: int, count: int) -> bool:
    system, first = simulator.system, simulator.first_targets[setting]
    _take(system, states, particle, count)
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


@inner
def _equilibrate(simulator: Simulator, state: Floats) -> bool:
    system = simulator.system
    simulator.equilibrating[0] = 1.0
    run_kernel(system, simulator.prepare_run, state, simulator.out)
    if _set(simulator, 0, state, 0, 1):
        call_words(simulator.settle, simulator.steady_state, state, 1, 1)
        restart_counts(simulator, state, 1)
    if system.status == FINE:  # or else the values are kept for the message
        simulator.equilibrating[0] = 0.0
        run_kernel(system, simulator.prepare_run, state, simulator.out)
    return system.status == FINE


@inner
def first_state(simulator: Simulator, unit: int, state: Floats) -> bool:
    copy_few(simulator.inputs, simulator.timetable.inputs_at_units[unit])
    for place in range(len(state)):
        state[place] = 0.0
    return _equilibrate(simulator, state) if simulator.equilibrates else _set(simulator, 0, state, 0, 1)


@inlined
def take_step(simulator: Simulator, point: int, states: Floats, count: int, is_new: bool) -> bool:
    """`states` are (place, particle). `is_new` says that the solver's last step was not of these."""
    timetable, values = simulator.timetable, simulator.system.values
    copy_few(simulator.inputs, timetable.inputs_at_points[point])
    if not values[AT_DT]:
        return True
    if len(simulator.counts) and point == timetable.first_points[timetable.row_of_point[point]]:
        restart_counts(simulator, states, count)
    for event in range(timetable.first_events[point], timetable.first_events[point + 1]):
        for i in range(count):
            if not math.isnan(states[i]) and not _set(simulator, timetable.events[event], states, i, count):
                return False
    if values[AT_DT] == math.inf:
        return call_words(simulator.settle, simulator.steady_state, states, count, is_new) == FINE
    return call_words(simulator.advance, simulator.solver, address_of(states), count, is_new) == FINE


@inner
def move_to_row(simulator: Simulator, row: int, state: Floats, first_row: int) -> bool:
    """One path, from the row before. Its run began before `first_row`."""
    points = simulator.timetable.first_points
    began = points[first_row] + (simulator.timetable.inputs_at_points[points[first_row], 1] == 0)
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
        drawn[column] = draw_from(simulator.distributions[column], arguments)
    return True
