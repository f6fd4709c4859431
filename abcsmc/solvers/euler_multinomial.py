"""`method: euler`: one step for a block of particles, by the Euler-multinomial scheme of Bretó and others (2009).

Arrays are (row, particle), and a single path is a block of one. The rates become the step's counts in place. What a
step brings into a compartment cannot leave it in the same step.
"""

import math
from collections.abc import Mapping

import numpy as np

from abcsmc.expressions.emission import LANES
from abcsmc.expressions.kernels import Kernels
from abcsmc.numerics.addresses import address_of, matrix_at
from abcsmc.numerics.block_draws import WORKSPACE_ROWS, Workspace, fill_binomial, fill_gamma, fill_poisson, workspace_in
from abcsmc.numerics.jit import Floats, Integers, inlined
from abcsmc.numerics.streams import generator
from abcsmc.numerics.structs import IntegerMatrix, Struct, struct_at
from abcsmc.numerics.vector_math import chance_within
from abcsmc.solvers.system import AT_DT, BAD_RATE, Dynamics, Solver, System, call_words, is_late, run_kernel

LARGEST_SIZE = 2.0**53  # beyond it a float cannot count, so the run is stopped
_NOWHERE = -1
_ROUNDING = 1e-15
_LARGEST_SHAPE = 1e32  # noise of a larger shape is lost in rounding


class EulerMultinomial(Struct):
    """The rates have a row for each reaction, and then one of sds for each of those in `noisy`."""

    system: System
    size: int
    find_rates: int
    find_rates_of_block: int
    leaves: Integers  # the compartment for whose members a reaction competes. Rivals stand together, and _NOWHERE last
    noisy: Integers
    changes: IntegerMatrix  # rows of a reaction, a place in the state and an amount, in order of reaction
    own_rates: Floats  # of one particle
    room: Floats


def _leaves(change: Mapping[int, float]) -> int:
    """The compartment for whose members a reaction competes, if it takes just one member of one."""
    taken = {place: amount for place, amount in change.items() if amount < 0}
    return next(iter(taken)) if list(taken.values()) == [-1] else _NOWHERE


def plan_euler(kernels: Kernels, dynamics: Dynamics, most_particles: int) -> Solver:
    leaves = list(map(_leaves, dynamics.changes))
    order = sorted(range(len(leaves)), key=lambda j: (leaves[j] == _NOWHERE, leaves[j]))
    noisy = {row: sd for row, j in enumerate(order) if (sd := dynamics.noise_sds[j]) is not None}
    rates = [*(dynamics.rates[j] for j in order), *noisy.values()]
    single, block = kernels.add(rates, dynamics.states), kernels.add_for_block(rates, dynamics.states)
    changes = [(row, *change) for row, j in enumerate(order) for change in dynamics.changes[j].items()]

    def allocate(system: System) -> EulerMultinomial:
        return EulerMultinomial(
            system=system,
            size=len(dynamics.states),
            find_rates=kernels.address(single),
            find_rates_of_block=kernels.address(block),
            leaves=[leaves[j] for j in order],
            noisy=list(noisy),
            changes=np.reshape(changes, (-1, 3)),
            own_rates=np.zeros(len(rates)),
            room=np.zeros((len(rates) + 1 + WORKSPACE_ROWS) * most_particles),
        )

    return Solver(_advance, allocate)


@inlined
def _find_rates(euler: EulerMultinomial, states: Floats, rates: Floats) -> None:
    system, count = euler.system, states.shape[1]
    run_kernel(system, system.prepare_step, system.y, euler.own_rates)
    if count == 1:
        run_kernel(system, euler.find_rates, states, rates)
    elif count >= LANES and euler.find_rates_of_block:
        call_words(euler.find_rates_of_block, states, rates, system.values, count)
    else:
        for i in range(count):
            for place in range(len(states)):
                system.y[place] = states[place, i]
            run_kernel(system, euler.find_rates, system.y, euler.own_rates)
            for row in range(len(rates)):
                rates[row, i] = euler.own_rates[row]


@inlined
def _first_bad(states: Floats, rates: Floats) -> int:
    """A particle that has not been stopped, and has a rate that is negative or not finite."""
    for row in range(len(rates)):
        doubtful = 0
        for i in range(rates.shape[1]):
            doubtful += not 0.0 <= rates[row, i] < math.inf
        for i in range(rates.shape[1] if doubtful else 0):
            if not 0.0 <= rates[row, i] < math.inf and not math.isnan(states[0, i]):
                return i
    return _NOWHERE


@inlined
def _add_noise(rng: np.random.Generator, rates: Floats, sds: Floats, dt: float, spare: Floats, work: Workspace) -> None:
    """Multiply by gamma draws of mean 1 and variance sd² / dt."""
    shapes = sds
    for i in range(len(rates)):
        shapes[i] = min(dt / (sds[i] * sds[i]), _LARGEST_SHAPE)
    fill_gamma(rng, shapes, spare, work)
    for i in range(len(rates)):
        rates[i] *= spare[i] / shapes[i]


