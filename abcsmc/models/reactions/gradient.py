"""The gradient of an ODE's log-likelihood: the solution is recorded, and the record is gone through backwards."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from abcsmc.expressions.graph import ONE, Node, Symbol, symbol
from abcsmc.expressions.kernels import Kernels, Stage
from abcsmc.expressions.pullback import Pullback
from abcsmc.models.reactions.simulator import Simulator, log_likelihood
from abcsmc.numerics.jit import Floats, Integers, copy_few, copy_into, inlined, inner, spliced
from abcsmc.numerics.structs import Indices, Struct, struct_at
from abcsmc.solvers import record
from abcsmc.solvers.adjoint import (
    Adjoint,
    enter_segment,
    just_before,
    leave_segment,
    plan_adjoint,
    undo_constant,
    undo_explicit,
    undo_stiff,
    weighted_flow,
)
from abcsmc.solvers.ode import Ode
from abcsmc.solvers.record import pop
from abcsmc.solvers.system import TIME, Dynamics, run_kernel


class Gradient(Struct):
    adjoint: Adjoint
    running: Indices  # the slots of the running adjoints
    weigh: int  # like the simulator's, and then the derivative by each state
    through_settings: Integers
    through_event_times: int
    flush_run: int
    seeds: Floats  # among the values: the weights of a setting's new sizes
    time_weights: Floats  # among the values: of the events' times
    out: Floats


def plan_gradient(
    kernels: Kernels,
    dynamics: Dynamics,
    parameters: Sequence[Symbol],
    weighing: Sequence[Node],
    settings: Sequence[Mapping[int, Node]],
    event_times: Sequence[Node],
) -> Callable[[Ode], Gradient]:
    states, sources = (*dynamics.states, *dynamics.held), [*parameters, *dynamics.held]
    pullback = Pullback(kernels, sources)
    adjoint = plan_adjoint(pullback, dynamics, sources)
    by_state, kept = pullback.through([(weighing[0], ONE)], states, Stage.EACH_RUN)
    weigh = kernels.add([*weighing, *by_state], states, up_to=Stage.EACH_RUN, kept=kept)
    seeds = [symbol("gradient", "size", (i,)) for i in range(len(states))]
    time_weights = [symbol("gradient", "time", (i,)) for i in range(len(event_times))]
    seed_slots, time_slots = (kernels.inputs(each, Stage.EACH_CALL) for each in (seeds, time_weights))
    through_settings = [
        pullback.add(list(zip(sizes.values(), seeds, strict=False)), [*states, TIME], states, Stage.EACH_RUN)
        for sizes in settings
    ]
    through_times = pullback.add(list(zip(event_times, time_weights, strict=True)), [], [], Stage.EACH_RUN)
    flush_run = pullback.add_flush(Stage.EACH_RUN, parameters)

    def allocate(ode: Ode) -> Gradient:
        return Gradient(
            adjoint=adjoint(ode),
            running=[*pullback.slots, *range(time_slots.start, time_slots.stop)],
            weigh=kernels.address(weigh),
            through_settings=list(map(kernels.address, through_settings)),
            through_event_times=kernels.address(through_times),
            flush_run=kernels.address(flush_run),
            seeds=ode.work.system.values[seed_slots],
            time_weights=ode.work.system.values[time_slots],
            out=np.zeros(len(states) + len(parameters) + 1),
        )

    return allocate


@inlined
def _add_to_weights(adjoint: Adjoint, terms: Floats) -> None:
    moving = len(adjoint.weights) - 1
    for i in range(moving):
        adjoint.weights[i] += terms[i]
    for i in range(len(adjoint.held_weights)):
        adjoint.held_weights[i] += terms[moving + i]


@inlined
def _take_weight(adjoint: Adjoint, place: int) -> float:
    """That of a state whose size was replaced, after which the earlier size counts for nothing."""
    moving = len(adjoint.weights) - 1
    weights, i = (adjoint.weights, np.int64(place)) if place < moving else (adjoint.held_weights, place - moving)
    weight, weights[i] = weights[i], 0.0
    return weight


@spliced
def _restore(simulator: Simulator, gradient: Gradient) -> Floats:
    """The inputs and the held states go back among the values. Returns the whole state."""
    kept, ode = simulator.system.record, gradient.adjoint.ode
    state = pop(kept, len(simulator.state))
    copy_few(simulator.inputs, pop(kept, len(simulator.inputs)))
    copy_into(ode.held, state[len(ode.lowest) :])
    return state


@inner
def _undo_setting(simulator: Simulator, gradient: Gradient, setting: int) -> float:
    """Returns the weight of the time in its expressions."""
    state, first = _restore(simulator, gradient), simulator.first_targets[setting]
    for i in range(simulator.first_targets[setting + 1] - first):
        gradient.seeds[i] = _take_weight(gradient.adjoint, simulator.targets[first + i])
    run_kernel(simulator.system, gradient.through_settings[setting], state, gradient.out)
    _add_to_weights(gradient.adjoint, gradient.out)
    return gradient.out[len(state)]


@inner
def _flow_at_event(simulator: Simulator, gradient: Gradient) -> float:
    adjoint, y = gradient.adjoint, simulator.system.y
    copy_into(y, _restore(simulator, gradient))
    y[len(adjoint.weights) - 1] = 0.0
    return weighted_flow(adjoint, just_before(adjoint))


@inner
def _flush_run(simulator: Simulator, gradient: Gradient, unit: int, io: Floats) -> None:
    copy_few(simulator.inputs, simulator.timetable.inputs_at_units[unit])
    run_kernel(simulator.system, gradient.through_event_times, simulator.state, gradient.out)
    run_kernel(simulator.system, gradient.flush_run, simulator.state, gradient.out)
    for i in range(len(gradient.time_weights)):
        gradient.time_weights[i] = 0.0
    for i in range(len(simulator.parameters)):
        io[simulator.columns[i] + unit * simulator.strides[i]] += gradient.out[i]


@inlined
def _go_back(simulator: Simulator, gradient: Gradient, unit: int, io: Floats) -> None:
    kept, adjoint, time_weight = simulator.system.record, gradient.adjoint, 0.0
    while kept.top:
        kind = pop(kept, 1)[0]
        if kind == record.EXPLICIT:
            undo_explicit(adjoint)
        elif kind == record.STIFF:
            undo_stiff(adjoint)
        elif kind == record.CONSTANT:
            undo_constant(adjoint)
        elif kind == record.SEGMENT_ENDED:
            enter_segment(adjoint, pop(kept, 1)[0])
        elif kind == record.SEGMENT_BEGAN:
            leave_segment(adjoint, pop(kept, 1)[0])
        elif kind == record.ADVANCED:
            _restore(simulator, gradient)
        elif kind == record.WEIGHED:
            _add_to_weights(adjoint, pop(kept, len(simulator.state)))
        elif kind == record.RESTARTED:
            for place in simulator.counts:
                adjoint.weights[place] = 0.0
        elif kind == record.SET:
            time_weight = _undo_setting(simulator, gradient, int(pop(kept, 1)[0]))
        elif kind == record.EVENT_TIME:
            # A later event leaves more time for the flow before it, and less for the flow after it.
            entry = pop(kept, 2)
            flow = _flow_at_event(simulator, gradient)
            gradient.time_weights[int(entry[0])] += -flow if entry[1] else flow + time_weight
        else:
            _flush_run(simulator, gradient, unit, io)
            simulator.equilibrating[0] = 1.0
            run_kernel(simulator.system, simulator.prepare_run, simulator.state, gradient.out)
    _flush_run(simulator, gradient, unit, io)


_gradient_at = struct_at(Gradient)


@inner
def add_gradient(simulator: Simulator, theta: Floats, io: Floats, unit: int) -> float:
    """`protocol.GRADIENT`. A solution that is too long to record counts as one that passed its cap on steps."""
    gradient, kept, weigh = _gradient_at(simulator.gradient), simulator.system.record, simulator.weigh
    for slot in gradient.running:
        simulator.system.values[slot] = 0.0
    kept.top, kept.is_on, simulator.weigh = 0, 1, gradient.weigh
    value = log_likelihood(simulator, theta, io[:0], unit)
    kept.is_on, simulator.weigh = 0, weigh
    if kept.top > len(kept.numbers):
        return math.nan
    if abs(value) < math.inf:
        for i in range(len(gradient.adjoint.weights)):
            gradient.adjoint.weights[i] = 0.0
        for i in range(len(gradient.adjoint.held_weights)):
            gradient.adjoint.held_weights[i] = 0.0
        _go_back(simulator, gradient, unit, io)
    return value
