"""One iteration of the no-U-turn sampler, with multinomial draws from the trajectory (Betancourt 2017).

A chain moves in whitened coordinates, with a standard normal momentum. Its step follows dual averaging in the burn-in
(Hoffman and Gelman 2014). Where the posterior is too sharp for that step, it is made in 2, 4, 8 ... parts (Bou-Rabee,
Carpenter, Kleppe and Liu 2025).
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_into, hot_loop, inner
from abcsmc.numerics.streams import STREAM_WORDS, Words, generator, rekey, subkey
from abcsmc.sampling import rows
from abcsmc.sampling.gradients import target as found
from abcsmc.sampling.gradients.target import Evaluator, Target, forgiving, linked
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.nuts.geometry import Geometry, Passage, height_at, new_passage, own_copy

# A recorded row ends with these, under ArviZ's names.
STATISTICS = ("lp", "energy", "acceptance_rate", "step_size", "tree_depth", "n_steps", "diverging")
LP, ENERGY, ACCEPTANCE, STEP_SIZE, DEPTH, STEPS, DIVERGING = range(-len(STATISTICS), 0)
# A chain's tuning: its log step, and the state of dual averaging.
LOG_STEP, MEAN_LOG_STEP, FIRST_LOG_STEP, SHORTFALL, TUNED = range(5)
# What is counted of a chain's iterations.
ITERATIONS, ACCEPTED, LEAPFROGS, DIVERGENCES, FULL_TREES = range(5)

_STEADY, _DIVERGENCE = 2.0, 1000.0  # changes of the energy: a larger one cuts a step finer, or ends the trajectory
_MOST_PARTS = 16
_TAKEN, _ONE_WAY, _DIVERGED, _TOO_DEAR = range(4)  # how a step ends
_SHRINKAGE, _DELAY, _FORGETTING = 0.15, 10.0, 0.75  # dual averaging's gamma, t0 and kappa
_FIRST, _LAST, _SUM = range(3)  # a subtree's momenta
_POSITION, _GRADIENT, _MOMENTUM = range(3)


class Chain(NamedTuple):
    """Or several, with a first axis for them."""

    row: Floats
    """As `sampling.rows` lays it out, with STATISTICS as its payload."""
    place: Floats
    """The whitened position, and the gradient by it."""
    tuning: Floats
    counts: Floats


class Rules(NamedTuple):
    max_depth: int
    target_acceptance: float
    """0 once the step is fixed."""


class _Work(NamedTuple):
    stream: Words
    passage: Passage
    ends: Floats  # (backward or forward, position or gradient or momentum, coordinate)
    subtrees: Floats  # a stack, at whose bottom is the whole tree so far
    energies: Floats  # of the ends
    spare: Floats  # like an end
    latest: Floats  # the row of the newest leaf
    row: Floats  # the draw from the new subtree
    place: Floats


@inner
def _note(evaluator: Evaluator, work: _Work, row: Floats, height: float, energy: float) -> None:
    """Of the point that was evaluated last."""
    row[rows.LOG_PRIOR] = evaluator.found[found.LOG_PRIOR]
    row[rows.LOG_LIKELIHOOD] = evaluator.found[found.LOG_LIKELIHOOD]
    copy_into(row[rows.POINT :], work.passage.point)
    copy_into(row[rows.POINT + len(work.passage.point) :], evaluator.found[found.THETA :])
    row[LP], row[ENERGY] = height, energy


@inner
def _copy_place(target: Floats, source: Floats) -> None:
    copy_into(target[_POSITION], source[_POSITION])
    copy_into(target[_GRADIENT], source[_GRADIENT])


@inner
def _leapfrog(
    runtime: Runtime, evaluator: Evaluator, geometry: Geometry, work: _Work, end: Floats, step: float
) -> tuple[float, float]:
    """The log density and the energy after it."""
    position, gradient, momentum = end[_POSITION], end[_GRADIENT], end[_MOMENTUM]
    for i in range(len(position)):
        momentum[i] += 0.5 * step * gradient[i]
        position[i] += step * momentum[i]
    height, kinetic = height_at(runtime, evaluator, geometry, work.passage, position, gradient), 0.0
    for i in range(len(position)):
        momentum[i] += 0.5 * step * gradient[i]
        kinetic += 0.5 * momentum[i] ** 2
    return height, kinetic - height


@inner
def _copy_end(target: Floats, source: Floats) -> None:
    _copy_place(target, source)
    copy_into(target[_MOMENTUM], source[_MOMENTUM])


@inner
def _in_parts(
    runtime: Runtime,
    evaluator: Evaluator,
    geometry: Geometry,
    work: _Work,
    step: float,
    parts: int,
    energy: float,
    error: float,
) -> tuple[bool, float, float, int]:
    """Move `work.spare`. Returns whether the energy held steady, the last height and energy, and the evaluations."""
    height, lowest, highest = 0.0, energy, energy
    for part in range(parts):
        height, energy = _leapfrog(runtime, evaluator, geometry, work, work.spare, step / parts)
        if not (energy - lowest <= error and highest - energy <= error):
            return False, height, energy, part + 1
        lowest, highest = min(lowest, energy), max(highest, energy)
    return True, height, energy, parts


@inner
def _cost(parts: int) -> int:
    """The most evaluations in a step of so many parts: the coarser tries both ways, and its own."""
    return 3 * parts - 2


@inner
def _take_step(
    runtime: Runtime,
    evaluator: Evaluator,
    geometry: Geometry,
    work: _Work,
    end: Floats,
    step: float,
    energy: float,
    allowed: int,
    most_parts: int,
) -> tuple[int, int, int]:
    """In the fewest parts that hold the energy steady. Returns how it ended, the parts, and the evaluations.

    The chain is exact only if the way back would be cut alike. So a step that is not is a barrier, from both sides.
    """
    parts, made = 1, 0
    while True:
        if parts > most_parts or _cost(parts) > allowed:
            return _DIVERGED if parts > most_parts else _TOO_DEAR, parts, made
        error = _STEADY if parts < most_parts else _DIVERGENCE  # or else a jump in the density could never be crossed
        _copy_end(work.spare, end)
        is_steady, height, reached, count = _in_parts(runtime, evaluator, geometry, work, step, parts, energy, error)
        made += count
        if is_steady:
            break
        parts *= 2
    _note(evaluator, work, work.latest, height, reached)
    _copy_end(end, work.spare)
    fewer = parts // 2
    while fewer:
        _copy_end(work.spare, end)
        is_steady, _, _, count = _in_parts(runtime, evaluator, geometry, work, -step, fewer, reached, _STEADY)
        made, fewer = made + count, fewer // 2
        if is_steady:
            return _ONE_WAY, parts, made
    return _TAKEN, parts, made


@inner
def _join(old: Floats, new: Floats) -> bool:
    """Make `old` the two subtrees together. True if they turn back, as a whole or across their seam."""
    a = b = c = d = e = f = 0.0
    for i in range(old.shape[1]):
        whole, early, late = old[_SUM, i] + new[_SUM, i], old[_SUM, i] + new[_FIRST, i], new[_SUM, i] + old[_LAST, i]
        a, b = a + whole * old[_FIRST, i], b + whole * new[_LAST, i]
        c, d = c + early * old[_FIRST, i], d + early * new[_FIRST, i]
        e, f = e + late * old[_LAST, i], f + late * new[_LAST, i]
        old[_SUM, i], old[_LAST, i] = whole, new[_LAST, i]
    return not min(a, b, c, d, e, f) > 0


@inner
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@inner
def _transition(
    runtime: Runtime, evaluator: Evaluator, geometry: Geometry, work: _Work, chain: Chain, step: float, max_depth: int
) -> None:
    rng, ends, subtrees, row = generator(work.stream), work.ends, work.subtrees, chain.row
    first_energy = -row[LP]
    for i in range(len(work.passage.point)):
        momentum = rng.standard_normal()
        ends[0, _MOMENTUM, i] = ends[1, _MOMENTUM, i] = subtrees[0, _SUM, i] = momentum
        first_energy += 0.5 * momentum**2
    for side in range(2):
        _copy_place(ends[side], chain.place)
    row[ENERGY] = first_energy
    log_weight, accepted, leaves, steps, depth, outcome, turned = 0.0, 0.0, 0, 0, 0, _TAKEN, False
    # The limit is on what the tree may cost, which unlike what it did cost is the same from each of its leaves.
    allowed, energies = (1 << max_depth) - 1, work.energies
    most_parts = min(_MOST_PARTS, max(1, (allowed + 1) // 8))
    energies[0] = energies[1] = first_energy
    while allowed and not turned:
        side = int(rng.random() < 0.5)
        end, new_weight, top = ends[side], -math.inf, 0
        copy_into(subtrees[0, _FIRST], ends[1 - side, _MOMENTUM])
        copy_into(subtrees[0, _LAST], end[_MOMENTUM])
        for leaf in range(1 << depth):
            outcome, parts, made = _take_step(
                runtime, evaluator, geometry, work, end, step if side else -step, energies[side], allowed, most_parts
            )
            leaves, steps, allowed = leaves + 1, steps + made, allowed - _cost(parts)
            energies[side] = energy = work.latest[ENERGY]
            if outcome == _TAKEN and energy - first_energy > _DIVERGENCE:
                outcome = _DIVERGED
            if outcome != _TAKEN:
                break
            # A step that had to be cut counts as refused, or the tuning would lengthen it without end.
            accepted += math.exp(min(0.0, first_energy - energy)) if parts == 1 else 0.0
            new_weight = _log_add(new_weight, first_energy - energy)
            if rng.random() < math.exp(first_energy - energy - new_weight):
                copy_into(work.row, work.latest)
                _copy_place(work.place, end)
            top, finished = top + 1, leaf
            for part in range(3):
                copy_into(subtrees[top, part], end[_MOMENTUM])
            while finished & 1 and not turned:  # each trailing 1 of the leaf's number completes a subtree
                turned, top, finished = _join(subtrees[top - 1], subtrees[top]), top - 1, finished >> 1
            if turned:
                break
        if outcome != _TAKEN or turned:
            break
        # The new half is favoured, which is valid and moves further.
        if rng.random() < math.exp(new_weight - log_weight):
            copy_into(row, work.row)
            _copy_place(chain.place, work.place)
        log_weight, depth, turned = _log_add(log_weight, new_weight), depth + 1, _join(subtrees[0], subtrees[1])
    row[ACCEPTANCE], row[STEP_SIZE], row[DEPTH], row[STEPS] = accepted / leaves, step, depth, steps
    row[DIVERGING] = diverged = outcome == _DIVERGED
    counts = chain.counts
    counts[ITERATIONS] += 1
    counts[ACCEPTED] += row[ACCEPTANCE]
    counts[LEAPFROGS] += steps
    counts[DIVERGENCES] += diverged
    counts[FULL_TREES] += outcome in (_TAKEN, _TOO_DEAR) and not turned


@inner
def _tune_step(tuning: Floats, shortfall: float) -> None:
    tuning[TUNED] += 1
    count = tuning[TUNED]
    tuning[SHORTFALL] += (shortfall - tuning[SHORTFALL]) / (count + _DELAY)
    tuning[LOG_STEP] = tuning[FIRST_LOG_STEP] - math.sqrt(count) / _SHRINKAGE * tuning[SHORTFALL]
    tuning[MEAN_LOG_STEP] += (tuning[LOG_STEP] - tuning[MEAN_LOG_STEP]) * count**-_FORGETTING


def new_tuning(log_steps: Floats) -> Floats:
    return np.column_stack([log_steps, log_steps, log_steps, np.zeros((len(log_steps), 2))])


@hot_loop
def _advance(
    runtime: Runtime,
    evaluator: Evaluator,
    geometry: Geometry,
    work: _Work,
    chain: Chain,
    rules: Rules,
    window: Window,
    key: int,
    history: Floats,
) -> None:
    if math.isnan(chain.row[LP]):
        height = height_at(runtime, evaluator, geometry, work.passage, chain.place[_POSITION], chain.place[_GRADIENT])
        _note(evaluator, work, chain.row, height, 0.0)
    recorded = 0
    for iteration in range(window.start, window.start + window.length):
        rekey(work.stream, key, iteration)
        step = math.exp(chain.tuning[LOG_STEP if rules.target_acceptance else MEAN_LOG_STEP])
        _transition(runtime, evaluator, geometry, work, chain, step, rules.max_depth)
        if rules.target_acceptance:
            _tune_step(chain.tuning, rules.target_acceptance - chain.row[ACCEPTANCE])
        if (iteration + 1) % window.thin == 0:
            copy_into(history[recorded], chain.row)
            recorded += 1


@hot_loop
def _chain_key(key: int, chain: int) -> int:
    return subkey(key, chain)


def _new_work(geometry: Geometry, width: int, max_depth: int) -> _Work:
    size = len(geometry.metric.centre)
    return _Work(
        stream=np.zeros(STREAM_WORDS, np.uint64),
        passage=new_passage(geometry),
        ends=np.zeros((2, 3, size)),
        subtrees=np.zeros((max_depth + 2, 3, size)),
        energies=np.zeros(2),
        spare=np.zeros((3, size)),
        latest=np.zeros(width),
        row=np.zeros(width),
        place=np.zeros((2, size)),
    )


def advance_piece(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    row: Floats,
    place: Floats,
    tuning: Floats,
    counts: Floats,
    target: Target,
    geometry: Geometry,
    rules: Rules,
    window: Window,
) -> tuple[Floats, ...]:
    """A kernel. The chains after the window, and then their recorded rows. One whose `lp` is NaN is placed anew."""
    chains, evaluator = Chain(*map(np.array, (row, place, tuning, counts))), linked(target)
    geometry = own_copy(geometry)
    history = np.empty((last - first, rows.multiples(window.start, window.length, window.thin), row.shape[1]))
    work = _new_work(geometry, row.shape[1], rules.max_depth)
    with forgiving(runtime, window.start < 0):
        for i in range(last - first):
            chain, own_key = Chain(*(part[i] for part in chains)), _chain_key(key, first + i)
            _advance(runtime, evaluator, geometry, work, chain, rules, window, own_key, history[i])
    return *chains, history
