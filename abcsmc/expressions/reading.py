"""Reading the text of expressions. Nothing that a user typed is ever run."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Sequence
from itertools import accumulate

from abcsmc import limits
from abcsmc.errors import InputError, named_character

_SIGNS = str.maketrans(
    {"^": "**", "\u00d7": "*", "\u00b7": "*", "\u00f7": "/", "\u2264": "<=", "\u2265": ">=", "\u2192": "->"}
    | dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-")
)
LOGICAL_WORDS = ("and", "or", "not")
# `lambda` is a natural name for a rate, and Python would not parse it.
_KEYWORD = re.compile(rf"\b({'|'.join(word for word in keyword.kwlist if word not in LOGICAL_WORDS)})\b(?!__)")
_LABELS = re.compile(r"""(?<=[\w)\]])(?<!\band)(?<!\bor)(?<!\bnot) ?\[( ?'[^']*' ?| ?"[^"]*" ?|[^\[\]]*)\]""")


def plain_signs(text: str) -> str:
    return " ".join(text.split()).translate(_SIGNS)


def python_name(name: str) -> str:
    """A name as it stands in a syntax tree."""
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


def check_size(text: str, longest: int = limits.EXPRESSION_LENGTH) -> None:
    if len(text) > longest:
        raise InputError(f"the expression is longer than the limit of {longest:,} characters")
    if max(accumulate((c in "([") - (c in ")]") for c in text), default=0) > limits.EXPRESSION_BRACKETS:
        raise InputError(f"the expression nests deeper than the limit of {limits.EXPRESSION_BRACKETS} brackets")


def quoted(node: ast.expr) -> str:
    """For a message."""
    try:
        return f"{ast.unparse(node)!r:.80}"
    except RecursionError:
        return "an operation here"


def read_expression(
    text: str, own_words: Sequence[str] = (), *, any_depth: bool = False, longest: int = limits.EXPRESSION_LENGTH
) -> ast.expr:
    """The labels between square brackets become one string. `own_words` are logical words that a user has as names."""
    check_size(text, longest)
    marked = " ".join(text.split())
    for word in own_words:
        marked = re.sub(rf"""(?<![\w'"]){word}(?![\w'"])(?<!\[{word}(?=\]))""", f"{word}__", marked)
    pieces = _LABELS.split(marked)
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
    if not any_depth and _nesting(tree) > limits.EXPRESSION_NESTING:
        limit = f"the limit of {limits.EXPRESSION_NESTING} levels"
        raise InputError(f"the expression nests operations deeper than {limit}. Name its parts under `let`.")
    return tree
