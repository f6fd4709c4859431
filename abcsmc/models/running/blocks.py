"""A filter's steps from one row to the next, made in blocks of particles that idle threads may take.

The blocks and their streams follow from the number of particles alone, so the result does not depend on who helps.
The thread that runs the filter posts the work on its board, and takes whatever blocks nobody else has taken.
"""

import math
from typing import NamedTuple

import numpy as np

from abcsmc.models.protocol import BLOCK, BOARD, HELPERS, MOST_PARTICLES, WANTED
from abcsmc.models.running.runtime import Runtime, call, try_call
from abcsmc.numerics.addresses import address_of, floats_at
from abcsmc.numerics.jit import Floats, Integers, compiled, copy_into, inlined, inner
from abcsmc.numerics.streams import draw_key, generator, rekey
from abcsmc.numerics.threads import (
    atomic_add,
    atomic_max,
    atomic_read,
    atomic_set,
    nanoseconds,
    wait_a_turn,
)
from abcsmc.numerics.vector_math import fill_normal

_VECTOR = 4  # blocks begin at multiples of this, so that their loops have no odd ends
_WORTH_SHARING = 15  # nanoseconds for a particle; quicker work costs more to move to another core than to do
_IDLE_TURNS = 2100  # a helper waits about 20 ms for another step

# The rest of a board. _FAILED is the number of blocks from the first that failed on.
_ROUTINE, _FIRST, _LAST, _STATE_SIZE, _NOISY, _KEY, _ADDRESS, _COUNT = range(2, 10)
_UNCLAIMED, _UNFINISHED, _FAILED, _CLOCK = range(10, 14)


class Steps(NamedTuple):
    """From one row of the data to the next."""

    routine: int
    first: int
    last: int  # not included
    state_size: int
    noisy: int  # whether the model takes `noise`


def block_room(state_size: int) -> int:
    """The numbers in one block's own `io`."""
    return (2 * state_size + 2) * MOST_PARTICLES


@inlined
def _blocks(count: int) -> int:
    """An even number, so that two cores finish together."""
    return 2 * -(-count // (2 * BLOCK))


@inlined
def _start(block: int, count: int) -> int:
    return count if block == _blocks(count) else block * count // _blocks(count) // _VECTOR * _VECTOR


@inlined
def _take_steps(runtime: Runtime, steps: Steps, io: Floats, count: int, reporting: bool) -> bool:
    """Whether all went well. Unless `reporting`, a failure is neither counted nor raised."""
    for point in range(steps.first, steps.last):
        if point > steps.first:
            copy_into(io, io[steps.state_size * count : 2 * steps.state_size * count])
        if steps.noisy:
            fill_normal(generator(runtime.stream), io[len(io) - count :])
        if reporting:
            value = call(runtime, steps.routine, io, point, math.inf)
        else:
            value = try_call(runtime, steps.routine, io, point)
        if math.isnan(value):
            return False
    return True


@inner
def _run_block(runtime: Runtime, board: Integers, block: int, room: Floats, reporting: bool) -> bool:
    count, size = board[_COUNT], board[_STATE_SIZE]
    first, last = _start(block, count), _start(block + 1, count)
    whole, own = floats_at(board[_ADDRESS], (2 * size + 1) * count), last - first
    io = room[: (2 * size + 2) * own]
    for row in range(size):
        copy_into(io[row * own :], whole[row * count + first : row * count + last])
    rekey(runtime.stream, board[_KEY], block)
    steps = Steps(board[_ROUTINE], board[_FIRST], board[_LAST], size, board[_NOISY])
    went_well = _take_steps(runtime, steps, io, own, reporting)
    for row in range(size, 2 * size + 1):
        copy_into(whole[row * count + first :], io[row * own : (row + 1) * own])
    return went_well


@inner
def _take_block(runtime: Runtime, board: Integers, theta: Floats, room: Floats) -> bool:
    """False if none was left. The board and `theta` stay as they are for as long as a block is unfinished."""
    left = atomic_add(board, _UNCLAIMED, -1) if atomic_read(board, _UNCLAIMED) > 0 else 0
    if left <= 0:
        return False
    if address_of(theta) != address_of(runtime.theta):
        copy_into(runtime.theta, theta)
    block = _blocks(board[_COUNT]) - left
    if atomic_read(board, _FAILED) < left and not _run_block(runtime, board, block, room, False):
        atomic_max(board, _FAILED, left)
    atomic_add(board, _UNFINISHED, -1)
    return True


@inner
def _share(runtime: Runtime, room: Floats) -> int:
    """Returns how many blocks are done, which is those before the first that failed."""
    board, turns = runtime.tally[BOARD:], 0
    board[_FAILED], board[_UNFINISHED] = 0, _blocks(board[_COUNT])
    atomic_set(board, _UNCLAIMED, _blocks(board[_COUNT]))
    while atomic_read(board, _UNFINISHED):
        if not _take_block(runtime, board, runtime.theta, room):
            wait_a_turn(turns)
            turns += 1
    return _blocks(board[_COUNT]) - board[_FAILED]


@inner
def _move_blocks(runtime: Runtime, steps: Steps, io: Floats, count: int, room: Floats) -> bool:
    board, key, blocks = runtime.tally[BOARD:], draw_key(generator(runtime.stream)), _blocks(count)
    board[_ROUTINE], board[_FIRST], board[_LAST], board[_STATE_SIZE], board[_NOISY] = steps
    board[_KEY], board[_ADDRESS], board[_COUNT] = key, address_of(io), count
    began = nanoseconds(board[_CLOCK:])
    threads = 1 + atomic_read(board, HELPERS) if board[WANTED] else 1
    done = _share(runtime, room) if threads > 1 else 0
    while done < blocks and _run_block(runtime, board, done, room, True):
        done += 1
    slow = (nanoseconds(board[_CLOCK:]) - began) * threads > _WORTH_SHARING * count
    board[WANTED] = blocks - 1 if slow else 0
    rekey(runtime.stream, key, blocks)
    return done == blocks


@inlined
def move_particles(runtime: Runtime, steps: Steps, io: Floats, room: Floats) -> bool:
    """Fill the states after the steps, and the log weights. False after a failure that the spec tolerates."""
    count = len(io) // (2 * steps.state_size + 2)
    if count <= BLOCK:
        return _take_steps(runtime, steps, io, count, True)
    return _move_blocks(runtime, steps, io, count, room)


@compiled
def _help(runtime: Runtime, board: Integers, theta: Floats, room: Floats, called_away: Integers) -> None:
    atomic_add(board, HELPERS, 1)
    turns = 0
    while turns < _IDLE_TURNS and atomic_read(board, WANTED) and not atomic_read(called_away, 0):
        turns = 0 if _take_block(runtime, board, theta, room) else turns + 1
        if turns:
            wait_a_turn(turns)
    atomic_add(board, HELPERS, -1)


def help_with_blocks(runtime: Runtime, other: Runtime, called_away: Integers) -> None:
    """Take blocks from another thread on the same model, until it has no more or `called_away[0]` is set."""
    board = other.tally[BOARD:]
    _help(runtime, board, other.theta, np.empty(block_room(int(board[_STATE_SIZE]))), called_away)


def compile_helping(runtime: Runtime) -> None:
    """A thread that is not running a filter has no blocks, so helping it only compiles."""
    help_with_blocks(runtime, runtime, np.ones(1, np.int64))
