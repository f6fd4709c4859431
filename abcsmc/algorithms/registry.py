"""The algorithms. Each is the function of its name in the module of its name, imported only when needed."""

import importlib
import pkgutil
from pathlib import Path

from abcsmc.algorithms.algorithm import Algorithm

_SUPPORT = {"advice", "algorithm", "auto", "registry"}
_FOUND = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])} - _SUPPORT
# Lists show these first, in this order. An algorithm need not be named here.
_LISTED_FIRST = (
    "smc_abc",
    "pmc_abc",
    "rejection",
    "mcmc_abc",
    "piecewise_abc",
    "synthetic_likelihood",
    "learned_likelihood",
    "dc_abc",
    "gimh",
    "mcwm",
    "augmented_gimh",
    "pmmh",
    "mcmc",
    "nuts",
    "tempered_smc",
    "maximum_likelihood",
)
ALGORITHMS = (*_LISTED_FIRST, *sorted(_FOUND.difference(_LISTED_FIRST)))


def algorithm_named(name: str) -> Algorithm:
    return getattr(importlib.import_module(f"abcsmc.algorithms.{name}"), name)
