"""The result of a reference table: one file for all its data sets, with the training that can answer for more.

docs/reference-tables.md describes the layout. It holds numbers and JSON alone, so opening one runs no code.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import InputError
from abcsmc.files import replacing
from abcsmc.reference.table import Arrays, Outline
from abcsmc.results.format import MERGED_FILE, REFERENCE_KIND, REFERENCE_VERSION
from abcsmc.results.reading import open_result, open_without_locks, result_places
from abcsmc.results.seals import seal

_PACKED_SIZE = 1000


@dataclass(frozen=True)
class ReferenceResult:
    training: dict[str, Any]
    """What all the data sets share: the spec, the settings, the table's outline, and the cross-validation."""
    labels: list[str] | None
    """Of the data sets. None without `each`."""
    answers: list[dict[str, Any]]
    observed: Floats
    draws: Floats
    """As (data set, draw, parameter), filled up with NaN."""

    @property
    def outline(self) -> Outline:
        return Outline(**self.training["outline"])

    @property
    def title(self) -> str:
        return "/".join(filter(None, (self.training["name"], self.training["variant"])))


def _write_group(file: h5py.File, name: str, axes: Mapping[str, Sequence[Any]], arrays: Mapping[str, Floats]) -> None:
    """With a dimension scale on every axis, which makes it netCDF. A user's name is never changed to suit an axis."""
    group, scales = file.create_group(name, track_order=True), []
    for axis, labels in axes.items():
        title, is_text = axis, isinstance(labels[0], str)
        while title in arrays:
            title += "_"
        scales.append(group.create_dataset(title, data=np.array(labels, h5py.string_dtype() if is_text else np.int64)))
        scales[-1].make_scale(title)
    for title, values in arrays.items():
        dataset = group.create_dataset(title.replace("/", "%2F"), data=values.reshape(list(map(len, scales))))
        for dimension, scale in zip(dataset.dims, scales, strict=True):
            dimension.attach_scale(scale)


def _write_flat(group: h5py.Group, name: str, array: np.ndarray) -> None:
    packing = {"compression": 1, "shuffle": True} if array.size > _PACKED_SIZE else {}
    dataset = group.create_dataset(name, data=array.ravel(), **packing)
    dataset.attrs["shape"] = json.dumps(array.shape)
    dataset.make_scale(name)  # its own axis, so that readers of netCDF accept the file


def write_reference(path: Path, result: ReferenceResult, arrays: Arrays) -> None:
    outline, sets = result.outline, {"dataset": result.labels} if result.labels else {}
    with replacing(path) as aside:
        with h5py.File(aside, "w", track_order=True, locking=False) as file:
            file.attrs["format_version"], file.attrs["kind"] = REFERENCE_VERSION, REFERENCE_KIND
            file.attrs["marginal"] = int(result.training["algorithm"] == "forest")
            texts = {"training": result.training, "labels": result.labels, "answers": result.answers}
            _write_flat(file.create_group("findings"), "json", np.frombuffer(json.dumps(texts).encode(), np.uint8))
            draws = dict(zip(outline.parameters, result.draws.T, strict=True))
            _write_group(file, "posterior", {"chain": [0], "draw": range(result.draws.shape[1]), **sets}, draws)
            _write_group(file, "observed_data", {**sets, "summary": outline.summaries}, {"summaries": result.observed})
            if outline.chooses:
                chances = [[own["probability"] for own in answer["models"].values()] for answer in result.answers]
                axes = {**sets, "model": outline.models}
                _write_group(file, "models", axes, {"probability": np.array(chances, float)})
            group = file.create_group("training")
            for name, array in arrays.items():
                _write_flat(group, name.replace("/", "."), array)
        seal(aside)


def file_of(place: Path) -> Path:
    return place if place.is_file() else place / MERGED_FILE


def is_reference_result(place: Path) -> bool:
    with suppress(OSError), open_without_locks(file_of(place)) as file:
        return bool(file.attrs.get("kind") == REFERENCE_KIND)
    return False


def reference_places(path: Path) -> list[Path]:
    """The results at a path, if they are of reference tables."""
    places = result_places(path)
    return places if all(map(is_reference_result, places)) else []


def read_reference(place: Path) -> ReferenceResult:
    with open_result(file_of(place)) as file:
        texts = json.loads(file["findings/json"][()].tobytes())
        count, names = len(texts["answers"]), texts["training"]["outline"]["parameters"]
        columns = [file["posterior"][name.replace("/", "%2F")][0].reshape(-1, count) for name in names]
        draws = np.transpose(columns) if names else np.empty((count, 1, 0))
        return ReferenceResult(**texts, observed=file["observed_data/summaries"][()].reshape(count, -1), draws=draws)


def read_training(place: Path, start: str = "") -> Arrays:
    """The arrays whose names begin so."""
    if not is_reference_result(place):
        raise InputError(f"{place} keeps no training. Only a result of `forest`, `choose` or `each` does.")
    with open_result(file_of(place)) as file:
        return {
            name.replace(".", "/"): dataset[()].reshape(json.loads(dataset.attrs["shape"]))
            for name, dataset in file["training"].items()
            if name.startswith(start)
        }
