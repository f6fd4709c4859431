"""SBML's events, for those whose triggers follow from the time alone."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from abcsmc.expressions.graph import (
    ONE,
    ZERO,
    Node,
    Number,
    Symbol,
    depending,
    number,
    operate,
    ordered,
    substituted,
    symbols_in,
)
from abcsmc.solvers.system import TIME
from abcsmc.spec.imported.functions import choose
from abcsmc.spec.imported.sbml_model import SbmlModel

Changes = dict[Symbol, Node]
"""The new values of some states."""
Line = tuple[Node, Node]
"""A slope in the time, and a level at time 0."""
_COMPARISONS, _MOST_COMPARISONS = ("<", "<=", ">", ">=", "==", "!="), 100
_NEVER = number(math.nan)
# A row sees the state before an event of its own time, but `time >= 5` has fired by then. So it comes a hair earlier.
_HAIR = 1e-13
_ONLY_AT_TIMES = "Write a test for each time, as in `time >= 5` or `time >= start`, and join them with `and` or `or`."


class TimedEvent(NamedTuple):
    element: Any
    fires_at_start: Node
    at: Node
    """When it fires after that, or NaN."""
    changes: Changes
    values: Mapping[str, Node]
    """By id."""
    priority: float | None


def _line(node: Node, timed: Container[Node], lines: Mapping[Node, Line]) -> Line | None:
    """A node as slope * time + level, given those of its operands that are so."""
    if node is TIME:
        return ONE, ZERO
    if any(each in timed and each not in lines for each in node.operands):
        return None
    parts = [lines.get(each, (ZERO, each)) for each in node.operands]
    if node.operator in ("+", "-", "negative"):
        slopes, levels = zip(*parts, strict=True)
        return operate(node.operator, *slopes), operate(node.operator, *levels)
    if node.operator == "*" and node.operands[0] not in timed:
        parts.reverse()
    if node.operator in ("*", "/") and parts[1][0] is ZERO:
        (slope, level), (_, factor) = parts
        return operate(node.operator, slope, factor), ZERO if level is ZERO else operate(node.operator, level, factor)
    return None


def _comparisons(test: Node) -> dict[Node, Line]:
    """Those between straight lines in the time, each with its left side less its right."""
    timed, lines, found = depending([test], {TIME}), dict[Node, Line](), {}
    for node in (each for each in ordered([test]) if each in timed):
        if node.operator in _COMPARISONS:
            if line := _line(Node("-", node.operands), timed, lines):
                found[node] = line
        elif line := _line(node, timed, lines):
            lines[node] = line
    return found


def _moment(line: Line) -> Node:
    """When it crosses 0."""
    slope, level = line
    if level.operator == "-" and level.operands[0] is ZERO:  # so that `time >= start` gives `start` itself
        return level.operands[1] / slope
    return level if slope is number(-1) else -level / slope


def _near(test: Node, comparisons: Mapping[Node, Line], moment: Node, side: int) -> Node:
    """The test just before a moment, at it or just after it, as `side` is -1, 0 or 1."""
    values = {}
    for node, (slope, level) in comparisons.items():
        own = _moment((slope, level))
        since = number(side) if own is moment else choose(operate("==", moment, own), side, moment - own)
        values[node] = operate(node.operator, choose(operate("==", slope, 0), level, slope * since), 0)
    return substituted([test], values)[0]


def _both(first: Node, second: Node) -> Node:
    return ZERO if first is ZERO or second is ZERO else first & second


def _at(node: Node, time: Node) -> Node:
    return substituted([node], {TIME: time})[0]


def _firings(model: SbmlModel, event: Any) -> Iterator[tuple[Node, Node, Node]]:
    """For each time that it may fire: whether that is the start, or else when, and the `time` that assignments see.

    The trigger can change only where one of its comparisons does, and fires there if it turns true.
    """
    trigger, start = event.getTrigger(), number(model.start)
    if trigger is None or not trigger.isSetMath():
        return
    test = model.resolved(model.math.read(trigger))
    if any(each.kind == "compartment" for each in symbols_in([test])):
        problem = "events that are triggered by a state, or by a value that events set, are not supported."
        raise model.file.fault(event, f"{problem} {_ONLY_AT_TIMES}")
    comparisons = _comparisons(test)
    if TIME in ordered([test], comparisons):
        raise model.file.fault(event, f"this event's trigger is not supported. {_ONLY_AT_TIMES}")
    if len(comparisons) > _MOST_COMPARISONS:
        raise model.file.fault(event, f"a trigger may compare the time up to {_MOST_COMPARISONS} times.")
    if not trigger.getInitialValue():
        yield _at(test, start), _NEVER, start
    moments = list(dict.fromkeys(map(_moment, comparisons.values())))
    for place, moment in enumerate(moments):
        before, then, after = (_near(test, comparisons, moment, side) for side in (-1, 0, 1))
        hair = _HAIR * operate("max", operate("abs", moment), abs(model.start))
        later = choose(_both(_both(~then, after), moment >= start), moment, _NEVER)
        later = choose(_both(_both(~before, then), moment > start), operate("max", moment - hair, start), later)
        for earlier in moments[:place]:
            later = choose(operate("==", earlier, moment), _NEVER, later)
        yield ZERO, later, operate("max", moment, start)


def _read(model: SbmlModel, event: Any, targets: Mapping[str, Any]) -> Iterator[TimedEvent]:
    priority = None
    if event.isSetPriority() and event.getPriority().isSetMath():
        if not isinstance(given := model.resolved(model.math.read(event.getPriority())), Number):
            raise model.file.fault(event, "an event's priority is supported only as a fixed number.")
        priority = given.value
    for at_start, later, time in _firings(model, event):
        values = {name: _at(model.resolved(model.math.read(element)), time) for name, element in targets.items()}
        yield TimedEvent(event, at_start, later, model.states_after(values, event), values, priority)


def _refuse_ties(model: SbmlModel, events: Sequence[TimedEvent]) -> None:
    """The standard draws lots among simultaneous events of one priority."""
    for place, event in enumerate(events):
        for other in (
            each for each in events[:place] if event.priority is not None and each.priority == event.priority
        ):
            if other.element is event.element:
                continue
            meet = _both(event.fires_at_start, other.fires_at_start)
            if _NEVER not in (event.at, other.at):
                meet |= operate("==", event.at, other.at)
            used = [{*each.changes, *symbols_in(each.changes.values())} for each in (event, other)]
            if meet is not ZERO and (used[0] & other.changes.keys() or used[1] & event.changes.keys()):
                raise model.file.fault(event.element, "events that take place in a random order are not supported.")


def _together(model: SbmlModel, firing: Sequence[tuple[TimedEvent, Node]]) -> Changes:
    """What events at one moment do, in their order. Each comes with whether it takes part."""
    new: Changes = {}
    for event, fires in (pair for pair in firing if pair[1] is not ZERO):
        if event.element.getUseValuesFromTriggerTime():
            # Its values are those from before all of them, but the volumes that make amounts of them are current.
            held = {name: Symbol("sbml assigned", name, ()) for name in event.values}
            changes = model.states_after(held, event.element)
            found = substituted(changes.values(), {**new, **{held[name]: event.values[name] for name in held}})
        else:
            changes, found = event.changes, substituted(event.changes.values(), new)
        new |= {state: choose(fires, own, new.get(state, state)) for state, own in zip(changes, found, strict=True)}
    return new


def timed_events(model: SbmlModel) -> tuple[Changes, list[tuple[Node, Changes]]]:
    """What events do at the very start, and the time and effect of each later one.

    Of those that fall together, the first does the work of all.
    """
    events = [firing for each in model.events for firing in _read(model, *each)]
    events = sorted((each for each in events if each.changes), key=lambda each: -(each.priority or 0))
    _refuse_ties(model, events)
    first = _together(model, [(each, each.fires_at_start) for each in events])
    later, coming = [], [each for each in events if not (isinstance(each.at, Number) and math.isnan(each.at.value))]
    for place, event in enumerate(coming):
        at, meets = event.at, [ONE if each.at is event.at else operate("==", each.at, event.at) for each in coming]
        for earlier in meets[:place]:
            at = choose(earlier, _NEVER, at)
        if at is not _NEVER:
            later.append((at, _together(model, list(zip(coming[place:], meets[place:], strict=True)))))
    return {state: _at(value, number(model.start)) for state, value in first.items()}, later
