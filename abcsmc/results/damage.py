"""Telling a damaged result file from a whole one.

HDF5 does not notice a changed number, so a file ends in a checksum of all before it. HDF5 ignores those last bytes,
and drops them when it edits the file. A file without them is whole if all of it can be read.
"""

import os
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from abcsmc.errors import InputError
from abcsmc.results.format import MERGED_FILE

_MARK = b"abcsmc crc32 "
_SEAL_BYTES = len(_MARK) + 8
_BLOCK_BYTES = 1 << 20
_HDF5_MARK, _SUPERBLOCK = b"\x89HDF\r\n\x1a\n", struct.Struct("<8sB31xQ")  # as its version 0 begins


class DamagedResultError(InputError):
    def __init__(self, path: Path) -> None:
        if seed := re.fullmatch(r"seed-([0-9]+)\.h5", path.name):
            remedy = f"Run its spec again to rebuild seed {seed[1]}. The other seeds are kept."
        elif path.name == MERGED_FILE:
            remedy = "`abcsmc merge` on its folder rebuilds it from the seeds' own files."
        else:
            remedy = "Copy it again, or give the results folder."
        super().__init__(f"{path} is damaged, and cannot be read as a result file. {remedy}")


def _seal_of(stream: BinaryIO, length: int) -> bytes:
    stream.seek(0)
    checksum = 0
    for start in range(0, length, _BLOCK_BYTES):
        checksum = zlib.crc32(stream.read(min(_BLOCK_BYTES, length - start)), checksum)
    return b"%s%08x" % (_MARK, checksum)


def seal(path: Path) -> None:
    with path.open("r+b") as stream:
        stream.write(_seal_of(stream, stream.seek(0, os.SEEK_END)))


def check_seal(path: Path) -> bool:
    """Raises if the file has changed since it was sealed. Returns whether it has a seal."""
    try:
        with path.open("rb") as stream:
            length = stream.seek(max(0, stream.seek(0, os.SEEK_END) - _SEAL_BYTES))
            if not (found := stream.read()).startswith(_MARK):
                return False
            if found != _seal_of(stream, length):
                raise DamagedResultError(path)
    except OSError as error:  # no fault of the file's content
        raise InputError(f"{path} cannot be read as a result file: {error.strerror}") from None
    return True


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
