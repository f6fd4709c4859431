"""The learned likelihood as the engine of rounds asks for it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.likelihoods.learned.checks import Compared, examine
from abcsmc.likelihoods.learned.fitting import Design, Material, fit_logs, full_fit, material_from, trial_fit
from abcsmc.likelihoods.learned.likelihood import Learned, inputs_at
from abcsmc.likelihoods.summaries.choice import MOST_SUMMARIES
from abcsmc.models import protocol
from abcsmc.models.samples import refuse_unsorted_sample
from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Problem, Run, needs_routine
from abcsmc.sampling.likelihood import Likelihood
from abcsmc.sampling.snle.learner import Findings, Learner, Simulations

_EXPLORING_POWER = 0.6  # so that the simulations reach beyond the posterior on all sides
_FAR_LEVEL = 0.02  # a simulation is far if it is less likely than all but this share of a round's
_FEWEST_NEAR, _NEAR_SHARE, _ENOUGH_NEAR = 100, 0.25, 3000  # successes that count as near however unlikely they are
_TRIAL_ROWS, _FULL_ROWS = 20_000, 200_000  # near simulations beyond these would not be reached in training
_FAR_ROWS_SHARE = 0.5
_FENCE_MARGIN = 0.7  # in sds of the near simulations
_STRAY_SHARE = 0.005  # left outside the last fence on each side: no further round could test a guess about so few


class Guide(NamedTuple):
    likelihood: Learned
    floor: float
    """The least log likelihood that counts as near."""
    design: Design


def _rough_logs(learned: Learned, theta: Floats) -> Floats:
    return fit_logs(learned, theta).max(axis=0)


def near_rows(simulations: Simulations, guide: Guide | None) -> np.ndarray:
    """It rests on theta alone, since choosing by a simulation's outcome would bias the fit."""
    if guide is None:
        return np.ones(len(simulations.theta), bool)
    logs = _rough_logs(guide.likelihood, simulations.theta)
    best_first = np.sort(logs[simulations.succeeded])[::-1]
    fewest = int(np.clip(_NEAR_SHARE * len(best_first), _FEWEST_NEAR, _ENOUGH_NEAR))
    return logs >= min(guide.floor, best_first[:fewest][-1])


def thinned(
    simulations: Simulations, near: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[Simulations, np.ndarray]:
    """About `most` near successes and fewer far ones, and which of those kept are near."""
    # Where most simulations fail, more rows are needed for as many successes.
    most_near = most / simulations.succeeded[near].mean()
    probabilities = np.where(near, most_near / near.sum(), _FAR_ROWS_SHARE * most / max(1, (~near).sum()))
    kept = rng.random(len(near)) < probabilities
    return simulations.rows(kept), near[kept]


class LearnedEstimator(Learner):
    needs = needs_routine(protocol.SUMMARISE, "a `simulate` function")
    remedy = "raise the budget"

    def __init__(
        self, settings: Any, problem: Problem, compared: Compared | None = None, possible: Floats | None = None
    ) -> None:
        """By default it is the model's own summaries that are `compared`.

        If the simulations at some rows of theta, and at no others, were at all like the data, those are `possible`.
        """
        super().__init__(settings, problem)
        model = problem.model
        if not compared:
            refuse_unsorted_sample("a learned likelihood of the model's own summaries", model.definition)
        self._compared = compared or Compared(model.parameters, model.summary_names, model.observed)
        self._possible = possible
        self.kept_numbers = count = len(self._compared.observed)
        if count > MOST_SUMMARIES:
            raise SpecError(
                "model",
                f"there are {count:,} summaries, and the density of at most {MOST_SUMMARIES} can be learned. "
                "Use `summaries: learned`, or give the model a `summaries` function that returns fewer.",
            )
        self.fewest_successes = 40 + 2 * problem.prior.dimension

    def _material(self, run: Run, simulations: Simulations, guide: Guide | None, most: int) -> Material:
        kept, near = thinned(simulations, near_rows(simulations, guide), most, rng := run.rng())
        return material_from(self.problem.prior, kept, near, self._compared.observed, rng)

    def _fenced(self, learned: Learned, strays: float) -> Learned:
        """A prior can be so much wider than the posterior that even a low guess out there would hold most mass."""
        if self._possible is None:
            return learned
        inputs = inputs_at(learned.scaling, self._possible)
        fence = np.quantile(inputs, [strays, 1 - strays], axis=0).T + np.array([-_FENCE_MARGIN, _FENCE_MARGIN])
        return learned._replace(fence=fence.astype(np.float32, order="C"))

    def explore(
        self, run: Run, simulations: Simulations, guide: Guide | None, draw: Callable[[Likelihood], Floats]
    ) -> tuple[Guide, Floats]:
        material = self._material(run, simulations, guide, _TRIAL_ROWS)
        learned, design = trial_fit(run, material, guide.design if guide else Design())
        learned = self._fenced(learned, 0.0)
        theta = draw(learned._replace(power=_EXPLORING_POWER))
        return Guide(learned, float(np.quantile(_rough_logs(learned, theta), _FAR_LEVEL)), design), theta

    def conclude(
        self, run: Run, simulations: Simulations, guide: Guide | None
    ) -> tuple[Learned, Callable[[Floats], Findings]]:
        material = self._material(run, simulations, guide, _FULL_ROWS)
        design = guide.design if guide else trial_fit(run, material, Design())[1]
        learned = self._fenced(full_fit(run, material, design), _STRAY_SHARE)
        return learned, partial(examine, self._compared, material, design, learned)
