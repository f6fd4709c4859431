"""One iteration of the no-U-turn sampler, with multinomial draws from the trajectory (Betancourt 2017).

A chain moves in whitened coordinates, with a standard normal momentum. Its step follows dual averaging in the burn-in
(Hoffman and Gelman 2014).
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_into, hot_loop, inner
from abcsmc.numerics.streams import STREAM_WORDS, Words, generator, rekey, subkey
from abcsmc.sampling import rows
from abcsmc.sampling.gradients import target as found
from abcsmc.sampling.gradients.target import Evaluator, Target, forgiving, linked, log_density
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.nuts.bends import GROWTH, OFFSET, REACH, SHIFTS, Bends
from abcsmc.sampling.nuts.metric import Metric

# A recorded row ends with these, under ArviZ's names.
STATISTICS = ("lp", "energy", "acceptance_rate", "step_size", "tree_depth", "n_steps", "diverging")
LP, ENERGY, ACCEPTANCE, STEP_SIZE, DEPTH, STEPS, DIVERGING = range(-len(STATISTICS), 0)
# A chain's tuning: its log step, and the state of dual averaging.
LOG_STEP, MEAN_LOG_STEP, FIRST_LOG_STEP, SHORTFALL, TUNED = range(5)
# What is counted of a chain's iterations.
ITERATIONS, ACCEPTED, LEAPFROGS, DIVERGENCES, FULL_TREES = range(5)

_DIVERGENCE = 1000.0  # of the energy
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


class Geometry(NamedTuple):
    """From whitened coordinates, through the bends and then the metric."""

    metric: Metric
    bends: Bends


class Rules(NamedTuple):
    max_depth: int
    target_acceptance: float
    """0 once the step is fixed."""


class _Work(NamedTuple):
    stream: Words
    point: Floats
    gradient: Floats
    ends: Floats  # (backward or forward, position or gradient or momentum, coordinate)
    subtrees: Floats  # a stack, at whose bottom is the whole tree so far
    row: Floats  # the draw from the new subtree
    place: Floats
    layers: Floats  # the position outside each bend, and then inside all
    stretches: Floats


@inner
def _stretch(metric: Metric, given: Floats, out: Floats) -> None:
    copy_into(out, given)
    for k in range(len(metric.stretches)):
        direction, along = metric.directions[k], 0.0
        for i in range(len(given)):
            along += direction[i] * given[i]
        along *= metric.stretches[k] - 1
        for i in range(len(given)):
            out[i] += along * direction[i]


@inner
def _unbend(bends: Bends, work: _Work) -> float:
    """From the innermost of `work.layers` to the outermost. Returns the log of the Jacobian."""
    log_jacobian, mixed = 0.0, work.point
    for k in range(len(bends.matrices) - 1, -1, -1):
        given, own, matrix = work.layers[k + 1], bends.coefficients[k], bends.matrices[k]
        h = given[0]
        level, bowl = REACH * math.tanh(h / REACH), 4 * (math.sqrt(1 + h * h / 2) - 1)
        for i in range(len(given)):
            work.stretches[k, i] = math.exp(level * own[GROWTH, i]) if own[GROWTH, i] else 1.0
            shift = own[SHIFTS, i] + own[SHIFTS + 1, i] * h + (own[SHIFTS + 2, i] + own[SHIFTS + 3, i] * level) * bowl
            mixed[i] = given[i] * work.stretches[k, i] + shift
            log_jacobian += level * own[GROWTH, i]
        for i in range(len(given)):
            total = own[OFFSET, i]
            for j in range(len(given)):
                total += matrix[i, j] * mixed[j]
            work.layers[k, i] = total
    return log_jacobian


@inner
def _bend_gradient(bends: Bends, work: _Work, gradient: Floats) -> None:
    """From the outermost coordinates to the innermost, with the Jacobian's part."""
    mixed = work.gradient
    for k in range(len(bends.matrices)):
        given, own, matrix = work.layers[k + 1], bends.coefficients[k], bends.matrices[k]
        h = given[0]
        level, root = REACH * math.tanh(h / REACH), math.sqrt(1 + h * h / 2)
        rise, bowl, bowl_slope, along = 1 - (level / REACH) ** 2, 4 * (root - 1), 2 * h / root, 0.0
        for j in range(len(given)):
            mixed[j] = 0.0
        for i in range(len(given)):
            for j in range(len(given)):
                mixed[j] += gradient[i] * matrix[i, j]
        for i in range(len(given)):
            gradient[i] = mixed[i] * work.stretches[k, i]
            shift = own[SHIFTS + 1, i] + own[SHIFTS + 2, i] * bowl_slope
            shift += own[SHIFTS + 3, i] * (rise * bowl + level * bowl_slope)
            along += mixed[i] * shift + rise * own[GROWTH, i] * (gradient[i] * given[i] + 1)
        gradient[0] += along


