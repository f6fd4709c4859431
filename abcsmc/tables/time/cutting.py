"""The rows that `until` keeps."""

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.tables.cells import shown, to_number
from abcsmc.tables.panels import grouped
from abcsmc.tables.table import Table
from abcsmc.tables.time.timeline import on_one_calendar


def rows_until(table: Table, until: float | str) -> Table:
    """A unit that begins later is left out."""
    if not (line := table.timeline()):
        raise SpecError("data.until", f"{table.source} has no column of times. Name one with `time`, or use `rows`.")
    if line.kind == "week":
        line = on_one_calendar([line], table.calendar)[0][0]
    end = line.clock.day_of(str(until)) if line.clock else to_number(str(until))
    first = table.texts(line.column)[int(line.days.argmin())]
    if end is None:
        example = line.clock.text_of(line.values.min()) if line.clock else first
        raise SpecError("data.until", f"{shown(until)} should be written as the data's times are, such as {example}.")
    if not len(kept := np.flatnonzero(line.days <= end + 1e-9)):
        raise SpecError("data.until", f"{shown(until)} is before the first row, which is at {first}.")
    table.tell(f"until {until}: {len(kept):,} of {len(table):,} rows.")
    cut = table.with_rows(kept.tolist())
    return grouped(cut, table.unit_column) if table.units and table.unit_column else cut
