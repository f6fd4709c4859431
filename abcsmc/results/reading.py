"""Reading result files. It takes no locks, so it never disturbs a writer."""

import json
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from abcsmc.errors import InputError
from abcsmc.results.format import (
    FORMAT_VERSION,
    MERGED_FILE,
    REFERENCE_KIND,
    REFERENCE_VERSION,
    ROW_DIMENSION,
    SEED_FILES,
    Ending,
    Group,
    Origin,
    SeedResult,
    dimensions,
)
from abcsmc.results.seals import DamagedResultError, check_seal
from abcsmc.results.vectors import by_element, last_axes

DATA_GROUPS = tuple(name for name in ROW_DIMENSION if name != "seeds")


def open_without_locks(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 refuses that while this process, through ArviZ say, has the file open with a lock.
        return h5py.File(path, "r")


@contextmanager
def open_result(path: Path) -> Iterator[h5py.File]:
    sealed = check_seal(path)
    try:
        with open_without_locks(path) as file:
            version = file.attrs.get("format_version")
            if not isinstance(version, np.integer):
                raise InputError(f"{path} is not a result file of abcsmc")
            if version > (REFERENCE_VERSION if file.attrs.get("kind") == REFERENCE_KIND else FORMAT_VERSION):
                raise InputError(f"{path} has format version {version}, from a later abcsmc. Upgrade to read it.")
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        # HDF5 gives an error number only when the system refused it something.
        if sealed or getattr(error, "errno", None) or path.suffix != ".h5":
            raise InputError(f"{path} cannot be read as a result file: {error}") from None
        raise DamagedResultError(path) from None


def read_origin(file: h5py.File) -> Origin:
    if file.attrs.get("kind") == REFERENCE_KIND:
        raise InputError(
            f"{file.filename} is the result of a reference table, which only `summary`, `report`, `export` and `apply` "
            "take. To rank models, give their tables in one spec, with `choose` or as `table: {NAME: FILE, ...}`."
        )
    stored = {
        field: file.attrs[field.name]
        for field in fields(Origin)
        if (field.default is MISSING and field.default_factory is MISSING) or field.name in file.attrs
    }
    return Origin(**{field.name: text if field.type is str else json.loads(text) for field, text in stored.items()})


def _decoded(kind: Any, value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode() if kind is str else json.loads(value)
    return None if math.isnan(value) else value


def read_endings(file: h5py.File) -> list[Ending]:
    group = file["seeds"]
    stored = [field for field in fields(Ending) if field.name not in ("checks", "optimum") or field.name in group]
    columns = {
        field.name: [_decoded(field.type, value) for value in group[field.name][()].tolist()] for field in stored
    }
    return [Ending(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def read_group(file: h5py.File, origin: Origin, group: str) -> Group:
    """Its arrays without their coordinates, through h5py's low level, which takes a fraction of the time."""
    handle = h5py.h5g.open(file.id, group.encode())
    datasets = {name.decode(): h5py.h5d.open(handle, name) for name in handle}
    shapes = {name: dataset.shape for name, dataset in datasets.items()}
    vectors = last_axes(origin, group)
    coordinates = {axis for name, shape in shapes.items() for axis in dimensions(group, name, len(shape), vectors)}
    arrays = {name: np.empty(shapes[name], datasets[name].dtype) for name in datasets if name not in coordinates}
    for name, array in arrays.items():
        datasets[name].read(h5py.h5s.ALL, h5py.h5s.ALL, array)
    return arrays


def _share(arrays: Group, group: str, position: int, endings: list[Ending]) -> Group:
    """One seed's part of a merged file's group."""
    if group == "observed_data":
        return arrays
    if "seed" in arrays:
        own = np.flatnonzero(arrays["seed"] == endings[position].seed)
        return {name: array[own] for name, array in arrays.items() if name != "seed"}
    return {name: np.split(array, len(endings))[position] for name, array in arrays.items()}


def read_file(path: Path, groups: Collection[str] = DATA_GROUPS) -> list[SeedResult]:
    """Each seed in a file, with those of `groups` that it has."""
    with open_result(path) as file:
        origin, endings = read_origin(file), read_endings(file)
        stored = {name: by_element(origin, name, read_group(file, origin, name)) for name in groups if name in file}
    return [
        SeedResult(
            origin, ending, {group: _share(arrays, group, position, endings) for group, arrays in stored.items()}
        )
        for position, ending in enumerate(endings)
    ]


def seed_files(folder: Path) -> list[Path]:
    return sorted(folder.glob(SEED_FILES), key=lambda path: (len(path.name), path.name))


def _holds_results(folder: Path) -> bool:
    return (folder / MERGED_FILE).is_file() or any(folder.glob(SEED_FILES))


def result_places(path: Path) -> list[Path]:
    """A file or one variant's folder as it is, or the folders of a sweep's variants."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a results folder, such as results/NAME, or one .h5 file.")
    if path.is_file() and path.suffix in (".yaml", ".yml"):
        raise InputError(f"{path} is a spec. Give its results folder, such as results/{path.stem}.")
    if path.is_file() or _holds_results(path):
        return [path]
    if places := sorted(
        (folder for folder in path.iterdir() if folder.is_dir() and _holds_results(folder)), key=_natural_order
    ):
        return places
    raise InputError(f"{path} holds no finished results. `abcsmc status` shows how far its tasks are.")


def _natural_order(path: Path) -> list[Any]:
    """group_size=20 before group_size=100."""
    return [
        float(part) if i % 2 else part
        for i, part in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)", path.name))
    ]


def result_files(place: Path) -> list[Path]:
    """The seeds' own files are preferred, because a merged file may be older than some of them."""
    return [place] if place.is_file() else seed_files(place) or [place / MERGED_FILE]
