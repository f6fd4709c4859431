"""On a machine's first run, a second process compiles the priors' code while this one compiles the model.

numba compiles on one core in each process. The two share nothing but the cache, so if the helper fails, this process
compiles what is missing.
"""

import atexit
import functools
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from abcsmc.machine import THREAD_VARIABLES, available_cores
from abcsmc.numerics.cache import cache_folder, load_entry, save_entry, source_digest
from abcsmc.sampling.proposals.mixture_fit import fit_mixture
from abcsmc.spec.priors import parse_prior


def _cached_mark() -> tuple[str, str]:
    return "compiled aside", source_digest("abcsmc.priors.prior")


def _end(helper: subprocess.Popen[bytes]) -> None:
    with helper:
        helper.kill()


@functools.cache
def _helper() -> subprocess.Popen[bytes] | None:
    if not cache_folder() or load_entry(_cached_mark()) or available_cores() < 2:
        return None
    with suppress(OSError):
        variables = os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"ABCSMC_CACHE": str(cache_folder())}
        quiet, command = subprocess.DEVNULL, [sys.executable, "-P", "-m", __name__]
        helper = subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, env=variables)
        atexit.register(_end, helper)
        return helper
    return None


def precompile_priors() -> Callable[[], None] | None:
    """Returns a function that waits until the priors' code is in the cache, or None if there is nothing to wait for."""
    if not (helper := _helper()) or not (pipe := helper.stdout) or pipe.closed:
        return None

    def wait() -> None:
        with pipe:
            pipe.readline()

    return wait


def _compile() -> None:
    parse_prior({"theta": {"dist": "normal", "mean": 0, "sd": 1}})
    save_entry(_cached_mark(), b"compiled")
    print(flush=True)
    # Nearly every sampler goes on to fit a mixture.
    rng = np.random.default_rng(0)
    fit_mixture(rng.random((10, 1)), np.ones(10), np.ones(1), rng)


if __name__ == "__main__":
    _compile()
