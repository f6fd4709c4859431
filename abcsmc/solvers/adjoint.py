"""The discrete adjoint of the ODE solver: the exact derivative of the steps that it took, at their recorded lengths.

Its cost is a small multiple of the solution's, however many parameters there are (Sandu, Daescu and Carmichael 2003).
`weights` is the derivative of the log-likelihood by the state, and each function here takes it back over one entry of
the record.
"""

from collections.abc import Callable, Sequence

import numpy as np

from abcsmc.expressions.derivatives import tangents
from abcsmc.expressions.graph import ONE, Node, depending, operate, substituted, symbol, total, where
from abcsmc.expressions.kernels import Stage
from abcsmc.expressions.pullback import Pullback
from abcsmc.numerics.addresses import address_of, matrix_at
from abcsmc.numerics.jit import Floats, copy_into, inlined, inner, spliced
from abcsmc.numerics.structs import Matrix, Struct
from abcsmc.solvers import dormand_prince, rosenbrock
from abcsmc.solvers.jacobian import direction_symbols, find_jacobian
from abcsmc.solvers.ode import Ode, slopes_of, with_sizes_clamped
from abcsmc.solvers.record import pop
from abcsmc.solvers.segments import RESOLUTION, smoothed
from abcsmc.solvers.sparse_lu import factorise, solve_transposed
from abcsmc.solvers.stepping import STAGES, add_weighted, find_slopes
from abcsmc.solvers.system import AT_DT, AT_FROM, AT_MIDDLE, AT_TIME, ELAPSED, FROM, MIDDLE, Dynamics, run_kernel

_A2, _A3, _A4, _A5, _A6, _A7 = (getattr(dormand_prince, f"A{stage}") for stage in range(2, 8))
# Each stage's share in the new state, and then in the later stages, from the last one down.
_B1, _B2, _B3, _B4, _B5, _B6 = (tuple(row[i] for row in (_A7, _A6, _A5, _A4, _A3, _A2)[: 6 - i]) for i in range(6))


def _triangle(letter: str) -> Floats:
    rows = [(), *(getattr(rosenbrock, f"{letter}{stage}") for stage in range(2, STAGES + 1))]
    return np.array([(*row, *[0.0] * (STAGES - len(row))) for row in rows])


_STIFF, _COUPLING = _triangle("A"), _triangle("C")
_EXPLODED = 1e6


class Adjoint(Struct):
    ode: Ode
    weights: Floats  # of the states that move, and then a spare one
    held_weights: Floats
    seeds: Floats  # among the values: the weights that the next kernel pulls back
    through_slopes: int
    through_jacobian: int
    count_switches: int
    through_switches: int
    flush_step: int
    rows: Matrix
    out: Floats


def _switches(pullback: Pullback, tests: Sequence[Node], weight: Node) -> tuple[str, str]:
    """Kernels for the tests of time that changed between FROM and MIDDLE, at a moment that follows a parameter.

    Where g(t, θ) crosses its threshold, that moment moves by −(∂g/∂θ) / (∂g/∂t).
    """
    before, after = (substituted(tests, {ELAPSED: moment}) for moment in (FROM, MIDDLE))
    switched = [operate("!=", *pair) for pair in zip(before, after, strict=True)]
    gaps = [test.operands[0] - test.operands[1] if len(test.operands) == 2 else test.operands[0] for test in tests]
    speeds, count = tangents(gaps, {ELAPSED: ONE}), total(switched)
    shares = [where(flag & speed, -weight / (count * speed), 0) for flag, speed in zip(switched, speeds, strict=True)]
    through = pullback.add(list(zip(gaps, shares, strict=True)), [], [ELAPSED], Stage.EACH_STEP)
    return pullback.kernels.add([count]), through


