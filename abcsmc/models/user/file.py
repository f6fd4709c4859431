"""A model from a user's own Python file."""

import inspect
import keyword
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict

from abcsmc.errors import SpecError, refuse_stray_learned, suggest
from abcsmc.models.clocks import RowClock
from abcsmc.models.columns import Columns
from abcsmc.models.compiling.binding import named_arguments, plain_function, require_generator_first
from abcsmc.models.compiling.reachable import Reach
from abcsmc.models.definition import (
    APPLIED_TO_DATA,
    DATA_ARGUMENTS,
    EXTRA_ARGUMENTS,
    LEADING_ARGUMENTS,
    NOT_FOR_USERS,
    STATE_SPACE_ROLES,
    Definition,
    UserCode,
)
from abcsmc.models.user.code import load_user_code, read_user_code
from abcsmc.models.user.timed import (
    STEP_OPTIONS,
    accumulated,
    asked_by_role,
    doubts_of_accumulating,
    refuse_for_panel,
    schedule_for,
    take_step_options,
)
from abcsmc.models.windows import describe_counts
from abcsmc.options import Options, Positive
from abcsmc.tables.table import Table
from abcsmc.text import listed

Functions = dict[str, Callable[..., Any]]
# Results hold these beside the states.
NOT_STATE_NAMES = ("path", "time", "seed", "path_parameters", "parameter")


class OwnModel(Options):
    """What a model from a file and one from a command share. Any other key is passed to the model."""

    model_config = ConfigDict(extra="allow")

    timeout: Positive | None = None
    """Seconds that one simulation may take. A slower one is counted as rejected, with a warning."""
    on_error: Literal["stop", "reject"] = "stop"
    """What to do when the model raises or exits."""


class FileModel(OwnModel):
    """Your own model, as plain Python functions."""

    # These are ours only where no function takes them.
    model_config = ConfigDict(json_schema_extra=lambda schema: schema["properties"].update(STEP_OPTIONS))

    file: str
    """The Python file, relative to the spec."""
    function: str = "simulate"
    """The simulator's name in it."""
    compile: bool = True
    """Compile with numba where that is possible."""
    reports: tuple[str, ...] = ()
    """Names for unobserved numbers that the simulator returns after its outcome."""
    states: tuple[str, ...] = ()
    """Names for the numbers in a state-space model's state. A single one is `x` by default."""


def _settle_state_space(names: dict[str, str], simulates: bool, file: Path) -> dict[str, str]:
    """The roles without the state-space ones, where those are only helpers that happen to have such names."""
    others = {role: name for role, name in names.items() if role not in STATE_SPACE_ROLES}
    stands_alone = simulates or set(others) - set(APPLIED_TO_DATA)
    lacking = [role for role in ("initial", "transition") if role not in names]
    if "log_observation" not in names and (stands_alone or "guided" in names or "observe" not in names):
        lacking.append("log_observation")
    if not lacking:
        return names
    if stands_alone or names == others:
        return others
    wanted = ", ".join(f"`{role}({', '.join(LEADING_ARGUMENTS[role])}, ...)`" for role in lacking)
    raise SpecError("model.file", f"{file.name} has no `simulate`, and as a state-space model it lacks {wanted}")


def _state_names(settings: FileModel, functions: Functions) -> tuple[str, ...]:
    if "transition" not in functions:
        if settings.states:
            needed = "`initial`, `transition` and `log_observation`"
            raise SpecError("model.states", f"only a state-space model has states. It needs {needed}.")
        return ()
    if settings.reports and "simulate" not in functions:
        raise SpecError("model.reports", "only `simulate` can report. Make these part of the state.")
    for name in settings.states:
        if not name.isidentifier() or name in NOT_STATE_NAMES or settings.states.count(name) > 1:
            rule = f"Use letters, digits and _, each name once, and none of {', '.join(NOT_STATE_NAMES)}."
            raise SpecError("model.states", f"{name!r} cannot name a state. {rule}")
    for role in set(functions) & set(STATE_SPACE_ROLES):
        # Both are numbers, so swapping the state and the observation would go unnoticed.
        leading = LEADING_ARGUMENTS[role]
        given = inspect.signature(plain_function(functions[role])).parameters
        if any(name in leading and name != wanted for name, wanted in zip(given, leading, strict=False)):
            raise SpecError("model", f"the function should begin `def {role}({', '.join(leading)}, ...)`")
    return settings.states or ("x",)


