"""The sweep of gibbs, hybrid_mh and interacting_mh: one iteration of a chain on a state path and the parameters.

A row's payload is the key of its initial state, and then its path as one block (see `models.path_updates`).
Its LOG_LIKELIHOOD is the density of the path and the data. Chains that interact form a group and move in turn,
each seeing the others as they stand.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.compiling.path_updates import NEW, RATIOS
from abcsmc.models.running.runtime import Runtime, call
from abcsmc.numerics.jit import Floats, Integers, copy_into, hot_loop, inlined, inner
from abcsmc.numerics.streams import STREAM_WORDS, draw_key, generator, rekey, subkey
from abcsmc.priors.prior import (
    NOT_SAMPLED,
    Prior,
    constant_normal,
    constrain_theta,
    coordinate_of,
    is_logged,
    is_plain_or_logged,
)
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.rows import ACCEPTED, LOG_LIKELIHOOD, LOG_PRIOR, POINT, TRIED, multiples


class Sweep(NamedTuple):
    times: int
    state_size: int
    block_size: int  # (times + 1) x state_size
    routine: int  # that updates the states
    conditional: Integers  # the places in theta for which the model gives a Gaussian term
    interaction: float  # the probability that an update draws its donor from all the group's chains
    half_life: float  # of that probability, in iterations

    @property
    def io_size(self) -> int:
        return RATIOS * self.block_size + self.times + 2 * len(self.conditional)


class Walk(NamedTuple):
    """Two bases of the space of points, which iterations take in turn. Each vector is one step's sd long."""

    steps: Floats  # (basis, vector, coordinate)
    duals: Floats  # a move's length in such steps is its dot product with these


@inlined
def _payload_start(runtime: Runtime, prior: Prior) -> int:
    return POINT + prior.dimension + len(runtime.theta)


@inner
def call_at(runtime: Runtime, routine: int, row: Floats, payload: int, io: Floats, step: int) -> float:
    """Run a routine at a row's parameters and initial state."""
    copy_into(runtime.theta, row[payload - len(runtime.theta) : payload])
    rekey(runtime.stream[STREAM_WORDS:], int(row[payload]), 0)
    return call(runtime, routine, io, step, math.inf)


@inlined
def path_density(runtime: Runtime, row: Floats, payload: int, path: Floats, times: int) -> float:
    return call_at(runtime, protocol.PATH_DENSITY, row, payload, path, times)


@inlined
def _donor(rng: np.random.Generator, own: int, chains: int, interaction: float) -> int:
    """Taking candidate j with probability alpha_j / N is drawing j at random and accepting with alpha_j."""
    return int(rng.random() * chains) if chains > 1 and rng.random() < interaction else own


@inner
def _weigh_trial(runtime: Runtime, prior: Prior, sweep: Sweep, row: Floats, trial: Floats, io: Floats) -> float:
    """Complete `trial` from its point, and return the log of its conditional density over the row's."""
    payload = _payload_start(runtime, prior)
    theta = trial[payload - len(runtime.theta) : payload]
    trial[LOG_PRIOR] = constrain_theta(
        prior, trial[POINT : POINT + prior.dimension], theta, generator(runtime.stream), False
    )
    if trial[LOG_PRIOR] == -math.inf:
        return -math.inf
    trial[LOG_LIKELIHOOD] = path_density(runtime, trial, payload, io[: sweep.block_size], sweep.times)
    ratio = trial[LOG_PRIOR] - row[LOG_PRIOR] + trial[LOG_LIKELIHOOD] - row[LOG_LIKELIHOOD]
    return ratio if ratio < math.inf else -math.inf


@inner
def _update_states(
    runtime: Runtime, payload: int, sweep: Sweep, row: Floats, donor: Floats, offered: bool, io: Floats, moved: Floats
) -> bool:
    """False if the model failed, and then the row is as it was. The path is left in `io`'s first block too."""
    size, block = sweep.state_size, sweep.block_size
    path, new = row[payload + 1 :], io[NEW * block : (NEW + 1) * block]
    copy_into(io, path)
    if offered:
        copy_into(new, donor[payload + 1 :])
        if math.isnan(call_at(runtime, protocol.OFFER_STATES, donor, payload, io, 0)):
            return False
    if math.isnan(call_at(runtime, sweep.routine, row, payload, io, int(offered))):
        return False
    density = path_density(runtime, row, payload, new, sweep.times)
    if not math.isfinite(density):
        return False
    for t in range(sweep.times):
        changed = False
        for k in range((t + 1) * size, (t + 2) * size):
            changed |= new[k] != path[k]
        moved[t] += changed
    row[LOG_LIKELIHOOD] = density
    copy_into(path, new)
    copy_into(io, new)
    return True


@inner
def _update_start(runtime: Runtime, payload: int, row: Floats, trial: Floats, io: Floats) -> None:
    """Propose a new initial state from its own distribution. Only the first transition's density changes."""
    rng = generator(runtime.stream)
    copy_into(trial, row[: len(trial)])
    trial[payload] = draw_key(rng)
    ratio = path_density(runtime, trial, payload, io, 1) - path_density(runtime, row, payload, io, 1)
    if -rng.standard_exponential() < ratio < math.inf:
        row[payload] = trial[payload]
        row[LOG_LIKELIHOOD] += ratio


