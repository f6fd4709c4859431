"""Data whose rows have no order: `sample: true`."""

from collections.abc import Mapping
from typing import Any

from abcsmc.errors import SpecError
from abcsmc.tables.options import DataFile

_KEYS_OF_ORDER = ("time", "unit", "cumulative", "start", "until", "time_unit", "replicates", "long")


def says_sample(data: Any) -> bool:
    """Among inline data, a `sample` that holds numbers is a column of the user's own."""
    return isinstance(data, Mapping) and (data.get("sample") is True or isinstance(data.get("sample"), Mapping))


def as_sample(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Inline data, marked in the way that leaves a column free to be called `sample`."""
    return {"sample": columns}


def inline_columns(data: Mapping[str, Any]) -> Mapping[str, Any]:
    others = {key: value for key, value in data.items() if key != "sample"}
    if not (columns := others if data["sample"] is True else {**data["sample"], **others}):
        raise SpecError("data", "`sample` needs a `file` beside it, or values, as in {sample: true, size: [3, 1, 4]}.")
    return columns


def without_times(options: DataFile) -> DataFile:
    """A column called `time` or `days` is then one of measurements."""
    for key in _KEYS_OF_ORDER:
        if getattr(options, key) is not None and getattr(options, key) is not False:
            raise SpecError(
                f"data.{key}", "the rows of a `sample` have no order, times or units. Remove one of the two."
            )
    if not isinstance(options.file, str):
        raise SpecError(
            "data.file", "several files make a panel, which cannot be a `sample`. Put the rows in one file."
        )
    return options.model_copy(update={"time": False})
