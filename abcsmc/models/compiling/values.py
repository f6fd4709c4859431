"""What routines do with the values that a model's functions return.

Worker processes run these as they stand. `compiled_values` gives numba the same functions.
"""

import math
from typing import Any

import numpy as np

from abcsmc.arrays import Floats as Floats

TABLE_SHAPE = "for data with several columns, return an array of rows by columns, or a tuple of columns"
STATE_SIZE = "a state needs one number for each name in the model's `states`, as in `states: [S, I]`"
MISSING_SHAPE = "data with missing values need a simulation of the same length. Return NaN for one that ends early"
ROW_COUNT = "`log_likelihood` should return one number, or one for each row of the data. Return the sum of any others"
TIME_SLACK = 0.15
"""The share by which steps of time may differ, as months and rounded times do."""


class ReturnError(Exception):
    """A function returned what no choice of parameters could excuse."""


class ColumnError(ReturnError):
    """A simulation's columns are not those of the data."""


def as_vector(value: Any) -> Floats:
    """Any nest of numbers and arrays as one flat array."""
    if value is None or isinstance(value, str | bytes | dict):
        raise ReturnError(f"the function returned {value!r:.60}, where a number, tuple or array is needed")
    if isinstance(value, tuple | list) and not all(isinstance(item, float | int | np.number) for item in value):
        return np.concatenate([as_vector(item) for item in value])
    return np.asarray(value, dtype=np.float64).ravel()


def keeps_time(column: Floats, steps: Floats) -> bool:
    """Whether a column steps as the data's times do. See `columns.time_steps`."""
    if len(steps) > 1 and len(column) > len(steps) + 1:
        return False
    for i in range(1, len(column)):
        wanted = steps[min(i, len(steps)) - 1]
        if math.isnan(wanted):
            wanted = column[1] - column[0]
            if wanted <= 0 or len(column) < 3:
                return False
        if abs(column[i] - column[i - 1] - wanted) > TIME_SLACK * abs(wanted):
            return False
    return True


def fit_table(table: Floats, width: int, size: int, steps: Floats) -> Floats:
    """Unnamed columns, row by row, for data of `width` columns and `size` values. Times are left out."""
    rows, count = table.shape
    if size == width and width > 1:
        fits = rows == 1 or count == 1 or rows * count == size
    else:
        fits = count == width or (width == 1 and rows == 1 and (count != 2 or size == 2 or math.isnan(steps[0])))
    if fits:
        return as_vector(table)
    if count == width + 1 and size > width:
        if keeps_time(table[:, 0], steps):
            return as_vector(table[:, 1:])
        if keeps_time(table[:, width], steps):
            return as_vector(table[:, :width])
    raise ColumnError(TABLE_SHAPE)


def fill_gaps(row: Floats, data: Floats) -> Floats:
    """A row of the data with an observed value of the same column in each gap."""
    filled = row.copy()
    for i, value in enumerate(data.ravel()):
        if math.isnan(filled[i % len(row)]):
            filled[i % len(row)] = value
    return read_only(filled)


def blame_gaps(density_without_gaps: float, t: int) -> float:
    """For a density that was NaN at a partly missing row: NaN again, unless the gaps were the cause."""
    if not math.isnan(density_without_gaps):
        raise ReturnError(
            f"row {t + 1} of the data is partly missing, and `log_observation` returned NaN for it. A missing value "
            "arrives as NaN: leave out each y[k] for which math.isnan(y[k])."
        )
    return math.nan


def put(io: Floats, start: int, value: Any) -> int:
    """Write a value into `io` from `start` on, as far as it fits. Returns where it ends, fitting or not."""
    flat = as_vector(value)
    io[start : start + len(flat)] = flat[: max(0, len(io) - start)]
    return start + len(flat)


def is_rejection(value: Any) -> bool:
    """A lone NaN or infinity, in place of whatever else a simulator returns."""
    return isinstance(value, float) and not math.isfinite(value)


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


def add_rows(terms: Floats, data: Floats, kept: Floats) -> float:
    """The sum of a log-likelihood's terms: one in all, or one for each row or cell. `kept` gets the rows' own.

    A term that is NaN counts as 0 if all its data are missing.
    """
    if len(terms) not in (len(data), data.size):
        if len(terms) != 1:
            raise ReturnError(ROW_COUNT)
        return terms[0]
    cells, total = data.ravel(), 0.0
    cells_each, terms_each = len(cells) // len(terms), len(terms) // len(data)
    kept[: len(data)] = 0.0
    for i, term in enumerate(terms):
        if not (math.isnan(term) and np.isnan(cells[i * cells_each : (i + 1) * cells_each]).all()):
            total += term
            if len(kept):
                kept[i // terms_each] += term
    return total


_last_blank: list[Any] = []  # a worker process runs one model


def lacks_form() -> bool:
    return not _last_blank


def blank_state(example: Any, size: int) -> Any:
    """A state of floats in the form of `example`: a number, a tuple or an array. None stands for the last example."""
    if example is not None or lacks_form():
        if len(as_vector(example)) != size:
            raise ReturnError(f"`initial` returned {len(as_vector(example))} numbers, but {STATE_SIZE}")
        _last_blank[:] = [(0.0,) * size if isinstance(example, tuple) else np.zeros(size) if np.ndim(example) else 0.0]
    return _last_blank[0]


def load_state(blank: Any, io: Floats, start: int, stride: int) -> Any:
    """The state whose numbers are `stride` apart from `start` on. An array is `blank` itself, filled again."""
    if isinstance(blank, float):
        return io[start]
    numbers = io[start : start + len(blank) * stride : stride]
    if isinstance(blank, tuple):
        return tuple(numbers)
    blank[:] = numbers
    return blank


def store_state(io: Floats, start: int, stride: int, size: int, state: Any) -> None:
    if size == 1 and isinstance(state, float):
        io[start] = state
        return
    numbers = as_vector(state)
    if len(numbers) != size:
        raise ReturnError(f"a function returned a state of {len(numbers)} numbers, but {STATE_SIZE}")
    io[start : start + size * stride : stride] = numbers
