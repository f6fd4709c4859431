"""SNLE on a table of stored simulations. No new ones can be made, so each fit only closes in on the near rows."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.models.stored import Stored
from abcsmc.numerics.streams import derive_key
from abcsmc.priors.prior import draw_prior
from abcsmc.sampling.base import Progress, Run, Stop
from abcsmc.sampling.snle.learner import Learner, Simulations
from abcsmc.sampling.snle.sampler import Snle, SnleSettings, SnleState

_PASSES, _DRAWS = 3, 1000  # the draws only mark out which rows are near


class StoredSnle(Snle):
    extendable: ClassVar = {}

    def __init__(self, settings: SnleSettings, learner: Learner, stored: Stored) -> None:
        super().__init__(settings, learner)
        self.cautions, self._stored = stored.cautions, stored
        self._rows = Simulations(stored.theta[: settings.simulations], stored.summaries[: settings.simulations])
        if (successes := self._rows.succeeded.sum()) < learner.fewest_successes:
            problem = (
                f"a likelihood cannot be learned from {successes} simulations. It takes {learner.fewest_successes}"
            )
            raise SpecError("model.table", f"{problem} at the very least.")

    @cached_property
    def _table(self) -> Simulations:
        return self.learner.adopted(self._contrasted())

    def _contrasted(self) -> Simulations:
        if not self._stored.thinned:
            return self._rows
        kept = self._rows.rows(self._rows.succeeded)
        _, theta, log_density = draw_prior(self.problem.prior, len(kept.theta), derive_key("contrast"))
        theta = theta[np.isfinite(log_density)]
        summaries = np.vstack([kept.summaries, np.full((len(theta), kept.summaries.shape[1]), np.nan)])
        mixed = np.random.default_rng(derive_key("mixing")).permutation(len(summaries))
        return Simulations(np.vstack([kept.theta, theta]), summaries, contrasted=True).rows(mixed)

    def _simulations(self, state: SnleState) -> Simulations:
        return self._table

    def rough_simulations(self) -> tuple[float, bool]:
        return 0, False

    def start(self, run: Run) -> SnleState:
        return SnleState(nothing := self._nothing(), nothing.theta)

    def step(self, run: Run, state: SnleState) -> tuple[SnleState, Progress]:
        if state.rounds == _PASSES:
            return self._ended(run, state, self._table)
        guide, _ = self._explored(run, self._table, state.guide, _DRAWS)
        return SnleState(state.made, state.planned, guide, state.rounds + 1), {"round": state.rounds + 1}

    def stop(self, run: Run, state: SnleState) -> Stop | None:
        return (state.conclusion.failure or Stop("completed")) if state.conclusion else None

    def out_of_budget(self, state: SnleState) -> Stop:
        return Stop("budget")
