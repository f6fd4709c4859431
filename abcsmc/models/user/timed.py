"""What a user's functions ask to know of times and covariates. A name of the user's own always wins over ours."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from abcsmc.errors import SpecError, suggest
from abcsmc.models.compiling.binding import keeps_default, named_arguments
from abcsmc.models.definition import DATA_ARGUMENTS, EXTRA_ARGUMENTS, TIME_OF_ROLE, is_told
from abcsmc.models.schedule import TIME_ARGUMENTS, Schedule, read_schedule
from abcsmc.models.windows import doubts_of_counts
from abcsmc.tables.table import Series, Table
from abcsmc.text import listed

Functions = Mapping[str, Callable[..., Any]]
STEP_OPTIONS: dict[str, Any] = {
    "max_dt": {"description": "The longest step of a state-space model: a number, or a fraction such as 1 / 7."},
    "accumulate": {"description": "The states that go back to 0 after each row."},
}
_RESERVED = {*TIME_ARGUMENTS, *DATA_ARGUMENTS, *(name for names in EXTRA_ARGUMENTS.values() for name in names)}


def take_step_options(functions: Functions, constants: dict[str, Any]) -> dict[str, Any]:
    """Remove ours from the constants."""
    arguments = [argument for role, function in functions.items() for argument in named_arguments(role, function)]
    takes_all = any(argument.kind == argument.VAR_KEYWORD for argument in arguments)
    ours = [] if takes_all else [key for key in STEP_OPTIONS if all(argument.name != key for argument in arguments)]
    options = {key: constants.pop(key) for key in ours if key in constants}
    if options and "transition" not in functions:
        needed = "`initial`, `transition` and `log_observation`"
        raise SpecError(f"model.{next(iter(options))}", f"this is for a state-space model, which needs {needed}.")
    return options


def _longest_step(given: Any) -> float | None:
    if given is None:
        return None
    top, _, bottom = str(given).partition("/")
    try:
        step = float(Fraction(float(top)) / Fraction(float(bottom or 1)))
    except (ValueError, ArithmeticError):
        step = 0.0
    if step <= 0:
        raise SpecError("model.max_dt", f"should be a number above 0, or a fraction such as 1 / 7; it is {given!r:.60}")
    return step


def accumulated(given: Any, states: tuple[str, ...]) -> tuple[str, ...]:
    names = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if unknown := [str(name) for name in names if name not in states]:
        raise SpecError("model.accumulate", f"'{unknown[0]}' is none of the `states`. {suggest(unknown[0], states)}")
    return tuple(names)


def doubts_of_accumulating(series: Series, schedule: Schedule, asked: Mapping[str, set[str]]) -> list[str]:
    """Of several columns, any may be the count, so only the rows that all of them lack are known to be skipped."""
    if any("dt" in asked.get(role, ()) for role in ("observe", "log_observation")):
        return []
    to_total = "leave out the rows between, and let `transition` take `dt`"
    return list(doubts_of_counts(schedule, {listed(series.names, 3): np.fmax.reduce(series.values, axis=1)}, to_total))


def asked_by_role(functions: Functions, table: Table, taken: Collection[str]) -> dict[str, set[str]]:
    """`taken` are the names of the parameters and constants."""
    clashes = [name for name in table.covariate_names if name in taken or name in _RESERVED]
    if clashes and table.covariates and (table.covariates.chosen or len(clashes) == len(table.covariate_names)):
        owner = "a parameter or a key of `model`" if clashes[0] in taken else "an argument that abcsmc supplies"
        raise SpecError("covariates", f"'{clashes[0]}' is also the name of {owner}. Rename or remove one of the two.")
    covariates, asked = set(table.covariate_names) - set(clashes), {}
    for role, function in functions.items():
        arguments = named_arguments(role, function)
        names = {argument.name for argument in arguments if not keeps_default(argument)}
        if any(argument.kind == argument.VAR_KEYWORD for argument in arguments):
            names |= covariates
        asked[role] = {name for name in names & {*TIME_ARGUMENTS, *covariates} - set(taken) if is_told(role, name)}
    return asked


def schedule_for(
    functions: Functions, asked: Mapping[str, set[str]], table: Table, taken: Collection[str], max_dt: Any = None
) -> tuple[Series, Schedule | None]:
    arguments = {role: [each.name for each in named_arguments(role, own)] for role, own in functions.items()}
    movers = [role for role in functions if TIME_OF_ROLE.get(role) in ("point", "row - 1")]
    if max_dt is not None and any("dt" in arguments[role] and "dt" not in asked[role] for role in movers):
        problem = "the model has a `dt` of its own: a parameter, a key of `model` or an argument's default."
        raise SpecError("model.max_dt", f"{problem} Remove it, so that `dt` is each step's length.")
    if table.replicates and "next_value" in functions:
        raise SpecError("data.replicates", "with `next_value` each row is the state itself, so it has no others.")
    moving = {name for role in (*movers, "initial") for name in asked.get(role, ())}
    if not all({"dt", "times"} & asked[role] for role in movers if role in ("transition", "next_value")):
        moving -= {"dt", "times"}
    return read_schedule(
        table,
        set().union(*asked.values()),
        stepwise=bool(movers),
        moving=moving,
        arguments=sorted({name for names in arguments.values() for name in names} - set(taken)),
        max_dt=_longest_step(max_dt),
    )


def refuse_for_panel(table: Table, functions: Functions, reports: Collection[str] = ()) -> None:
    if table.units and reports:
        raise SpecError("model.reports", "a panel has no reports, since each unit would have its own. Remove them.")
    if table.units and "distance" in functions:
        problem = "`distance` cannot serve a panel, whose summaries are those of all units together."
        raise SpecError("model", f"{problem} Remove it, and transform each unit's values in `summaries`.")
