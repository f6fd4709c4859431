"""Iterated filtering, or IF2 (Ionides, Nguyen, Atchadé, Stoev and King 2015).

Each particle has parameters of its own, which take a random step at every row and are resampled with its state. The
swarm passes through the data again and again with ever shorter steps, and gathers at the maximum. A panel's units
follow one another in each pass (Bretó, Ionides and King 2020).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abcsmc.expressions.graph import ZERO, Node
from abcsmc.models import protocol
from abcsmc.models.running.runtime import Runtime, call
from abcsmc.numerics.jit import Floats, Integers, compiled, copy_into, inner
from abcsmc.numerics.streams import generator, rekey
from abcsmc.numerics.weights import normalise, systematic_resample
from abcsmc.sampling.base import Run
from abcsmc.sampling.gradients.assembly import Assembly, assemble
from abcsmc.sampling.gradients.target import forgiving
from abcsmc.sampling.maximum.space import Space
from abcsmc.solvers.system import call_words

_FIRST_STEP_SHARE = 0.3  # of a pass's variance. Only a step before the first row can tell on the first state
_AVERAGED_SHARE = 0.2  # of the passes: the last ones, whose swarms' means are averaged
_NEWTON_STEPS, _NEWTON_TOLERANCE = 30, 1e-3  # a step this short leaves an error of about its square


class Plan(NamedTuple):
    code: Assembly
    """`theta` gives the term of the height and then theta. `held` gives a profiled quantity and then its slopes."""
    routine: int
    first_points: Integers
    state_size: int
    takes_noise: bool
    particles: int
    strides: Floats
    steps: Floats
    """For each pass, the sd of a particle's whole walk, in strides."""


class _Links(NamedTuple):
    theta: int
    held: int
    tables: Floats
    strides: Floats
    found: Floats


def plan_for(space: Space, record: Any, particles: int, steps: Floats, held: Node = ZERO) -> Plan:
    """`record` is the model's particle filter."""
    results = {"theta": [space.term, *space.graph.theta], "held": [held, *space.slopes(held)]}
    code = assemble({name: (space.graph.coordinates, nodes) for name, nodes in results.items()})
    shape = record.first_points, record.state_size, record.takes_noise
    return Plan(code, record.routine, *shape, particles, space.strides, steps)


@inner
def _hold(links: _Links, point: Floats, aim: float) -> bool:
    """Move to where the held quantity has the value `aim`, by Newton's steps along its gradient."""
    found = links.found
    for _ in range(_NEWTON_STEPS):
        call_words(links.held, point, found, links.tables, 0)
        squares = 0.0
        for i in range(len(point)):
            squares += (found[1 + i] * links.strides[i]) ** 2
        if not 0 < squares < math.inf:
            return False
        length = (aim - found[0]) / math.sqrt(squares)
        for i in range(len(point)):
            point[i] += max(-1.0, min(length, 1.0)) * found[1 + i] * links.strides[i] ** 2 / math.sqrt(squares)
        if abs(length) < _NEWTON_TOLERANCE:
            return True
    return False


@compiled
def _move_swarm(
    runtime: Runtime,
    key: int,
    links: _Links,
    steps: tuple[int, int, int, int],
    shares: tuple[float, float],
    aim: float,
    swarm: Floats,
    io: Floats,
    log_weights: Floats,
) -> None:
    """To the next row. A particle is its coordinates and then its state, and the model moves each by itself."""
    (routine, first, last, noisy), (sd, term_share) = steps, shares
    dimension = len(links.strides)
    size = swarm.shape[1] - dimension
    rekey(runtime.stream, key, 0)
    rng = generator(runtime.stream)
    for particle in range(len(swarm)):
        point, state = swarm[particle][:dimension], swarm[particle][dimension:]
        for i in range(dimension):
            point[i] += sd * links.strides[i] * rng.standard_normal()
        log_weights[particle] = -math.inf
        if not (math.isnan(aim) or _hold(links, point, aim)):
            continue
        call_words(links.theta, point, links.found, links.tables, 0)
        copy_into(runtime.theta, links.found[1 : 1 + len(runtime.theta)])
        log_weight = term_share * links.found[0]
        for step in range(first, last):
            if not log_weight > -math.inf:
                break
            copy_into(io, state)
            if noisy:
                io[-1] = rng.standard_normal()
            log_weight += call(runtime, routine, io, step, math.inf)  # 0, or NaN after a failure
            copy_into(state, io[size : 2 * size])
        log_weight += io[2 * size] if last > first else 0.0
        if abs(log_weight) < math.inf:
            log_weights[particle] = log_weight


def _search(runtime: Runtime, rng: np.random.Generator, plan: Plan, start: Floats, aim: float) -> Floats:
    dimension, rows = len(start), len(plan.first_points) - 1
    found, io = np.zeros(1 + max(dimension, len(runtime.theta))), np.zeros(2 * plan.state_size + 2)
    links = _Links(
        plan.code.address("theta"), plan.code.address("held"), np.array(plan.code.tables), np.array(plan.strides), found
    )
    swarm, log_weights = (
        np.tile(np.append(start, np.zeros(plan.state_size)), (plan.particles, 1)),
        np.empty(plan.particles),
    )

    def move(particles: Floats, first: int, last: int, sd: float) -> None:
        steps, key = (plan.routine, int(first), int(last), int(plan.takes_noise)), int(rng.integers(2**62))
        _move_swarm(runtime, key, links, steps, (float(sd), 1 / rows), float(aim), particles, io, log_weights)

    sds, means = np.sqrt((1 - _FIRST_STEP_SHARE) / rows + _FIRST_STEP_SHARE * (np.arange(rows) == 0)), []
    for step in plan.steps:
        runtime.tally[protocol.SIMULATIONS] += 1
        for row in range(rows):
            move(swarm, plan.first_points[row], plan.first_points[row + 1], step * sds[row])
            if log_weights.max() == -math.inf:  # no particle could have given this row, so the next pass begins
                break
            swarm = swarm[systematic_resample(normalise(log_weights), len(swarm), rng)]
        means.append(swarm.mean(axis=0))
    end = np.mean(means[-math.ceil(_AVERAGED_SHARE * len(means)) :], axis=0)[None]
    move(end, 0, 0, 0.0)
    return end[0, :dimension]


def filter_iteratively(
    runtime: Runtime, key: int, first: int, last: int, starts: Floats, aims: Floats, plan: Plan
) -> tuple[Floats]:
    """A kernel."""
    with forgiving(runtime):
        items = enumerate(zip(starts, aims, strict=True), first)
        return (np.array([_search(runtime, np.random.default_rng([key, i]), plan, *own) for i, own in items]),)


def iterate(run: Run, plan: Plan, starts: Floats, aims: Floats | None = None) -> Floats:
    """Where each search ends. With `aims`, the plan's quantity is held at those values."""
    aims = np.full(len(starts), np.nan) if aims is None else aims
    return run.map(filter_iteratively, len(starts), plan, rows=(starts, aims), cost=len(plan.steps))[0]
