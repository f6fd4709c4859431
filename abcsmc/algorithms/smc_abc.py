"""Adaptive SMC-ABC (Del Moral, Doucet and Jasra 2012), at a cost linear in the particles.

A particle is theta with M simulations, of which h_t lie within the tolerance e_t. Its target is prior(theta) h_t / M.

1. Choose e_t so that a share `alpha` of the ESS is left (`sampling/smc/abc_smc.py`).
2. Multiply each weight by h_t / h_(t-1), which takes no new simulation.
3. When the ESS falls below half the particles, resample, and move by Metropolis-Hastings at e_t.

The product of the mean multipliers estimates the evidence: the probability that a simulation is accepted.

That is all with `moves: 1`, as published. By default step 3 is repeated until the sample is renewed. Once that takes
more simulations than importance sampling would, that reaches the last tolerances (`sampling/importance/handover.py`).
"""

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.abc.estimator import AbcEstimator, AbcSettings
from abcsmc.sampling.base import Problem
from abcsmc.sampling.importance.handover import MovesThenDraws
from abcsmc.sampling.importance.pmc import FilledPmc, PmcSettings
from abcsmc.sampling.smc.abc_smc import AbcSmc, AbcSmcSettings
from abcsmc.sampling.smc.tolerances import SequentialSettings

_KEPT_SHARE = 0.5  # of a generation of draws. No draw is wasted by a short step, and each step improves the proposal


class Settings(AbcSmcSettings, AbcSettings):
    pass


@algorithm(Settings, AbcEstimator.needs, Advice(("particles",), has_tolerance=True))
def smc_abc(settings: Settings, problem: Problem) -> AbcSmc | MovesThenDraws:
    """Adaptive sequential Monte Carlo ABC. The first choice for a plain simulator."""
    estimator = AbcEstimator(settings, problem, settings.target)
    moving = AbcSmc(settings, estimator)
    if settings.moves != "auto" or settings.proposal != "auto":
        return moving
    drawing = PmcSettings(**settings.model_dump(include=set(SequentialSettings.model_fields)), alpha=_KEPT_SHARE)
    return MovesThenDraws(moving, FilledPmc(drawing, estimator, settings.particles))
