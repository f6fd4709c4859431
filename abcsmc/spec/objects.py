"""What only a mapping from Python can hold: functions, DataFrames and scipy's distributions."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from abcsmc.errors import SpecError
from abcsmc.spec.scipy_priors import is_from_scipy_stats, prior_entry
from abcsmc.tables.frames import hold_frame, is_frame

_TABLES = ("data", "covariates")


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _has_functions(value: Any) -> bool:
    return any(map(callable, _as_list(value)))


def _name_of(function: Any, key: str) -> str:
    if not inspect.isfunction(getattr(function, "py_func", function)):
        raise SpecError(
            key,
            f"this should be a function made with `def` or `lambda`, and it is a {type(function).__name__}. "
            "Give any fixed arguments beside the function, as in {'function': f, 'start': 20}.",
        )
    return function.__name__


def _by_role(block: Mapping[str, Any]) -> dict[str, Callable[..., Any]]:
    """A function's key or name gives its role. One with any other name is the simulator."""
    from abcsmc.models.definition import LEADING_ARGUMENTS, NOT_FOR_USERS

    roles = [role for role in LEADING_ARGUMENTS if role not in NOT_FOR_USERS]
    functions: dict[str, Callable[..., Any]] = {}
    for key, value in block.items():
        if key not in ("function", *roles):
            problem = f"a function cannot be an option. Call it from the model, or give it a role: {', '.join(roles)}."
            raise SpecError(f"model.{key}", problem)
        for function in _as_list(value):
            name = _name_of(function, "model" if key == "function" else f"model.{key}")
            role = key if key in roles else name if name in roles else "simulate"
            if role == "gradient" != key and len(block) == len(_as_list(value)) == 1:
                role = "simulate"  # alone, it is the gradient of nothing
            if role in functions:
                raise SpecError(
                    "model",
                    f"`{functions[role].__name__}` and `{name}` would both be `{role}`. Name each function for its "
                    f"role, and leave out the helpers that they call. The roles: {', '.join(roles)}.",
                )
            functions[role] = function
    return functions


def _model(value: Any) -> Any:
    block = value if isinstance(value, Mapping) else {"function": value}
    if not (given := {key: item for key, item in block.items() if _has_functions(item)}):
        return value
    from abcsmc.models.user.packed import hold_functions

    if "file" in block:
        raise SpecError("model", "give either `file` or the functions themselves, and not both")
    functions = _by_role(given)
    first = functions.get("simulate")
    title = first.__name__ if first and first.__name__.isidentifier() else "the model"
    return {"file": hold_functions(functions, title)} | {key: block[key] for key in block if key not in given}


def _table(value: Any) -> Any:
    if isinstance(value, Mapping) and "file" in value:
        files = [hold_frame(file) if is_frame(file, as_file=True) else file for file in _as_list(value["file"])]
        return {**value, "file": files if isinstance(value["file"], list | tuple) else files[0]}
    return {"file": hold_frame(value)} if is_frame(value) else value


def _entry(key: str, value: Any) -> Any:
    """`key` is dotted, as in a sweep."""
    if key == "model":
        return _model(value)
    if key in _TABLES:
        return _table(value)
    if key.removesuffix(".file") in _TABLES and is_frame(value, as_file=True):
        return hold_frame(value)
    if key == "prior" and isinstance(value, Mapping):
        return {name: _entry(f"prior.{name}", item) for name, item in value.items()}
    if key.startswith("prior.") and is_from_scipy_stats(value):
        return prior_entry(value, key)
    if key == "sweep" and isinstance(value, Mapping):
        return {
            axis: [_entry(str(axis), each) for each in choices] if isinstance(choices, list | tuple) else choices
            for axis, choices in value.items()
        }
    if key == "cases" and isinstance(value, Mapping):
        return without_objects(value)
    if key.startswith("model.") and _has_functions(value):
        raise SpecError(key, "to sweep over functions, sweep over the whole of `model`")
    return value


def without_objects(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The same spec, in values that YAML can hold."""
    return {key: _entry(str(key), value) for key, value in spec.items()}
