"""What the text of one cell means: a name, a number or a missing value."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from abcsmc.text import listed

MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null"})
# What a spreadsheet takes for a formula, or the reader for a comment, after any apostrophes.
NEEDS_APOSTROPHE = re.compile(r"'*\s*[=+\-@#]|'*[\t\r]")

_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’])(?:\d{3}\1)*\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’])(?:\d{3}\1)*\d{3}(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ROUGH = re.compile(
    r"(?:about|approx\w*|ca|circa|around|roughly|nearly|almost|est\w*|over|under|above|below|up to|at (?:least|most)"
    r"|(?:more|less|fewer) than)\W+\d.*|c\. ?\d.*|\w+ *[=~<>\u2248\u2264\u2265]+ *[-+]?\.?\d.*",
    re.IGNORECASE,
)
_CENSORED = re.compile(
    r"[<>\u2264\u2265].*|(?:under|over|below|above|up to|at (?:least|most)|(?:more|less|fewer) than)\b.*"
    r"|[\d.,]+ ?(?:\+|or (?:more|less|fewer)|(?:-|\u2013|to) ?[\d.,]+)"
    r"|b[lq][lqd]|bloq|bdl|l?lo[dq]|suppressed|censored",
    re.IGNORECASE,
)
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\uff0d\uff0e\u00a0\u202f\u2009", "---.   ")


def fold(name: str) -> str:
    """A name without its letter case, spaces, hyphens, underscores and R's dots."""
    return re.sub(r"[\s_.\-]", "", name).casefold()


def shown(cell: object) -> str:
    """A cell as a message quotes it: short, and with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def all_shown(cells: Iterable[object], most: int = 20) -> str:
    return listed(list(map(shown, cells)), most)


def clean(cell: str) -> str:
    """A cell without its padding, or the apostrophe that kept it from being a formula."""
    cell = cell.strip().strip("\u200b")
    return cell[1:] if cell[:1] == "'" and NEEDS_APOSTROPHE.match(cell) else cell


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The number that a cell spells with this decimal mark, if it spells one."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.translate(_SIGNS_AND_SPACES)
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    elif decimal == "," and "." in cell:
        return None
    cell = cell.replace(decimal, ".")
    if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return math.inf
    return float(cell) if _PLAIN.fullmatch(cell) else None


def number_cell(value: float) -> str:
    """A known number as a cell that is never in doubt: a fourth decimal shows that 1.207 has no thousands mark."""
    text = repr(value).removesuffix(".0")
    return text + "0" * reads_either_way(text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_rough_number(cell: str) -> bool:
    """Whether a cell is such as `about 120` or `n = 120`, and so no label such as `Ward 12`."""
    return bool(_ROUGH.fullmatch(cell[:200]))


def is_censored(cell: str) -> bool:
    """Whether a cell gives a range in place of a number, as `<5`, `100+` and `BLQ` do."""
    return bool(_CENSORED.fullmatch(cell[:200]))


def label_key(label: str) -> str | float:
    """What labels share that differ only in case, in spaces or in the spelling of a number."""
    plain = re.sub(r"[\s\u200b]", "", unicodedata.normalize("NFKC", label)).casefold()
    # Longer serial numbers would be rounded to one another.
    return float(plain) if len(plain) < 16 and _PLAIN.fullmatch(plain) else plain


def alike_labels(labels: Iterable[str]) -> list[str]:
    """The first few distinct labels that may be spellings of one."""
    spellings: dict[str | float, list[str]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(label_key(label), []).append(label)
    return next((alike for alike in spellings.values() if len(alike) > 1), [])


def as_whole_numbers(cells: Sequence[str]) -> Sequence[str]:
    """Cells such as 47.0, which is how pandas saves a column with a gap, in plain digits. Others stay as they are."""
    if not cells or (cells[0].isascii() and cells[0].isdecimal()) or to_number(cells[0]) is None:
        return cells
    numbers = [to_number(cell) for cell in cells]
    whole = [str(int(number)) for number in numbers if number is not None and number.is_integer()]
    return whole if len(whole) == len(cells) else cells


def reads_either_way(cell: str) -> bool:
    """Whether a cell's mark could set off decimals or thousands, as in 1,234."""
    return bool(_EITHER_WAY.fullmatch(cell.translate(_SIGNS_AND_SPACES)))


def suggests_thousands(cells: Sequence[str]) -> bool:
    """Whether marks that read either way stand among whole numbers as thousands marks would: 207, 607, 1.207."""
    marked = [float(cell.translate(_SIGNS_AND_SPACES).replace(",", ".")) for cell in cells if reads_either_way(cell)]
    if not marked:
        return False
    whole = {float(cell) for cell in cells if cell.isdecimal()} - {0}
    least = min(map(abs, marked))
    return bool(whole) and least * (5 if len(whole) > 1 else 50) < max(whole) < 1000


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "," in cell or "." in cell:
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
    return None
