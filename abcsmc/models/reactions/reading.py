"""Reading the text of reactions."""

import re
from typing import Any, NamedTuple

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.expressions.reading import python_name, split_labels

_PARTY = re.compile(r"\s*(?:(?P<count>[0-9]{1,6})\s*\*?\s*)?(?P<name>[^\W\d]\w*)\s*(?:\[(?P<labels>[^\[\]]*)\])?\s*")
_ARROW = r"(<?--?>|[\u2192\u2194\u21cc])"
_NOTHING = ("", "0", "\u2205")


class Party(NamedTuple):
    """A compartment as a change names it, such as `2 P` or `S[young]`."""

    amount: int
    name: str
    labels: tuple[str, ...]


def reaction_parts(given: Any) -> tuple[str, Any, Any]:
    """The change, the rate and the `noise_sd`, from `CHANGE at RATE` or from the long form."""
    if isinstance(given, dict):
        return str(given.get("change")), given.get("rate"), given.get("noise_sd")
    text = str(given)
    parts = re.split(r"(?<=[\s>])at(?=[\s(])", text, maxsplit=1)
    if len(parts) != 2:
        raise InputError(f"write a reaction as CHANGE at RATE, such as `I -> R at gamma * I`; it is {text!r:.80}")
    return parts[0].strip(), parts[1].strip(), None


def _read_side(text: str) -> list[Party]:
    if text.strip() in _NOTHING:
        return []
    parties = []
    for piece in re.split(r"\+(?![^\[\]]*\])", text):
        if not (match := _PARTY.fullmatch(piece)) or not int(match["count"] or 1):
            raise InputError(
                f"cannot read {piece.strip()!r:.60} as a compartment. A change is like `S -> I`, `A + B -> 2 C`, "
                "`-> S` or `I ->`, with whole numbers."
            )
        labels = () if match["labels"] is None else split_labels(match["labels"])
        parties.append(Party(int(match["count"] or 1), python_name(match["name"]), labels))
    return parties


def read_place(text: str) -> Party:
    """A compartment, or part of one such as `S[old]`."""
    parties = _read_side(text)
    if len(parties) != 1 or parties[0].amount != 1:
        raise InputError(f"should name one compartment; it is {text!r:.60}")
    return parties[0]


class Change(NamedTuple):
    takes: list[Party]
    gives: list[Party]
    reversible: bool


def read_change(text: str) -> Change:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the change is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters")
    sides = re.split(_ARROW, text)
    if len(sides) != 3 or any("<-" in side for side in sides[::2]):
        raise InputError(f"a change has one arrow, as in `S -> I`; it is {text!r:.60}. Write each step as a reaction.")
    takes, gives = map(_read_side, sides[::2])
    if not takes and not gives:
        raise InputError("this change names no compartment. Write `-> S` for an arrival, or `I ->` for a loss.")
    return Change(takes, gives, sides[1] not in ("->", "-->", "\u2192"))
