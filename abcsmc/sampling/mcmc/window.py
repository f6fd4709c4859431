"""The iterations that the driver of chains asks of a kernel at one time."""

from typing import NamedTuple


class Window(NamedTuple):
    start: int  # iterations are numbered from the end of the burn-in, so that thinning starts there
    length: int
    thin: int  # a row is recorded when the iteration's number plus 1 is a multiple of this
    burn_in: int
