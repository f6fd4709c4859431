"""Sweeps of small Metropolis updates, each of which works out only the densities and units that it changes.

The target is the prior times each unit's estimate, which is a fixed function of theta and that unit's random key. So
it is exact (Andrieu and Roberts 2009), and the noise of the keys that a move keeps largely cancels (Tran et al. 2016).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abcsmc.distributions.transforms import constrain, unconstrain
from abcsmc.models import protocol
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, Integers, copy_into, hot_loop, inner, keep_out_of_line, spliced
from abcsmc.numerics.streams import draw_key, generator, rekey, subkey
from abcsmc.priors.non_centred import from_non_centred, to_non_centred
from abcsmc.priors.prior import NOT_SAMPLED, Prior, constrain_column, coordinate_of
from abcsmc.sampling.base import Run
from abcsmc.sampling.likelihood import Likelihood, estimate_unit
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.rows import ACCEPTED, LOG_LIKELIHOOD, LOG_PRIOR, POINT, SQUARED_JUMP, TRIED, multiples

ALONG = 0  # a step along a direction
STANDARDISED = 1  # a step in one parameter, with those whose priors depend on it kept at their standard values
REDRAWN = 2  # a new standard value for one parameter, which is nearly a draw from its prior
NEW_KEY = 3  # new random numbers for one unit's estimate
JUMP = 4  # to the same place in another mode
CENTRE, SPREAD = range(2)
UPDATE = np.dtype([(name, np.int64) for name in ("kind", "lead", "first", "last", "first_unit", "last_unit")])
"""`lead` is the coordinate that it is there to move, and `first` to `last` its part of the columns and slopes."""

IMPOSSIBLE = -1e200  # stands for log 0, so that a start can become possible one unit at a time
BEST_STEP, _BEST_ACCEPTANCE, _HUMP = 2.3, 0.3, 0.95  # of steps with two humps, in sds (Yang and Rodriguez 2013)
_GAIN_ITERATIONS = 10  # after so many, the adaptation of step sizes begins to fade
_FIRST_POWER = 1e-3  # of the likelihood, when annealing: a start can then still leave a poor mode
_GOLDEN = 0.618034  # spreads the rarer updates evenly over the iterations


class Updates(NamedTuple):
    table: np.ndarray
    columns: Integers  # of theta: those whose value or density an update changes, in order
    slopes: Floats  # how far each of those moves on its scale, for a step of 1
    shares: Floats  # of the iterations in which each update is made
    scales: Floats
    modes: Floats  # (mode, CENTRE or SPREAD, coordinate). The spread is 0 for a coordinate in which they do not differ


class Adaptation(NamedTuple):
    tuned_at: int  # the iteration of the last tuning, from which the steps' adaptation fades
    annealing: int  # for so many iterations after that


class ChainArrays(NamedTuple):
    """Each array has a row for each chain."""

    rows: Floats
    unit_logs: Floats
    steps: Floats
    counts: Floats  # (chain, update, what is counted)


class _Side(NamedTuple):
    """A chain's state, or the trial. Between updates the two are the same."""

    point: Floats
    theta: Floats
    terms: Floats  # of the log prior, one for each column
    keys: Floats
    unit_logs: Floats


class _Work(NamedTuple):
    terms: Floats
    trial: _Side
    scratch: Floats


@inner
def _unit_log(likelihood: Any, runtime: Runtime, unit: int, keys: Floats, scratch: Floats) -> float:
    return max(estimate_unit(likelihood, runtime, unit, keys, scratch), IMPOSSIBLE)


@spliced
def _propose(prior: Prior, updates: Updates, update: Any, step: float, now: _Side, trial: _Side) -> float:
    """Change the trial's parameters. Returns the log Metropolis ratio, without the likelihood."""
    ratio = 0.0
    for i in range(update.first, update.last):
        column = updates.columns[i]
        k = coordinate_of(prior, column)
        if updates.slopes[i] != 0 and update.kind <= STANDARDISED:
            kind, a, b = updates.scales[k, 0], updates.scales[k, 1], updates.scales[k, 2]
            scaled, log_slope = unconstrain(kind, a, b, now.point[k])
            trial.point[k] = constrain(kind, a, b, scaled + step * updates.slopes[i])
            ratio += unconstrain(kind, a, b, trial.point[k])[1] - log_slope
        elif k != NOT_SAMPLED and (update.kind == STANDARDISED or (update.kind == REDRAWN and k == update.lead)):
            standard, log_slope = to_non_centred(prior, column, now.point[k], now.theta)
            if update.kind == REDRAWN:
                standard, ratio = step, ratio + 0.5 * (step**2 - standard**2)
            if not math.isnan(log_slope):
                trial.point[k], new_log_slope = from_non_centred(prior, column, standard, trial.theta)
                ratio += new_log_slope - log_slope
        trial.terms[column] = constrain_column(prior, column, trial.point, trial.theta)
        ratio += trial.terms[column] - now.terms[column]
        if not ratio > -math.inf:
            return -math.inf
    return ratio


