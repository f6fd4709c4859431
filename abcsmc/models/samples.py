"""A model whose data are a sample: which models can have one, and what then compares it."""

from dataclasses import replace

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.models.definition import Definition
from abcsmc.tables.table import Table
from abcsmc.text import listed


def for_sample(name: str, definition: Definition, table: Table) -> Definition:
    if definition.source_of_order:
        raise SpecError("data.sample", f"{name} {definition.source_of_order}, so its rows are no sample. Remove this.")
    definition, columns = replace(definition, is_sample=True), list(definition.outcome)
    missing = np.isnan(definition.data).reshape(-1, len(columns))
    empty = missing.all(axis=1)
    if (rows := int((~empty).sum())) < 2:
        raise SpecError("data.sample", "a sample needs two rows or more. Give each observation a row of its own.")
    line = f"sample: {rows:,} rows of {listed(columns)}, in no order."
    if not definition.compares_sample:
        table.tell(f"{line} The model's `summaries` get them as they stand.")
        return definition
    if len(partial := np.flatnonzero(missing.any(axis=1) & ~empty)):
        problem = f"{table.place(int(partial[0]))} is partly missing, and a sample's rows are compared whole."
        raise SpecError("data.sample", f"{problem} Fill it in, remove it, or give the model `summaries`.")
    table.tell(line + f" Left out as missing, here and in each simulation: {empty.sum():,} more." * bool(empty.any()))
    return definition


def refuse_unsorted_sample(algorithm: str, definition: Definition) -> None:
    """For a method that takes the values in their places, which only sorting gives a meaning."""
    if definition.compares_sample and not definition.sorts_sample:
        raise SpecError(
            "algorithm",
            f"{algorithm} cannot fit a sample of several columns ({listed(list(definition.outcome))}). Use smc_abc "
            "with `distance: energy` or `summaries: learned` on one data set, choose one with `columns`, or give the "
            "model `summaries`.",
        )
