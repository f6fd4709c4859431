"""What routines do with the values that a model's functions return.

Worker processes run these as they stand. `compiled_values` gives numba the same functions.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
TABLE_SHAPE = "for data with several columns, return an array of rows by columns, or a tuple of columns"
MISSING_SHAPE = "data with missing values need a simulation of the same length as the data"


def as_vector(value: Any) -> Floats:
    """Any nest of numbers and arrays as one flat array."""
    if value is None or isinstance(value, str | bytes | dict):
        raise TypeError(f"the function returned {value!r:.60}, where a number, tuple or array is needed")
    if isinstance(value, tuple | list) and not all(isinstance(item, float | int) for item in value):
        return np.concatenate([as_vector(item) for item in value])
    return np.asarray(value, dtype=np.float64).ravel()


def as_table(value: Any, columns: int) -> Floats:
    table = np.column_stack(value) if isinstance(value, tuple) else np.asarray(value)
    if table.ndim == 0 and not np.isfinite(as_vector(value)[0]):
        return np.full((1, columns), np.nan)
    if table.ndim != 2 or table.shape[1] != columns:
        raise ValueError(TABLE_SHAPE)
    return np.ascontiguousarray(table, dtype=np.float64)


def put(io: Floats, start: int, value: Any) -> int:
    """Write a value into `io` from `start` on, as far as it fits. Returns where it ends, fitting or not."""
    flat = as_vector(value)
    io[start : start + len(flat)] = flat[: max(0, len(io) - start)]
    return start + len(flat)


def read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view


def all_finite(values: Floats) -> bool:
    return bool(np.isfinite(values).all())


def store(io: Floats, start: int, value: Any) -> float:
    """`put`, but NaN if what was written is not finite."""
    end = put(io, start, value)
    return float(end) if all_finite(io[start:end]) else math.nan


def hide_missing(outcome: Floats, data: Floats) -> Floats:
    """A simulation with the same gaps as the data, so that their summaries are comparable."""
    if outcome.shape != data.shape:
        raise ValueError(MISSING_SHAPE)
    return outcome + 0 * data


def present(values: Floats) -> Floats:
    """The summaries of a model that has none of its own."""
    flat = values.ravel()
    return flat[~np.isnan(flat)]
