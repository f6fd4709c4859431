"""Parameters that vary with time, as a network sees them: random walks, and those with `size: weekday`."""

import numpy as np

from abcsmc.expressions.graph import Node, Symbol, symbol
from abcsmc.expressions.reading import python_name
from abcsmc.expressions.shapes import Groups, Value
from abcsmc.models.clocks import WEEKDAY, WEEKDAYS, Periods, Weekdays, clock_name
from abcsmc.models.reactions import naming
from abcsmc.models.reactions.memory import Memory, chosen
from abcsmc.models.reactions.network import NOISE
from abcsmc.priors.walks import SETTINGS, Walk, expected_level, from_scale, to_scale


def by_weekday(name: str, memory: Memory) -> Value:
    days = [symbol("parameter", python_name(name), (day,)) for day in range(len(WEEKDAYS))]
    return Value.of(chosen(memory.reading(clock_name(WEEKDAY), Weekdays()), days))


def _one_walk(name: str, label: str, index: int, walk: Walk, memory: Memory) -> Symbol:
    """Its value is a held state. That takes the walk's elements while they last, and random steps from then on."""
    first, sd, revert, *values = (
        symbol("parameter", python_name(name), (index, part)) for part in range(len(SETTINGS) + walk.periods)
    )
    latest = [memory.hold(label, values[0] if values else first)]
    if walk.order == 2:
        latest.append(memory.hold(f"earlier {label}", latest[0]))
    expected = expected_level(to_scale(walk.scale, first), revert, [to_scale(walk.scale, each) for each in latest])
    value: Node = from_scale(walk.scale, expected + sd * symbol(NOISE, label))
    if values:
        value = chosen(memory.reading(clock_name(name), Periods(walk.every)), [*values, value])
    memory.update(walk.every, dict(zip(latest, (value, latest[0]), strict=False)))
    return latest[0]


def walking(name: str, walk: Walk, groups: Groups, memory: Memory) -> Value:
    value = naming.parameter(name, walk.labels, groups)
    terms = np.empty(value.terms.shape, object)
    for place in np.ndindex(*terms.shape):
        index = sum(value.terms.item(place).index)
        terms[place] = _one_walk(name, f"{name}[{walk.labels[index]}]" if walk.labels else name, index, walk, memory)
    return Value(terms, value.grouped, value.axis, value.labels)
