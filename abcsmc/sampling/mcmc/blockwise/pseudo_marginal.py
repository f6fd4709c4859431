"""Block pseudo-marginal tuning: a sweep renews one unit's random key at a time, and keeps them all in other moves."""

import numpy as np

from abcsmc.numerics.jit import Floats, Integers
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Run
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.pseudo_marginal import variance_of_logs
from abcsmc.sampling.likelihood import Likelihood
from abcsmc.sampling.mcmc.blockwise.kernel import IMPOSSIBLE, new_keys, unit_logs_at
from abcsmc.sampling.mcmc.starts import placed
from abcsmc.sampling.rows import layout_of

_POINTS, _REPEATS = 12, 8  # they give a unit's variance to within about a quarter
_TYPICAL_NOISE, _WORST_NOISE = 0.6, 2.5  # variances of a unit's log estimate: new keys pass 58% and 26% of the time
_SHARED_NOISE = 2.0  # of the change in the sum: what two fresh estimates of variance 1 would give


def excess_noise(
    run: Run, prior: Prior, likelihood: Likelihood, units: int, rows: Floats, shared: Integers
) -> float | None:
    """How many times too large the variances are near `rows`, or None if the budget is short.

    They are those of each unit's log estimate, and of the change in their sum when the `shared` coordinates move.
    """
    count, layout = _POINTS * _REPEATS, layout_of(prior)
    if affordable(run, 20 * count, likelihood.cost) < 20 * count:
        return None
    here, others = rows[run.rng().integers(len(rows), size=(2, _POINTS))]
    keys = new_keys(run, likelihood, count)

    def logs_at(theta: Floats) -> Floats:
        logs = unit_logs_at(run, likelihood, units, np.repeat(theta, _REPEATS, axis=0), keys)
        return np.where(logs > IMPOSSIBLE, logs, -np.inf).reshape(_POINTS, _REPEATS, units).transpose(0, 2, 1)

    logs = logs_at(here[:, layout.theta])
    variances = variance_of_logs(logs).mean(axis=0)
    excess = max(variances.mean() / _TYPICAL_NOISE, variances.max() / _WORST_NOISE)
    if not len(shared):
        return float(excess)
    points = here[:, layout.point].copy()
    points[:, shared] = others[:, layout.point][:, shared]
    theta, terms = placed(prior, points)
    moved = logs_at(np.where(np.isfinite(terms).all(axis=1, keepdims=True), theta, here[:, layout.theta]))
    changes = np.subtract(moved, logs, out=np.zeros(logs.shape), where=np.isfinite(moved + logs))
    return float(max(excess, np.median(changes.var(axis=2, ddof=1).sum(axis=1)) / _SHARED_NOISE))
