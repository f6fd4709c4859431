"""The learned likelihood of learned summaries.

In every round, every other simulation trains the summaries, and the likelihood is learned from the rest. So both close
in on the posterior, and the likelihood meets the summaries as the data do: on outputs that they have never seen.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abcsmc.likelihoods.learned.checks import Compared
from abcsmc.likelihoods.learned.estimator import Guide, LearnedEstimator, near_rows, thinned
from abcsmc.likelihoods.learned.likelihood import Learned
from abcsmc.likelihoods.summaries import wording
from abcsmc.likelihoods.summaries.choice import MOST_SUMMARIES
from abcsmc.likelihoods.summaries.screening import targets_of
from abcsmc.likelihoods.summaries.summariser import Summariser, observed_summaries, summaries_of
from abcsmc.likelihoods.summaries.survey import (
    first_simulations,
    most_features,
    require_learnable,
    simulated_gaps,
    stored_simulations,
)
from abcsmc.likelihoods.summaries.training import is_strange, screen, trained
from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Problem, Run
from abcsmc.sampling.likelihood import Likelihood
from abcsmc.sampling.snle.learner import Findings, Learner, Simulations
from abcsmc.text import listed

_TRIAL_ROWS, _FULL_ROWS = 8000, 30_000
_LEAST_ESS = 100  # fits that are worth fewer draws have too few simulations, and their other checks little power
_NO_EVIDENCE = "There is no evidence, since another model would learn other summaries."
_WAY_BACK = "`summaries: model` takes the numbers as they are, and gives one."


class _Reduced(NamedTuple):
    simulations: Simulations
    learner: LearnedEstimator
    note: str
    doubts: list[str]


def _summarised(summariser: Summariser, simulations: Simulations) -> Simulations:
    """One with an excess counts as failed, so that the likelihood has the probability of none as a factor."""
    values = summaries_of(summariser, simulations.summaries)
    values[outside := values[:, -1] > 0] = np.nan
    summarised = simulations._replace(summaries=values[:, :-1])
    return summarised.rows(~outside) if simulations.contrasted else summarised


class SummarisingEstimator(Learner):
    needs, remedy = LearnedEstimator.needs, LearnedEstimator.remedy

    def __init__(self, settings: Any, problem: Problem) -> None:
        super().__init__(settings, problem)
        require_learnable(problem.model)
        self._settings, self.kept_numbers = settings, most_features(problem.model) // 2
        is_ordered = problem.model.definition.sorts_sample or not problem.model.definition.compares_sample
        is_short = len(problem.model.observed) <= MOST_SUMMARIES
        self._has_way_back = settings.summaries == "auto" and is_ordered and is_short
        self.fewest_successes = 2 * (50 + 2 * problem.prior.dimension)

    def extended(self, run: Run, made: Simulations, theta: Floats, key: int) -> Simulations:
        if made.features is None:
            features, gaps = first_simulations(run, self.problem, theta, np.arange(0, len(theta), 2), key)
            return Simulations(theta, gaps, features=features)
        gaps = simulated_gaps(run, self.problem.model, made.features, theta, key)
        return made._replace(theta=np.vstack([made.theta, theta]), summaries=np.vstack([made.summaries, gaps]))

    def adopted(self, table: Simulations) -> Simulations:
        even = np.arange(0, len(table.theta), 2)
        features, gaps = stored_simulations(self.problem, table.theta, table.summaries, even)
        return table._replace(summaries=gaps, features=features)

    def _reduced(self, run: Run, simulations: Simulations, guide: Guide | None, most: int) -> _Reduced:
        model, features, trains = self.problem.model, simulations.features, np.arange(len(simulations.theta)) % 2 == 0
        training = simulations.rows(trains & simulations.succeeded)
        training, near = thinned(training, near_rows(training, guide), most, run.rng())
        targets = targets_of(self.problem.prior, training.theta, near)
        screened = screen(features, training.summaries, targets, near)
        doubts = [] if screened.found_any else [wording.NOTHING_FOUND]
        if len(kept := screened.sufficient):
            # Nothing is fitted, and the test is so strict that its choice is no matter of luck. So all rows can serve.
            names = tuple(model.summary_names[place] for place in features.singles[kept])
            observed = features.observed[kept]
            rows = simulations._replace(summaries=simulations.summaries[:, kept] + observed)
            possible = None
            note = (
                f"Of the {features.width:,} numbers, only these were seen to depend on the parameters, and they "
                f"serve as the summaries: {listed(names, len(names))}."
            )
        else:
            key = int(run.rng().integers(2**62))
            summariser = trained(run, features, screened, training.summaries, targets, near, key)
            observed, rows = observed_summaries(summariser)[:-1], _summarised(summariser, simulations.rows(~trains))
            names = wording.names_of(len(observed))
            inside = summaries_of(summariser, training.summaries)[:, -1] == 0
            possible = np.vstack([training.theta[inside], rows.theta[rows.succeeded]])
            note = wording.what_was_learned(model, len(observed), int(trains.sum()))
            doubts += [wording.STRANGE] * is_strange(screened.terms, training.summaries[near])
        learner = LearnedEstimator(self._settings, self.problem, Compared(model.parameters, names, observed), possible)
        return _Reduced(rows, learner, note, doubts)

    def explore(
        self, run: Run, simulations: Simulations, guide: Guide | None, draw: Callable[[Likelihood], Floats]
    ) -> tuple[Guide, Floats]:
        reduced = self._reduced(run, simulations, guide, _TRIAL_ROWS)
        return reduced.learner.explore(run, reduced.simulations, guide, draw)

    def conclude(
        self, run: Run, simulations: Simulations, guide: Guide | None
    ) -> tuple[Learned, Callable[[Floats], Findings]]:
        reduced = self._reduced(run, simulations, guide, _FULL_ROWS)
        learned, examine = reduced.learner.conclude(run, reduced.simulations, guide)

        def examined(draws: Floats) -> Findings:
            findings = examine(draws)
            possible, coverage, agreement, support = findings.checks
            if agreement.passed and findings.ess_limit < _LEAST_ESS:
                agreement = agreement._replace(passed=False, finding=wording.too_rough(findings.ess_limit))
            if reduced.doubts:
                possible = possible._replace(passed=False, finding=" ".join(reduced.doubts))
            note = " ".join([reduced.note, _NO_EVIDENCE, *[_WAY_BACK] * self._has_way_back])
            checks = possible, coverage, agreement, support
            return findings._replace(checks=checks, notes=(note, *findings.notes), evidence_variance=np.inf)

        return learned, examined
