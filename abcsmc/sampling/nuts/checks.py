"""The signs that the chains have missed part of the posterior, in plain words."""

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.sampling.base import SelfCheck
from abcsmc.sampling.nuts.kernel import DIVERGENCES, FULL_TREES, ITERATIONS

_MOST_FULL = 0.02  # share of the trees
_LEAST_ENERGY_SHARE = 0.3  # Betancourt's (2016)
_FEWEST_ENERGIES = 50


def _divergences(count: int, total: int, target_acceptance: float) -> SelfCheck:
    if not count:
        return SelfCheck("Divergences", True, f"None of the {total:,} iterations diverged.")
    higher = 0.95 if target_acceptance < 0.93 else 0.99 if target_acceptance < 0.985 else None
    remedy = f"Set `target_acceptance: {higher}`. If some remain, narrow" if higher else "Narrow"
    return SelfCheck(
        "Divergences",
        False,
        f"{count:,} of {total:,} iterations diverged: the posterior bends or ends too sharply somewhere for the "
        f"sampler's steps, so the draws may miss that part. {remedy} the priors that reach implausible values, "
        "and put any bound that the likelihood sets into the prior.",
    )


def _depth(count: int, total: int, max_depth: int) -> SelfCheck:
    finding = f"{count:,} of {total:,} iterations were cut short at `max_depth` {max_depth}"
    if count <= _MOST_FULL * total:
        return SelfCheck("Tree depth", True, f"{finding}.")
    return SelfCheck(
        "Tree depth",
        False,
        f"{finding}, so the chains move slowly. Raise `max_depth` or `burn_in`, or narrow the priors of parameters "
        "that the data cannot tell apart.",
    )


def _energy(energies: Floats) -> SelfCheck:
    with np.errstate(all="ignore"):
        least = float(np.min(np.mean(np.diff(energies) ** 2, axis=1) / energies.var(axis=1)))
    if least >= _LEAST_ENERGY_SHARE:
        return SelfCheck("Energy", True, f"The chains move freely between energies (the lowest E-BFMI is {least:.2f}).")
    return SelfCheck(
        "Energy",
        False,
        f"A chain's energy changes too little from one iteration to the next (E-BFMI {least:.2f}, under "
        f"{_LEAST_ENERGY_SHARE}), so it may not have reached the posterior's tails. Raise `iterations`, and give "
        "priors with lighter tails, above all to the spreads of a hierarchy.",
    )


def self_checks(counts: Floats, energies: Floats, target_acceptance: float, max_depth: int) -> tuple[SelfCheck, ...]:
    """`counts` are of the iterations after the burn-in, and `energies` are (chain, draw)."""
    total, divergences, full = (int(counts[:, kind].sum()) for kind in (ITERATIONS, DIVERGENCES, FULL_TREES))
    checks = _divergences(divergences, total, target_acceptance), _depth(full, total, max_depth)
    return (*checks, _energy(energies)) if energies.shape[1] >= _FEWEST_ENERGIES else checks
