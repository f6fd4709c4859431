"""The priors that follow the data's times: `random_walk`, and any with `size: weekday`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from abcsmc import limits
from abcsmc.errors import SpecError
from abcsmc.models.clocks import WEEKDAY, WEEKDAYS, Elements, Periods, RowClock, Weekdays
from abcsmc.models.definition import Definition
from abcsmc.models.schedule import bare_schedule
from abcsmc.models.windows import length_in_words
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.walks import periods_of
from abcsmc.results.format import FROM
from abcsmc.spec.distributions import RandomWalk
from abcsmc.spec.validation import validate
from abcsmc.tables.table import Table

Labels = dict[str, tuple[str, ...]]


def _entries(prior: Mapping[str, Any], key: str, value: str) -> list[str]:
    return [
        name for name, given in prior.items() if name != FROM and isinstance(given, dict) and given.get(key) == value
    ]


def weekday_group(prior: Mapping[str, Any], table: Table) -> Labels:
    if not (names := _entries(prior, "size", WEEKDAY)):
        return {}
    clock = bare_schedule(table).timing.clock
    if not clock or clock.kind != "date":
        found = clock.plural if clock else "plain numbers" if table.time_names else "only the rows' numbers"
        problem = f"a weekday needs full dates, but the data's times are {found}."
        raise SpecError(f"prior.{names[0]}.size", f"{problem} Give the data a column of dates, such as 2020-03-01.")
    return {WEEKDAY: WEEKDAYS}


def by_weekday(prior: ParsedPrior, own_groups: Collection[str]) -> list[str]:
    """A network's own group of that name is an ordinary one."""
    return [name for name, vector in prior.vectors.items() if vector.group == WEEKDAY and WEEKDAY not in own_groups]


def clocks_for_functions(prior: ParsedPrior) -> dict[str, RowClock]:
    clocks: dict[str, RowClock] = {
        name: Elements(name, Weekdays(), prior.vectors[name].start, len(WEEKDAYS)) for name in by_weekday(prior, ())
    }
    for name, walk in prior.blocks.walks.items():
        if walk.labels:
            problem = "a function sees one walk at a time, so its `size` can only be `unit`."
            raise SpecError(f"prior.{name}", f"{problem} Give each walk an entry of its own.")
        clocks[name] = Elements(name, Periods(walk.every), walk.start, walk.periods, walk.periods * walk.is_by_unit)
    return clocks


def refuse_varying(model: str, definition: Definition, prior: ParsedPrior) -> None:
    """Where a model would get all the elements at once."""
    served = definition.schedule.clocks if definition.schedule else ()
    for name in () if definition.network else (*prior.blocks.walks, *by_weekday(prior, ())):
        if name in (*definition.parameters, *definition.optional_parameters) and name not in served:
            problem = f"this varies with time, which reactions and Python functions can follow, but {model} cannot."
            raise SpecError(f"prior.{name}", problem)


def refuse_varying_in_file(prior: ParsedPrior) -> None:
    for name in (*prior.blocks.walks, *by_weekday(prior, ())):
        raise SpecError(f"prior.{name}", "this varies with time, which a model from SBML or PEtab cannot follow.")


def period_groups(prior: Mapping[str, Any], table: Table, *, hidden: bool) -> Labels:
    """For each walk, the periods up to the last row. A `hidden` one is part of the state, and has no elements."""
    groups = {}
    for name in _entries(prior, "dist", "random_walk"):
        given = {key: value for key, value in prior[name].items() if key != "dist"}
        every, rows = validate(RandomWalk, given, f"prior.{name}").every, bare_schedule(table)
        if not (longest := max(grid.times[-1] - grid.start for grid in rows.grids)) / every < np.inf:
            raise SpecError(f"prior.{name}", "a walk never settles, so it cannot serve a row at the time `inf`.")
        count, steps = Periods(every).count(longest), f"{name}: a step after each {length_in_words(rows, every)}"
        if hidden:
            table.tell(f"{steps}, as part of the hidden state.")
        elif count > limits.PARAMETERS:
            raise SpecError(f"prior.{name}.every", f"this makes more than the limit of {limits.PARAMETERS:,} periods")
        else:
            groups[periods_of(name)] = tuple(map(str, range(count)))
            starts, clock = {grid.start for grid in rows.grids}, rows.timing.clock
            start = "each unit's start" if len(starts) > 1 else clock.text_of(*starts) if clock else f"{min(starts):g}"
            table.tell(f"{steps}. Its {count:,} periods are numbered from 0, which follows {start}.")
    return groups
