"""Say which columns to choose, without ever recommending one of times or serial numbers."""

import json
import re
from collections.abc import Sequence
from itertools import pairwise

from abcsmc.tables.cells import is_number, shown, to_number
from abcsmc.tables.columns import Columns, counts_rows, is_index, likely_time
from abcsmc.tables.time.dates import mentions_time

_IDENTIFIER = re.compile(r"(.*[\W_])?(id|no|nr|index|subject|patient|replicate|row labels)\.?", re.IGNORECASE)


def columns_key(names: Sequence[str], *, named: bool) -> str:
    """The `columns` key that chooses these names, ready to paste."""
    return f"columns: [{', '.join(_in_yaml(name) if named else name.split()[-1] for name in names)}]"


def _in_yaml(name: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w .-]*", name) and name.lower() not in ("true", "false", "null")
    return name if plain else json.dumps(name, ensure_ascii=False)


def advise_columns(
    columns: Columns, values: Sequence[str], times: Sequence[str], width: int, *, named: bool, inline: bool
) -> str:
    """How to get `width` columns of values from a table that now gives `values`."""
    if len(values) < width:
        numeric = [name for name in times if name not in values and is_number(columns[name][0])]
        if not numeric:
            return "Add what is lacking to the data." + " Check `columns` too." * (len(values) < len(columns))
        remedy = "give it another name" if inline else "set `time: false` under `data`"
        return f"{shown(numeric[0])} was taken for the time. If it holds observations, {remedy}."
    if inline:
        return "Remove the others."
    likely = [name for name in values if not _labels_rows(name, columns[name])]
    if len(likely) != width:
        return "Name the ones that hold the observations, with `data: {file: ..., columns: [...]}`."
    keys = columns_key(likely, named=named)
    time = next((name for name in values if name not in likely and likely_time(name, columns[name])), None)
    if time and not times:
        keys = f"time: {_in_yaml(time)}, {keys}"
    return f"Choose with `data: {{file: ..., {keys}}}`."


def _labels_rows(name: str, cells: Sequence[str]) -> bool:
    """Whether a column names, numbers or dates the rows, or is the same in all of them."""
    if len(cells) > 2 and (len(set(cells)) == 1 or counts_rows(cells)):
        return True
    numbers = [to_number(cell) or 0.0 for cell in cells[:1000]]
    rises = len(cells) > 2 and all(before < after for before, after in pairwise(numbers))
    return bool(_IDENTIFIER.fullmatch(name)) or is_index(cells) or (rises and mentions_time(name))
