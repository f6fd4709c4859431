"""Numbers and lists as the page words them."""

import math
from collections.abc import Sequence

from abcsmc import text

_MOST_NAMES = 8


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def listed(names: Sequence[object]) -> str:
    return text.listed(names, _MOST_NAMES)


def first_few(shown: int, total: int, things: str) -> str:
    """The end of a caption."""
    return f" Only {shown} of the {total:,} {things} are drawn." if total > shown else ""


def percent(share: float) -> str:
    if 0.99 < share < 1:
        return "over 99%"
    return "under 0.1%" if share < 0.001 else f"{text.figure(100 * share, 2)}%"


def rounded(value: float, width: float, least_digits: int = 2) -> str:
    """With enough digits to show a place within a 95% interval of this width, however narrow that is."""
    digits = least_digits
    if value and 0 < width < math.inf:
        digits += max(0, math.floor(math.log10(abs(value))) - math.floor(math.log10(width) - 0.5))
    digits = min(digits, 15)
    is_whole = value == round(value) or abs(value) >= 10 ** (digits - 1)
    shown = f"{value + 0.0:,.0f}" if is_whole and abs(value) < 1e12 else f"{value:#.{digits}g}".rstrip(".")
    return shown.replace("-", "−")
