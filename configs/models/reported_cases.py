"""An outbreak from known first cases, of which only a share is reported in each later generation.

Each case causes a Poisson number of new ones, with mean `reproduction`. Each of those is reported with
probability `reporting`.
"""

import math

import numpy as np


def simulate(rng, reproduction, reporting, first_cases, length):
    reported = np.empty(length)
    cases = first_cases
    for generation in range(length):
        cases = rng.poisson(reproduction * cases)
        reported[generation] = rng.binomial(cases, reporting)
    return reported


def log_poisson(count, mean):
    if mean == 0:
        return 0.0 if count == 0 else -math.inf
    return count * math.log(mean) - mean - math.lgamma(count + 1)


def steered(rng, reproduction, reporting, first_cases, data):
    """The same outbreak, forced to report what was observed. Returns the log probability of what was forced."""
    cases, log_weight = first_cases, 0.0
    for reported in data:
        # Reported and hidden cases are independent Poisson counts, so force the one and draw the other.
        expected = reproduction * cases
        log_weight += log_poisson(reported, reporting * expected)
        cases = int(reported) + rng.poisson((1 - reporting) * expected)
    return log_weight
