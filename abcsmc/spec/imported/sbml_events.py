"""SBML's events, for those whose triggers follow from the time alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from abcsmc.expressions.graph import ONE, ZERO, Node, Number, Symbol, number, operate, substituted, symbols_in
from abcsmc.solvers.system import TIME
from abcsmc.spec.imported.functions import choose
from abcsmc.spec.imported.sbml_model import SbmlModel

Changes = dict[Symbol, Node]
"""The new values of some states."""
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}
_NEVER = number(math.nan)
# A row sees the state before an event of its own time, but `time >= 5` has fired by then. So it comes a hair earlier.
_HAIR = 1e-13
_ONLY_AT_TIMES = "Only a trigger such as `time >= 5`, or `time >= start` with a parameter, is."


class TimedEvent(NamedTuple):
    element: Any
    fires_at_start: Node
    at: Node
    """When it fires after that, or NaN."""
    changes: Changes
    values: Mapping[str, Node]
    """By id."""
    priority: float | None


def _conjuncts(test: Node) -> Iterator[Node]:
    waiting = [test]
    while waiting:
        if (node := waiting.pop()).operator == "and":
            waiting += node.operands
        else:
            yield node


def _is_timed(node: Node) -> bool:
    return TIME in symbols_in([node])


def _as_bound(test: Node) -> tuple[str, Node] | None:
    """The sign and the moment of a test that comes to `time SIGN moment`."""
    if test.operator not in _MIRRORED:
        return None
    sign, (timed, moment) = test.operator, test.operands
    if _is_timed(moment):
        sign, timed, moment = _MIRRORED[sign], moment, timed
    if timed.operator == "-" and timed.operands[0] is TIME:
        timed, moment = TIME, moment + timed.operands[1]
    return (sign, moment) if timed is TIME and not _is_timed(moment) else None


def _at(node: Node, time: Node) -> Node:
    return substituted([node], {TIME: time})[0]


def _times(model: SbmlModel, event: Any) -> tuple[Node, Node, Node]:
    """Whether it fires at the start, when it does later, and the `time` that its assignments see."""
    trigger, start = event.getTrigger(), number(model.start)
    if trigger is None or not trigger.isSetMath():
        return ZERO, _NEVER, start
    test = model.resolved(model.math.read(trigger))
    if any(each.kind == "compartment" for each in symbols_in([test])):
        raise model.file.fault(event, f"events that are triggered by a state are not supported. {_ONLY_AT_TIMES}")
    bounds = {each: _as_bound(each) for each in _conjuncts(test) if _is_timed(each)}
    rising = {each: bound for each, bound in bounds.items() if bound and bound[0] in (">", ">=", "==")}
    if None in bounds.values() or len(rising) > 1:
        raise model.file.fault(event, f"this event's trigger is not supported. {_ONLY_AT_TIMES}")
    later: Node = _NEVER
    seen: Node = start
    holds_at_start = _at(test, start)
    for rise, (sign, moment) in rising.items():
        hair = _HAIR * operate("max", operate("abs", moment), abs(model.start))
        others_hold = _at(substituted([test], {rise: ONE})[0], moment + hair if sign == ">" else moment)
        later = moment if sign == ">" else operate("max", moment - hair, start)
        later = choose(others_hold & ~holds_at_start & (moment >= start), later, _NEVER)
        seen = operate("max", moment, start)
    return ZERO if trigger.getInitialValue() else holds_at_start, later, seen


def _read(model: SbmlModel, event: Any, targets: Mapping[str, Any]) -> TimedEvent:
    priority = None
    if event.isSetPriority() and event.getPriority().isSetMath():
        if not isinstance(given := model.resolved(model.math.read(event.getPriority())), Number):
            raise model.file.fault(event, "an event's priority is supported only as a fixed number.")
        priority = given.value
    at_start, later, time = _times(model, event)
    values = {name: _at(model.resolved(model.math.read(element)), time) for name, element in targets.items()}
    return TimedEvent(event, at_start, later, model.states_after(values, event), values, priority)


def _refuse_ties(model: SbmlModel, events: Sequence[TimedEvent]) -> None:
    """The standard draws lots among simultaneous events of one priority."""
    for place, event in enumerate(events):
        for other in (
            each for each in events[:place] if event.priority is not None and each.priority == event.priority
        ):
            meet = operate("==", event.at, other.at) | (event.fires_at_start & other.fires_at_start)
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
    events = [_read(model, *each) for each in model.events]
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