@inner
def _nearest(modes: Floats, point: Floats) -> int:
    nearest, least = 0, math.inf
    for mode in range(len(modes)):
        distance = 0.0
        for k in range(len(point)):
            spread = modes[mode, SPREAD, k]
            if spread > 0:
                distance += 0.5 * ((point[k] - modes[mode, CENTRE, k]) / spread) ** 2 + math.log(spread)
        if distance < least:
            nearest, least = mode, distance
    return nearest


@inner
def _jump(modes: Floats, choice: float, point: Floats) -> float:
    """Shift and scale `point` from its mode to another. Returns the log Jacobian, if the way back is open."""
    keep_out_of_line()
    source, log_jacobian = _nearest(modes, point), 0.0
    target = int(choice * len(modes))
    if target == source:  # always leaving would make two modes alternate, and thinning keep only one
        return -math.inf
    for k in range(len(point)):
        if modes[source, SPREAD, k] > 0:
            factor = modes[target, SPREAD, k] / modes[source, SPREAD, k]
            point[k] = modes[target, CENTRE, k] + factor * (point[k] - modes[source, CENTRE, k])
            log_jacobian += math.log(factor)
    return log_jacobian if _nearest(modes, point) == target else -math.inf


@inner
def _copy_changes(prior: Prior, columns: Integers, update: Any, source: _Side, target: _Side) -> None:
    for i in range(update.first, update.last):
        column = columns[i]
        target.theta[column], target.terms[column] = source.theta[column], source.terms[column]
        k = coordinate_of(prior, column)
        if k != NOT_SAMPLED:
            target.point[k] = source.point[k]
    for unit in range(update.first_unit, update.last_unit):
        target.unit_logs[unit] = source.unit_logs[unit]
    if update.kind == NEW_KEY:
        target.keys[update.first_unit] = source.keys[update.first_unit]


@spliced
def _try(
    runtime: Runtime,
    prior: Prior,
    likelihood: Any,
    updates: Updates,
    update: Any,
    size: float,
    power: float,
    now: _Side,
    work: _Work,
) -> tuple[bool, int]:
    """Whether to accept an update whose steps have this size, and how many units it estimated."""
    rng, trial = generator(runtime.stream), work.trial
    step, needed = rng.standard_normal(), -rng.standard_exponential()
    if update.kind == NEW_KEY:
        trial.keys[update.first_unit] = draw_key(rng)
    elif update.kind == JUMP:
        needed -= _jump(updates.modes, rng.random(), trial.point)
    elif update.kind != REDRAWN:
        step = size * (math.sqrt(1 - _HUMP**2) * step + math.copysign(_HUMP, rng.random() - 0.5))
    ratio, unit = _propose(prior, updates, update, step, now, trial), update.first_unit
    while unit < update.last_unit and ratio > power * IMPOSSIBLE / 2:
        trial.unit_logs[unit] = _unit_log(likelihood, runtime, unit, trial.keys, work.scratch)
        ratio += power * (trial.unit_logs[unit] - now.unit_logs[unit])
        unit += 1
    return ratio > needed, unit - update.first_unit


@inner
def _count_as_whole(tally: Integers, before: tuple[int, int, int], cost: int, units: int) -> None:
    """A simulation is one of all the units, so an iteration's cost and failures are counted in those."""
    tally[protocol.SIMULATIONS] += (cost + units - 1) // units
    for i, place in enumerate((protocol.NOT_FINITE, protocol.ERRORS, protocol.TIMEOUTS)):
        tally[place] = before[i] + (tally[place] - before[i] + units - 1) // units


@inner
def _failures(tally: Integers) -> tuple[int, int, int]:
    return tally[protocol.NOT_FINITE], tally[protocol.ERRORS], tally[protocol.TIMEOUTS]


