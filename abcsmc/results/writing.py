"""Writing result files: HDF5 with a dimension scale on every axis, which makes it netCDF for ArviZ and xarray."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from abcsmc.files import replacing
from abcsmc.priors.vectors import Shape
from abcsmc.results.format import FORMAT_VERSION, Ending, Origin, SeedResult, dimensions
from abcsmc.results.vectors import by_vector, last_axes

_WORST_FIRST = ("stalled", "budget", "max_steps")
_LONG_AXIS = 10_000
_BLOCK = 1_000_000


def _as_stored(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(object).astype(h5py.string_dtype()) if array.dtype.kind in "UO" else array


class GroupWriter:
    """`labels` gives the coordinates of any dimension that is not simply counted from 0."""

    def __init__(
        self, file: h5py.File, name: str, labels: Mapping[str, Sequence[Any]], vectors: Mapping[str, str]
    ) -> None:
        self._vectors = vectors
        self._group, self._name, self._labels = file.create_group(name, track_order=True), name, labels
        self._scales: dict[str, h5py.Dataset] = {}

    def _scale(self, dimension: str, length: int) -> h5py.Dataset:
        if dimension not in self._scales:
            labels = self._labels.get(dimension, ())
            packing = {"compression": 1, "shuffle": True} if length > _LONG_AXIS else {}
            if len(labels) == length:
                scale = self._group.create_dataset(dimension, data=_as_stored(labels), **packing)
            else:
                scale = self._group.create_dataset(dimension, (length,), np.int64, **packing)
                for start in range(0, length, _BLOCK):  # a merged axis can be of any length
                    scale[start : start + _BLOCK] = np.arange(start, min(length, start + _BLOCK))
            scale.make_scale(dimension)
            self._scales[dimension] = scale
        return self._scales[dimension]

    def create(self, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
        dataset = self._group.create_dataset(name, shape, dtype)
        for axis, dimension in enumerate(dimensions(self._name, name, len(shape), self._vectors)):
            dataset.dims[axis].attach_scale(self._scale(dimension, shape[axis]))
        return dataset

    def write(self, arrays: Mapping[str, Any]) -> None:
        for name, values in arrays.items():
            array = _as_stored(values)
            self.create(name, array.shape, array.dtype)[...] = array


def write_header(file: h5py.File, origin: Origin, endings: Sequence[Ending]) -> None:
    """The root attributes, and /seeds."""
    reasons = [ending.stop_reason for ending in endings]
    seeds = [ending.seed for ending in endings]
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["seed"] = seeds[0] if len(seeds) == 1 else seeds
    file.attrs["stop_reason"] = overall_reason(reasons)
    for name, value in asdict(origin).items():
        file.attrs[name] = value if isinstance(value, str) else json.dumps(value)
    columns: dict[str, Any] = {}
    for field in fields(Ending)[1:]:
        values = [getattr(ending, field.name) for ending in endings]
        if field.type == float | None:
            values = [np.nan if value is None else float(value) for value in values]
        columns[field.name] = values if field.type in (str, int, float, float | None) else list(map(json.dumps, values))
    GroupWriter(file, "seeds", {"seed": seeds}, {}).write(columns)


def overall_reason(reasons: Sequence[str]) -> str:
    return next((reason for reason in _WORST_FIRST if reason in reasons), reasons[0])


def axis_labels(origin: Origin, group: str) -> dict[str, list[Any]]:
    times = origin.row_times
    if units := origin.row_units:
        times = [f"{unit}: {time}" for unit, time in zip(units, times, strict=True)]
    counted = {
        axis: list(range(len(origin.labels[axis])))
        for axis in origin.vectors.values()
        if Shape(tuple(origin.labels[axis])).is_counted
    }
    rows = {"row": times} if group in ("observed_data", "log_likelihood") else {}
    return origin.labels | counted | {"time": times} | rows


def group_writer(file: h5py.File, origin: Origin, group: str) -> GroupWriter:
    return GroupWriter(file, group, axis_labels(origin, group), last_axes(origin, group))


def write_seed(path: Path, result: SeedResult) -> None:
    # Built in memory, because HDF5 does not recover cleanly from a write that fails.
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        write_header(file, result.origin, [result.ending])
        for name, arrays in result.groups.items():
            group_writer(file, result.origin, name).write(by_vector(result.origin, name, arrays))
    with replacing(path) as aside:
        aside.write_bytes(image.getbuffer())
