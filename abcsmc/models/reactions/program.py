"""A network with its data and times, in a form that can travel, and its linking to one thread."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from abcsmc.arrays import Floats
from abcsmc.distributions.table import DISTRIBUTIONS, EXACTLY, MOST_ARGUMENTS
from abcsmc.errors import InputError
from abcsmc.expressions.graph import Symbol, symbols_in
from abcsmc.expressions.reading import typed_name
from abcsmc.models import protocol
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.faults import explain
from abcsmc.models.reactions.lowering import Lowered, lowered
from abcsmc.models.reactions.network import Network
from abcsmc.models.reactions.routines import path_in_routine, routine_address
from abcsmc.models.reactions.simulator import Simulator, Timetable
from abcsmc.models.running.runtime import CALLBACK
from abcsmc.models.schedule import SLOPE, Schedule
from abcsmc.numerics.jit import c_function
from abcsmc.numerics.streams import STREAM_WORDS, Words
from abcsmc.priors.vectors import UNIT, Vector
from abcsmc.solvers.system import ADVANCE, System

_SPARE = 8  # numbers after the states in `System.y`


def _events_by_point(network: Network, schedule: Schedule) -> tuple[list[int], list[int]]:
    """The point at which each event takes place, in order, and its setting."""
    times = np.array([event.time for event in network.events])
    times += 2 * schedule.slack(times)  # a little late, so that each lies within the step that begins with it
    entries = [event.entry for event in network.kinds_of_event]
    settings = np.array([1 + entries.index(event.entry) for event in network.events], int)
    points, found, first = [], [], 0
    for grid in schedule.grids:
        own = np.searchsorted(grid.points, times, "right") - 1
        is_within = (own >= 0) & (times < grid.points[-1] + grid.lengths[-1])
        points += (first + own[is_within]).tolist()
        found += settings[is_within].tolist()
        first += len(grid.points)
    return points, found


@dataclass(frozen=True)
class NetworkProgram:
    network: Network
    schedule: Schedule
    data: Floats
    """Rows by columns."""
    columns: Mapping[Symbol, tuple[int, int]]
    """Each parameter's place in theta, and its stride from unit to unit."""
    timeout: float | None

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkProgram, (self.network, self.schedule, self.data, self.columns, self.timeout)

    @property
    def routines(self) -> list[int]:
        offered, is_ode = [protocol.SUMMARISE, protocol.PATH], self.network.method == "ode"
        if is_ode and any(seen.distribution == EXACTLY for seen in self.network.observations):
            return offered
        return [*offered, protocol.BOOTSTRAP_STEP, *[protocol.LOG_LIKELIHOOD] * is_ode]

    @cached_property
    def lowered(self) -> Lowered:
        courses, drifts = self.schedule.timing.covariates, self.network.method != "euler"
        in_rates = [each for each in symbols_in(self.network.rates) if each.kind == "covariate" and drifts]
        sloping = frozenset(each for each in in_rates if any(own.linear for own in courses[typed_name(each.name)]))
        return lowered(self.network, sloping)

    def _inputs(self, where: str) -> Floats:
        names = [typed_name(each.name) + SLOPE * (each.kind == "slope") for each in self.lowered.inputs]
        return np.column_stack([self.schedule.values(name, where) for name in names])

    @cached_property
    def timetable(self) -> Timetable:
        schedule, rows = self.schedule, [len(grid.times) for grid in self.schedule.grids]
        points, events = _events_by_point(self.network, schedule)
        return Timetable(
            first_rows=np.append(0, np.cumsum(rows)),
            first_points=schedule.first_points,
            row_of_point=np.repeat(np.arange(sum(rows)), np.diff(schedule.first_points)),
            unit_of_row=np.repeat(np.arange(len(rows)), rows),
            inputs_at_units=self._inputs("unit"),
            inputs_at_points=self._inputs("point"),
            inputs_at_rows=self._inputs("row"),
            first_events=np.searchsorted(points, np.arange(schedule.first_points[-1] + 1)),
            events=events,
            data=self.data,
        )

    routine_address, compiled_path = staticmethod(routine_address), staticmethod(path_in_routine)

    def link(self, stream: Words | None = None) -> "LinkedNetwork":
        with global_compiler_lock:  # which also keeps the time out of the run's budget
            return LinkedNetwork(self, np.zeros(STREAM_WORDS, np.uint64) if stream is None else stream)


