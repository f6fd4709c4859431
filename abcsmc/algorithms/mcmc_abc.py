"""MCMC with an ABC kernel (Marjoram et al. 2003).

Metropolis-Hastings on prior(theta) x the mean of K(distance / tolerance) over a group of simulations. Each chain starts
from an accepted draw, which a small SMC-ABC run of its own finds.
"""

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.errors import SpecError
from abcsmc.likelihoods.abc.estimator import AbcEstimator, KernelSettings
from abcsmc.likelihoods.summaries.choice import abc_estimator
from abcsmc.options import NonNegative
from abcsmc.sampling.base import Problem
from abcsmc.sampling.mcmc.length import burn_in_of
from abcsmc.sampling.mcmc.metropolis_hastings import ChainSettings, MetropolisChains
from abcsmc.sampling.smc.abc_smc import AbcSmc, AbcSmcSettings
from abcsmc.sampling.smc.pilot_runs import pilot_particles

_WORKABLE_ACCEPTANCE = 0.05  # without a tolerance, the pilot goes down while chains would still move this often
_STEP_SHARE_OF_BUDGET = 0.1  # the most that one step of all the pilots together may then take
_PILOT_ALPHA = 0.45  # just under the share at which to resample, so that every step moves


class Settings(ChainSettings, KernelSettings):
    tolerance: NonNegative | None = None
    """The kernel's bandwidth. It may be left out if there is a budget."""


@algorithm(Settings, AbcEstimator.needs, ChainAdvice(estimate_size="group_size", has_tolerance=True))
def mcmc_abc(settings: Settings, problem: Problem) -> MetropolisChains:
    """Markov chain Monte Carlo with an ABC kernel."""
    if settings.tolerance is None and not problem.has_budget:
        raise SpecError("algorithm", "give `tolerance` here, or a `budget` for the spec")
    if settings.tolerance is None and settings.start:
        raise SpecError("algorithm.start", "this leaves no pilot run to choose the tolerance, so give `tolerance` too")
    estimator, reserve = abc_estimator(settings, problem, settings.tolerance, settings.kernel), 0.0
    pilot_settings = AbcSmcSettings(
        tolerance=settings.tolerance, particles=pilot_particles(problem.prior), alpha=_PILOT_ALPHA
    )
    if settings.tolerance is None:
        pilot_settings = pilot_settings.model_copy(update={"min_acceptance": _WORKABLE_ACCEPTANCE})
        reserve = 1 - _STEP_SHARE_OF_BUDGET / settings.chains
    pilot = AbcSmc(pilot_settings, estimator, reserve, search=burn_in_of(settings, problem))
    return MetropolisChains(settings, estimator, pilot)
