"""The routines that update a state path, for the samplers that keep one in their chains.

A *block* of `io` is the state from `initial` and then one state for each time. `initial` has no density, so it
is drawn again from `latent_rng` in every routine, and the chain keeps the key of that stream. No routine
changes the states that it is given, so that a failure can be replayed. There is one unit, and one step to each row.
"""

import numpy as np

from abcsmc.models.compiling import calls as model
from abcsmc.models.compiling.calls import COLUMNS, GAUSSIAN_TERMS, SEVERAL_STATES, STATE_SIZE, Given, Rng, State
from abcsmc.models.compiling.state_space import is_missing, log_weight
from abcsmc.models.compiling.values import Floats, ReturnError, blank_state, load_state, put, read_only, store_state

OLD, NEW, OFFERED, RATIOS = range(4)
"""The blocks of a sweep's `io`. The last has only one number for each time."""
_TERMS = "conditional_likelihood should return (mean, precision) for each parameter that it takes"


def _open(latent_rng: Rng, given: Given, io: Floats, block: int) -> tuple[model.At, int, int, State, State]:
    """Draw a block's initial state. Returns its arguments, the times, a block's size and two states to load into."""
    start, times = model.arguments(given), model.data(given).size // COLUMNS
    first, size = model.initial(start, latent_rng), (times + 1) * STATE_SIZE
    blank, other = blank_state(first, STATE_SIZE), blank_state(first, STATE_SIZE)
    store_state(io, block * size, 1, STATE_SIZE, first)
    return start, times, size, blank, other


def _log_seen(given: Given, at: model.At, t: int, state: State) -> float:
    y = model.observation(given, t)
    return 0.0 if is_missing(y) else log_weight(given, at, t, y, state)


def _log_step(at: model.At, blank: State, other: State, io: Floats, to: int, before: int) -> float:
    """The log density of the state at `to` in `io`, given the one at `before`."""
    return float(model.log_transition(at, load_state(other, io, to, 1), load_state(blank, io, before, 1)))


def start_path(rng: Rng, latent_rng: Rng, given: Given, io: Floats, candidates: int, limit: float) -> float:
    """Fill the old block forwards, picking each state among candidates by its observation. Returns a log score."""
    start, times, size, blank, _ = _open(latent_rng, given, io, OLD)
    score = 0.0
    for t in range(times):
        at, old, total = model.at_step(start, given, t, t), (t + 1) * STATE_SIZE, -np.inf
        for _try in range(candidates):
            store_state(
                io, old + size, 1, STATE_SIZE, model.transition(at, rng, load_state(blank, io, old - STATE_SIZE, 1))
            )
            weight = _log_seen(given, at, t, load_state(blank, io, old + size, 1))
            if weight > -np.inf:
                total = np.logaddexp(total, weight)
                if weight - total >= -rng.standard_exponential():
                    store_state(io, old, 1, STATE_SIZE, load_state(blank, io, old + size, 1))
        score += total
        if total == -np.inf:
            break
    return score


def path_density(rng: Rng, latent_rng: Rng, given: Given, io: Floats, times: int, limit: float) -> float:
    """The log density of the first `times` states and observations. `io` is one block."""
    start, _, _, blank, other = _open(latent_rng, given, io, OLD)
    total = 0.0
    for t in range(times):
        at, here = model.at_step(start, given, t, t), (t + 1) * STATE_SIZE
        total += _log_step(at, blank, other, io, here, here - STATE_SIZE)
        if total > -np.inf:
            total += _log_seen(given, at, t, load_state(blank, io, here, 1))
        if not total > -np.inf:
            break
    return total


def offer_states(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """At the donor's parameters, with its path as the new block: candidates, and log q(old state) / q(candidate)."""
    start, times, size, blank, other = _open(latent_rng, given, io, NEW)
    for t in range(times):
        at, old = model.at_step(start, given, t, t), (t + 1) * STATE_SIZE
        before, offered = old + NEW * size - STATE_SIZE, old + OFFERED * size
        store_state(io, offered, 1, STATE_SIZE, model.transition(at, rng, load_state(blank, io, before, 1)))
        back = _log_step(at, blank, other, io, old, before)
        io[RATIOS * size + t] = back - _log_step(at, blank, other, io, offered, before)
    return 0.0


def metropolis_sweep(rng: Rng, latent_rng: Rng, given: Given, io: Floats, has_donor: int, limit: float) -> float:
    """Update each state in turn, from the old block into the new, by a Metropolis step.

    Without a donor the candidates are drawn from the transition, whose density then cancels. The model is never
    asked to move a state that it has called impossible.
    """
    start, times, size, blank, other = _open(latent_rng, given, io, NEW)
    for t in range(times):
        at, old, ratio = model.at_step(start, given, t, t), (t + 1) * STATE_SIZE, 0.0
        before, offered = old + NEW * size - STATE_SIZE, old + OFFERED * size
        if has_donor:
            ratio = io[RATIOS * size + t] + _log_step(at, blank, other, io, offered, before)
            ratio -= _log_step(at, blank, other, io, old, before)
        else:
            store_state(io, offered, 1, STATE_SIZE, model.transition(at, rng, load_state(blank, io, before, 1)))
        if ratio > -np.inf:
            seen = _log_seen(given, at, t, load_state(blank, io, offered, 1))
            ratio += seen - _log_seen(given, at, t, load_state(blank, io, old, 1))
        if ratio > -np.inf and t + 1 < times:
            then, following = model.at_step(start, given, t + 1, t + 1), old + STATE_SIZE
            onward = _log_step(then, blank, other, io, following, offered)
            ratio += onward - _log_step(then, blank, other, io, following, old)
        kept = offered if -rng.standard_exponential() < ratio < np.inf else old
        store_state(io, old + NEW * size, 1, STATE_SIZE, load_state(blank, io, kept, 1))
    return 0.0


def gibbs_sweep(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """Draw each state in turn from its conditional, from the old block into the new. The last is followed by NaN."""
    start, times, size, blank, other = _open(latent_rng, given, io, NEW)
    io[OFFERED * size : OFFERED * size + STATE_SIZE] = np.nan
    for t in range(times):
        new, y = NEW * size + (t + 1) * STATE_SIZE, model.observation(given, t)
        previous = load_state(blank, io, new - STATE_SIZE, 1)
        following = load_state(other, io, (t + 2) * STATE_SIZE if t + 1 < times else OFFERED * size, 1)
        at = model.at_step(start, given, t, t)
        store_state(io, new, 1, STATE_SIZE, model.conditional_state(at, rng, previous, following, y))
    return 0.0


def gaussian_terms(rng: Rng, latent_rng: Rng, given: Given, io: Floats, step: int, limit: float) -> float:
    """After one block, `io` gets a mean and a precision for each parameter that `conditional_likelihood` takes."""
    start, _, size, _, _ = _open(latent_rng, given, io, OLD)
    path = io[:size].reshape(-1, STATE_SIZE) if SEVERAL_STATES else io[:size]
    if put(io, size, model.conditional_likelihood(start, read_only(path))) != size + 2 * GAUSSIAN_TERMS:
        raise ReturnError(_TERMS)
    return 0.0
