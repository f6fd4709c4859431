"""Joining seeds' files into one, a seed at a time, so that memory does not grow with their number."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from abcsmc.errors import InputError
from abcsmc.files import replacing
from abcsmc.results.format import Ending, Origin, dimensions
from abcsmc.results.identity import require_one_experiment
from abcsmc.results.reading import DATA_GROUPS, open_result, read_endings, read_origin, variables
from abcsmc.results.writing import GroupWriter, axis_labels, write_header

_STACKED = ("posterior", "sample_stats")
Shapes = dict[str, dict[str, tuple[tuple[int, ...], Any]]]


@dataclass(frozen=True)
class _Survey:
    path: Path
    ending: Ending
    shapes: Shapes

    def rows(self, group: str) -> int:
        return next((shape[0] for shape, _ in self.shapes.get(group, {}).values()), 0)


def _survey(paths: Sequence[Path]) -> tuple[Origin, list[_Survey]]:
    surveys: list[_Survey] = []
    origins: list[Origin] = []

    def each() -> Any:
        for path in paths:
            with open_result(path) as file:
                origin, endings = read_origin(file), read_endings(file)
                shapes = {
                    group: {
                        name: (dataset.shape, dataset.dtype)
                        for name, dataset in variables(file[group], group).items()
                    }
                    for group in DATA_GROUPS
                    if group in file
                }
            if len(endings) > 1:
                raise InputError(f"{path} is merged already. Merge the seeds' own files.")
            if surveys and ("particles" in shapes) != ("particles" in surveys[0].shapes):
                raise InputError(
                    f"{path} and {paths[0]} cannot be merged: one stopped before its chains began. Raise the budget."
                )
            origins[:] = origins or [origin]
            surveys.append(_Survey(path, endings[0], shapes))
            yield path, origin, endings[0].seed

    require_one_experiment(each())
    return origins[0], surveys


def _create(writer: GroupWriter, group: str, surveys: list[_Survey]) -> dict[str, h5py.Dataset]:
    """Seeds can differ in their number of draws and of ancestors. Draws are cut to the fewest."""
    rows = [survey.rows(group) for survey in surveys]
    found: dict[str, list[tuple[tuple[int, ...], Any]]] = {}
    for survey in surveys:
        for name, description in survey.shapes.get(group, {}).items():
            found.setdefault(name, []).append(description)
    datasets = {}
    for name, descriptions in found.items():
        shapes = np.array([shape for shape, _ in descriptions])
        names = dimensions(group, name, shapes.shape[1])
        rest = [
            int(lengths.min() if axis == "draw" else lengths.max())
            for axis, lengths in zip(names, shapes.T, strict=True)
        ]
        datasets[name] = writer.create(name, (sum(rows), *rest[1:]), descriptions[0][1])
    if group not in _STACKED:
        writer.write({"seed": np.repeat([survey.ending.seed for survey in surveys], rows)})
    return datasets


def _fitted(source: h5py.Dataset | None, rows: int, target: h5py.Dataset) -> np.ndarray:
    if source is None:
        return np.full((rows, *target.shape[1:]), np.nan)
    values = source[()]
    if values.shape[1:] == target.shape[1:]:
        return values
    return values[:, np.minimum(np.arange(target.shape[1]), values.shape[1] - 1)]


def merge_files(paths: Sequence[Path], target: Path) -> None:
    origin, surveys = _survey(paths)
    groups = [
        group
        for group in DATA_GROUPS
        if group != "observed_data" and any(survey.rows(group) for survey in surveys)
    ]
    with (
        replacing(target) as aside,
        aside.open("w+b") as stream,
        h5py.File(stream, "w", track_order=True) as merged,
    ):
        write_header(merged, origin, [survey.ending for survey in surveys])
        datasets = {
            group: _create(GroupWriter(merged, group, axis_labels(origin, group)), group, surveys)
            for group in groups
        }
        written = dict.fromkeys(groups, 0)
        for survey in surveys:
            with open_result(survey.path) as file:
                if survey is surveys[0]:
                    observed = {
                        name: dataset[()]
                        for name, dataset in variables(file["observed_data"], "observed_data").items()
                    }
                pieces = [
                    (dataset, written[group], _fitted(file[group].get(name), survey.rows(group), dataset))
                    for group in groups
                    if survey.rows(group)
                    for name, dataset in datasets[group].items()
                ]
            for dataset, start, values in pieces:
                dataset[start : start + len(values)] = values
            written = {group: written[group] + survey.rows(group) for group in groups}
        GroupWriter(merged, "observed_data", axis_labels(origin, "observed_data")).write(observed)