@inlined
def _find_chances(sizes: Floats, rates: Floats, dt: float, chances: Floats) -> None:
    """Of leaving within the step. A hazard that all particles share, but for rounding, is worked out once."""
    first, unlike = 0, 0
    while first < len(sizes) - 1 and not sizes[first] > 0.0:
        first += 1
    hazard = rates[first] / sizes[first]
    for i in range(len(sizes)):
        unlike += abs(rates[i] - hazard * sizes[i]) > _ROUNDING * rates[i]
    if unlike:
        for i in range(len(sizes)):
            chances[i] = chance_within(rates[i] / sizes[i] * dt)
    else:
        chance = chance_within(hazard * dt)
        for i in range(len(sizes)):
            chances[i] = chance


@inlined
def _draw_exits(
    rng: np.random.Generator, sizes: Floats, exits: Floats, dt: float, spare: Floats, work: Workspace
) -> None:
    """Draw how many leave at all, and then split off those who leave by each exit, from the last to the second."""
    count, leaving = len(sizes), exits[0]
    for row in range(1, len(exits)):
        for i in range(count):
            total = leaving[i] + exits[row, i]
            leaving[i], exits[row, i] = total, leaving[i] / total
    _find_chances(sizes, leaving, dt, spare)
    fill_binomial(rng, sizes, spare, leaving, work)
    for i in range(count):
        sizes[i] -= leaving[i]
    for row in range(len(exits) - 1, 0, -1):
        fill_binomial(rng, leaving, exits[row], spare, work)
        for i in range(count):
            leaving[i], exits[row, i] = spare[i], leaving[i] - spare[i]


@inlined
def _draw_alone(
    rng: np.random.Generator, states: Floats, counts: Floats, changes: Integers, dt: float, work: Workspace
) -> None:
    """Poisson counts, cut down to what the compartments have left."""
    for i in range(len(counts)):
        counts[i] *= dt
    fill_poisson(rng, counts, counts, work)
    for k in range(len(changes)):
        sizes, taken = states[changes[k, 1]], -changes[k, 2]
        for i in range(len(counts) if taken > 0 else 0):
            counts[i] = min(counts[i], np.floor(sizes[i] / taken))
    for k in range(len(changes)):
        sizes, taken = states[changes[k, 1]], -changes[k, 2]
        for i in range(len(counts) if taken > 0 else 0):
            sizes[i] -= taken * counts[i]


@inlined
def _draw_counts(euler: EulerMultinomial, states: Floats, rates: Floats, spare: Floats, work: Workspace) -> None:
    """And take from the compartments what they lose."""
    rng, dt = generator(euler.system.stream), euler.system.values[AT_DT]
    leaves, noisy, changes = euler.leaves, euler.noisy, euler.changes
    for k in range(len(noisy)):
        _add_noise(rng, rates[noisy[k]], rates[len(leaves) + k], dt, spare, work)
    first = end = 0
    for row in range(len(leaves)):
        begin = end
        while end < len(changes) and changes[end, 0] == row:
            end += 1
        if leaves[row] == _NOWHERE:
            _draw_alone(rng, states, rates[row], changes[begin:end], dt, work)
        elif row + 1 == len(leaves) or leaves[row + 1] != leaves[row]:
            _draw_exits(rng, states[leaves[row]], rates[first : row + 1], dt, spare, work)
            first = row + 1


@inlined
def _add_gains(states: Floats, counts: Floats, changes: Integers) -> None:
    exploded = 0
    for k in range(len(changes)):
        gains, sizes, amount = counts[changes[k, 0]], states[changes[k, 1]], float(changes[k, 2])
        for i in range(len(sizes) if amount > 0 else 0):
            sizes[i] += amount * gains[i]
            exploded += sizes[i] > LARGEST_SIZE
    for i in range(states.shape[1] if exploded else 0):
        stopped = False
        for place in range(len(states)):
            stopped |= states[place, i] > LARGEST_SIZE
        for place in range(len(states) if stopped else 0):
            states[place, i] = math.nan


_euler_at = struct_at(EulerMultinomial)


def _advance(solver: int, address: int, count: int, is_new: int) -> int:
    euler = _euler_at(solver)
    system, states, rows = euler.system, matrix_at(address, euler.size, count), len(euler.own_rates)
    room = matrix_at(address_of(euler.room), rows + 1 + WORKSPACE_ROWS, count)
    _find_rates(euler, states, room[:rows])
    bad = _first_bad(states, room[:rows])
    if bad != _NOWHERE:
        for place in range(len(states)):
            system.y[place] = states[place, bad]
        system.status = BAD_RATE
    elif not is_late(system):
        _draw_counts(euler, states, room[:rows], room[rows], workspace_in(room[rows + 1 :]))
        _add_gains(states, room[:rows], euler.changes)
    return system.status
