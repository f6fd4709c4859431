"""The checksum that ends a result file.

HDF5 does not notice a changed number, so a file ends in a checksum of all before it. HDF5 ignores those last bytes,
and drops them when it edits the file.
"""

import os
import re
import zlib
from pathlib import Path
from typing import BinaryIO

from abcsmc.errors import InputError
from abcsmc.results.format import MERGED_FILE

_MARK = b"abcsmc crc32 "
_SEAL_BYTES = len(_MARK) + 8
_BLOCK_BYTES = 1 << 20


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
