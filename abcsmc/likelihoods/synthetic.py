"""The synthetic likelihood: a Gaussian fitted to simulated summaries, evaluated at the data's (Wood 2010)."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.likelihoods.abc.pilot import pilot_summaries
from abcsmc.likelihoods.synthetic_check import NORMALITY_COST, check_normality
from abcsmc.machine import require_memory
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime, simulate_into
from abcsmc.models.samples import refuse_unsorted_sample
from abcsmc.numerics.jit import Floats, Integers, inlined, inner
from abcsmc.numerics.mixture import cholesky_in_place
from abcsmc.sampling.base import Problem, Run, Sample, needs_routine
from abcsmc.sampling.likelihood import Estimator, GroupSettings, estimates, summaries_basis

FEWEST_SIMULATIONS = 4
_LEAST_SHRINKAGE = 1e-6
# A summary that a group happens not to vary is given this share of its spread under the prior.
_STAND_IN_SPREAD = 0.01


class Synthetic(NamedTuple):
    observed: Floats
    used: Integers  # the summaries that are not constant
    spreads: Floats  # of those, under the prior
    reports: int
    size: int
    payload_size: int = 1
    ceiling: float = math.inf

    @property
    def cost(self) -> int:
        return self.size

    @property
    def scratch_size(self) -> int:
        return self.reports + len(self.observed) + len(self.used) * (len(self.used) + 2)

    def resized(self, size: int) -> "Synthetic":
        return self._replace(size=size)

    def basis(self, model: Model) -> dict[str, Any]:
        left_out = [name for i, name in enumerate(model.summary_names) if i not in self.used]
        return summaries_basis(model) | {"likelihood": "synthetic", "summaries left out": left_out}


@inlined
def _log_density(means: Floats, squares: Floats, count: int, spreads: Floats, sds: Floats) -> float:
    """Of zero, given the gaps' means and their sums of squares and products, which it overwrites."""
    size = len(means)
    # With few simulations for so many summaries the covariance is singular, or nearly.
    shrinkage = _LEAST_SHRINKAGE if count > 2 * size else size / (size + count)
    for i in range(size):
        sds[i] = math.sqrt(squares[i, i] / (count - 1))
        if not sds[i] > 1e-12 * spreads[i]:
            sds[i] = _STAND_IN_SPREAD * spreads[i]
        for j in range(i):
            squares[i, j] *= (1 - shrinkage) / ((count - 1) * sds[i] * sds[j])
        squares[i, i] = 1.0
    cholesky_in_place(squares)
    total = 0.0
    for i in range(size):
        means[i] /= sds[i]
        for j in range(i):
            means[i] -= squares[i, j] * means[j]
        means[i] /= squares[i, i]
        total -= 0.5 * means[i] ** 2 + math.log(sds[i] * squares[i, i] * math.sqrt(2 * math.pi))
    return total


@estimates(Synthetic)
@inner
def _estimate(synthetic: Synthetic, runtime: Runtime, payload: Floats, scratch: Floats) -> float:
    size, width = len(synthetic.used), synthetic.reports + len(synthetic.observed)
    for i in range(len(scratch)):
        scratch[i] = 0.0
    simulation, means = scratch[:width], scratch[width : width + size]
    steps = scratch[width + size : width + 2 * size]
    squares = scratch[width + 2 * size : width + size * (size + 2)].reshape((size, size))
    count = 0
    for _ in range(synthetic.size):
        if simulate_into(runtime, protocol.SUMMARISE, simulation, protocol.SIMULATED_SUMMARIES, math.inf):
            count += 1
            # Welford's update, which does not cancel when the spread is small beside the mean.
            for i, summary in enumerate(synthetic.used):
                steps[i] = simulation[synthetic.reports + summary] - synthetic.observed[summary] - means[i]
                means[i] += steps[i] / count
                weight = steps[i] * (1 - 1 / count)
                for j in range(i + 1):
                    squares[i, j] += weight * steps[j]
    if count < FEWEST_SIMULATIONS:
        return -math.inf
    # Rejected simulations could not have given the data, so the share that is left scales the density.
    value = _log_density(means, squares, count, synthetic.spreads, steps) + math.log(count / synthetic.size)
    return value if math.isfinite(value) else -math.inf


class SyntheticEstimator(Estimator):
    Settings = GroupSettings
    needs = needs_routine(protocol.SUMMARISE, "a `simulate` function")
    remedy = "raise `group_size`"
    opening_cost, closing_cost = 500, NORMALITY_COST

    def __init__(self, settings: GroupSettings, problem: Problem) -> None:
        super().__init__(settings, problem)
        refuse_unsorted_sample("a synthetic likelihood", problem.model.definition)
        count = len(problem.model.observed)
        self.rough_cost = settings.group_size or max(100, 10 * count)
        if self.rough_cost < FEWEST_SIMULATIONS:
            raise SpecError(
                "algorithm.group_size", f"a Gaussian cannot be fitted to fewer than {FEWEST_SIMULATIONS} simulations"
            )
        require_memory("model", count * count)

    def build(self, run: Run) -> Synthetic:
        model = self.problem.model
        _, _, spreads = pilot_summaries(run, self.problem, self.opening_cost)
        used = np.flatnonzero(spreads)
        return Synthetic(np.array(model.observed), used, spreads[used], len(model.definition.reports), self.rough_cost)

    def finish(self, run: Run, likelihood: Synthetic, rows: Floats, **fields: Any) -> Sample:
        sample = super().finish(run, likelihood, rows, **fields)
        return replace(sample, notes=check_normality(run, self.problem, likelihood.used, sample))
