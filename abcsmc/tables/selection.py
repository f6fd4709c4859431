"""The rows that `where` and `rows` keep."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import islice

from abcsmc.errors import SpecError
from abcsmc.tables.cells import all_shown, label_key, shown, to_number
from abcsmc.tables.columns import Columns, pick_column
from abcsmc.tables.options import TableFile


def select_rows(
    columns: Columns, options: TableFile, source: str, decimal: str, warn: Callable[[str], None]
) -> Sequence[int]:
    kept: Sequence[int] = range(len(next(iter(columns.values()))))
    for wanted, value in (options.where or {}).items():
        cells = columns[pick_column(wanted, columns, "data.where", source)]
        present = dict.fromkeys(cells[row] for row in kept)
        equal = {str(value)} if isinstance(value, str) and value in present else _equal(value, present, decimal)
        kept = [row for row in kept if cells[row] in equal]
        if not kept:
            raise SpecError(
                "data.where",
                f"No row of {source} has {shown(value)} in column {shown(wanted)}. "
                f"Its first values: {', '.join(map(shown, islice(present, 12)))}.",
            )
        keys, chosen = (
            set(map(label_key, equal)),
            f"{source}: `where` kept {all_shown(sorted(equal))} in {shown(wanted)}",
        )
        if alike := [cell for cell in present if cell not in equal and label_key(cell) in keys]:
            warn(f"{chosen}, but not {all_shown(alike, 4)}. Spell them alike if they are one.")
        elif len(equal) > 1 and not isinstance(value, str) and len({_without_zero_decimals(c) for c in equal}) > 1:
            warn(f"{chosen}, as one number. If they are different labels, put the one that you mean in quotes.")
        elif _heads_a_block(cells, kept[0]) and options.long != "across":
            warn(f"{chosen}, but not the rows below it, where that column is empty. Fill it in if they belong to it.")
    return kept if options.rows is None else kept[row_range(str(options.rows), len(kept), source)]


def _without_zero_decimals(cell: str) -> str:
    return re.sub(r"[.,]0*$", "", cell)


def _heads_a_block(cells: Sequence[str], row: int) -> bool:
    """Whether each label is written once, above its rows, which is how merged cells are saved as CSV."""
    labels = list(filter(None, cells))
    return bool(cells[0]) and list(cells[row + 1 : row + 2]) == [""] and len(set(labels)) == len(labels)


def _equal(value: str | float, cells: Mapping[str, None], decimal: str) -> set[str]:
    if isinstance(value, str):
        return {cell for cell in cells if cell.casefold() == value.casefold()}
    return {cell for cell in cells if to_number(cell, decimal) == value}


def row_range(rows: str, count: int, source: str) -> slice:
    match = re.fullmatch(r"(\d{1,12}) *[-–] *(\d{0,12})", rows.strip())
    if not match:
        raise SpecError("data.rows", f"{shown(rows)} is not a range. Write 1-30, or 5- to go to the end.")
    first, last = int(match[1]), int(match[2] or count)
    if not 1 <= first <= last <= count:
        raise SpecError("data.rows", f"{shown(rows)} is not a rising range within the rows 1-{count} of {source}.")
    return slice(first - 1, last)
