"""Whether a synthetic likelihood's summaries are near normal where the posterior lies."""

import numpy as np

from abcsmc.numerics.jit import Integers
from abcsmc.numerics.normality import joint_skewness, normality
from abcsmc.sampling.base import Problem, Run, Sample
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.simulations import summaries_at
from abcsmc.text import listed

_POINTS, _SIMULATIONS_EACH, _FEWEST_EACH = 5, 600, 50
NORMALITY_COST = _POINTS * _SIMULATIONS_EACH
_LEAST_NORMALITY = 0.85
# The joint skewness allowed: about that of one summary at the limit above, and for each that of a count with mean 2.
_SKEWNESS_OF_ALL, _SKEWNESS_OF_EACH = 3.0, 0.5
NEAR_NORMAL = "The summaries are near normal at the posterior, as the synthetic likelihood assumes."
FAR_FROM_NORMAL = "The summaries are far from normal at the posterior"


def check_normality(run: Run, problem: Problem, used: Integers, fitted: Sample) -> tuple[str, ...]:
    """Warns if they are not, and else returns a note. Most of a few draws decide, so that one in a tail cannot."""
    count = affordable(run, _SIMULATIONS_EACH, _POINTS)
    if count < _FEWEST_EACH:
        run.warn("The budget left no simulations to check that the summaries are normal. Raise it and run again.")
        return ()
    run.announce("checking that the summaries are normal")
    points = fitted.theta[fitted.resampled(_POINTS, run.rng())]
    made = (summaries_at(run, problem.model, np.tile(point, (count, 1))) for point in points)
    samples = (each[np.isfinite(each).all(axis=1)][:, used] for each in made)
    if not (usable := [sample for sample in samples if len(sample) >= _FEWEST_EACH]):
        run.warn("Too many simulations failed to check that the summaries are normal. Compare with `smc_abc`.")
        return ()
    typical = np.median([np.nan_to_num(normality(sample), nan=1.0) for sample in usable], axis=0)
    names = [problem.model.summary_names[used[i]] for i in np.flatnonzero(typical < _LEAST_NORMALITY)]
    skewness = np.median([joint_skewness(sample) for sample in usable])
    if not names and skewness <= _SKEWNESS_OF_ALL + _SKEWNESS_OF_EACH * len(typical):
        return (NEAR_NORMAL,)
    run.warn(
        f"{FAR_FROM_NORMAL} ({listed(names) or 'taken together'}), so the synthetic likelihood may be far off, in its "
        "centre and its width. Transform or replace them, or use `smc_abc`, which assumes no shape."
    )
    return ()
