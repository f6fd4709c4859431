"""Write CSV that keeps every digit and is safe to open in a spreadsheet."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from abcsmc.tables.cells import NEEDS_APOSTROPHE

_NEEDS_QUOTES = re.compile(r'[,;|"\s]|^//|^$')
# A spreadsheet splits a comment into cells like any other line.
_FORMULA_IN_COMMENT = re.compile(r'([,;\t][ "]*+)(?=[=+\-@])')


def write_csv(stream: TextIO, columns: Mapping[str, Any], comments: Sequence[str] = ()) -> None:
    """Write named columns (sequences or arrays) of one length, below `#` comment lines."""
    write_rows(stream, list(columns), zip(*columns.values(), strict=True), comments)


def write_rows(
    stream: TextIO, names: Sequence[str], rows: Iterable[Iterable[Any]], comments: Sequence[str] = ()
) -> None:
    """As `write_csv`, taking one row at a time."""
    for comment in comments:
        for line in comment.splitlines():
            stream.write("# " + _FORMULA_IN_COMMENT.sub(r"\1'", line) + "\n")
    stream.write(",".join(map(_text, names)) + "\n")
    for row in rows:
        stream.write(",".join(map(_cell, row)) + "\n")


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        number = float(value)
        if math.isnan(number):
            return "NA"
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    return "NA" if value is None else _text(str(value))


def _text(text: str) -> str:
    if NEEDS_APOSTROPHE.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
