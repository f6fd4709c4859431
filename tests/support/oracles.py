"""Exact likelihoods of the built-in models, which share no code with their simulators."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
from scipy import integrate, special, stats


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


def final_size_probabilities(population, theta):
    """P(final size = 0, 1, ..., population) with exponential periods, summed over the jump chain's lattice."""
    theta = np.asarray(theta, dtype=float)
    ends = np.zeros((population + 1, *theta.shape))
    reached = np.zeros((population + 1, *theta.shape))  # with so many removed, at the present number of cases
    reached[0] = 1
    for cases in range(1, population + 1):
        infection = theta * (population - cases) / population
        for removed in range(cases):
            reached[removed + 1] += reached[removed] / (1 + infection)
            reached[removed] *= infection / (1 + infection)
        ends[cases], reached[cases] = reached[cases], 0
    return ends


def final_size_by_recursion(population, theta, laplace):
    """The same for any period, given its Laplace transform (Ball 1986). It cancels badly beyond about 30."""
    others, found = population - 1, []
    for k in range(population):
        escape = laplace(theta * (others - k) / population)
        earlier = sum(math.comb(others - i, k - i) * escape ** (k - i) * p for i, p in enumerate(found))
        found.append(math.comb(others, k) * escape ** (k + 1) - earlier)
    return np.array([0, *found])


def sis_end_probability(start, end, age, gap, beta0, beta1, rho):
    """P(end | start) for one record, by adaptive quadrature over the time since the last event."""
    rate = math.exp(beta0 + beta1 * (age + gap))

    def quiet(back):
        return math.exp(-rho * back - rate * back * special.exprel(-beta1 * back))

    def last_event(back):
        return (rate * math.exp(-beta1 * back) if end else rho) * quiet(back)

    points = gap * np.logspace(-14, -1, 14)
    event = integrate.quad(last_event, 0, gap, points=points, epsabs=0, epsrel=1e-11, limit=200)[0]
    return event + (start == end) * quiet(gap)


def sis_log_likelihood(records, beta0, beta1, rho):
    """On the grid of three vectors, by Gauss-Legendre quadrature, for moderate rates."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    beta0, beta1 = np.asarray(beta0)[:, None, None], np.asarray(beta1)[None, :, None]
    total = 0.0
    for start, end, age, gap in records:
        back = gap * np.append((nodes + 1) / 2, 1)
        rate = np.exp(beta0 + beta1 * (age + gap))
        terms = np.exp(-rate * back * special.exprel(-beta1 * back))
        terms[..., :-1] *= gap * weights / 2 * rate * np.exp(-beta1 * back[:-1])
        terms[..., -1] *= start
        infected = terms @ np.exp(-np.outer(back, rho))
        with np.errstate(divide="ignore"):
            total = total + np.log(np.maximum(0, infected if end else 1 - infected))
    return total
