"""Adaptive SMC-ABC (Del Moral, Doucet and Jasra 2012), at a cost linear in the particles.

A particle is theta with M simulations, of which h_t lie within the tolerance e_t. Its target is prior(theta) h_t / M.

1. Choose e_t so that a share `alpha` of the ESS is left (`sampling/smc/abc_smc.py`).
2. Multiply each weight by h_t / h_(t-1), which takes no new simulation.
3. When the ESS falls below half the particles, resample, and move by Metropolis-Hastings at e_t.

The product of the mean multipliers estimates the evidence: the probability that a simulation is accepted.

That is all with `moves: 1`, as published. With `moves: auto`, step 3 is repeated until the sample is renewed.

Unless an option asks for moves, importance sampling follows the same tolerances for far fewer simulations, and moves
take over only where its proposals cannot cover the posterior (`sampling/importance/adaptive.py`).
"""

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.abc.estimator import AbcEstimator, AbcSettings
from abcsmc.likelihoods.summaries.choice import abc_estimator
from abcsmc.sampling.base import Problem
from abcsmc.sampling.importance.adaptive import AdaptiveImportance
from abcsmc.sampling.smc.abc_smc import AbcSmc, AbcSmcSettings

_OPTIONS_OF_MOVES = ("moves", "proposal", "moved_share", "resample_below")


class Settings(AbcSmcSettings, AbcSettings):
    pass


@algorithm(Settings, AbcEstimator.needs, Advice(("particles",), has_tolerance=True))
def smc_abc(settings: Settings, problem: Problem) -> AbcSmc | AdaptiveImportance:
    """Adaptive sequential Monte Carlo ABC. The first choice for a plain simulator."""
    moving = AbcSmc(settings, abc_estimator(settings, problem, settings.target))
    asks_for_moves = any(getattr(settings, name) != Settings.model_fields[name].default for name in _OPTIONS_OF_MOVES)
    drawing = AdaptiveImportance(moving)
    return moving if asks_for_moves or moving.goal.schedule or not drawing.can_fit else drawing
