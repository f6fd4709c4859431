"""Starting rows for chains that hold a state path."""

import math
from collections.abc import Mapping

import numpy as np

from abcsmc.errors import SimulatorError
from abcsmc.models import protocol
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_into, hot_loop
from abcsmc.numerics.streams import draw_key, generator, rekey
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.mcmc.paths.kernel import Sweep, call_at, path_density
from abcsmc.sampling.mcmc.starts import head_rows
from abcsmc.sampling.rows import LOG_LIKELIHOOD

TRIES_EACH = 30  # paths for each chain: enough to leave the prior's worst parts, and too few to find one mode
_CANDIDATES = 30  # for each state of a path, which draws it towards the data
_MOST_DRAWS = 5000  # before the search gives up


@hot_loop
def _fill_paths(
    runtime: Runtime, key: int, first: int, sweep: Sweep, candidates: int, rows: Floats, scores: Floats, io: Floats
) -> None:
    payload = rows.shape[1] - 1 - sweep.block_size
    for i in range(len(rows)):
        row = rows[i]
        rekey(runtime.stream, key, first + i)
        row[payload] = draw_key(generator(runtime.stream))
        runtime.tally[protocol.SIMULATIONS] += 1
        score = call_at(runtime, protocol.START_PATH, row, payload, io, candidates)
        if score > -math.inf:
            copy_into(row[payload + 1 :], io[: sweep.block_size])
            row[LOG_LIKELIHOOD] = path_density(runtime, row, payload, row[payload + 1 :], sweep.times)
            scores[i] = score if math.isfinite(row[LOG_LIKELIHOOD]) else -math.inf
        runtime.tally[protocol.NOT_FINITE] += math.isnan(score + row[LOG_LIKELIHOOD])


def _with_paths(
    runtime: Runtime, key: int, first: int, last: int, heads: Floats, sweep: Sweep, candidates: int
) -> tuple[Floats, Floats]:
    """Rows completed by a simulated path, where that is a possible one, and how well each fits the data."""
    rows, scores = np.pad(heads, ((0, 0), (0, 1 + sweep.block_size))), np.full(len(heads), -np.inf)
    _fill_paths(runtime, key, first, sweep, candidates, rows, scores, np.zeros(sweep.io_size))
    return rows[scores > -np.inf], scores[scores > -np.inf]


def starting_rows(
    run: Run, prior: Prior, sweep: Sweep, chains: int, given: Mapping[int, float], *, search: bool
) -> Floats:
    """A search gives each chain the best of its own tries, so that the starts differ enough for R-hat."""
    tries = max(1, affordable(run, TRIES_EACH, 10 * chains)) if search else 1
    found: list[tuple[Floats, ...]] = []
    drawn = 0
    while sum(len(rows) for rows, _ in found) < chains and drawn < max(_MOST_DRAWS, 100 * chains):
        count = max(1, affordable(run, max(chains * tries, drawn), 1))
        heads = head_rows(run, prior, given, count)
        found.append(run.map(_with_paths, len(heads), sweep, _CANDIDATES if search else 1, rows=(heads,), cost=1))
        drawn += count
    rows, scores = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    if not len(rows):
        raise SimulatorError(
            f"none of {drawn:,} paths simulated from the prior could have given the data, so the chains cannot "
            "start. Check the data's scale, the prior and `log_transition`, or use pmmh."
        )
    shares = np.array_split(np.arange(max(chains, len(rows))) % len(rows), chains)
    return rows[[share[np.argmax(scores[share]) if search else 0] for share in shares]]
