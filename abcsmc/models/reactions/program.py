"""A network with its data and times, in a form that can travel, and its linking to one thread."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from abcsmc.arrays import Floats, Integers
from abcsmc.distributions.observed import OBSERVED
from abcsmc.distributions.table import EXACTLY, MOST_ARGUMENTS
from abcsmc.errors import InputError
from abcsmc.expressions.graph import Symbol, symbols_in
from abcsmc.expressions.reading import typed_name
from abcsmc.models import protocol
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.event_rows import points_of
from abcsmc.models.reactions.faults import explain
from abcsmc.models.reactions.lowering import Lowered, lowered
from abcsmc.models.reactions.network import NOISE, Event, Network
from abcsmc.models.reactions.routines import path_in_routine, routine_address
from abcsmc.models.reactions.simulator import Simulator, Timetable
from abcsmc.models.running.runtime import CALLBACK
from abcsmc.models.schedule import SLOPE, Schedule, multiples
from abcsmc.numerics.jit import c_function
from abcsmc.numerics.streams import STREAM_WORDS, Words
from abcsmc.priors.vectors import UNIT, Vector
from abcsmc.solvers.record import LONGEST, Record
from abcsmc.solvers.steady_state import settle, steady_state
from abcsmc.solvers.system import ADVANCE, System

_SPARE = 8  # numbers after the states in `System.y`


def _setting_of(network: Network) -> dict[int, int]:
    """By an event's entry."""
    return {event.entry: setting for setting, event in enumerate(network.kinds_of_event, 1)}


def _times_of(event: Event, schedule: Schedule, unit: int) -> Floats:
    grid = schedule.grids[unit]
    if event.clock:
        return schedule.clocks[event.clock].moments(schedule.rows_of(unit))
    return multiples(grid.start, event.every, grid.times) if event.every else np.array([event.time])


def _events_by_point(network: Network, schedule: Schedule) -> tuple[Integers, Integers]:
    """The point at which each event takes place, in order, and its setting."""
    setting_of, points, settings, first = _setting_of(network), [], [], 0
    for unit, grid in enumerate(schedule.grids):
        own = [_times_of(each, schedule, unit) for each in network.events]
        times = np.concatenate([[], *own])
        times += 2 * schedule.slack(times)  # a little late, so that each lies within the step that begins with it
        is_within = (times >= grid.start) & (times < grid.times[-1])
        points.append(first + np.searchsorted(grid.points, times[is_within], "right") - 1)
        settings.append(np.repeat([setting_of[each.entry] for each in network.events], list(map(len, own)))[is_within])
        first += len(grid.points)
    for event in (event for event in network.events if event.rows):
        points.append(np.fromiter(points_of(event, schedule), int))
        settings.append(np.full(len(points[-1]), setting_of[event.entry]))
    order = np.argsort(np.concatenate(points), kind="stable")
    return np.concatenate(points)[order], np.concatenate(settings)[order]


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
        offered += [protocol.BOOTSTRAP_STEP, *[protocol.LOG_LIKELIHOOD] * is_ode]
        return offered if self.network.obstacle_to_gradient else [*offered, protocol.GRADIENT]

    def lowered(self, *, with_gradient: bool = False) -> Lowered:
        courses, drifts = self.schedule.timing.covariates, self.network.method != "euler"
        in_rates = [each for each in symbols_in(self.network.rates) if each.kind == "covariate" and drifts]
        sloping = frozenset(
            each for each in in_rates if any(own.linear for own in courses.get(typed_name(each.name), ()))
        )
        return lowered(self.network, sloping, with_gradient=with_gradient)

    def timetable(self, inputs: Sequence[Symbol]) -> Timetable:
        """All threads share it."""
        if "_timetable" not in vars(self):
            names = [typed_name(each.name) + SLOPE * (each.kind == "slope") for each in inputs]
            vars(self)["_timetable"] = self._new_timetable(names)
        return vars(self)["_timetable"]

    def _new_timetable(self, names: Sequence[str]) -> Timetable:
        def inputs(where: str) -> Floats:
            return np.column_stack([schedule.values(name, where) for name in names])

        schedule, rows = self.schedule, [len(grid.times) for grid in self.schedule.grids]
        points, events = _events_by_point(self.network, schedule)
        return Timetable(
            first_rows=np.append(0, np.cumsum(rows)),
            first_points=schedule.first_points,
            row_of_point=np.repeat(np.arange(sum(rows)), np.diff(schedule.first_points)),
            unit_of_row=np.repeat(np.arange(len(rows)), rows),
            ends=np.concatenate([np.append(grid.points[1:], grid.times[-1]) for grid in schedule.grids]),
            inputs_at_units=inputs("unit"),
            inputs_at_points=inputs("point"),
            inputs_at_rows=inputs("row"),
            first_events=np.searchsorted(points, np.arange(schedule.first_points[-1] + 1)),
            events=events,
            data=self.data,
        )

    routine_address, compiled_path = staticmethod(routine_address), staticmethod(path_in_routine)

    def link(self, stream: Words | None = None, *, with_gradient: bool = False) -> "LinkedNetwork":
        with global_compiler_lock:  # which also keeps the time out of the run's budget
            return LinkedNetwork(self, np.zeros(STREAM_WORDS, np.uint64) if stream is None else stream, with_gradient)


