"""A record of all that a solution did, which a gradient then goes through backwards.

It is a stack of numbers. Each entry ends with its kind, so that it can be read from its end.
"""

from abcsmc.numerics.jit import Floats, inlined, inner, loops_are_short, spliced
from abcsmc.numerics.structs import Struct

EXPLICIT, STIFF, CONSTANT, SEGMENT_BEGAN, SEGMENT_ENDED = range(5)
ADVANCED, SET, RESTARTED, WEIGHED, EQUILIBRATED, EVENT_TIME = range(5, 11)
LONGEST = 2**24
"""In numbers. Memory is used only as far as a record reaches."""


class Record(Struct):
    numbers: Floats
    top: int  # it goes on counting past the end, which is how a record that is too long shows
    is_on: int


@inner
def push(record: Record, values: Floats) -> None:
    room = record.numbers[record.top : record.top + len(values)]
    for i in range(len(room)):
        room[i] = values[i]
    record.top += len(values)


@inlined
def push_numbers(record: Record, values: tuple[float, ...]) -> None:
    loops_are_short()
    if record.top + len(values) <= len(record.numbers):
        for i in range(len(values)):
            record.numbers[record.top + i] = values[i]
    record.top += len(values)


@spliced
def pop(record: Record, count: int) -> Floats:
    record.top -= count
    return record.numbers[record.top : record.top + count]
