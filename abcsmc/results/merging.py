"""Joining seeds' files into one. Each is read once into a spool on disk, so memory does not grow with their sizes."""

import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py
import numpy as np

from abcsmc.errors import AbcsmcError, InputError
from abcsmc.files import PARTIAL_SUFFIX, replacing
from abcsmc.results.format import Ending, Group, Origin, dimensions
from abcsmc.results.identity import Identity, conflicts, identity_of, require_one_experiment
from abcsmc.results.reading import DATA_GROUPS, open_result, read_endings, read_group, read_origin
from abcsmc.results.seals import seal
from abcsmc.results.writing import GroupWriter, group_writer, write_header

_STACKED = ("posterior", "sample_stats", "log_likelihood")
_JOINED = tuple(group for group in DATA_GROUPS if group != "observed_data")
_BLOCK_BYTES = 8_000_000
_ABANDONED_SECONDS = 3600


class _Spooled(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class _Seed:
    ending: Ending
    groups: dict[str, dict[str, _Spooled]]

    def rows(self, group: str) -> int:
        return next((array.shape[0] for array in self.groups.get(group, {}).values()), 0)


class _Spool:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def put(self, array: np.ndarray) -> _Spooled:
        offset = self._stream.tell()
        self._stream.write(array.tobytes())
        return _Spooled(offset, array.shape, array.dtype)

    def get(self, stored: _Spooled) -> np.ndarray:
        self._stream.seek(stored.offset)
        content = self._stream.read(math.prod(stored.shape) * stored.dtype.itemsize)
        return np.frombuffer(content, stored.dtype).reshape(stored.shape)


class _Gathering:
    """The seeds that have been read. `only` leaves out those of any other experiment."""

    def __init__(self, spool: _Spool, only: Identity | None) -> None:
        self._spool, self._only = spool, only
        self.seeds: list[_Seed] = []
        self.left_out: list[Path] = []
        self.shared: set[str] = set()
        """The quantities that every seed has. Version 1 left out the parameters that are expressions."""
        self.first: tuple[Path, Origin, Group] | None = None

    def read(self, paths: Sequence[Path]) -> Iterator[tuple[Path, Origin, int]]:
        for path in paths:
            with open_result(path) as file:
                origin, endings = read_origin(file), read_endings(file)
                if self._only and conflicts(identity_of(origin), self._only):
                    self.left_out.append(path)
                    continue
                groups = {group: read_group(file, origin, group) for group in _JOINED if group in file}
                self.first = self.first or (path, origin, read_group(file, origin, "observed_data"))
            if len(endings) > 1:
                raise InputError(f"{path} is merged already. Merge the seeds' own files.")
            yield path, origin, endings[0].seed
            self.shared = self.shared.intersection(origin.quantities) if self.seeds else set(origin.quantities)
            if self.seeds and ("particles" in groups) != ("particles" in self.seeds[0].groups):
                raise InputError(
                    f"{path} and {self.first[0]} cannot be merged: one stopped before its chains began. "
                    "Raise the budget."
                )
            spooled = {
                group: {name: self._spool.put(array) for name, array in arrays.items()}
                for group, arrays in groups.items()
            }
            self.seeds.append(_Seed(endings[0], spooled))


def _row_shape(group: str, name: str, arrays: list[_Spooled]) -> tuple[int, ...]:
    """Seeds can differ in their number of draws, which are cut to the fewest, and of ancestors."""
    axes = dimensions(group, name, len(arrays[0].shape), {})
    lengths = zip(*(array.shape for array in arrays), strict=True)
    return tuple(min(each) if axis == "draw" else max(each) for axis, each in zip(axes, lengths, strict=True))[1:]


def _fitted(values: np.ndarray, row_shape: tuple[int, ...]) -> np.ndarray:
    if values.shape[1:] == row_shape:
        return values
    return values[:, np.minimum(np.arange(row_shape[0]), values.shape[1] - 1)]


def _fill(dataset: h5py.Dataset, parts: Iterator[np.ndarray]) -> None:
    """Write in large blocks, since each write has a cost of its own."""
    block: list[np.ndarray] = []
    start = end = size = 0
    total = len(dataset)
    for part in parts:
        block.append(part)
        end, size = end + len(part), size + part.nbytes
        if size > _BLOCK_BYTES or end == total:
            dataset[start:end] = np.concatenate(block)
            block, start, size = [], end, 0


def _join(writer: GroupWriter, group: str, name: str, seeds: list[_Seed], spool: _Spool) -> None:
    arrays = [seed.groups[group].get(name) for seed in seeds]
    present = [array for array in arrays if array]
    row_shape, rows = _row_shape(group, name, present), [seed.rows(group) for seed in seeds]
    parts = (
        _fitted(spool.get(array), row_shape) if array else np.full((count, *row_shape), np.nan)
        for array, count in zip(arrays, rows, strict=True)
    )
    _fill(writer.create(name, (sum(rows), *row_shape), present[0].dtype), parts)


def _write_group(merged: h5py.File, origin: Origin, group: str, seeds: list[_Seed], spool: _Spool) -> None:
    writer = group_writer(merged, origin, group)
    for name in dict.fromkeys(name for seed in seeds for name in seed.groups[group]):
        _join(writer, group, name, seeds, spool)
    if group not in _STACKED:
        numbers = writer.create("seed", (sum(seed.rows(group) for seed in seeds),), np.int64)
        _fill(numbers, (np.full(seed.rows(group), seed.ending.seed) for seed in seeds))


def _remove_abandoned(target: Path) -> None:
    """What a merge that was killed has left. A recent one may belong to a merge that is going on."""
    for path in target.parent.glob(f".{target.name}.*{PARTIAL_SUFFIX}"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()


def _merge(paths: Sequence[Path], target: Path, spool: _Spool, only: Identity | None) -> list[Path]:
    found = _Gathering(spool, only)
    require_one_experiment(found.read(paths))
    if not found.first:
        return found.left_out
    _, origin, observed = found.first
    origin = replace(origin, quantities=[name for name in origin.quantities if name in found.shared])
    with replacing(target) as aside:
        with aside.open("w+b") as stream, h5py.File(stream, "w", track_order=True) as merged:
            write_header(merged, origin, [seed.ending for seed in found.seeds])
            for group in _JOINED:
                if seeds := [seed for seed in found.seeds if seed.rows(group)]:
                    _write_group(merged, origin, group, seeds, spool)
            group_writer(merged, origin, "observed_data").write(observed)
        seal(aside)
    return found.left_out


def merge_files(paths: Sequence[Path], target: Path, only: Identity | None = None) -> list[Path]:
    """Files of different experiments are refused. With `only`, those of any other are left out, and returned."""
    _remove_abandoned(target)
    try:
        # Beside the target, because the system's temporary folder may be held in memory.
        with tempfile.TemporaryFile(dir=target.parent) as stream:
            return _merge(paths, target, _Spool(stream), only)
    except OSError as error:
        raise AbcsmcError(
            f"cannot write {target}: {error.strerror or error}. The seeds' files are intact: put that right and merge."
        ) from None
