"""Chains that take their candidates from each other (Campillo, Cantet, Rakotozafy and Rossi 2008).

The sweep is hybrid_mh's, but a candidate z for chain i may be drawn from the proposal of another chain j. It is
accepted with pi(z) q(z_i | chain j) / (pi(z_i) q(z | chain j)), which leaves the product of the posteriors invariant.
"""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.errors import SpecError
from abcsmc.numerics.chain_diagnostics import mean_ess
from abcsmc.numerics.jit import Floats
from abcsmc.options import Positive
from abcsmc.sampling.base import Problem, Run, Sample
from abcsmc.sampling.mcmc.paths.sampler import NEEDS_DENSITIES, PathChains, PathSettings, PathState


class Settings(PathSettings):
    interaction: Annotated[Positive, Field(le=1)] = 0.5
    """The share of updates whose candidate comes from a chain drawn at random. The rest use the chain's own."""
    interaction_half_life: Positive | None = None
    """Thin the interaction out: halve that share every so many iterations, counting the burn-in."""


def _ensemble_ess(draws: Floats) -> float:
    """Chains that copy each other are correlated across time, which only the series of their mean shows."""
    means = draws.mean(axis=0)
    return float(mean_ess(means[None]) * draws.var() / means.var()) if means.var() > 0 else 1.0


class _Ensemble(PathChains):
    def finish(self, run: Run, current: PathState, rows: Floats) -> Sample:
        sample = super().finish(run, current, rows)
        columns = np.transpose(sample.theta[:, self.problem.prior.sampled])
        limit = min((_ensemble_ess(column.reshape(sample.chains, -1)) for column in columns), default=None)
        return replace(sample, ess_limit=limit)


@algorithm(Settings, NEEDS_DENSITIES, ChainAdvice(alternative="pmmh"))
def interacting_mh(settings: Settings, problem: Problem) -> PathChains:
    """Like hybrid_mh, but each chain takes candidates from all chains, for states and parameters. Exact."""
    if settings.chains < 2:
        raise SpecError("algorithm.chains", "it takes two or more to interact. For one chain, use hybrid_mh.")
    half_life = settings.interaction_half_life or math.inf
    return _Ensemble(settings, problem, settings.chains, interaction=settings.interaction, half_life=half_life)
