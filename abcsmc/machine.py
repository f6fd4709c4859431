"""What this process may use of the machine: cores and memory."""

import math
import os
from pathlib import Path

from abcsmc.errors import SpecError

_ALLOTMENTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def _cgroup_numbers(name: str) -> list[int]:
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):  # no such file, or "max"
        return []


def available_cores() -> int:
    """The cores allotted by the affinity mask, a container's quota and a scheduler, whichever is least."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if quota := _cgroup_numbers("cpu.max"):
        cores = min(cores, math.ceil(quota[0] / quota[1]))
    for name in _ALLOTMENTS:
        if (value := os.environ.get(name, "")).isdecimal() and int(value) > 0:
            return min(cores, int(value))
    return cores


def require_memory(key: str, numbers: float) -> None:
    """Refuse, before any is allocated, a setting that needs more 8-byte numbers than the machine holds."""
    memory = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_numbers("memory.max")])
    if 8 * numbers > memory:
        raise SpecError(
            key,
            f"this needs about {8 * numbers / 1e9:,.0f} GB of memory, and the limit on this machine is "
            f"{memory / 1e9:,.0f} GB. Ask for fewer, and use more seeds.",
        )
