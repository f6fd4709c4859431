"""A network of reactions as boxes and arrows. It is drawn from the spec that a result holds, with the groups merged."""

import ast
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from abcsmc.analysis.report.sheet import BLUE, CHARACTER_WIDTH, GREY, INK, LIGHT_BLUE, Plot, Sheet, plain
from abcsmc.errors import InputError
from abcsmc.expressions.reading import python_name, read_expression
from abcsmc.models.reactions.reading import reaction_parts, read_change
from abcsmc.numerics.jit import Floats

_MOST_COMPARTMENTS, _MOST_IN_A_ROW, _MOST_ARROWS = 24, 6, 80
# In inches, which are the axes' units too.
_WIDTH, _ROW_HEIGHT, _RING_HEIGHT, _STUB, _WIDEST_GAP = 6.6, 2.0, 5.0, 0.75, 1.7
_FONT, _LONGEST_LABEL = 7.5, 28


class _Arrow(NamedTuple):
    """None is the outside. One that `drives` stands for a compartment that makes another and is not used up."""

    start: str | None
    end: str | None
    drives: bool = False


def _arrows_of(given: Any) -> Iterator[_Arrow]:
    change, rate, _ = reaction_parts(given)
    takes, gives, reversible = read_change(change)
    net = Counter[str]()
    for sign, side in ((-1, takes), (1, gives)):
        for party in side:
            net[party.name] += sign * party.amount
    if not any(net.values()):
        yield from (_Arrow(name, name) for name in net)
        return
    starts, ends = [name for name in net if net[name] < 0], [name for name in net if net[name] > 0]
    outside: list[str | None] = [None]
    yield from (_Arrow(start, end) for start in [*starts] or outside for end in [*ends] or outside)
    if reversible:
        yield from (_Arrow(end, start) for start in [*starts] or outside for end in [*ends] or outside)
    if not starts:
        used = [node.id for node in ast.walk(read_expression(str(rate))) if isinstance(node, ast.Name)]
        yield from (
            _Arrow(name, end, True) for name in dict.fromkeys([*net, *used]) for end in ends if name not in ends
        )


def _arrows(block: Mapping[str, Any], names: list[str]) -> dict[_Arrow, list[str]]:
    """With the names of their reactions."""
    arrows: dict[_Arrow, list[str]] = {}
    for name, given in block["reactions"].items():
        for arrow in _arrows_of(given):
            if {arrow.start, arrow.end} <= {None, *names}:
                arrows.setdefault(arrow, []).append(name)
    return arrows


