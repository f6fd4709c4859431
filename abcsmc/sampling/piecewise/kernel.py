"""Rejection ABC for one transition of a Markov series, from a Gaussian on the unconstrained scales."""

import math
from typing import Any

import numpy as np

from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.factor_estimates import Gaussian
from abcsmc.numerics.jit import Floats, hot_loop
from abcsmc.numerics.streams import generator, rekey
from abcsmc.priors.prior import Prior
from abcsmc.priors.unconstrained import constrain_reals
from abcsmc.sampling.base import Run
from abcsmc.sampling.likelihood import estimate


@hot_loop
def _fill(
    runtime: Runtime,
    key: int,
    first: int,
    prior: Prior,
    q: Gaussian,
    abc: Any,
    reaches: Floats,
    values: Floats,
    payload: Floats,
    scratch: Floats,
    rows: Floats,
) -> int:
    rng, kept = generator(runtime.stream), 0
    for item in range(first, first + len(rows)):
        row = rows[kept]
        rekey(runtime.stream, key, item)
        for i in range(len(values)):
            row[1 + i] = rng.standard_normal()
            values[i] = q.mean[i]
            for j in range(i + 1):
                values[i] += q.factor[i, j] * row[1 + j]
        possible = constrain_reals(prior, values, reaches, runtime.theta) > -math.inf
        if possible and estimate(abc, runtime, payload, scratch) > -math.inf:
            row[0] = payload[0]
            kept += 1
    return kept


def _draw(runtime: Runtime, key: int, first: int, last: int, prior: Prior, q: Gaussian, abc: Any) -> tuple[Floats]:
    rows = np.empty((last - first, 1 + prior.dimension))
    work = np.zeros(prior.dimension), np.zeros(abc.payload_size), np.zeros(abc.scratch_size)
    kept = _fill(runtime, key, first, prior, q, abc, np.full(prior.dimension, np.inf), *work, rows)
    return (rows[:kept].copy(),)


def draw_for_transition(run: Run, prior: Prior, q: Gaussian, abc: Any, count: int) -> Floats:
    """Those of `count` draws that are accepted: the distance, and then the draw in q's standard coordinates."""
    return run.map(_draw, count, prior, Gaussian(*(np.array(part, order="C") for part in q)), abc, cost=1)[0]
