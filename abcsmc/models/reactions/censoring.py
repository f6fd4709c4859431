"""Observations of which some cells are censored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.distributions.censored import LARGEST_SUMMED, log_probability_beyond
from abcsmc.distributions.observed import OBSERVED, no_closed_form
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import Node, operate, symbol, where
from abcsmc.models.reactions.network import Censoring, Network, Observation
from abcsmc.models.schedule import SIDE
from abcsmc.tables.censoring import SIGNS, Sides
from abcsmc.tables.table import Table


def _censored(seen: Observation, values: Floats, sides: Floats | None, table: Table) -> Observation:
    if sides is None or not sides.any():
        return seen
    entry, key, highest = OBSERVED[seen.distribution], f"model.observe.{seen.column}", values[sides != 0].max()
    if entry.values == "counts" and (wrong := (values == 0) & (sides == -2)).any():
        place = table.place(int(wrong.argmax()), seen.column)
        raise SpecError(key, f"no count is below 0, but {place} has <0. Mend the data.")
    if entry.tail is no_closed_form and highest > LARGEST_SUMMED:
        problem = f"`{seen.distribution}` takes a censored cell only up to a limit of {LARGEST_SUMMED}."
        raise SpecError(key, f"{problem} Choose another distribution for the limit of {highest:g}.")
    kinds = tuple(int(side) for side in np.unique(sides) if side)
    count = int(np.count_nonzero(sides))
    signs = " or ".join(SIGNS[side] for side in kinds)
    table.tell(f"{seen.column}: censored ({signs}) on {count:,} row{'s' * (count != 1)}, by the chance of that range.")
    return replace(seen, censoring=Censoring(symbol("covariate", seen.column + SIDE), kinds, float(highest)))


def with_censoring(network: Network, outcome: Mapping[str, Floats], sides: Sides, table: Table) -> Network:
    observations = tuple(
        _censored(seen, outcome[seen.column], sides.get(seen.column), table) for seen in network.observations
    )
    return replace(network, observations=observations) if sides else network


def log_likelihood(seen: Observation, y: Node) -> Node:
    """Of a cell's number, which for a censored one is its limit."""
    entry = OBSERVED[seen.distribution]
    found = entry.log_density(y, *seen.arguments)
    if not (censoring := seen.censoring):
        return found
    for side in censoring.kinds:
        beyond = log_probability_beyond(
            entry, y, seen.arguments, upper=side > 0, strict=abs(side) == 2, highest=censoring.highest
        )
        found = where(operate("==", censoring.side, side), beyond, found)
    return found