@inner
def _height(runtime: Runtime, evaluator: Evaluator, geometry: Geometry, work: _Work, place: Floats) -> float:
    """The log density of a whitened position, whose gradient it fills in."""
    point, gradient, metric = work.point, work.gradient, geometry.metric
    copy_into(work.layers[-1], place[_POSITION])
    log_jacobian = _unbend(geometry.bends, work)
    _stretch(metric, work.layers[0], point)
    for i in range(len(point)):
        point[i] = metric.centre[i] + metric.scales[i] * point[i]
    height = log_density(runtime, evaluator, point, gradient)
    for i in range(len(point)):
        gradient[i] *= metric.scales[i]
    _stretch(metric, gradient, place[_GRADIENT])
    _bend_gradient(geometry.bends, work, place[_GRADIENT])
    return height + log_jacobian


@inner
def _note(evaluator: Evaluator, work: _Work, row: Floats, height: float, energy: float) -> None:
    """Of the point that was evaluated last."""
    row[rows.LOG_PRIOR] = evaluator.found[found.LOG_PRIOR]
    row[rows.LOG_LIKELIHOOD] = evaluator.found[found.LOG_LIKELIHOOD]
    copy_into(row[rows.POINT :], work.point)
    copy_into(row[rows.POINT + len(work.point) :], evaluator.found[found.THETA :])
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
    height, kinetic = _height(runtime, evaluator, geometry, work, end), 0.0
    for i in range(len(position)):
        momentum[i] += 0.5 * step * gradient[i]
        kinetic += 0.5 * momentum[i] ** 2
    return height, kinetic - height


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
    for i in range(len(work.point)):
        momentum = rng.standard_normal()
        ends[0, _MOMENTUM, i] = ends[1, _MOMENTUM, i] = subtrees[0, _SUM, i] = momentum
        first_energy += 0.5 * momentum**2
    for side in range(2):
        _copy_place(ends[side], chain.place)
    row[ENERGY] = first_energy
    log_weight, accepted, steps, depth, diverged, turned = 0.0, 0.0, 0, 0, False, False
    while depth < max_depth and not turned:
        side = int(rng.random() < 0.5)
        end, new_weight, top = ends[side], -math.inf, 0
        copy_into(subtrees[0, _FIRST], ends[1 - side, _MOMENTUM])
        copy_into(subtrees[0, _LAST], end[_MOMENTUM])
        for leaf in range(1 << depth):
            height, energy = _leapfrog(runtime, evaluator, geometry, work, end, step if side else -step)
            steps, diverged = steps + 1, not energy - first_energy < _DIVERGENCE
            if diverged:
                break
            accepted += math.exp(min(0.0, first_energy - energy))
            new_weight = _log_add(new_weight, first_energy - energy)
            if rng.random() < math.exp(first_energy - energy - new_weight):
                _note(evaluator, work, work.row, height, energy)
                _copy_place(work.place, end)
            top, finished = top + 1, leaf
            for part in range(3):
                copy_into(subtrees[top, part], end[_MOMENTUM])
            while finished & 1 and not turned:  # each trailing 1 of the leaf's number completes a subtree
                turned, top, finished = _join(subtrees[top - 1], subtrees[top]), top - 1, finished >> 1
            if turned:
                break
        if diverged or turned:
            break
        # The new half is favoured, which is valid and moves further.
        if rng.random() < math.exp(new_weight - log_weight):
            copy_into(row, work.row)
            _copy_place(chain.place, work.place)
        log_weight, depth, turned = _log_add(log_weight, new_weight), depth + 1, _join(subtrees[0], subtrees[1])
    row[ACCEPTANCE], row[STEP_SIZE], row[DEPTH], row[STEPS] = accepted / steps, step, depth, steps
    row[DIVERGING] = diverged
    counts = chain.counts
    counts[ITERATIONS] += 1
    counts[ACCEPTED] += row[ACCEPTANCE]
    counts[LEAPFROGS] += steps
    counts[DIVERGENCES] += diverged
    counts[FULL_TREES] += not (diverged or turned)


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
        _note(evaluator, work, chain.row, _height(runtime, evaluator, geometry, work, chain.place), 0.0)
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
    chains, size = Chain(*map(np.array, (row, place, tuning, counts))), place.shape[2]
    evaluator, bends = linked(target), len(geometry.bends.matrices)
    geometry = Geometry(Metric(*map(np.array, geometry.metric)), Bends(*map(np.array, geometry.bends)))
    history = np.empty((last - first, rows.multiples(window.start, window.length, window.thin), row.shape[1]))
    shapes = (
        size,
        size,
        (2, 3, size),
        (rules.max_depth + 2, 3, size),
        row.shape[1],
        (2, size),
        (bends + 1, size),
        (bends, size),
    )
    work = _Work(np.zeros(STREAM_WORDS, np.uint64), *map(np.zeros, shapes))
    with forgiving(runtime, window.start < 0):
        for i in range(last - first):
            chain, own_key = Chain(*(part[i] for part in chains)), _chain_key(key, first + i)
            _advance(runtime, evaluator, geometry, work, chain, rules, window, own_key, history[i])
    return *chains, history