def plan_adjoint(pullback: Pullback, dynamics: Dynamics, sources: Sequence[Node]) -> Callable[[Ode], Adjoint]:
    kernels, state = pullback.kernels, (*dynamics.states, ELAPSED)
    smooth = smoothed(dynamics.rates, dynamics.states)
    slopes = slopes_of(dynamics, with_sizes_clamped(dynamics, smooth.rates))
    seeds = [symbol("solver", "seed", (i,)) for i in range(len(state))]
    slots = kernels.inputs(seeds, Stage.EACH_CALL)
    changes = tangents(slopes, dict(zip(state, direction_symbols(len(state)), strict=True)))
    names = {
        name: pullback.add(list(zip(results, seeds, strict=False)), state, state, Stage.EACH_STEP)
        for name, results in (("through_slopes", slopes), ("through_jacobian", changes))
    }
    movable = depending(smooth.tests, set(sources))
    if tests := [test for test in smooth.tests if test in movable]:
        names["count_switches"], names["through_switches"] = _switches(pullback, tests, seeds[0])
    names["flush_step"] = pullback.add_flush(Stage.EACH_STEP, dynamics.held)

    def allocate(ode: Ode) -> Adjoint:
        return Adjoint(
            ode=ode,
            weights=np.zeros(len(state)),
            held_weights=np.zeros(len(dynamics.held)),
            seeds=ode.work.system.values[slots],
            rows=np.zeros((STAGES, len(state))),
            out=np.zeros(len(state) + len(dynamics.held)),
            **{name: kernels.address(kernel) for name, kernel in names.items()},
        )

    return allocate


@spliced
def _pop_step(adjoint: Adjoint, count: int) -> tuple[float, Floats]:
    """Its length and its stages. The state at which it began goes to `y`."""
    system, size = adjoint.ode.work.system, len(adjoint.weights)
    entry = pop(system.record, (count + 1) * size + 1)
    copy_into(system.y, entry[:size])
    return entry[len(entry) - 1], matrix_at(address_of(entry[size:]), count, size)


@inlined
def _undo_stage(adjoint: Adjoint, h: float, stages: Floats, forwards: tuple, backwards: tuple) -> None:
    work = adjoint.ode.work
    add_weighted(work.spare, work.system.y, h, forwards, stages)
    add_weighted(adjoint.seeds, work.zeros, h, backwards, adjoint.rows)
    run_kernel(work.system, adjoint.through_slopes, work.spare, adjoint.rows[len(backwards)])


@inlined
def _tame_empty(adjoint: Adjoint, slopes: Floats) -> None:
    """A compartment that stays empty limits no step, however fast it would drain, so its weight may explode.

    That weight counts for nothing, since a size that is at its least cannot change with a parameter.
    """
    y, lowest, weights, usual = adjoint.ode.work.system.y, adjoint.ode.lowest, adjoint.weights, 1.0
    for i in range(len(lowest)):
        if y[i] != lowest[i] or slopes[i]:
            usual = max(usual, abs(weights[i]))
    for i in range(len(lowest)):
        if not abs(weights[i]) < _EXPLODED * usual and y[i] == lowest[i] and not slopes[i]:
            weights[i] = 0.0


@inner
def undo_explicit(adjoint: Adjoint) -> None:
    """`rows` gets the weights, and then what each stage adds to them, from the last stage down."""
    (h, stages), work = _pop_step(adjoint, 6), adjoint.ode.work
    copy_into(adjoint.rows[0], adjoint.weights)
    _undo_stage(adjoint, h, stages, _A6, _B6)
    _undo_stage(adjoint, h, stages, _A5, _B5)
    _undo_stage(adjoint, h, stages, _A4, _B4)
    _undo_stage(adjoint, h, stages, _A3, _B3)
    _undo_stage(adjoint, h, stages, _A2, _B2)
    _undo_stage(adjoint, h, stages, (0.0,), _B1)
    add_weighted(adjoint.weights, work.zeros, 1.0, (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0), adjoint.rows)
    _tame_empty(adjoint, stages[0])


