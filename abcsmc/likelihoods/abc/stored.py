"""The ABC kernel on a table of stored simulations, whose rows take the place of draws from the prior."""

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.likelihoods.abc.estimator import AbcEstimator, KernelSettings
from abcsmc.likelihoods.abc.kernel import MANHATTAN, AbcKernel
from abcsmc.likelihoods.abc.pilot import checked_spreads
from abcsmc.models.stored import CANNOT_SIMULATE, Stored
from abcsmc.numerics.jit import Floats
from abcsmc.priors.prior import point_of
from abcsmc.sampling.base import Problem, Run
from abcsmc.sampling.rows import layout_of, row_width

_PILOT_ROWS = 20_000  # they cost nothing here


def _distances(abc: AbcKernel, summaries: Floats) -> Floats:
    gaps, order = abc.gaps(summaries), 1 if abc.metric == MANHATTAN else 2
    lengths = [
        np.linalg.norm(gaps[:, abc.groups == g], order, axis=1) / width for g, width in enumerate(abc.bandwidths)
    ]
    return np.max(lengths, axis=0)


class StoredAbcEstimator(AbcEstimator):
    def __init__(self, settings: KernelSettings, problem: Problem, target: float | None, stored: Stored) -> None:
        if settings.group_size > 1:
            raise SpecError("algorithm.group_size", f"{CANNOT_SIMULATE}, nor again at its own. Leave this out.")
        if settings.distance == "adaptive":
            raise SpecError("algorithm.distance", f"{CANNOT_SIMULATE}, which `adaptive` needs. Use `scaled`.")
        super().__init__(settings, problem, target, settings.kernel)
        self._stored, self.available, self.cautions = stored, len(stored.theta), stored.cautions
        self.rough_cost = self.opening_cost = 0

    def pilot(self, run: Run) -> tuple[Floats, Floats, Floats]:
        prior, rows = self.problem.prior, np.flatnonzero(np.isfinite(self._stored.summaries).all(axis=1))
        rows = rows[: self.settings.pilot_simulations or _PILOT_ROWS]
        points, summaries = point_of(prior, self._stored.theta[rows]), self._stored.summaries[rows]
        return points, summaries, checked_spreads(run, self.problem, summaries)

    def compared(self, kernel: AbcKernel, summaries: Floats) -> Floats:
        """What the kernel compares, for rows of the table's summaries."""
        return summaries

    def draw(self, run: Run, kernel: AbcKernel, first: int, count: int) -> Floats:
        theta, summaries = self._stored.theta[first : first + count], self._stored.summaries[first : first + count]
        summaries = self.compared(kernel, summaries)
        distances, layout = _distances(kernel, summaries), layout_of(self.problem.prior)
        kept = np.isfinite(distances) & (distances <= kernel.tolerance)
        rows = np.zeros((kept.sum(), row_width(self.problem.prior, kernel.payload_size)))
        rows[:, layout.theta] = theta[kept]
        rows[:, layout.payload] = np.column_stack([distances[kept], summaries[kept]])
        return rows