@hot_loop
def _advance(
    runtime: Runtime,
    key: int,
    first: int,
    prior: Prior,
    likelihood: Any,
    updates: Updates,
    window: Window,
    adaptation: Adaptation,
    chains: ChainArrays,
    history: Floats,
    work: _Work,
) -> None:
    theta, trial = POINT + prior.dimension, work.trial
    payload = theta + len(trial.theta)
    for i in range(len(chains.rows)):
        row, steps, counts, recorded = chains.rows[i], chains.steps[i], chains.counts[i], 0
        now = _Side(row[POINT:theta], row[theta:payload], work.terms, row[payload:], chains.unit_logs[i])
        for column in range(len(now.theta)):
            now.terms[column] = constrain_column(prior, column, now.point, now.theta)
        for part in range(len(now)):
            copy_into(trial[part], now[part])
        for iteration in range(window.start, window.start + window.length):
            age, own_key = iteration - adaptation.tuned_at, subkey(subkey(key, first + i), iteration)
            power = _FIRST_POWER ** (1 - age / adaptation.annealing) if age < adaptation.annealing else 1.0
            gain, before, estimated = 1 / math.sqrt(1 + age / _GAIN_ITERATIONS), _failures(runtime.tally), 0
            for number in range(len(updates.table)):
                update, turn = updates.table[number], number * _GOLDEN + iteration * updates.shares[number]
                if not turn - np.floor(turn) < updates.shares[number]:
                    continue
                rekey(runtime.stream, own_key, number)
                accepted, units = _try(runtime, prior, likelihood, updates, update, steps[number], power, now, work)
                estimated += units
                counts[number, TRIED] += 1
                if accepted:
                    counts[number, ACCEPTED] += 1
                    counts[number, SQUARED_JUMP] += (trial.point[update.lead] - now.point[update.lead]) ** 2
                _copy_changes(prior, updates.columns, update, trial if accepted else now, now if accepted else trial)
                if iteration < 0 and update.kind <= STANDARDISED:
                    steps[number] *= math.exp(gain * (accepted - _BEST_ACCEPTANCE))
            _count_as_whole(runtime.tally, before, estimated * likelihood.cost, len(now.unit_logs))
            row[LOG_PRIOR], row[LOG_LIKELIHOOD] = now.terms.sum(), now.unit_logs.sum()
            if (iteration + 1) % window.thin == 0:
                copy_into(history[i, recorded], row)
                recorded += 1


def _advance_piece(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    rows: Floats,
    unit_logs: Floats,
    steps: Floats,
    counts: Floats,
    prior: Prior,
    likelihood: Likelihood,
    updates: Updates,
    window: Window,
    adaptation: Adaptation,
) -> tuple[Floats, ...]:
    chains = ChainArrays(rows.copy(), unit_logs.copy(), steps.copy(), counts.copy())
    history = np.empty((len(rows), multiples(window.start, window.length, window.thin), rows.shape[1]))
    keys, logs = np.zeros(likelihood.payload_size), np.zeros(unit_logs.shape[1])
    trial = _Side(np.zeros(prior.dimension), runtime.theta, np.zeros(prior.width), keys, logs)
    work = _Work(np.zeros(prior.width), trial, np.zeros(likelihood.scratch_size))
    _advance(runtime, key, first, prior, likelihood, updates, window, adaptation, chains, history, work)
    return *chains, history


def passes(table: np.ndarray, shares: np.ndarray, units: int) -> float:
    """How many times an iteration estimates all the units, on average."""
    return float(shares @ (table["last_unit"] - table["first_unit"])) / units


def iteration_cost(likelihood: Likelihood, updates: Updates, units: int) -> int:
    return math.ceil(passes(updates.table, updates.shares > 0, units) * likelihood.cost) or 1


def advance(
    run: Run,
    prior: Prior,
    likelihood: Likelihood,
    updates: Updates,
    chains: ChainArrays,
    window: Window,
    adaptation: Adaptation,
) -> tuple[ChainArrays, Floats]:
    """And the rows that were recorded, as (chain, draw, row)."""
    cost = window.length * iteration_cost(likelihood, updates, chains.unit_logs.shape[1])
    arguments = prior, likelihood, updates, window, adaptation
    *moved, history = run.map(
        _advance_piece, len(chains.rows), *arguments, rows=chains, cost=cost, key=run.key("chains")
    )
    return ChainArrays(*moved), history


@hot_loop
def _fill_unit_logs(
    runtime: Runtime, likelihood: Any, thetas: Floats, keys: Floats, scratch: Floats, logs: Floats
) -> None:
    for i in range(len(logs)):
        copy_into(runtime.theta, thetas[i])
        before = _failures(runtime.tally)
        for unit in range(logs.shape[1]):
            logs[i, unit] = _unit_log(likelihood, runtime, unit, keys[i], scratch)
        _count_as_whole(runtime.tally, before, logs.shape[1] * likelihood.cost, logs.shape[1])


def _unit_logs_piece(
    runtime: Runtime, key: int, first: int, last: int, thetas: Floats, keys: Floats, likelihood: Likelihood, units: int
) -> tuple[Floats]:
    logs, scratch = np.empty((len(thetas), units)), np.zeros(likelihood.scratch_size)
    _fill_unit_logs(runtime, likelihood, np.array(thetas, order="C"), np.array(keys, order="C"), scratch, logs)
    return (logs,)


def unit_logs_at(run: Run, likelihood: Likelihood, units: int, thetas: Floats, keys: Floats) -> Floats:
    """As (row, unit)."""
    return run.map(_unit_logs_piece, len(thetas), likelihood, units, rows=(thetas, keys), cost=likelihood.cost)[0]


def new_keys(run: Run, likelihood: Likelihood, count: int) -> Floats:
    return run.rng().integers(1, 2**53, (count, likelihood.payload_size)).astype(float)
