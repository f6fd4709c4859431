"""A pool of Dask workers. Dask itself runs a lost worker's pieces again, and their streams make them the same."""

import logging
import pickle
import threading
import uuid
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker, Security
from distributed.utils import silence_logging_cmgr

from abcsmc.errors import AbcsmcError, InputError, SimulatorError
from abcsmc.execution.dask.local import LocalDask
from abcsmc.execution.dask.tasks import dismiss_remotely, run_remotely
from abcsmc.execution.pools import Kernel, Piece, PoolError
from abcsmc.execution.reporter import Reporter
from abcsmc.models.running.executable import Executable
from abcsmc.version import __version__

CONNECT_SECONDS = 15.0
_CENSUS_SECONDS = 1.0
_FAREWELL_SECONDS = 5.0
_SAVED = "The work so far is saved: run again to go on."
_TLS_ADVICE = (
    "Give its certificates in Dask's configuration (distributed.comm.tls: ca-file, client.cert and client.key), "
    "or pass the cluster or client itself to abcsmc.run."
)


def _require_usable(target: Any) -> None:
    if isinstance(target, str):
        if ":" not in target:
            raise InputError(
                f"--dask takes `local` or a scheduler's address, such as tcp://HOST:8786, not {target!r:.100}"
            )
    elif not isinstance(target, Client) and not hasattr(target, "scheduler_address"):
        raise InputError(f'dask takes "local", an address, or a Dask cluster or client, not {target!r:.100}')
    elif getattr(target, "asynchronous", False):
        raise InputError("this Dask cluster or client is asynchronous. Make one without asynchronous=True.")
    elif str(getattr(target, "status", "")).endswith(("closing", "closed")):
        raise InputError("this Dask cluster or client is closed. Call abcsmc.run inside its `with` block.")


def _connect(target: Any) -> Client:
    """A client is used as it is. A cluster brings its own certificates, and an address takes the configured ones."""
    _require_usable(target)
    if isinstance(target, Client):
        return target
    address = getattr(target, "scheduler_address", target)
    uses_tls = address.startswith(("tls://", "wss://"))
    try:
        if uses_tls and target is address and not Security().get_connection_args("client")["ssl_context"]:
            raise InputError(f"the Dask scheduler at {address} uses TLS, and no certificates are set. {_TLS_ADVICE}")
    except (OSError, ValueError) as error:
        raise InputError(f"the TLS certificates for {address} cannot be read ({error}). {_TLS_ADVICE}") from None
    try:
        return Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError, ImportError) as error:
        if uses_tls and any(word in f"{error} {error.__cause__}" for word in ("SSL", "TLS", "certificate")):
            raise InputError(f"the TLS handshake with {address} failed ({error}). {_TLS_ADVICE}") from None
        hint = "" if uses_tls else " One that uses TLS has an address that starts with tls://."
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address, and that it is running.{hint}"
        ) from None


def _outcome(remote: Any) -> Piece | AbcsmcError:
    try:
        return remote.result()
    except KilledWorker:
        return SimulatorError(
            "one piece of work ended every Dask worker that tried it. Their logs say why: the model may crash, "
            "or need more memory than they have."
        )
    except (CancelledError, OSError):
        return PoolError(f"the Dask scheduler was lost. {_SAVED}")
    except Exception as error:
        return PoolError(
            f"Dask could not run the model ({type(error).__name__}: {error}). The scheduler and every worker need "
            f"abcsmc {__version__}, and the packages that the model imports. {_SAVED}"
        )


class DaskPool:
    piece_seconds = (0.05, 2.0)

    def __init__(self, target: Any, local_workers: int, reporter: Reporter) -> None:
        self._local = LocalDask(local_workers) if target == "local" else None
        self._client = _connect(self._local.address if self._local else target)
        self._borrowed = self._client is target
        self._reporter = reporter
        self._models: dict[str, bytes] = {}
        self._packing = threading.Lock()
        self._tokens: set[str] = set()
        self._pending: set[Future[Piece]] = set()
        self._closed = threading.Event()
        self.size = 1
        self._count_workers()
        threading.Thread(target=self._keep_census, daemon=True).start()

    @property
    def pending(self) -> int:
        return len(self._pending)

    def _count_workers(self) -> None:
        threads = sum(self._client.nthreads().values())
        self.size = max(1, threads)
        if not threads and not self._local:
            self._reporter.note("Waiting for Dask workers to join.")

    def _keep_census(self) -> None:
        """Workers come and go, and the pieces are cut for those that are there."""
        while not self._closed.wait(_CENSUS_SECONDS):
            with suppress(Exception):  # a lost scheduler is reported through the pieces
                self._count_workers()
            if self._local and not self._local.is_alive():
                for future in list(self._pending):
                    self._settle(future, PoolError(f"every local Dask worker has died. {_SAVED}"))

    def _settle(self, future: Future[Piece], outcome: Piece | AbcsmcError) -> None:
        with suppress(InvalidStateError):  # cancelled meanwhile
            if isinstance(outcome, AbcsmcError):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)

    def _packed(self, executable: Executable) -> tuple[str, bytes]:
        token = executable.program.token
        with self._packing:
            model = self._models[token] = self._models.pop(token, b"") or pickle.dumps(executable)
            self._tokens.add(token)
            if len(self._models) > self.size + 2:  # more variants than that never run at once
                del self._models[next(iter(self._models))]
        return token, model

    def submit(self, executable: Executable, kernel: Kernel, arguments: tuple[Any, ...]) -> Future[Piece]:
        # Packed here, since Dask would look inside tuples, and a compiled kernel would travel without its cache.
        parcel = pickle.dumps((kernel.__module__, kernel.__name__, arguments))
        key = f"abcsmc-{uuid.uuid4().hex}"
        try:
            remote = self._client.submit(run_remotely, __version__, *self._packed(executable), parcel, key=key)
        except Exception as error:
            raise PoolError(f"the Dask scheduler was lost ({error}). {_SAVED}") from None
        future: Future[Piece] = Future()

        def forget(_: Future[Piece]) -> None:
            self._pending.discard(future)
            remote.release()

        def deliver(_: Any) -> None:
            if not future.done():
                self._settle(future, _outcome(remote))

        self._pending.add(future)
        future.add_done_callback(forget)
        remote.add_done_callback(deliver)
        return future

    def _dismiss_models(self) -> None:
        with suppress(Exception):  # the workers may be gone
            self._client.run(dismiss_remotely, list(self._tokens), on_error="ignore")

    def close(self) -> None:
        self._closed.set()
        if self._client.status == "running":
            farewell = threading.Thread(target=self._dismiss_models, daemon=True)
            farewell.start()
            farewell.join(_FAREWELL_SECONDS)
        if self._borrowed:
            for future in list(self._pending):
                future.cancel()
            return
        # Closing a client that is looking for a lost scheduler logs a traceback.
        with suppress(Exception), silence_logging_cmgr(logging.CRITICAL):
            self._client.close(_FAREWELL_SECONDS)
        if self._local:
            self._local.close()
