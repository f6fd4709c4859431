"""A model's whole log-likelihood as one node, and the same function run plainly, to check that against."""

import functools
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.expressions.graph import Node, Symbol, operate, symbol, total, where
from abcsmc.models import protocol
from abcsmc.models.compiling.binding import plain_function
from abcsmc.models.compiling.values import ROW_COUNT, ReturnError
from abcsmc.models.model import Model
from abcsmc.models.running.program import define_routine
from abcsmc.models.tracing.branches import Untraceable, operations_left, over_all_ways
from abcsmc.models.tracing.stand_ins import StandIns
from abcsmc.models.tracing.values import Traced, node_of, objects, ours
from abcsmc.models.user.inputs import is_library

# Differences cost two runs for each parameter, so a long trace pays only if there are several.
_OPERATIONS_PER_PARAMETER, _MOST_OPERATIONS = 15_000, 150_000


def theta_symbols(model: Model) -> list[Symbol]:
    return [symbol("traced", "theta", (column,)) for column in range(len(model.parameters))]


def as_python(model: Model, routine: int, **functions: Any) -> Callable[[np.ndarray, Floats, int], float]:
    """A routine of theta, `io` and a unit, in this process. `functions` take the place of the model's own."""
    own = {role: plain_function(function) for role, function in model.definition.functions.items()}
    call = define_routine(model.program, routine, own | functions)
    return lambda theta, io, unit: call(None, None, (theta, model.executable.context, unit), io, unit, np.inf)


def _flat(value: Any) -> list[Node]:
    if isinstance(value, tuple | list):
        return [node for item in value for node in _flat(item)]
    return list(map(node_of, objects(value).flat))


def _sum_of_rows(terms: list[Node], data: Floats) -> Node:
    """As `values.add_rows`."""
    if len(terms) not in (len(data), data.size):
        if len(terms) != 1:
            raise ReturnError(ROW_COUNT)
        return terms[0]
    missing = np.ravel(np.isnan(data).reshape(len(terms), -1).all(axis=1))
    return total(where(operate("==", t, t), t, 0) if gap else t for t, gap in zip(terms, missing, strict=True))


def _distribution(original: Any) -> Any:
    from abcsmc.models.tracing.scipy_stats import Distribution  # slow to import

    return Distribution(original)


def _with_line(error: BaseException) -> str:
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not is_library(each.filename)]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    if isinstance(error, Untraceable):
        return f"{error}{place}"
    return f"on traced numbers it raises {type(error).__name__}: {str(error).partition(chr(10))[0][:100]}{place}"


def trace_likelihood(model: Model, constants: Mapping[int, float]) -> Node:
    """Of `theta_symbols`, but for the columns in `constants`. Raises `Untraceable`."""
    definition, calls = model.definition, []

    def note_call(*arguments: Any, **options: Any) -> float:
        calls.append((arguments, options))
        return 0.0

    def of_unit(unit: int) -> list[Node]:
        # The arguments are made afresh for each way, in case the function changes them.
        theta = [constants.get(column, Traced(each)) for column, each in enumerate(theta_symbols(model))]
        bind(ours(objects(theta)), np.empty(0), unit)
        (arguments, options), rows = calls.pop(), slice(*definition.first_rows[unit : unit + 2])
        terms = _flat(function(*arguments, **options))
        return [_sum_of_rows(terms, definition.data[rows] if definition.units else definition.data)]

    bind, free = (
        as_python(model, protocol.LOG_LIKELIHOOD, log_likelihood=note_call),
        len(model.parameters) - len(constants),
    )
    token = operations_left.set([min(_OPERATIONS_PER_PARAMETER * free, _MOST_OPERATIONS)])
    try:
        with np.errstate(all="ignore"):
            function = StandIns(_distribution).copy(plain_function(definition.functions["log_likelihood"]))
            units = range(len(definition.first_rows) - 1)
            return total(over_all_ways(functools.partial(of_unit, unit))[0] for unit in units)
    except (Untraceable, Exception) as error:
        raise Untraceable(_with_line(error)) from None
    finally:
        operations_left.reset(token)
