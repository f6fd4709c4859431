"""Sequential neural likelihood, SNLE (Papamakarios, Sterratt and Murray 2019), with mixture density networks.

Networks learn q(summaries | theta) from all simulations so far, and the next round is simulated at draws from
prior(theta) q(data | theta)^0.6. Where theta came from does not bias a density given theta, so no weights are needed.
The posterior is prior(theta) x the geometric mean of several fits of q(data | theta), drawn by tempered SMC.
"""

from abcsmc.algorithms.advice import Advice, Outcome
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.learned.estimator import LearnedEstimator
from abcsmc.sampling.base import Problem, or_stored
from abcsmc.sampling.snle.sampler import Snle, SnleSettings
from abcsmc.sampling.snle.stored import StoredSnle


class _Advice(Advice):
    def more_draws(self, outcome: Outcome) -> str:
        return "Allow more simulations"


@algorithm(SnleSettings, or_stored(LearnedEstimator.needs), _Advice())
def learned_likelihood(settings: SnleSettings, problem: Problem) -> Snle:
    """Learns the likelihood from a few thousand simulations, and checks the fit. For slow simulators."""
    learner, stored = LearnedEstimator(settings, problem), problem.model.definition.stored
    return StoredSnle(settings, learner, stored) if stored else Snle(settings, learner)
