"""HTML in which text is escaped unless it was built here."""

import html
from collections.abc import Iterable, Sequence
from importlib.resources import files

from abcsmc.text import printable

# The page is passed around, so it tells the browser to run nothing and to fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup, as opposed to text."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(printable(part)) for part in parts))


def _opening(name: str, attributes: dict[str, str]) -> str:
    pairs = "".join(f' {key.rstrip("_")}="{join([value])}"' for key, value in attributes.items() if value)
    return f"<{name}{pairs}>"


def tag(name: str, /, *content: str, **attributes: str) -> Html:
    return Html(f"{_opening(name, attributes)}{join(content)}</{name}>")


def image(**attributes: str) -> Html:
    return Html(_opening("img", attributes))


def prose(text: str) -> Html:
    """Messages set keys and commands in backticks."""
    parts = text.split("`") if text.count("`") % 2 == 0 else [text]
    return join(tag("code", part) if i % 2 else part for i, part in enumerate(parts))


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", prose(item)) for item in items))


def listing(text: str) -> Html:
    return tag("pre", "\n".join(text.expandtabs().splitlines()))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "numbers") -> Html:
    """The first cell names its row."""
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header))) if header else ""
    body = (tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:])) for row in rows)
    return tag("div", tag("table", head, tag("tbody", *body), class_=kind), class_="scroll")


def document(title: str, *body: str) -> str:
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    )
    style = Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    page = tag("head", head, tag("title", title), tag("style", style)), tag("body", tag("main", *body))
    return f"<!DOCTYPE html>\n{tag('html', *page, lang='en')}\n"