@inlined
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def undo_stiff(adjoint: Adjoint) -> None:
    """`rows` holds the weights of the stages. The Jacobian is part of the step, so it is differentiated too."""
    (h, stages), work, jacobian = _pop_step(adjoint, STAGES), adjoint.ode.work, adjoint.ode.jacobian
    system, seeds, out = work.system, adjoint.seeds, adjoint.out[: len(adjoint.weights)]
    find_jacobian(jacobian, system.y)
    factorise(jacobian.lu, 1 / (rosenbrock.GAMMA * h))
    for stage in range(STAGES):
        share = _STIFF[STAGES - 1, stage] if stage < STAGES - 1 else 1.0
        for i in range(len(seeds)):
            adjoint.rows[stage, i] = share * adjoint.weights[i]
    for stage in range(STAGES - 1, -1, -1):
        copy_into(seeds, adjoint.rows[stage])
        solve_transposed(jacobian.lu, seeds)
        copy_into(work.spare, system.y[: len(seeds)])
        for earlier in range(stage):
            _add_multiple(work.spare, _STIFF[stage, earlier], stages[earlier])
        run_kernel(system, adjoint.through_slopes, work.spare, out)
        _add_multiple(adjoint.weights, 1.0, out)
        for earlier in range(stage):
            _add_multiple(adjoint.rows[earlier], _STIFF[stage, earlier], out)
            _add_multiple(adjoint.rows[earlier], _COUPLING[stage, earlier] / h, seeds)
        copy_into(jacobian.direction, stages[stage])
        run_kernel(system, adjoint.through_jacobian, system.y, out)
        _add_multiple(adjoint.weights, 1.0, out)


@inlined
def undo_constant(adjoint: Adjoint) -> None:
    h, system = _pop_step(adjoint, 0)[0], adjoint.ode.work.system
    for i in range(len(adjoint.seeds)):
        adjoint.seeds[i] = h * adjoint.weights[i]
    run_kernel(system, adjoint.through_slopes, system.y, adjoint.out)


@inlined
def enter_segment(adjoint: Adjoint, middle: float) -> None:
    system = adjoint.ode.work.system
    system.values[AT_MIDDLE] = middle
    run_kernel(system, system.prepare_step, system.y, adjoint.out)


@inner
def weighted_flow(adjoint: Adjoint, middle: float) -> float:
    """The weights times the slopes at `y`, with the tests of time as they stand at `middle`."""
    work, flow = adjoint.ode.work, 0.0
    enter_segment(adjoint, middle)
    find_slopes(work, work.system.y, work.spare)
    for i in range(len(adjoint.weights) - 1):
        flow += adjoint.weights[i] * work.spare[i]
    return flow


@inlined
def just_before(adjoint: Adjoint) -> float:
    """A moment before the step, and before any jump that is taken to be at its beginning."""
    values = adjoint.ode.work.system.values
    return -4 * RESOLUTION * (abs(values[AT_TIME]) + min(values[AT_DT], abs(values[AT_TIME]) + 1e3))


@inner
def leave_segment(adjoint: Adjoint, earlier_middle: float) -> None:
    """At its beginning. If a jump that follows a parameter began it, moving that jump trades one slope for another."""
    system, middle = adjoint.ode.work.system, adjoint.ode.work.system.values[AT_MIDDLE]
    if adjoint.count_switches:
        system.values[AT_FROM] = before = earlier_middle if earlier_middle >= 0 else just_before(adjoint)
        run_kernel(system, adjoint.count_switches, system.y, adjoint.out)
        if adjoint.out[0]:
            earlier = weighted_flow(adjoint, before)
            adjoint.seeds[0] = earlier - weighted_flow(adjoint, middle)
            run_kernel(system, adjoint.through_switches, system.y[len(adjoint.weights) - 1 :], adjoint.out)
    run_kernel(system, adjoint.flush_step, system.y, adjoint.out)
    _add_multiple(adjoint.held_weights, 1.0, adjoint.out)
