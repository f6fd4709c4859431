"""Independent draws, from the prior or a mixture, each with a likelihood estimate."""

import math
from typing import Any

import numpy as np

from abcsmc.errors import SimulatorError
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, copy_few, hot_loop
from abcsmc.numerics.mixture import Mixture, draw_component, prior_only
from abcsmc.numerics.streams import generator, rekey
from abcsmc.priors.prior import Prior, constrain_theta
from abcsmc.sampling.base import Run
from abcsmc.sampling.budget import affordable, next_round
from abcsmc.sampling.likelihood import Likelihood, estimate
from abcsmc.sampling.rows import LOG_LIKELIHOOD, LOG_PRIOR, POINT, row_width

_BLOCK_NUMBERS = 200_000
_HOPELESS_DRAWS = 5_000  # with no estimate above 0
_MOST_DRAWS_EACH = 1_000  # for each particle wanted, once some have been found
_SEARCH_SHARE_OF_BUDGET = 0.02


class NothingFitsError(SimulatorError):
    """Every likelihood estimate at draws from the prior was 0."""


@hot_loop
def _fill(
    runtime: Runtime,
    key: int,
    first: int,
    last: int,
    prior: Prior,
    proposal: Mixture,
    likelihood: Any,
    scratch: Floats,
    rows: Floats,
) -> tuple[int, int]:
    """Draw until `rows` is full or the items run out. Returns the rows kept and the next item."""
    rng = generator(runtime.stream)
    theta = POINT + prior.dimension
    payload = theta + len(runtime.theta)
    kept = 0
    for item in range(first, last):
        if kept == len(rows):
            return kept, item
        row = rows[kept]
        point = row[POINT:theta]
        rekey(runtime.stream, key, item)
        row[LOG_PRIOR] = constrain_theta(prior, point, runtime.theta, rng, not draw_component(rng, proposal, point))
        if row[LOG_PRIOR] > -math.inf:
            row[payload] = 0.0
            row[LOG_LIKELIHOOD] = estimate(likelihood, runtime, row[payload:], scratch)
            if row[LOG_LIKELIHOOD] > -math.inf:
                copy_few(row[theta:payload], runtime.theta)
                kept += 1
    return kept, last


def draw_piece(
    runtime: Runtime, key: int, first: int, last: int, prior: Prior, proposal: Mixture, likelihood: Likelihood
) -> tuple[Floats]:
    # Blocks are filled one by one, so that memory follows what is kept and not what is simulated.
    width, scratch, blocks = row_width(prior, likelihood.payload_size), np.zeros(likelihood.scratch_size), []
    while True:
        rows = np.empty((min(last - first, 1 + _BLOCK_NUMBERS // width), width))
        kept, first = _fill(runtime, key, first, last, prior, proposal, likelihood, scratch, rows)
        blocks.append(rows[:kept])
        if first == last:
            return (np.concatenate(blocks),)


def draw_particles(
    run: Run, prior: Prior, likelihood: Likelihood, count: int, proposal: Mixture | None = None, key: int | None = None
) -> Floats:
    """Of `count` draws from the proposal, or else the prior, those whose likelihood estimate is not 0."""
    proposal = proposal or prior_only(prior.dimension)
    return run.map(draw_piece, count, prior, proposal, likelihood, cost=likelihood.cost, key=key)[0]


def draw_living(
    run: Run,
    prior: Prior,
    likelihood: Likelihood,
    wanted: int,
    key: int | None = None,
    search: int = 0,
    remedy: str = "",
) -> tuple[Floats, float]:
    """`wanted` prior draws with an estimate above 0, if a bounded search finds them, and the share that had one.

    With `search`, at least that many are drawn, and more than `wanted` may come back.
    """
    search = affordable(run, search, math.ceil(likelihood.cost / _SEARCH_SHARE_OF_BUDGET))
    found: list[Floats] = []
    kept = drawn = 0
    while kept < wanted and drawn < (_MOST_DRAWS_EACH * wanted if kept else max(_HOPELESS_DRAWS, 10 * wanted)):
        count = max(next_round(wanted - kept, kept, drawn), search - drawn)
        # Before anything is found, asking for more than the budget allows is what ends the task.
        if not (count := affordable(run, count, likelihood.cost) or (0 if kept else 1)):
            break
        found.append(draw_particles(run, prior, likelihood, count, key=None if key is None else key ^ drawn))
        kept, drawn = kept + len(found[-1]), drawn + count
    if not kept:
        raise NothingFitsError(
            f"none of {drawn:,} draws from the prior could have given the data: every likelihood estimate was 0. "
            f"Check the data's scale and the prior{remedy and f', or {remedy}'}."
        )
    return np.concatenate(found)[: max(wanted, search)], kept / drawn
