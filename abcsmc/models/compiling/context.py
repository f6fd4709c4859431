"""The one array in which routines find the data, the constants and the schedule, so that new ones compile nothing."""

from typing import Any

import numpy as np

from abcsmc.arrays import Floats


def _numeric_array(value: Any) -> np.ndarray | None:
    if not isinstance(value, list | tuple | np.ndarray):
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        return None
    return array if array.dtype.kind in "if" and array.ndim in (1, 2) and array.size else None


class Context:
    """Its own length, `protocol.SIMULATOR`, a slot for each number, the ends of each array, and the arrays."""

    def __init__(self) -> None:
        self._header: list[float] = [0.0, 0.0]
        self._arrays: list[tuple[int, Floats]] = []

    def _add(self, array: Floats) -> int:
        self._arrays.append((len(self._header), array))
        self._header += [0.0, 0.0]
        return len(self._header) - 2

    def pack(self, value: Any) -> str | None:
        """The source that reads a value again, if it is made of numbers."""
        if (array := _numeric_array(value)) is not None:
            whole = array.dtype.kind == "i"
            slot = self._add(array.astype(np.int64 if whole else np.float64).ravel().view(np.float64))
            source = f"context[int(context[{slot}]):int(context[{slot + 1}])]{'.view(np.int64)' * whole}"
            return f"read_only({source}{f'.reshape(-1, {array.shape[1]})' if array.ndim == 2 else ''})"
        source = f"context[{len(self._header)}]"
        if isinstance(value, int | np.integer) and abs(int(value)) < 2**53:
            source = f"{source} != 0" if isinstance(value, bool) else f"int({source})"
        elif not isinstance(value, float | np.floating):
            return None
        self._header.append(float(value))
        return source

    def pack_for_lookup(self, vector: np.ndarray) -> str:
        """The source of one of a vector's numbers, with {} for its index."""
        source = f"context[int(context[{self._add(vector.astype(np.float64))}]) + {{}}]"
        return f"int({source})" if vector.dtype.kind in "ib" else source

    def array(self) -> Floats:
        header, end = list(self._header), len(self._header)
        for slot, array in self._arrays:
            header[slot : slot + 2] = end, end + len(array)
            end += len(array)
        header[0] = end
        return np.concatenate([header, *(array for _, array in self._arrays)])