@inner
def _conditional(runtime: Runtime, prior: Prior, sweep: Sweep, row: Floats, k: int, io: Floats) -> tuple[float, float]:
    """The mean and precision of the model's term number k, times the prior where that is normal."""
    failed = math.isnan(call_at(runtime, protocol.GAUSSIAN_TERMS, row, _payload_start(runtime, prior), io, 0))
    mean, precision = io[sweep.block_size + 2 * k], io[sweep.block_size + 2 * k + 1]
    if failed or not (math.isfinite(mean) and 0 < precision < math.inf):
        return math.nan, math.nan
    prior_mean, prior_precision = constant_normal(prior, sweep.conditional[k])
    total = precision + prior_precision
    return mean + (prior_mean - mean) * prior_precision / total, total


@inner
def _draw_conditional(
    runtime: Runtime, prior: Prior, sweep: Sweep, row: Floats, k: int, trial: Floats, io: Floats
) -> None:
    """Under a normal prior the draw is conjugate, and the ratio is 1. Otherwise the ratio makes it exact."""
    coordinate, logged = coordinate_of(prior, sweep.conditional[k]), is_logged(prior, sweep.conditional[k])
    if coordinate == NOT_SAMPLED or not is_plain_or_logged(prior, sweep.conditional[k]):
        return
    mean, precision = _conditional(runtime, prior, sweep, row, k, io)
    rng, at = generator(runtime.stream), POINT + coordinate
    noise = rng.standard_normal()
    value = mean + noise / math.sqrt(precision)
    copy_into(trial, row[: len(trial)])
    trial[at] = math.log(value) if logged else value
    if not math.isfinite(trial[at]):
        return
    ratio = _weigh_trial(runtime, prior, sweep, row, trial, io)
    if ratio == -math.inf:
        return
    # The way back has its own term, in case the model's depends on the value that it replaces.
    back_mean, back_precision = _conditional(runtime, prior, sweep, trial, k, io)
    gap = (math.exp(row[at]) if logged else row[at]) - back_mean
    ratio += 0.5 * (math.log(back_precision / precision) - back_precision * gap * gap + noise * noise)
    if ratio + (row[at] - trial[at] if logged else 0.0) > -rng.standard_exponential():
        copy_into(row, trial)


@hot_loop
def _advance(
    runtime: Runtime,
    key: int,
    first_chain: int,
    prior: Prior,
    sweep: Sweep,
    walk: Walk,
    window: Window,
    path_thin: int,
    rows: Floats,
    counts: Floats,
    moved: Floats,
    history: Floats,
    paths: Floats,
    trial: Floats,
    io: Floats,
) -> None:
    rng, payload = generator(runtime.stream), _payload_start(runtime, prior)
    recorded = recorded_paths = 0
    for iteration in range(window.start, window.start + window.length):
        age = iteration + window.burn_in
        interaction, basis = sweep.interaction * 0.5 ** (age / sweep.half_life), age % 2
        for i in range(len(rows)):
            row = rows[i]
            rekey(runtime.stream, subkey(key, first_chain + i), iteration)
            runtime.tally[protocol.SIMULATIONS] += 1
            j = _donor(rng, i, len(rows), interaction)
            if not _update_states(runtime, payload, sweep, row, rows[j], j != i, io, moved):
                runtime.tally[protocol.NOT_FINITE] += 1
            _update_start(runtime, payload, row, trial, io[: 2 * sweep.state_size])
            for k in range(len(sweep.conditional)):
                _draw_conditional(runtime, prior, sweep, row, k, trial, io)
            for k in range(prior.dimension):
                j, noise, gap = _donor(rng, i, len(rows), interaction), rng.standard_normal(), 0.0
                for c in range(prior.dimension):
                    gap += walk.duals[basis, k, c] * (rows[j, POINT + c] - row[POINT + c])
                copy_into(trial, row[: len(trial)])
                for c in range(prior.dimension):
                    trial[POINT + c] += (gap + noise) * walk.steps[basis, k, c]
                ratio = _weigh_trial(runtime, prior, sweep, row, trial, io)
                accepted = ratio + (0.5 * (noise * noise - gap * gap) if j != i else 0.0) > -rng.standard_exponential()
                if accepted:
                    copy_into(row, trial)
                if j == i:
                    counts[TRIED, basis, k] += 1
                    counts[ACCEPTED, basis, k] += accepted
        if (iteration + 1) % window.thin == 0:
            for i in range(len(rows)):
                copy_into(history[i, recorded], rows[i, :payload])
            recorded += 1
        if path_thin and (iteration + 1) % path_thin == 0:
            for i in range(len(rows)):
                copy_into(paths[i, recorded_paths], rows[i])
            recorded_paths += 1


def advance_groups(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    groups: Floats,
    prior: Prior,
    sweep: Sweep,
    walk: Walk,
    window: Window,
    path_thin: int,
) -> tuple[Floats, ...]:
    """A kernel, for rows as (group, chain, row).

    For each group: its rows, the counts of its own random-walk steps, how often each time's state changed, and
    the records of its parameters and of whole rows. Those are thinned by `path_thin`, where 0 keeps none.
    """
    groups = np.array(groups, order="C")
    count, chains, width = groups.shape
    payload = width - 1 - sweep.block_size
    outputs = (
        groups,
        np.zeros((count, 2, *walk.steps.shape[:2])),
        np.zeros((count, sweep.times)),
        np.empty((count, chains, multiples(window.start, window.length, window.thin), payload)),
        np.empty((count, chains, multiples(window.start, window.length, path_thin), width)),
    )
    trial, io = np.zeros(payload + 1), np.zeros(sweep.io_size)
    for number, arrays in enumerate(zip(*outputs, strict=True), first):
        _advance(runtime, key, number * chains, prior, sweep, walk, window, path_thin, *arrays, trial, io)
    return outputs
