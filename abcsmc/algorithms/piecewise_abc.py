"""Piecewise ABC (White et al. 2013).

For a Markov series x, the posterior is prior(theta) x the product over t of p(x_t | x_(t-1), theta). Rejection ABC
from a Gaussian q samples q(theta) p(x_t | x_(t-1), theta) for each t. The density of each sample is estimated and
divided by q, and the product of these factors is importance sampled.
"""

from abcsmc.algorithms.advice import Advice
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.likelihoods.abc.kernel import AbcKernel, euclidean_kernel
from abcsmc.models import protocol
from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Problem, needs_routine
from abcsmc.sampling.piecewise.sampler import PiecewiseAbc, PiecewiseSettings


def _transition_kernel(values: Floats, row: int) -> AbcKernel:
    return euclidean_kernel(values, routine=protocol.NEXT_VALUE, step=row)


@algorithm(
    PiecewiseSettings,
    needs_routine(protocol.NEXT_VALUE, "a `next_value` function"),
    Advice(("particles",), has_tolerance=True),
)
def piecewise_abc(settings: PiecewiseSettings, problem: Problem) -> PiecewiseAbc:
    """Piecewise ABC for a Markov series: approximate, but it needs no summaries and can match counts exactly."""
    return PiecewiseAbc(settings, problem, _transition_kernel)
