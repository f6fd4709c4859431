"""Gibbs sampling of a state-space model that gives its exact conditionals.

The parameters' draws are always checked against the model's densities by a Metropolis ratio, so they are exact
under any prior. The states' draws have no density to check, so the stored paths are tested at the end.
"""

import math

import numpy as np

from abcsmc.algorithms.advice import ChainAdvice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.models import protocol
from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Problem, Run, Sample, needs_routine
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.mcmc.paths.kernel import advance_groups
from abcsmc.sampling.mcmc.paths.sampler import PathChains, PathSettings, PathState
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.rows import LOG_LIKELIHOOD, LOG_PRIOR

_CHECK_SWEEPS, _FEWEST_CHECKED = 5, 30
_NEEDS = needs_routine(
    protocol.GIBBS_SWEEP, "a state-space model with `conditional_state`, `log_transition` and `log_observation`"
)
_ALARM = 4.5  # standard errors


def _drifts(before: Floats, after: Floats) -> bool:
    change = (after - before)[:, [LOG_PRIOR, LOG_LIKELIHOOD]].sum(axis=1)
    return bool(abs(change.mean()) > _ALARM * change.std(ddof=1) / math.sqrt(len(change)))


class _CheckedChains(PathChains):
    def finish(self, run: Run, current: PathState, rows: Floats) -> Sample:
        self._check(run, current)
        return super().finish(run, current, rows)

    def _check(self, run: Run, current: PathState) -> None:
        """Metropolis sweeps, which use the densities alone, leave draws from the posterior as likely as they were."""
        rows = current.paths.reshape(-1, current.paths.shape[2])
        rows = rows[: affordable(run, len(rows), _CHECK_SWEEPS)]
        if len(rows) < _FEWEST_CHECKED:
            return
        window = Window(start=0, length=_CHECK_SWEEPS, thin=_CHECK_SWEEPS, burn_in=0)
        arguments = self.problem.prior, self.plain_sweep, current.walk, window, 0
        after = run.map(advance_groups, len(rows), *arguments, rows=(rows[:, None],), cost=_CHECK_SWEEPS)[0]
        if _drifts(rows, after[:, 0]):
            run.warn(
                "The paths drawn by `conditional_state` do not fit `log_transition` and `log_observation`, so this "
                "posterior is wrong. Check those functions, raise `burn_in`, and compare with hybrid_mh."
            )


@algorithm(PathSettings, _NEEDS, ChainAdvice(alternative="pmmh"))
def gibbs(settings: PathSettings, problem: Problem) -> PathChains:
    """Gibbs sampling of hidden states and parameters, for a state-space model with exact conditionals."""
    places = problem.model.binder.parameters_of("conditional_likelihood")
    chains = _CheckedChains(settings, problem, routine=protocol.GIBBS_SWEEP, conditional=np.array(places, np.int64))
    chains.closing_cost = _CHECK_SWEEPS * settings.chains * chains.paths_each
    return chains