def network_program(definition: Definition, parameters: Sequence[str], vectors: Mapping[str, Vector]) -> NetworkProgram:
    network, schedule = definition.network, definition.schedule
    assert network
    assert schedule
    places, columns = {name: place for place, name in enumerate(parameters)}, {}
    for each in (each for each in network.symbols if each.kind == "parameter"):
        if walk := definition.walks.get(name := typed_name(each.name)):
            columns[each] = walk.place(*each.index)
            continue
        vector = vectors.get(name)
        first = vector.start + sum(each.index) if vector else places[name]
        columns[each] = first, int(bool(vector and vector.group == UNIT))
    return NetworkProgram(
        network, schedule, definition.data.reshape(-1, len(network.observations)), columns, definition.timeout
    )


class LinkedNetwork:
    """One thread's simulator, which draws from `stream`. Routines find it by its `address`, in their context."""

    def __init__(self, program: NetworkProgram, stream: Words, with_gradient: bool) -> None:
        self._network, self._lowered = network, lowered = program.network, program.lowered(with_gradient=with_gradient)
        self.has_gradient = with_gradient
        kernels, size = lowered.kernels, len(lowered.states)
        values = kernels.new_values()
        self._system = system = System(
            values=values,
            stream=stream,
            y=np.zeros(size + _SPARE),
            prepare_step=kernels.address(kernels.prepare_step),
            clock=[0, 0],
            record=Record(numbers=np.empty(LONGEST * with_gradient)),
        )
        self._solver = lowered.solver.allocate(system)
        self._gradient = lowered.gradient(self._solver) if lowered.gradient else None
        movable = [_setting_of(network)[event.entry] for event in network.events if event.at]
        places = np.reshape([program.columns[each] for each in lowered.parameters], (-1, 2))
        self._simulator = Simulator(
            system=system,
            timetable=program.timetable(lowered.inputs),
            timeout=int(1e9 * min(program.timeout or 0, 1e9)),
            advance=c_function(lowered.solver.entry, ADVANCE),
            solver=self._solver.address,
            equilibrates=network.equilibrates,
            prepare_run=kernels.address(kernels.prepare_run),
            gradient=self._gradient.address if self._gradient else 0,
            sloping=lowered.sloping,
            noise=values[lowered.noise_slots],
            parameters=values[lowered.parameter_slots],
            inputs=values[lowered.input_slots],
            seen=values[lowered.data_slots],
            equilibrating=values[lowered.equilibrating_slot],
            columns=places[:, 0],
            strides=places[:, 1],
            setting_kernels=list(map(kernels.address, lowered.setting_kernels)),
            first_targets=np.cumsum([0, *map(len, lowered.settings)]),
            targets=[place for sizes in lowered.settings for place in sizes],
            draws_noise=[any(each.kind == NOISE for each in symbols_in(sizes.values())) for sizes in lowered.settings],
            find_event_times=kernels.address(lowered.find_event_times),
            event_times=np.zeros(len(movable)),
            movable_events=movable,
            lowest=np.where(lowered.signed, -np.inf, 0.0),
            counts=[network.places[reaction.symbol] for reaction in network.counted],
            weigh=kernels.address(lowered.weigh),
            weigh_block=kernels.address(lowered.weigh_block),
            find_arguments=kernels.address(lowered.find_arguments),
            find_outputs=kernels.address(lowered.find_outputs),
            outputs=[network.places[each] for each in network.outputs],
            distributions=[list(OBSERVED).index(seen.distribution) for seen in network.observations],
            state=np.zeros(size),
            out=np.zeros(2 + size + MOST_ARGUMENTS * len(network.observations)),
        )
        self.address: int = self._simulator.address
        if network.equilibrates or np.isinf(program.schedule.gaps).any():
            self._add_steady_state()

    def _add_steady_state(self) -> None:
        self._steady_state = steady_state(self._solver, list(range(len(self._network.compartments))))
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