class _Canvas:
    def __init__(self, axes: Axes, labels: Mapping[str, str]) -> None:
        count = len(labels)
        self._axes, self._in_a_row = axes, count <= _MOST_IN_A_ROW
        if self._in_a_row:
            gap = min(_WIDEST_GAP, _WIDTH / count)
            places = [np.array([(i - (count - 1) / 2) * gap, 0.0]) for i in range(count)]
        else:
            angles = math.pi - 2 * math.pi * np.arange(count) / count
            places = list(
                np.column_stack([np.cos(angles), np.sin(angles)]) * (np.array([_WIDTH, _RING_HEIGHT]) / 2 - 1)
            )
        self._places = dict(zip(labels, places, strict=True))
        box = {"boxstyle": "round,pad=0.5", "facecolor": LIGHT_BLUE, "edgecolor": BLUE}
        self._boxes = {
            name: self._text(self._places[name], text, 14, bbox=box, weight="bold") for name, text in labels.items()
        }

    def _text(self, place: Floats, text: str, length: int = _LONGEST_LABEL, **style: Any) -> Text:
        style.setdefault("zorder", 3)
        return self._axes.text(
            place[0], place[1], plain(text, length), ha="center", va="center", size=_FONT, color=INK, **style
        )

    def _line(self, start: Floats, end: Floats, arrow: _Arrow, bend: float = 0.0) -> None:
        boxes = [self._boxes[name].get_bbox_patch() if name else None for name in (arrow.start, arrow.end)]
        patch = FancyArrowPatch(
            tuple(start),
            tuple(end),
            patchA=boxes[0],
            patchB=boxes[1],
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=9,
            color=GREY if arrow.drives else INK,
            linestyle=":" if arrow.drives else "-",
            linewidth=0.9,
            zorder=4,  # after the boxes, whose sizes are known only once they are drawn
        )
        self._axes.add_patch(patch)

    def stub(self, arrow: _Arrow, label: str) -> None:
        """From or to the outside, or between the groups of one compartment."""
        place = self._places[arrow.start or arrow.end or ""]
        turn = 0 if arrow.start == arrow.end else 1 if arrow.end else -1
        angle = math.pi / 2 * (turn or 1.5) if self._in_a_row else math.atan2(place[1], place[0]) + 0.5 * turn
        way = np.array([math.cos(angle), math.sin(angle)])
        tip = place + (_STUB if turn else 0.7 * _STUB) * way
        if not turn:
            self._line(place, tip, arrow._replace(end=None), 0.6)
            self._line(tip, place, arrow._replace(start=None), 0.6)
        elif turn < 0:
            self._line(place, tip, arrow)
        else:
            self._line(tip, place, arrow)
        self._text(tip + way * (0.05 + CHARACTER_WIDTH * min(len(label), _LONGEST_LABEL) / 2, 0.09), label)

    def link(self, arrow: _Arrow, label: str, has_company: bool) -> None:
        start, end = self._places[arrow.start or ""], self._places[arrow.end or ""]
        span, length = end - start, float(np.hypot(*(end - start)))
        passes_others = self._in_a_row and any(
            min(start[0], end[0]) < x < max(start[0], end[0]) for x, _ in self._places.values()
        )
        rise = (0.3 + 0.06 * length if passes_others else 0.14 * has_company) + 0.12 * (arrow.drives and has_company)
        self._line(start, end, arrow, -2 * rise / length)
        if not arrow.drives:
            left = np.array([-span[1], span[0]]) / length
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            self._text((start + end) / 2 + left * (rise + 0.11), label, bbox=backing, zorder=5)


def network_diagram(block: Mapping[str, Any]) -> Plot | None:
    """None for a model of another kind, and for a network that is too large to read."""
    if not all(isinstance(block.get(key), dict) for key in ("compartments", "reactions", "observe")):
        return None
    labels = {python_name(name): name for name in block["compartments"]}
    try:
        arrows = _arrows(block, list(labels))
    except InputError:  # options of a Python model that happen to have these names
        return None
    if len(labels) > _MOST_COMPARTMENTS or len(arrows) > _MOST_ARROWS:
        return None
    height = _ROW_HEIGHT if len(labels) <= _MOST_IN_A_ROW else _RING_HEIGHT
    sheet = Sheet("network", 1, columns=1, height=height + 0.74, left=0.44)
    axes = sheet.panel("Compartments and reactions")
    axes.set(xlim=(-_WIDTH / 2, _WIDTH / 2), ylim=(-height / 2, height / 2), xticks=[], yticks=[])
    axes.set_axis_off()
    canvas = _Canvas(axes, labels)
    for arrow, names in arrows.items():
        if None in arrow[:2] or arrow.start == arrow.end:
            canvas.stub(arrow, ", ".join(names))
        else:
            company = sum({other.start, other.end} == {arrow.start, arrow.end} for other in arrows) > 1
            canvas.link(arrow, ", ".join(names), company)
    caption = "A box is a compartment, and an arrow is a reaction. One with a free end comes from outside, or leaves."
    if any(arrow.drives for arrow in arrows):
        caption += " A dotted arrow shows a compartment that drives the making of another, and is not used up by it."
    if groups := block.get("groups"):
        caption += f" Each box stands for all of the groups of {' and '.join(groups)}."
    return Plot(sheet, "The model", caption)
