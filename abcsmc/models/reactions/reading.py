"""Reading the text of expressions and reactions. Nothing that a user typed is ever run."""

import ast
import keyword
import re
import unicodedata
import warnings
from typing import Any, NamedTuple

from abcsmc import limits
from abcsmc.errors import InputError, named_character
from abcsmc.priors.expressions import check_size

_SIGNS = str.maketrans(
    {"^": "**", "\u00d7": "*", "\u00b7": "*", "\u00f7": "/", "\u2264": "<=", "\u2265": ">=", "\u2192": "->"}
    | dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-")
)
LOGICAL_WORDS = ("and", "or", "not")
# `lambda` is a natural name for a rate, and Python would not parse it.
_KEYWORD = re.compile(rf"\b({'|'.join(word for word in keyword.kwlist if word not in LOGICAL_WORDS)})\b(?!__)")
_LABELS = re.compile(r"(?<=[\w)\]])\[([^\[\]]*)\]")
_PARTY = re.compile(r"\s*(?:(?P<count>[0-9]{1,6})\s*\*?\s*)?(?P<name>[^\W\d]\w*)\s*(?:\[(?P<labels>[^\[\]]*)\])?\s*")
_NOTHING = ("", "0", "\u2205")


class Party(NamedTuple):
    """A compartment as a change names it, such as `2 P` or `S[young]`."""

    amount: int
    name: str
    labels: tuple[str, ...]


def python_name(name: str) -> str:
    """A name as it stands in a tree, and in source."""
    name = unicodedata.normalize("NFKC", name)
    return f"{name}__" if keyword.iskeyword(name) else name


def typed_name(name: str) -> str:
    return name[:-2] if name.endswith("__") and keyword.iskeyword(name[:-2]) else name


def split_labels(text: str) -> tuple[str, ...]:
    return tuple(label.strip().strip("'\"") for label in text.split(","))


def _nesting(tree: ast.AST) -> int:
    """A run such as a + b + c is one level, however long it is."""
    waiting, deepest = [(tree, 1)], 0
    while waiting:
        node, depth = waiting.pop()
        deepest, left = max(deepest, depth), node.left if isinstance(node, ast.BinOp) else None
        waiting += [(child, depth + (child is not left)) for child in ast.iter_child_nodes(node)]
    return deepest


def _cause(text: str) -> str:
    if odd := next((c for c in text if not c.isascii() and not f"_{c}".isidentifier()), None):
        return f": it holds {named_character(odd)}"
    if text.count("(") != text.count(")"):
        return ": its brackets do not match. Inside { }, put an expression that has a comma in quotes"
    if re.search(r"[\w)] +(?!(and|or|not)\b)[\w(]", re.sub(r"\b(and|or|not)\b", "&", text)):
        return ". Write * for a product, and where(test, a, b) for a choice"
    return ". Join tests with `and` and `or`" if "&&" in text or "||" in text else ""


def read_expression(text: str) -> ast.expr:
    """The labels between square brackets become one string."""
    check_size(text)
    pieces = _LABELS.split(" ".join(text.split()))
    plain = "".join(
        f"[{piece!r}]" if i % 2 else _KEYWORD.sub(r"\1__", piece.translate(_SIGNS)) for i, piece in enumerate(pieces)
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read {text[:77] + '...' * (len(text) > 77)!r} as arithmetic{_cause(plain)}."
        ) from None
    if _nesting(tree) > limits.NETWORK_NESTING:
        limit = f"the limit of {limits.NETWORK_NESTING} levels"
        raise InputError(f"the expression nests operations deeper than {limit}. Name its parts under `let`.")
    return tree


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


def read_change(text: str) -> tuple[list[Party], list[Party]]:
    """What it takes, and what it gives."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the change is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters")
    sides = re.split(r"--?>|\u2192", text)
    if len(sides) != 2 or "<-" in text:
        raise InputError(
            f"a change has one arrow, as in `S -> I`; it is {text!r:.60}. Write each step or direction as a reaction."
        )
    takes, gives = map(_read_side, sides)
    if not takes and not gives:
        raise InputError("this change names no compartment. Write `-> S` for an arrival, or `I ->` for a loss.")
    return takes, gives
