"""Sequential neural likelihood, SNLE (Papamakarios, Sterratt and Murray 2019), with mixture density networks.

Networks learn q(summaries | theta) from all simulations so far, and the next round is simulated at draws from
prior(theta) q(data | theta)^0.6. Where theta came from does not bias a density given theta, so no weights are needed.
The posterior is prior(theta) x the geometric mean of several fits of q(data | theta), drawn by tempered SMC.
"""

from typing import Literal

from abcsmc.algorithms.advice import Advice, Outcome
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.learned.estimator import LearnedEstimator
from abcsmc.likelihoods.summaries.choice import has_too_many
from abcsmc.likelihoods.summaries.for_likelihood import SummarisingEstimator
from abcsmc.sampling.base import Problem, or_stored
from abcsmc.sampling.snle.sampler import Snle, SnleSettings
from abcsmc.sampling.snle.stored import StoredSnle


class Settings(SnleSettings):
    summaries: Literal["auto", "model", "learned"] = "auto"
    """Take the model's summaries as they are, or learn a few from them. By default they are learned from more than 50
    raw numbers, or more than 400 of a `summaries` function."""


class _Advice(Advice):
    def more_draws(self, outcome: Outcome) -> str:
        return "Allow more simulations"


@algorithm(Settings, or_stored(LearnedEstimator.needs), _Advice())
def learned_likelihood(settings: Settings, problem: Problem) -> Snle:
    """Learns the likelihood from a few thousand simulations, and checks the fit. For slow simulators."""
    learns = has_too_many(problem.model) if settings.summaries == "auto" else settings.summaries == "learned"
    learner = (SummarisingEstimator if learns else LearnedEstimator)(settings, problem)
    stored = problem.model.definition.stored
    return StoredSnle(settings, learner, stored) if stored else Snle(settings, learner)