def _find_functions(settings: FileModel, contents: Mapping[str, Any], file: Path) -> dict[str, str]:
    """The name in the file of each role's function."""
    available = [name for name, value in contents.items() if inspect.isfunction(plain_function(value))]
    names = {role: role for role in LEADING_ARGUMENTS if role in available and role not in NOT_FOR_USERS}
    names.pop("gradient", None)  # a common name, so `_has_gradient` decides
    if settings.function in available:
        names = {role: name for role, name in names.items() if name != settings.function}
    names = _settle_state_space(names, settings.function in available, file)
    if settings.function in available:
        names["simulate"] = settings.function
        # A simulator that calls `summaries` has applied it already.
        called = Reach([contents[settings.function]]).functions
        names = {r: n for r, n in names.items() if r not in APPLIED_TO_DATA or contents[n] not in called}
    elif settings.function != "simulate" or not set(names) - set(APPLIED_TO_DATA):
        problem = f"{file.name} has no function '{settings.function}'. {suggest(settings.function, available)}"
        raise SpecError("model.function", problem)
    return names


def _find_parameters(
    functions: Functions, constants: Mapping[str, Any], prior: list[str], timed: Mapping[str, set[str]]
) -> dict[str, bool]:
    """The arguments that are left for the prior to give, and whether each is required. `timed` is by role."""
    wanted: dict[str, bool] = {}
    for role, function in functions.items():
        supplied = {*constants, *DATA_ARGUMENTS, *EXTRA_ARGUMENTS.get(role, ()), *timed.get(role, ())} - set(prior)
        for argument in named_arguments(role, function):
            required = argument.default is argument.empty
            if argument.kind == argument.VAR_KEYWORD:
                wanted |= dict.fromkeys([] if role in APPLIED_TO_DATA else prior, True)
            elif role in APPLIED_TO_DATA and argument.name in prior:
                raise SpecError(
                    "model", f"`{role}` is applied to the data too, so it cannot take the parameter '{argument.name}'"
                )
            elif argument.name not in supplied:
                wanted[argument.name] = required or wanted.get(argument.name, False)
    return wanted


def _has_helper_likelihood(functions: Functions, constants: Mapping[str, Any], prior: list[str], table: Table) -> bool:
    """Whether `log_likelihood` only serves the model's other functions: they call it, or only they could."""
    others = {role: function for role, function in functions.items() if role != "log_likelihood"}
    if others == functions or not set(others) - set(APPLIED_TO_DATA):
        return False
    own = {"log_likelihood": functions["log_likelihood"]}
    wanted = _find_parameters(own, constants, prior, asked_by_role(own, table, [*prior, *constants]))
    lacking = any(required and name not in prior for name, required in wanted.items())
    return lacking or plain_function(functions["log_likelihood"]) in map(
        plain_function, Reach(others.values()).functions
    )


def _has_gradient(functions: Functions, candidate: Any) -> bool:
    """Whether a function named `gradient` is that of `log_likelihood`: it needs no more, and is no other's helper."""
    if "log_likelihood" not in functions or not inspect.isfunction(plain_function(candidate)):
        return False
    offered = {*DATA_ARGUMENTS, *(each.name for each in named_arguments("log_likelihood", functions["log_likelihood"]))}
    is_helper = plain_function(candidate) in map(plain_function, Reach(functions.values()).functions)
    return not is_helper and all(each.name in offered for each in named_arguments("gradient", candidate))


def _check_constants(functions: Functions, constants: Mapping[str, Any], prior: list[str]) -> None:
    arguments = [argument for role, function in functions.items() for argument in named_arguments(role, function)]
    names = [argument.name for argument in arguments]
    for name in constants:
        if name in prior:
            raise SpecError(f"model.{name}", "this is in the prior too. Keep one of the two.")
        if name not in names and all(argument.kind != argument.VAR_KEYWORD for argument in arguments):
            refuse_stray_learned(f"model.{name}", constants[name])
            choices = dict.fromkeys(
                [*FileModel.model_fields, *STEP_OPTIONS, *(name for name in names if name not in prior)]
            )
            raise SpecError(f"model.{name}", f"no function of the model takes this. {suggest(name, choices)}")


