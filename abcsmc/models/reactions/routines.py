"""A network's routines. They do what those of `models.compiling` do for a Python model, and are compiled once."""

import math
from collections.abc import Callable
from typing import Any

from abcsmc.models import protocol
from abcsmc.models.reactions.gradient import add_gradient
from abcsmc.models.reactions.simulator import (
    Simulator,
    begin_run,
    fill_outputs,
    first_state,
    is_observed,
    log_likelihood,
    move_to_row,
    observe,
    take_step,
    weigh,
)
from abcsmc.models.running.runtime import SIGNATURE
from abcsmc.numerics.addresses import address_of_pointer, floats_at
from abcsmc.numerics.jit import Floats, c_function, copy_into, inlined, inner
from abcsmc.numerics.structs import struct_at
from abcsmc.numerics.threads import nanoseconds
from abcsmc.solvers.system import FINE, TIMED_OUT


@inner
def _filter_step(simulator: Simulator, theta: Floats, io: Floats, point: int) -> float:
    """`io` holds the states before and after the step, each by name and then particle, log weights and spare room."""
    timetable, size = simulator.timetable, len(simulator.state)
    count, row = len(io) // (2 * size + 2), timetable.row_of_point[point]
    before, after, rest = io[: size * count], io[size * count : 2 * size * count], io[2 * size * count :]
    unit = timetable.unit_of_row[row]
    begin_run(simulator, theta, unit)
    if point != timetable.first_points[timetable.first_rows[unit]]:
        copy_into(after, before)
    elif first_state(simulator, unit, simulator.state):
        for place in range(size):
            for i in range(count):
                after[place * count + i] = simulator.state[place]
    if simulator.system.status == FINE and take_step(simulator, point, after, count, True):
        is_at_row = point == timetable.first_points[row + 1] - 1
        if is_at_row and len(simulator.outputs):
            fill_outputs(simulator, row, after, count)
        if is_at_row and is_observed(simulator, row):
            weigh(simulator, row, after, count, rest)
        else:
            for i in range(count):
                rest[i] = 0.0
    return 0.0


@inner
def _path(simulator: Simulator, theta: Floats, path: Floats, first_row: int) -> float:
    """`path` holds rows of one unit's state and observation. The first state is the start, or NaN for a new one."""
    size, unit = len(simulator.state), simulator.timetable.unit_of_row[first_row]
    width = size + len(simulator.seen)
    begin_run(simulator, theta, unit)
    if math.isnan(path[0]) and not first_state(simulator, unit, path[:size]):
        return math.nan
    for row in range(first_row, first_row + len(path) // width - 1):
        here = (row - first_row + 1) * width
        state, drawn = path[here : here + size], path[here + size : here + width]
        copy_into(state, path[here - width : here - width + size])
        if not (move_to_row(simulator, row, state, first_row) and observe(simulator, row, state, drawn)):
            return math.nan
        if len(simulator.outputs):
            fill_outputs(simulator, row, state, 1)
    return 0.0


@inner
def _summarise(simulator: Simulator, theta: Floats, io: Floats, step: int) -> float:
    """Fill `io` with a simulated outcome, whole or with the data's gaps left out. Returns its size, or NaN."""
    timetable, state, drawn, size = simulator.timetable, simulator.state, simulator.seen, 0
    for unit in range(len(timetable.first_rows) - 1):
        first_row = timetable.first_rows[unit]
        begin_run(simulator, theta, unit)
        if not first_state(simulator, unit, state):
            return math.nan
        for row in range(first_row, timetable.first_rows[unit + 1]):
            if not (move_to_row(simulator, row, state, first_row) and observe(simulator, row, state, drawn)):
                return math.nan
            for column, value in enumerate(drawn):
                if not abs(value) < math.inf:
                    return math.nan
                if step == protocol.SIMULATED_OUTCOME or not math.isnan(timetable.data[row, column]):
                    if size < len(io):
                        io[size] = value
                    size += 1
    return float(size)


ROUTINES = {
    protocol.SUMMARISE: _summarise,
    protocol.BOOTSTRAP_STEP: _filter_step,
    protocol.PATH: _path,
    protocol.LOG_LIKELIHOOD: log_likelihood,
    protocol.GRADIENT: add_gradient,
}
_simulator_at = struct_at(Simulator)


@inlined
def _simulator(context: Any) -> Simulator:
    """This thread's, made ready for a call."""
    simulator = _simulator_at(int(context[protocol.SIMULATOR]))
    system = simulator.system
    system.status, simulator.equilibrating[0] = FINE, 0.0
    system.deadline = nanoseconds(system.clock) + simulator.timeout if simulator.timeout else 0
    return simulator


def _entry(routine: Callable[..., float]) -> Callable[..., float]:
    def entry(stream: Any, theta: Any, context: Any, io: Any, tally: Any, limit: float) -> float:
        simulator, numbers = _simulator(context), floats_at(address_of_pointer(io), tally[protocol.LAST_SIZE])
        value = routine(simulator, floats_at(address_of_pointer(theta), 0), numbers, tally[protocol.LAST_STEP])
        status = simulator.system.status
        if status != FINE:
            tally[protocol.FAULT] = protocol.TIMED_OUT if status == TIMED_OUT else protocol.RAISED
        return value

    return entry


def routine_address(number: int) -> int:
    return c_function(_entry(ROUTINES[number]), SIGNATURE, number)


@inner
def path_in_routine(rng: Any, given: Any, path: Floats, first_row: int) -> None:
    """For the routine that hands a simulation to a user's `summaries`."""
    simulator = _simulator(given[1])
    _path(simulator, given[0], path, first_row)
    if simulator.system.status != FINE:
        raise ValueError
