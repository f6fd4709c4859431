"""Running pieces on a Dask worker, which need not share a folder with the process that sent them."""

import atexit
import functools
import importlib
import pickle
import shutil
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from abcsmc.errors import AbcsmcError, InputError, SimulatorError
from abcsmc.execution.pools import Piece, ThreadPool
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.watchdog import Watchdog
from abcsmc.models.running.executable import Executable
from abcsmc.models.running.session import close_sessions
from abcsmc.models.user.code import unpack_user_code

_WATCH_SECONDS = 0.5
_MOST_GUESTS, _MOST_WITH_PROCESSES = 64, 2


@dataclass
class _Guest:
    """A model that this process has been sent."""

    executable: Executable
    watchdog: Watchdog
    moved: tuple[str, str]
    """The folder that its code is in here, and the one that its user knows."""
    running: int = 0
    dismissed: threading.Event = field(default_factory=threading.Event)


_lock = threading.Lock()
_guests: dict[str, _Guest] = {}
_threads = threading.local()


@functools.cache
def _scratch() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="abcsmc-models-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _admit(executable: Executable) -> _Guest:
    threadpool_limits(1)  # sums over several BLAS threads would depend on their number
    program, moved = executable.program, ("", "")
    if code := program.user_code:
        here = unpack_user_code(code, _scratch)
        program, moved = replace(program, user_code=here), (str(here.file.parent), str(code.file.parent))
    return _Guest(executable._replace(program=program), Watchdog(program, Reporter()), moved)


def dismiss(tokens: list[str]) -> None:
    """End the processes that these models have here, and give up any piece that is still running."""
    with _lock:
        leaving = [_guests.pop(token) for token in tokens if token in _guests]
    for guest in leaving:
        guest.dismissed.set()
        close_sessions(guest.executable.program)


def _watched(guest: _Guest, kernel: Any, arguments: tuple[Any, ...]) -> Piece:
    """On a thread of our own, so that a model that hangs does not cost Dask one of its threads."""
    if not hasattr(_threads, "pool"):
        _threads.pool = ThreadPool(1)
    own = guest.executable._replace()  # by which the watchdog tells this piece from those of other tasks
    future = _threads.pool.submit(own, kernel, arguments)
    try:
        while not guest.dismissed.is_set():
            with _lock:
                guest.watchdog.check(own)
            with suppress(TimeoutError):
                future.exception(_WATCH_SECONDS)
            if future.done():
                return future.result()
        raise SimulatorError("the run was stopped")
    finally:
        future.cancel()


def _make_room() -> None:
    """Variants take turns, so the latest stay. Fewer do of the user's own, each of which may hold processes."""
    own = [token for token, guest in _guests.items() if guest.executable.program.user_code]
    for token in {*own[:-_MOST_WITH_PROCESSES], *list(_guests)[:-_MOST_GUESTS]}:
        if not _guests[token].running:
            close_sessions(_guests.pop(token).executable.program)


def run_parcel(token: str, model: bytes, parcel: bytes) -> Piece | AbcsmcError:
    """A user's error is returned, since Dask would log its traceback if it were raised."""
    with _lock:
        guest = _guests[token] = _guests.pop(token) if token in _guests else _admit(pickle.loads(model))
        guest.running += 1
        _make_room()
    try:
        module, name, arguments = pickle.loads(parcel)
        return _watched(guest, getattr(importlib.import_module(module), name), arguments)
    except (SimulatorError, InputError) as error:
        kind = SimulatorError if isinstance(error, SimulatorError) else InputError
        return kind(str(error).replace(*guest.moved))
    finally:
        with _lock:
            guest.running -= 1