def _keywords_taken(functions: Functions, prior: list[str], constants: Mapping[str, Any]) -> dict[str, str]:
    """The argument `lambda_` gets the parameter `lambda`, unless something has that very name."""
    free = {each.name for role, function in functions.items() for each in named_arguments(role, function)}
    free -= {*prior, *constants}
    return {f"{name}_": name for name in prior if keyword.iskeyword(name) and f"{name}_" in free}


def _read(file: Path, folder: Path, options: Mapping[str, Any] | None) -> UserCode:
    try:
        return read_user_code(file, folder, options)
    except (OSError, ValueError) as error:
        problem = f"cannot read {file}: {getattr(error, 'strerror', error)}. Paths are relative to the spec."
        raise SpecError("model.file", problem) from None


def load_summaries(
    name: str, folder: Path, options: Mapping[str, Any], prior: list[str], table: Table, beside: str = "command"
) -> tuple[UserCode, Functions]:
    """The `summaries` and `distance` in a file that goes with an external program, or with reactions."""
    code = _read(folder / Path(name).expanduser(), folder, options)
    contents = vars(load_user_code(code))
    available = [name for name, value in contents.items() if inspect.isfunction(plain_function(value))]
    if not (functions := {role: contents[role] for role in APPLIED_TO_DATA if role in available}):
        problem = f"beside `{beside}`, {code.file.name} should hold `summaries` or `distance`."
        raise SpecError("model.file", f"{problem} {suggest('summaries', available)}")
    wanted = _find_parameters(functions, options, prior, asked_by_role(functions, table, [*prior, *options]))
    if lacking := [name for name, required in wanted.items() if required]:
        raise SpecError("model", f"{code.file.name} needs a value for '{lacking[0]}'. Give it as a key of `model`.")
    return replace(code, names={role: role for role in functions}), functions


def define_from_file(
    settings: FileModel, table: Table, folder: Path, prior: list[str], varying: Mapping[str, RowClock] | None = None
) -> Definition:
    """`varying` has a clock for each parameter whose elements hold at different times."""
    file = folder / Path(settings.file).expanduser()
    code = _read(file, folder, settings.model_extra)
    contents = vars(load_user_code(code))
    names = _find_functions(settings, contents, file)
    functions = {role: contents[name] for role, name in names.items()}
    state_names = _state_names(settings, functions)
    constants = dict(settings.model_extra or {})
    renamed = _keywords_taken(functions, prior, constants)
    prior = [f"{name}_" if name in renamed.values() else name for name in prior]
    if _has_helper_likelihood(functions, constants, prior, table):
        del names["log_likelihood"], functions["log_likelihood"]
    if _has_gradient(functions, contents.get("gradient")):
        names["gradient"], functions["gradient"] = "gradient", contents["gradient"]
    for role, function in functions.items():
        require_generator_first(role, function, [*prior, *constants])
    steps = take_step_options(functions, constants)
    _check_constants(functions, constants, prior)
    refuse_for_panel(table, functions, settings.reports)
    asked = asked_by_role(functions, table, taken := [*prior, *constants])
    wanted = _find_parameters(functions, constants, prior, asked)
    wanted = {renamed.get(name, name): required for name, required in wanted.items()}
    clocks = {name: clock for name, clock in (varying or {}).items() if name in wanted}
    timed = asked | {"summaries": {"start", *asked.get("summaries", ())}} if clocks else asked
    series, schedule = schedule_for(functions, timed, table, taken, steps.get("max_dt"))
    schedule = schedule and replace(schedule, clocks=clocks)
    accumulate = accumulated(steps.get("accumulate"), state_names)
    if accumulate and schedule:
        if not set(series.names) <= set(table.increases):
            table.warnings.extend(doubts_of_accumulating(series, schedule, asked))
        for line in describe_counts(schedule, {listed(accumulate): np.fmax.reduce(series.values, axis=1)}):
            table.tell(line)
    return Definition(
        parameters=tuple(name for name, required in wanted.items() if required),
        optional_parameters=tuple(name for name, required in wanted.items() if not required),
        functions=functions,
        renamed=renamed,
        outcome=dict(zip(series.names, series.values.T, strict=True)),
        times=series.times,
        schedule=schedule,
        accumulate=accumulate,
        constants=constants,
        reports=settings.reports,
        state_names=state_names,
        columns=Columns.of(table, series, settings.reports, state_names),
        user_code=replace(code, names=names),
        inputs=code.inputs,
        compile=settings.compile,
        timeout=settings.timeout,
        on_error=settings.on_error,
    )
