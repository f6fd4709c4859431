"""A stochastic SIR epidemic in a closed population, seen as a daily count of some of those who are ill."""

import math

STEPS_PER_DAY = 4


def initial(rng, population, first_cases):
    """The state on the day before the first count."""
    return population - first_cases, first_cases


def transition(rng, state, population, infection_rate, recovery_rate):
    """One day later. Only a simulation is needed, not its density."""
    susceptible, infectious = state
    for _ in range(STEPS_PER_DAY):
        force = infection_rate * infectious / population
        infections = rng.binomial(int(susceptible), 1 - math.exp(-force / STEPS_PER_DAY))
        recoveries = rng.binomial(int(infectious), 1 - math.exp(-recovery_rate / STEPS_PER_DAY))
        susceptible -= infections
        infectious += infections - recoveries
    return susceptible, infectious


def expected_count(state, reporting):
    """A few are counted who are ill of something else, so that no count is impossible."""
    return reporting * state[1] + 0.1


def log_observation(y, state, reporting):
    """The Poisson log probability of the day's count."""
    mean = expected_count(state, reporting)
    return y * math.log(mean) - mean - math.lgamma(y + 1)


def observe(rng, state, reporting):
    """A count, for `abcsmc simulate` and the ABC algorithms."""
    return rng.poisson(expected_count(state, reporting))
