"""A disk cache for compiled code.

numba's own cache misses an edit to a callee in another file, needs a writable install or home, and keeps
an index that simultaneous cold starts can corrupt. Here each entry is one file, named by a hash of all that
went into it and written atomically. A damaged or unwritable entry only costs a compilation. Only code
that `linking.py` has made self-contained is kept.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize, types
from numba.core.caching import NullCache

from abcsmc.files import replacing

_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(r"^from (abcsmc[\w.]*) import (\([\w,\s]+|[\w, ]+)", re.MULTILINE)
_CHECKSUM_BYTES = 32
_LAYOUT = 3  # entries of earlier layouts share symbols with other code, and must never be loaded


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("ABCSMC_CACHE"):
        yield Path(chosen)
    with suppress(RuntimeError):  # a user with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "abcsmc")
    yield Path(tempfile.gettempdir(), f"abcsmc-cache-{os.getuid()}")


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder. It holds code that will run, so it must belong to this user."""
    for folder in _candidate_folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


@functools.cache
def _own_source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def source_digest(module: str) -> str:
    """A hash of one of our modules, and of all of ours that it imports, however indirectly."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for package, names in _OWN_IMPORT.findall(_own_source(name).decode()):
                waiting += [package, *(f"{package}.{each}" for each in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(_own_source(name) for name in sorted(seen))).hexdigest()


def _entry(key: object) -> Path | None:
    folder = cache_folder()
    whole_key = repr((_LAYOUT, key, sys.version, numba.__version__, llvmlite.__version__, np.__version__))
    return folder / hashlib.sha256(whole_key.encode()).hexdigest() if folder else None


def load_entry(key: object) -> bytes | None:
    with suppress(OSError):
        if path := _entry(key):
            stored = path.read_bytes()
            if hashlib.sha256(content := stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                return content
    return None


def save_entry(key: object, content: bytes) -> None:
    if path := _entry(key):
        with suppress(OSError), replacing(path) as aside:
            aside.write_bytes(hashlib.sha256(content).digest() + content)


def _record_digests(argument: Any) -> Iterator[str]:
    """A kernel is specialised on the records that it is given, so their modules are among its sources."""
    if isinstance(argument, types.BaseNamedTuple):
        yield source_digest(argument.instance_class.__module__)
        for member in argument.types:
            yield from _record_digests(member)


class CodeCache(NullCache):
    """Stands in for numba's cache on one function. `identify` names the function and all its sources."""

    def __init__(self, identify: Callable[[], object]) -> None:
        self._identify = identify

    def _key(self, signature: Any, codegen: Any) -> object:
        arguments = getattr(signature, "args", signature)
        records = [digest for argument in arguments for digest in _record_digests(argument)]
        return self._identify(), str(arguments), records, codegen.magic_tuple()

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        content = load_entry(self._key(signature, target_context.codegen()))
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(content)) if content else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.is_self_contained and not result.library.has_dynamic_globals and not result.lifted:
            save_entry(self._key(signature, result.codegen), serialize.dumps(result._reduce()))
