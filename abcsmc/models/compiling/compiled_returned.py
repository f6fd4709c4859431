"""numba's versions of the functions in `returned`. Names are part of a type, so they are matched while compiling.

These only tell right from wrong. The message about a wrong value comes from running the call again as Python.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import errors, types
from numba.extending import overload

from abcsmc.models.columns import Columns, find_all
from abcsmc.models.compiling import values
from abcsmc.models.compiling.compiled_values import NUMBERS
from abcsmc.models.compiling.values import ReturnError

RUNS_AS_PYTHON = "only numbers, arrays, tuples and namedtuples can be returned from compiled code"
_SEQUENCES = (types.List, types.BaseAnonymousTuple)
Lines = list[str]


def _members(kind: Any) -> list[Any]:
    return [kind.dtype] if isinstance(kind, types.List) else list(kind)


def _is_vector(kind: Any) -> bool:
    if isinstance(kind, types.Array):
        return kind.ndim == 1 and isinstance(kind.dtype, NUMBERS)
    return isinstance(kind, _SEQUENCES) and all(isinstance(member, NUMBERS) for member in _members(kind))


def _picked(places: list[int]) -> str:
    return f"({''.join(f'value[{place}], ' for place in places)})"


def _require(condition: str) -> Lines:
    return [f"if not ({condition}):", "    raise ColumnError('the values do not fit the data')"]


def _same_length(places: list[int]) -> str:
    return " == ".join(f"len(value[{place}])" for place in [*places, places[0]])


def _by_name(columns: Columns, kind: Any, tabular: bool) -> Lines | None:
    numbers = all(isinstance(member, NUMBERS) for member in kind)
    places, time = columns.choose(kind.fields, strict=False, numbers=numbers)
    if numbers:
        return [f"flat = as_vector({_picked(places)})" if tabular else f"flat = {_picked(places)}"]
    if not all(_is_vector(kind[place]) for place in [*places, *([] if time is None else [time])]):
        return None
    one_row = [] if tabular or len(places) == 1 else _require(f"len(value[{places[0]}]) == 1")
    return [
        *_require(_same_length(places)),
        *one_row,
        *([] if time is None else _require(f"np.isnan(steps[0]) or keeps_time(as_vector(value[{time}]), steps)")),
        f"flat = as_vector(as_vector({_picked(places)}).reshape({len(places)}, len(value[{places[0]}])).T)",
    ]


def _by_position(width: int, kind: Any, tabular: bool) -> Lines | None:
    if isinstance(kind, NUMBERS) or _is_vector(kind):
        return None if tabular else ["flat = value"]
    if isinstance(kind, types.Array) and kind.ndim == 2 and isinstance(kind.dtype, NUMBERS):
        return [f"flat = fit_table(as_vector(value).reshape(value.shape), {width}, size, steps)"]
    if not isinstance(kind, types.BaseAnonymousTuple) or not all(_is_vector(m) or isinstance(m, NUMBERS) for m in kind):
        return None
    joined = _require("False" if tabular else "len(flat) == size or not all_finite(flat)")
    if not all(map(_is_vector, kind)):
        lone = f"len(flat) == {len(kind)}"
        return None if tabular else ["flat = as_vector(value)", f"if not {lone}:", *(f"    {line}" for line in joined)]
    return [
        "flat = as_vector(value)",
        f"if {_same_length(list(range(len(kind))))}:",
        f"    flat = fit_table(flat.reshape({len(kind)}, len(value[0])).T, {width}, size, steps)",
        "else:",
        *(f"    {line}" for line in joined),
    ]


def _outcome(columns: Columns, tabular: bool, kind: Any) -> Lines | None:
    width = len(columns.names)
    named = isinstance(kind, types.BaseNamedTuple)
    lines = _by_name(columns, kind, tabular) if named else _by_position(width, kind, tabular)
    return lines and [*lines, f"return flat.reshape(-1, {width})" if tabular else "return flat"]


def _reports(columns: Columns, kind: Any) -> Lines | None:
    if not isinstance(kind, types.BaseNamedTuple):
        return ["return value"] if isinstance(kind, types.BaseTuple) else None
    if not any(find_all([name], kind.fields) for name in columns.reports):
        return [f"return {_picked(list(range(len(kind))))}"]
    places = find_all(columns.reports, kind.fields) or []
    rest = [place for place in range(len(kind)) if place not in places]
    return [f"return {_picked(rest + places)}"] if len(rest) == 1 and places else None


def _reordered(kind: Any, choose: Callable[[Any], list[int]]) -> Lines | None:
    if isinstance(kind, types.BaseNamedTuple):
        return [f"return {_picked(choose(kind))}"]
    holds_records = isinstance(getattr(kind, "dtype", None), types.Record | types.BaseNamedTuple)
    plain = isinstance(kind, (*NUMBERS, *_SEQUENCES, types.Array)) and not holds_records
    return ["return value"] if plain else None


def _compiled_only(name: str, arguments: str, write: Callable[[Any], Lines | None], module: str) -> Callable[..., Any]:
    """A function whose lines are written for the type of its first argument, `value`."""

    def define(lines: Lines, **names: Any) -> Callable[..., Any]:
        # Named after the routine, or the linker could prefer the version of another model in this process.
        namespace = {**vars(values), "np": np, "__name__": __name__, **names}
        exec("\n    ".join([f"def {module}_{name}({arguments}):", *lines]), namespace)
        return namespace[f"{module}_{name}"]

    def version(kind: Any) -> Callable[..., Any]:
        try:
            lines = write(kind)
        except ReturnError:
            lines = None
        if lines is None:
            raise errors.TypingError(RUNS_AS_PYTHON)
        return define(lines)

    function = define(["raise NotImplementedError"])
    overload(function, jit_options={"forceinline": True})(define(["return version(value)"], version=version))
    return function


def compiled_matchers(columns: Columns, tabular: bool, module: str) -> dict[str, Callable[..., Any]]:
    """`tabular` says that the data have several rows and several columns."""

    def row(kind: Any) -> list[int]:
        return columns.choose(kind.fields, strict=False, numbers=all(isinstance(m, NUMBERS) for m in kind)).values

    writers: dict[str, Callable[[Any], Lines | None]] = {
        "match_outcome": lambda kind: _outcome(columns, tabular, kind),
        "match_reports": lambda kind: _reports(columns, kind),
        "match_row": lambda kind: _reordered(kind, row),
        "match_state": lambda kind: _reordered(kind, lambda named: columns.choose_state(named.fields)),
        "match_summaries": lambda kind: _reordered(kind, lambda named: list(range(len(named)))),
    }
    return {
        name: _compiled_only(name, "value, size, steps" if name == "match_outcome" else "value", write, module)
        for name, write in writers.items()
    }
