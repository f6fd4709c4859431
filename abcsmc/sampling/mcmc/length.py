"""How long Markov chains run: the settings that all of them share, and the defaults."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from abcsmc.errors import SpecError
from abcsmc.machine import require_memory
from abcsmc.options import Count, CountOrZero, Options
from abcsmc.sampling.base import Problem

Start = dict[str, float | list[float]]
"""Values for some or all of the free parameters."""
FEWEST_DRAWS = 4
_DEFAULT_ITERATIONS = 5000
_BURN_IN_PER_PARAMETER = 400  # a walk needs a few hundred steps for each direction that it must learn
_ROWS_WITHOUT_A_LIMIT = 2_000_000  # where only a budget ends the chains, so that memory does not
_TRACE_ROWS = 20
_WORKING_COPIES = 4


class ChainLength(Options):
    chains: Count = 4
    """How many chains run, side by side."""
    iterations: Annotated[Count, Field(ge=FEWEST_DRAWS)] | None = None
    """For each chain, after the burn-in. By default 5,000, or as many as a budget allows."""
    burn_in: CountOrZero | None = None
    """Iterations that tune and are not kept. By default 400 * (parameters + 1), or 1,500 sweeps of a hierarchy."""
    thin: Count = 1
    """Keep one iteration in this many."""


def burn_in_of(settings: ChainLength, problem: Problem, default: int | None = None) -> int:
    default = default or _BURN_IN_PER_PARAMETER * (problem.prior.dimension + 1)
    return default if settings.burn_in is None else settings.burn_in


class Lengths:
    """The settings with their defaults worked out."""

    def __init__(self, settings: ChainLength, problem: Problem, default_burn_in: int | None = None) -> None:
        self._settings, self._burn_in = settings, burn_in_of(settings, problem, default_burn_in)
        self._expected = settings.iterations or _DEFAULT_ITERATIONS
        unlimited = settings.thin * max(_DEFAULT_ITERATIONS, _ROWS_WITHOUT_A_LIMIT // settings.chains)
        self.iterations = settings.iterations or (unlimited if problem.has_budget else _DEFAULT_ITERATIONS)
        """The most that each chain makes after its burn-in."""
        if self.iterations < FEWEST_DRAWS * settings.thin:
            raise SpecError(
                "algorithm.thin", f"this would keep fewer than {FEWEST_DRAWS} of the {self.iterations} iterations"
            )

    @property
    def rough_total(self) -> int:
        """The iterations of all chains together, with their burn-in."""
        return self._settings.chains * (self._burn_in + self.iterations)

    def require_room(self, row_width: int) -> None:
        stored = self._expected // self._settings.thin + self._burn_in
        require_memory("algorithm.iterations", _WORKING_COPIES * self._settings.chains * stored * row_width)

    def burn_in(self, affordable: Callable[[int], int]) -> int:
        """The default takes at most a quarter of a budget. `affordable` cuts iterations down to what it allows."""
        return affordable(4 * self._burn_in) // 4 if self._settings.burn_in is None else self._burn_in

    def window(self, done: int) -> int:
        """The iterations in one row of the trace. Where only a budget ends the chains, rows grow as they go."""
        return max(_DEFAULT_ITERATIONS, self._settings.iterations or done) // _TRACE_ROWS
