"""Noticing a change to an installed package, whose code and data numba may build into a model."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

from abcsmc.models.user.inputs import is_library

# The cache's keys hold the versions of these already.
_KNOWN = {"abcsmc", "llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}


def is_known_package(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _KNOWN


def _files(place: str) -> list[Path]:
    found = [] if Path(place).is_dir() else [Path(place)]
    for folder, subfolders, names in os.walk(place):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        found += [Path(folder, name) for name in names]
    return sorted(found)


def package_stamp(package: str) -> str:
    """Changes with any of an installed package's files. Its version would not: a reinstall may keep that."""
    variables, digest = getattr(sys.modules.get(package), "__dict__", {}), hashlib.sha256()
    for place in filter(None, variables.get("__path__") or [variables.get("__file__")]):
        for path in _files(place) if is_library(place) else ():
            with suppress(OSError):
                status = path.stat()
                digest.update(ascii((path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
    return digest.hexdigest()
