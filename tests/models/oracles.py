"""Exact likelihoods of the built-in models, which share no code with their simulators."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy import stats


def inar_transition(previous, count, survival, arrivals):
    """P(count | previous). The parameters may be arrays that broadcast."""
    return sum(
        stats.binom.pmf(kept, previous, survival) * stats.poisson.pmf(count - kept, arrivals)
        for kept in range(int(min(previous, count)) + 1)
    )


def inar_log_likelihood(counts, survival, arrivals):
    """Given the first count. For a grid, pass a column of one parameter and a row of the other."""
    with np.errstate(divide="ignore"):
        return sum(
            times * np.log(inar_transition(previous, count, survival, arrivals))
            for (previous, count), times in Counter(pairwise(counts)).items()
        )
