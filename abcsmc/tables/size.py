"""Refuse a file of too many cells before it is read into memory."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.tables.options import TableFile
from abcsmc.tables.splitting import COMMENT, SAMPLE_ROWS, split_file, too_many_cells
from abcsmc.tables.text import encoding_of_start, plain_newlines

_PIECE = 1 << 20
_LONGEST_SAMPLED_LINE = 2000
_COMMENT_LINES = re.compile(rf"^(?=[^\n]){COMMENT.pattern}.*".replace(r"\s*", "[ \t]*"), COMMENT.flags | re.MULTILINE)


def refuse_too_many_cells(path: Path, options: TableFile) -> None:
    # Reading the file in earnest explains any other fault.
    with suppress(OSError, ValueError, LookupError):
        if path.is_file() and limits.DATA_CELLS <= path.stat().st_size <= limits.DATA_BYTES:
            _count_cells(path, options)


def _count_cells(path: Path, options: TableFile) -> None:
    """As far as the limit. A line with text has one cell more than it has separators outside quotes."""
    cells, lines, separator, before = 0, 0, "", "\n"
    refusal = too_many_cells(path.name)
    for text in _pieces(path, options):
        try:
            separator = separator or _separator(text, path.name, options)
        except InputError as doubt:
            separator, refusal = ",", doubt
        lines += text.count("\n")
        text = before + text
        if options.comments is not False and ("#" in text or "//" in text):
            text = _COMMENT_LINES.sub("", text)
        cells += _count_separators(text, separator) + _count_filled_lines(text)
        # A piece may end within a very long line.
        before = "\n" if text.endswith("\n") else "x " if text.endswith(" ") else "x"
        if cells > limits.DATA_CELLS:
            raise refusal
        if lines > limits.DATA_CELLS:
            raise InputError(f"{path.name} has more than the limit of {limits.DATA_CELLS:,} lines. Remove empty ones.")


def _pieces(path: Path, options: TableFile) -> Iterator[str]:
    encoding = options.encoding or encoding_of_start(path)
    with path.open(encoding=encoding, errors="replace", newline="") as stream:
        while text := stream.read(_PIECE) + stream.readline(_PIECE):
            yield plain_newlines(text.removeprefix("\ufeff"))


def _count_filled_lines(text: str) -> int:
    """Those that start after a newline."""
    ends = np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")
    return int(np.count_nonzero(ends[:-1] & ~ends[1:]))


def _separator(text: str, source: str, options: TableFile) -> str:
    lines = [line[:_LONGEST_SAMPLED_LINE] for line in text.split("\n", 2 * SAMPLE_ROWS)[: 2 * SAMPLE_ROWS]]
    whole = [line for line in lines if line.count('"') % 2 == 0]
    return split_file("\n".join(whole), source, options).separator


def _count_separators(text: str, separator: str) -> int:
    if separator == "none":
        return 0
    codes = np.frombuffer(text.replace(separator, "\0").encode(errors="replace"), np.uint8)
    parting = codes == 0
    if separator == " ":  # a run of blanks between two cells is one separator
        filled = ~parting & (codes != ord("\t"))
        words = filled & (codes != ord("\n"))
        starts = np.flatnonzero(np.diff(filled, prepend=False) & filled)
        before = np.flatnonzero(np.diff(filled, append=False) & filled)
        parting = np.zeros_like(parting)
        parting[starts[1:]] = words[starts[1:]] & words[before[:-1]]
    if '"' in text:
        quoted = np.logical_xor.accumulate(codes == ord('"'))
        parting &= ~np.r_[False, quoted[:-1]]
    return int(np.count_nonzero(parting))
