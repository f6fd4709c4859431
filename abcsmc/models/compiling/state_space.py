"""The routines that move a state-space model forwards: a filter's step, and a simulated path."""

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.models.compiling import calls as model
from abcsmc.models.compiling import values
from abcsmc.models.compiling.calls import (
    ACCUMULATED,
    COLUMNS,
    GUIDED,
    INTERPRETED,
    MAY_STAND,
    PARTLY_MISSING,
    SEVERAL_COLUMNS,
    STATE_SIZE,
    Given,
    Rng,
)
from abcsmc.models.compiling.values import ReturnError, blank_state, load_state, put, store_state

_ROW_SIZE = "observe should return one number for each column of the data"


def is_missing(y: model.Row) -> bool:
    return bool(np.isnan(y).all() if SEVERAL_COLUMNS else np.isnan(y))


def log_weight(given: Given, at: model.At, row: int, y: model.Row, state: model.State) -> float:
    """`log_observation`, which tells when a NaN comes from a gap in the row."""
    density = float(model.log_observation(at, y, state))
    if PARTLY_MISSING and np.isnan(density) and np.isnan(y).any():
        filled = values.fill_gaps(y, model.data(given))
        return values.blame_gaps(float(model.log_observation(at, filled, state)), row)
    return density


def _begin(rng: Rng, start: model.At, states: Floats, count: int) -> None:
    for i in range(count):
        state = model.initial(start, rng)
        if INTERPRETED and i == 0:
            blank_state(state, STATE_SIZE)
        store_state(states, i, count, STATE_SIZE, state)


def _blank(latent_rng: Rng, start: model.At) -> model.State:
    """A state in the form that `initial` gives. The compiler knows it without a call, and Python remembers it."""
    return blank_state(model.initial(start, latent_rng) if values.lacks_form() else None, STATE_SIZE)


def _restart_counts(states: Floats, count: int) -> None:
    for k in ACCUMULATED:
        for i in range(k * count, (k + 1) * count):
            states[i] = 0.0


def filter_step(rng: Rng, latent_rng: Rng, given: Given, io: Floats, point: int, limit: float) -> float:
    """Move all particles at once, so that the loops vectorise and a model in Python costs one message for each step.

    `io` holds the states before and after the step, each by name and then particle, log weights and noise. Only a
    row's last step is guided or weighed. The states before are not moved, so that a failure can be replayed.
    """
    count, row = len(io) // (2 * STATE_SIZE + 2), model.row_of(given, point)
    before, after = io[: STATE_SIZE * count], io[STATE_SIZE * count : 2 * STATE_SIZE * count]
    log_weights, noise = io[2 * STATE_SIZE * count :], io[(2 * STATE_SIZE + 1) * count :]
    unit, t, first, last, moves = model.place(given, row)
    own = given[0], given[1], unit
    start, y = model.arguments(own), model.observation(own, row)
    if point == first and t == 0:
        _begin(rng, start, before, count)
    elif ACCUMULATED and point == first and moves:
        _restart_counts(before, count)
    at, blank = model.at_step(start, own, row, point), _blank(latent_rng, start)
    weighs = point == last - 1 and not is_missing(y)
    if GUIDED and weighs and moves:
        for i in range(count):
            state, increment = model.guided(at, rng, load_state(blank, before, i, count), y, noise[i])
            store_state(after, i, count, STATE_SIZE, model.matched_state(state))
            log_weights[i] = float(increment)
        return 0.0
    if MAY_STAND and not moves:
        put(after, 0, before)
    else:
        for i in range(count):
            moved = model.transition_with_noise(at, rng, load_state(blank, before, i, count), noise[i])
            store_state(after, i, count, STATE_SIZE, moved)
    if (GUIDED and not MAY_STAND) or not weighs:
        log_weights[:count] = 0.0
    else:
        for i in range(count):
            log_weights[i] = log_weight(own, at, row, y, load_state(blank, after, i, count))
    return 0.0


def _move_to_row(rng: Rng, own: Given, start: model.At, blank: model.State, state: Floats, row: int) -> model.At:
    """From the row before, in place. Returns the arguments for observing it."""
    _, t, first, last, moves = model.place(own, row)
    if ACCUMULATED and t and moves:
        _restart_counts(state, 1)
    at = start
    for point in range(first, last):
        at = model.at_step(start, own, row, point)
        if moves:
            store_state(state, 0, 1, STATE_SIZE, model.transition(at, rng, load_state(blank, state, 0, 1)))
    return at


def fill_path(rng: Rng, latent_rng: Rng, given: Given, path: Floats, first_row: int, limit: float) -> float:
    """`path` holds rows of one unit's state and observation. The first state is the start, or NaN for a new one."""
    own, width = (given[0], given[1], model.place(given, first_row)[0]), STATE_SIZE + COLUMNS
    start = model.arguments(own)
    if np.isnan(path[0]):
        _begin(rng, start, path, 1)
    blank = _blank(latent_rng, start)
    for row in range(first_row, first_row + len(path) // width - 1):
        here = (row - first_row + 1) * width
        for k in range(here, here + STATE_SIZE):
            path[k] = path[k - width]
        at = _move_to_row(rng, own, start, blank, path[here:], row)
        if put(path, here + STATE_SIZE, model.observe(at, rng, load_state(blank, path, here, 1))) != here + width:
            raise ReturnError(_ROW_SIZE)
    return 0.0
