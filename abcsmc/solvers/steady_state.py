"""The steady state that an ODE settles in, found by solving it over ever longer times.

Newton's method would be quicker, but it may land on another steady state than the one that these sizes lead to.
"""

import math

import numpy as np

from abcsmc.numerics.addresses import matrix_at
from abcsmc.numerics.jit import Floats, copy_into, inner
from abcsmc.numerics.structs import Indices, Struct, struct_at
from abcsmc.solvers.jacobian import find_jacobian
from abcsmc.solvers.ode import Ode, begin_run, give_state, solve_step, take_state
from abcsmc.solvers.segments import jumps_later
from abcsmc.solvers.system import FINE

_GROWTH, _MOST_STRETCHES = 4.0, 50
_FIRST_STRETCH = 1e-3
# A state has come to rest if what flows in and out agrees to this share, or if its flow has fallen to this share.
_BALANCE, _SPENT = 1e-9, 1e-12
_MOST_WORK = 10  # in caps on the steps between two rows, for all stretches together


class SteadyState(Struct):
    ode: Ode
    settling: Indices  # the places of the states that must come to rest
    before: Floats
    fastest: Floats  # each state's largest slope so far


def steady_state(ode: Ode, settling: list[int]) -> SteadyState:
    return SteadyState(ode=ode, settling=settling, before=np.zeros(len(ode.lowest)), fastest=np.zeros(len(ode.lowest)))


@inner
def _is_at_rest(steady: SteadyState, stretch: float) -> bool:
    ode, at_rest = steady.ode, True
    y, lu = ode.work.system.y, ode.jacobian.lu
    find_jacobian(ode.jacobian, y)
    for i in steady.settling:
        gross, slope = 0.0, abs(ode.work.slopes[i])
        for p in range(lu.starts[lu.rank[i]], lu.starts[lu.rank[i] + 1]):
            gross += abs(lu.matrix[p] * y[lu.columns[p]]) if lu.columns[p] < len(ode.lowest) else 0.0
        steady.fastest[i] = max(steady.fastest[i], slope, abs(y[i] - steady.before[i]) / stretch)
        scale = max(abs(y[i]), _SPENT * ode.scales.peaks[i])
        is_regrowing = not ode.scales.depths[i] and ode.work.slopes[i] > 0
        at_rest &= abs(y[i] - steady.before[i]) <= ode.scales.tolerance * scale
        at_rest &= slope <= _BALANCE * gross or (slope <= _SPENT * steady.fastest[i] and not is_regrowing)
    return at_rest


@inner
def _settle(steady: SteadyState) -> bool:
    ode, begin, end = steady.ode, 0.0, _FIRST_STRETCH
    work_left, calm = _MOST_WORK * ode.most_steps, 0
    for i in range(len(steady.fastest)):
        steady.fastest[i] = 0.0
    for _ in range(_MOST_STRETCHES):
        copy_into(steady.before, ode.work.system.y[: len(steady.before)])
        if work_left < 0 or not solve_step(ode, begin, end):
            return False
        work_left -= ode.most_steps - ode.steps_left
        calm = calm + 1 if _is_at_rest(steady, end - begin) else 0
        if calm > 1 and not jumps_later(ode.segments, end):
            return True
        begin, end = end, _GROWTH * end
    return False


_steady_state_at = struct_at(SteadyState)


def settle(solver: int, address: int, count: int, is_new: int) -> int:
    """An entry like any solver's, for a step without an end. A state that never settles becomes NaN."""
    steady = _steady_state_at(solver)
    ode, system = steady.ode, steady.ode.work.system
    states = matrix_at(address, len(ode.lowest) + len(ode.held), count)
    for particle in range(count):
        if not math.isnan(states[0, particle]):
            begin_run(ode)
            take_state(ode, states, particle)
            has_settled = _settle(steady)
            if system.status != FINE:
                break
            give_state(ode, states, particle, has_settled)
    begin_run(steady.ode)
    return system.status
