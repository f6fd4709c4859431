"""Random walks: a parameter that takes a normal step at even times. Its levels are what a sampler moves."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from abcsmc.expressions.graph import ONE, Node, operate
from abcsmc.priors.vectors import UNIT, Shape

Scale = Literal["plain", "log", "logit"]
SETTINGS = ("first", "sd", "revert")
# Beyond these, a value would round to the end of its range, and the walk could not come back.
_WIDEST = {"log": 700.0, "logit": 36.0}


def periods_of(name: str) -> str:
    """The group that labels a walk's elements. A walk without one is part of a hidden state."""
    return f"{name}_period"


def to_scale(scale: Scale, value: Node) -> Node:
    return value if scale == "plain" else operate(scale, value)


def from_scale(scale: Scale, level: Node) -> Node:
    if scale == "plain":
        return level
    within = operate("min", operate("max", level, -_WIDEST[scale]), _WIDEST[scale])
    return operate("exp" if scale == "log" else "expit", within)


def expected_level(first: Node, revert: Node, latest: Sequence[Node]) -> Node:
    """`latest` has the level before, and for order 2 the one before that. Each order keeps `revert` of its gap."""
    if revert is ONE:
        return latest[0] if len(latest) == 1 else 2 * latest[0] - latest[1]
    gaps = [level - first for level in latest]
    return first + revert * (gaps[0] if len(gaps) == 1 else 2 * gaps[0] - revert * gaps[1])


class Walk(NamedTuple):
    every: float
    scale: Scale
    order: int
    shape: Shape | None
    """If there is one walk for each of some labels."""
    settings: int
    """Where the SETTINGS begin in theta, label by label."""
    start: int
    """The same for its values."""
    periods: int
    """How many values each label has in theta: none, if the walk is part of a hidden state."""

    @property
    def is_by_unit(self) -> bool:
        return bool(self.shape and self.shape.group == UNIT)

    @property
    def labels(self) -> tuple[str, ...] | None:
        """Of the vector that a model sees."""
        return None if self.is_by_unit or not self.shape else self.shape.labels

    def place(self, label: int, part: int) -> tuple[int, int]:
        """In theta, with the stride from unit to unit. `part` counts the SETTINGS and then the periods."""
        if part < len(SETTINGS):
            return self.settings + label * len(SETTINGS) + part, len(SETTINGS) * self.is_by_unit
        return self.start + label * self.periods + part - len(SETTINGS), self.periods * self.is_by_unit
