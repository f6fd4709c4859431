"""What this process may use of the machine: cores and memory."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

from abcsmc.errors import SpecError

_ALLOTMENTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_OWN_PROCESS = Path("/proc/self")
_needs: ContextVar[list[float] | None] = ContextVar("needs", default=None)
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:  # as on macOS, which has no control groups
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, any of which may hold a limit."""
    memberships = (line.split(":", 2) for line in _lines(_OWN_PROCESS / "cgroup"))
    # Version 2 has one hierarchy, which names no controllers.
    own = {name: PurePosixPath(group) for _, names, group in memberships for name in names.split(",")}
    for line in _lines(_OWN_PROCESS / "mountinfo"):
        (_, _, _, root, place, *_), (kind, *_, options) = (half.split() for half in line.split(" - ", 1))
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            group = own.get("" if kind == "cgroup2" else controller, PurePosixPath(root))
            # A container mounts its own group as the top.
            inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from (Path(place, folder) for folder in (inner, *inner.parents))


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets them. No limit is written as max or -1."""
    for group in _control_groups(controller):
        words = [word for name in files for line in _lines(group / name) for word in line.split()]
        if words and all(word.isdecimal() and int(word) for word in words):
            yield [int(word) for word in words]


def available_cores() -> int:
    """The cores allotted by the affinity mask, a job's or container's quota and a scheduler, whichever is least."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for quota in (*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")):
        if len(quota) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    for name in _ALLOTMENTS:
        if (value := os.environ.get(name, "")).isdecimal() and int(value) > 0:
            return min(cores, int(value))
    return cores


@functools.cache
def available_memory() -> int:
    """In bytes: the machine's, or a job's or container's limit if that is less."""
    limits = [limit for (limit,) in _limits("memory", "memory.max", "memory.limit_in_bytes")]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *limits])


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e11 else f"{size / 1e9:.3g} GB"


@contextmanager
def noting_memory() -> Iterator[list[float]]:
    """Collects the bytes that `require_memory` is asked for inside the block."""
    needs: list[float] = []
    before = _needs.set(needs)
    try:
        yield needs
    finally:
        _needs.reset(before)


def require_memory(key: str, numbers: float) -> None:
    """Refuse, before any is allocated, a setting that needs more 8-byte numbers than this process may hold."""
    if (needs := _needs.get()) is not None:
        needs.append(8 * numbers)
    if 8 * numbers > (memory := available_memory()):
        raise SpecError(
            key,
            f"this needs about {_gigabytes(8 * numbers)} of memory, and the limit on this machine is "
            f"{_gigabytes(memory)}. Ask for fewer, and use more seeds.",
        )
