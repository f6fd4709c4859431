"""Telling a damaged result file from a whole one. A file without a seal is whole if all of it can be read."""

import os
import struct
from contextlib import suppress
from pathlib import Path

from abcsmc.errors import InputError
from abcsmc.results.seals import DamagedResultError, check_seal

_HDF5_MARK, _SUPERBLOCK = b"\x89HDF\r\n\x1a\n", struct.Struct("<8sB31xQ")  # as its version 0 begins


def _has_stated_length(path: Path) -> bool:
    """Whether it ends where its HDF5 superblock says. One whose seal has been cut or changed does not."""
    with suppress(OSError, struct.error), path.open("rb") as stream:
        start, version, length = _SUPERBLOCK.unpack(stream.read(_SUPERBLOCK.size))
        return start == _HDF5_MARK and version == 0 and length == stream.seek(0, os.SEEK_END)
    return False


def is_damaged(path: Path, *, quickly: bool = False) -> bool:
    """A file that is missing, forbidden or from another program is not damaged, and must not be replaced.

    `quickly` judges a file without a seal by its length where it can, since HDF5 takes milliseconds to read one.
    """
    try:
        if not (check_seal(path) or (quickly and _has_stated_length(path))):
            from abcsmc.results.reading import read_file  # slow to import, and seldom needed

            read_file(path)
    except InputError as error:
        return isinstance(error, DamagedResultError)
    return False
