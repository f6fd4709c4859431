"""Population Monte Carlo ABC (Beaumont et al. 2009).

Generation t makes n_t draws from q_t, a proposal fitted to the weighted generation before. A draw within the
tolerance weighs prior(theta) / (n_t q_t(theta)), and these weights sum to the evidence. Draws of earlier generations
that still lie within the tolerance are reused, and each generation counts by how many of its draws are left.

Weighing a draw by the sum of all proposals (Cornuet et al. 2012) would be less noisy. But the later proposals
were fitted to that very draw, which makes tail draws too light and the posterior too narrow. `smc_abc` avoids that
by cross-fitting (`sampling/importance/pool.py`).
"""

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.abc.estimator import AbcEstimator, AbcSettings
from abcsmc.likelihoods.summaries.choice import abc_estimator
from abcsmc.sampling.base import Problem
from abcsmc.sampling.importance.pmc import BudgetedPmc, FilledPmc, Pmc, PmcSettings

_DEFAULT_PARTICLES = 1000
_BUDGET_PARTICLES = 1500  # enough that 1,000 or more are still distinct among the equally weighted draws
_ADJUSTED_PARTICLES = 4000  # an adjustment makes up for a wider tolerance, so a budget is better spent on more draws


class Settings(PmcSettings, AbcSettings):
    pass


@algorithm(Settings, AbcEstimator.needs, Advice(("particles",), has_tolerance=True, alternative="smc_abc"))
def pmc_abc(settings: Settings, problem: Problem) -> Pmc:
    """Population Monte Carlo ABC. Each generation is drawn afresh, or a budget is spent on the closest draws."""
    estimator = abc_estimator(settings, problem, settings.target)
    if settings.tolerance is None and problem.has_budget:
        default = _ADJUSTED_PARTICLES if settings.adjust else _BUDGET_PARTICLES
        return BudgetedPmc(settings, estimator, settings.particles or default)
    return FilledPmc(settings, estimator, settings.particles or _DEFAULT_PARTICLES)
