"""What a network's parser may ask of the data and the prior. Each is worked out only if some part needs it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from abcsmc.arrays import Floats
from abcsmc.errors import InputError
from abcsmc.expressions.graph import Symbol
from abcsmc.models.schedule import Schedule, bare_schedule
from abcsmc.models.windows import length_in_words
from abcsmc.priors.walks import Walk
from abcsmc.tables.table import Table


def _without_prior(parameter: Symbol) -> Floats:
    raise InputError(f"'{parameter.name}' has no prior")


@dataclass(frozen=True)
class Surroundings:
    table: Table | None = None
    walks: Mapping[str, Walk] = field(default_factory=dict)
    by_weekday: Collection[str] = ()
    """The parameters with `size: weekday`."""
    drawn: Callable[[Symbol], Floats] = _without_prior
    """Draws of a parameter from the prior."""

    @cached_property
    def rows(self) -> Schedule:
        assert self.table is not None
        return bare_schedule(self.table)

    def length(self, time: float) -> str:
        return length_in_words(self.rows, time)

    def tell(self, line: str) -> None:
        if self.table is not None:
            self.table.tell(line)

    def warn(self, line: str) -> None:
        if self.table is not None and line not in self.table.warnings:
            self.table.warnings.append(line)