def network_program(definition: Definition, parameters: Sequence[str], vectors: Mapping[str, Vector]) -> NetworkProgram:
    network, schedule = definition.network, definition.schedule
    assert network
    assert schedule
    places, columns = {name: place for place, name in enumerate(parameters)}, {}
    for each in (each for each in network.symbols if each.kind == "parameter"):
        vector = vectors.get(name := typed_name(each.name))
        first = vector.start + sum(each.index) if vector else places[name]
        columns[each] = first, int(bool(vector and vector.group == UNIT))
    return NetworkProgram(
        network, schedule, definition.data.reshape(-1, len(network.observations)), columns, definition.timeout
    )


class LinkedNetwork:
    """One thread's simulator, which draws from `stream`. Routines find it by its `address`, in their context."""

    def __init__(self, program: NetworkProgram, stream: Words) -> None:
        self._network, self._lowered = network, lowered = program.network, program.lowered
        kernels, size = lowered.kernels, len(lowered.states)
        values = kernels.new_values()
        self._system = system = System(
            values=values,
            stream=stream,
            y=np.zeros(size + _SPARE),
            prepare_step=kernels.address(kernels.prepare_step),
            clock=[0, 0],
        )
        self._solver = lowered.solver.allocate(system)
        places = np.reshape([program.columns[each] for each in lowered.parameters], (-1, 2))
        self._simulator = Simulator(
            system=system,
            timetable=program.timetable,
            timeout=int(1e9 * min(program.timeout or 0, 1e9)),
            advance=c_function(lowered.solver.entry, ADVANCE),
            solver=self._solver.address,
            equilibrates=network.equilibrates,
            prepare_run=kernels.address(kernels.prepare_run),
            parameters=values[lowered.parameter_slots],
            inputs=values[lowered.input_slots],
            seen=values[lowered.data_slots],
            equilibrating=values[lowered.equilibrating_slot],
            columns=places[:, 0],
            strides=places[:, 1],
            setting_kernels=list(map(kernels.address, lowered.setting_kernels)),
            first_targets=np.cumsum([0, *map(len, lowered.settings)]),
            targets=[place for sizes in lowered.settings for place in sizes],
            lowest=np.where(lowered.dynamics.signed, -np.inf, 0.0),
            counts=range(len(network.compartments), size),
            weigh=kernels.address(lowered.weigh),
            weigh_block=kernels.address(lowered.weigh_block),
            find_arguments=kernels.address(lowered.find_arguments),
            distributions=[list(DISTRIBUTIONS).index(seen.distribution) for seen in network.observations],
            state=np.zeros(size),
            out=np.zeros(2 + size + MOST_ARGUMENTS * len(network.observations)),
        )
        self.address: int = self._simulator.address
        if network.equilibrates or np.isinf(program.schedule.gaps).any():
            self._add_steady_state()

    def _add_steady_state(self) -> None:
        from abcsmc.solvers.steady_state import settle, steady_state

        self._steady_state = steady_state(self._solver, list(range(len(self._network.compartments))))  # type: ignore[arg-type]
        self._simulator.settle, self._simulator.steady_state = c_function(settle, ADVANCE), self._steady_state.address

    def call(self, number: int, rng: np.random.Generator, theta: Floats, io: Floats, step: int) -> float:
        """Run a routine from Python, on a generator of SFC64. A fault is raised, in words."""
        state, stream = dict(rng.bit_generator.state), self._system.stream
        context, tally = np.array([2.0, self.address]), np.zeros(protocol.TALLY_SIZE, np.int64)
        stream[:STREAM_WORDS], tally[[protocol.LAST_STEP, protocol.LAST_SIZE]] = (
            state["state"]["state"],
            (step, len(io)),
        )
        arrays = stream, np.ascontiguousarray(theta), context, io, tally
        value = CALLBACK(routine_address(number))(*(array.ctypes.data for array in arrays), np.inf)
        rng.bit_generator.state = state | {"state": {"state": stream[:STREAM_WORDS].copy()}}
        if tally[protocol.FAULT]:
            raise InputError(explain(self._network, self._lowered, self._system))
        return value
