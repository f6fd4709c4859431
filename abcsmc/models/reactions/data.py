"""Matching a network's `observe` with the data's columns."""

from dataclasses import replace

import numpy as np

from abcsmc.distributions.observed import OBSERVED
from abcsmc.errors import SpecError, suggest
from abcsmc.models.columns import Columns, find_all
from abcsmc.models.reactions.network import Network, Observation
from abcsmc.models.schedule import Schedule
from abcsmc.tables.table import Series, Table


def _require_possible_values(table: Table, column: str, seen: Observation) -> None:
    kind = OBSERVED[seen.distribution].values
    values = table.numbers(column, missing=True)
    wrong, needed = {
        "counts": ((values < 0) | (values % 1 > 0), "whole numbers of 0 or more"),
        "integers": (values % 1 > 0, "whole numbers"),
        "positive": (values <= 0, "values above 0"),
        "shares": ((values <= 0) | (values >= 1), "values above 0 and below 1"),
        "any": (abs(values) < 0, "numbers"),
    }[kind]
    if wrong.any():
        row = int(wrong.argmax())
        raise SpecError(
            f"model.observe.{seen.column}",
            f"`{seen.distribution}` gives only {needed}, but {column} is {values[row]:g} in "
            f"{table.place(row, column)}. Mend the data, or choose another distribution.",
        )


def require_no_endless_count(network: Network, schedule: Schedule) -> None:
    if network.counting and np.isinf(schedule.timing.times).any():
        problem = "a count up to the time `inf` may have no end. Observe a compartment that the reaction adds to."
        raise SpecError(f"model.observe.{network.counting[0].column}", problem)


def observing(network: Network, table: Table, series: Series) -> Network:
    """The network with one observation for each column, in their order and by their names, if they have any."""
    keys = [seen.column for seen in network.observations]
    if not keys:
        raise SpecError("model.observe", f"give an entry for each column of the data: {', '.join(series.names):.200}")
    by_position = len(keys) == len(series.names) and not Columns.of(table, series).named
    places = []
    for i, column in enumerate(series.names):
        found = [i] if by_position else find_all([column], keys)
        if found is None or found[0] in places:
            leave = "Add one, or leave the column out with `columns` under `data`, or name it as `time` there."
            raise SpecError(
                "model.observe", f"the data's column '{column}' has no entry. {leave} {suggest(column, keys)}"
            )
        places.append(found[0])
        _require_possible_values(table, column, network.observations[found[0]])
    for key in (key for place, key in enumerate(keys) if place not in places):
        if find_all([key], table.set_aside) is None:
            raise SpecError(f"model.observe.{key}", f"the data have no such column. {suggest(key, series.names)}")
    names = keys if by_position else series.names
    seen = (replace(network.observations[place], column=name) for place, name in zip(places, names, strict=True))
    return network.with_observations(tuple(seen))
