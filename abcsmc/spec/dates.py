"""A spec with its dates turned into times on the data's clock. A result stores these numbers, and needs no calendar."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from abcsmc.models.bytecode import instructions
from abcsmc.models.compiling.binding import named_arguments, plain_function
from abcsmc.models.compiling.reachable import Reach
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.results.format import FROM
from abcsmc.spec.layout import Layout
from abcsmc.spec.priors import at_key
from abcsmc.tables.time.literals import DateLiterals, is_full_date

# What holds labels, paths or words, and no arithmetic.
_NOT_IN_PRIOR = ("dist", "size")
_NOT_IN_NETWORK = ("groups", "file", "sbml", "method", "on_error")
_READS_TEXT = frozenset(
    ("fromisoformat", "strptime", "datetime64", "Timestamp", "to_datetime", "isoparse", "dateutil", "split", "str")
)


def own_names(layout: Layout) -> set[str]:
    model = layout.model if isinstance(layout.model, dict) else {}
    blocks = (
        layout.prior,
        layout.derived,
        model,
        *(model.get(key) for key in ("compartments", "variables", "reactions", "let", "delays", "outputs")),
    )
    return {name for block in blocks if isinstance(block, dict) for name in block}


def _replaced(given: Any, key: str, dates: DateLiterals, *, is_time: bool = False) -> Any:
    if isinstance(given, dict):
        is_event = key.startswith("model.events.")
        return {
            name: _replaced(item, f"{key}.{name}", dates, is_time=is_event and name == "at")
            for name, item in given.items()
        }
    if isinstance(given, list):
        keys = [f"{key}.{place}" if isinstance(item, dict) else key for place, item in enumerate(given)]
        return [_replaced(item, own, dates, is_time=is_time) for item, own in zip(given, keys, strict=True)]
    # 20201115 is a whole number to YAML.
    if not isinstance(given, str | int):
        return given
    with at_key(key):
        replaced = dates.replaced(text := str(given), is_time=is_time)
    return given if replaced == text else replaced


def _block(block: Mapping[str, Any], key: str, dates: DateLiterals, skipped: tuple[str, ...]) -> dict[str, Any]:
    return {name: item if name in skipped else _replaced(item, f"{key}.{name}", dates) for name, item in block.items()}


def _only_for_summaries(network: Mapping[str, Any]) -> set[str]:
    """The keys that no expression names, which are options of the functions in its `file`."""
    if "file" not in network:
        return set()
    words = re.findall(r"\w+", repr(list(network.values())))
    return set(network).difference(words, ReactionModel.model_fields)


def with_times(layout: Layout, dates: DateLiterals, *, network: bool) -> Layout:
    """In the prior, in `derived` and in a network of reactions."""
    prior = dict(layout.prior)
    for name in (name for name in prior if name != FROM):
        given, key = prior[name], f"prior.{name}"
        prior[name] = (
            _block(given, key, dates, _NOT_IN_PRIOR) if isinstance(given, dict) else _replaced(given, key, dates)
        )
    derived = layout.derived and {
        name: str(item) for name, item in _block(layout.derived, "derived", dates, ()).items()
    }
    model = layout.model
    model = _block(model, "model", dates, (*_NOT_IN_NETWORK, *_only_for_summaries(model))) if network else model
    return layout.model_copy(update={"prior": prior, "derived": derived, "model": model})


def _takes_as_text(definition: Definition, name: str) -> bool:
    """Whether the model says that an option is text, or has the means to read a date itself."""
    assert definition.user_code
    own = {role: definition.functions[role] for role in definition.user_code.names}
    for role, function in own.items():
        for argument in (argument for argument in named_arguments(role, function) if argument.name == name):
            if argument.annotation in (str, "str") or isinstance(argument.default, str):
                return True
    functions = map(plain_function, Reach(own.values()).functions)
    steps = (step for each in functions if inspect.isfunction(each) for step in instructions(each.__code__))
    return any(
        step.opname != "LOAD_CONST" and isinstance(step.argval, str) and step.argval in _READS_TEXT for step in steps
    )


def options_as_times(definition: Definition, dates: DateLiterals) -> dict[str, Any]:
    """The options of a Python model that are dates, or lists of them. A model that is told no times may want text."""
    is_timed = definition.schedule and not definition.schedule.asked.isdisjoint(("time", "times", "start"))
    found: dict[str, Any] = {}
    for name, given in definition.constants.items():
        if isinstance(given, int) and isinstance(time := _replaced(given, f"model.{name}", dates), float):
            found[name] = time
        texts = given if isinstance(given, list) else [given]
        if not texts or not all(isinstance(text, str) and any(map(str.isdecimal, text)) for text in texts):
            continue
        if _takes_as_text(definition, name):
            continue
        with at_key(f"model.{name}"):
            times = [dates.required(text) if is_timed and is_full_date(text) else dates.time_of(text) for text in texts]
        if None not in times:
            found[name] = times if isinstance(given, list) else times[0]
    return found
