"""sbibm's slcp_distractors task: the 8 numbers of slcp, shuffled among 92 from a mixture of Student's t."""

import math

import numpy as np
from slcp import simulate as informative

NOISES, COMPONENTS = 92, 20


def _constants():
    """sbibm drew these from numpy's legacy generator, in this order."""
    legacy = np.random.RandomState(42)
    centres = 15 * legacy.normal(size=(COMPONENTS, NOISES))
    factors = [
        3 * (np.tril(legacy.normal(size=(NOISES, NOISES))) + np.diag(np.exp(legacy.normal(size=NOISES))))
        for _ in range(COMPONENTS)
    ]
    return centres, np.array(factors), legacy.permutation(NOISES + 8)


CENTRES, FACTORS, ORDER = _constants()


def simulate(rng, theta1, theta2, theta3, theta4, theta5):
    values = np.empty(8 + NOISES)
    values[:8] = informative(rng, theta1, theta2, theta3, theta4, theta5)
    component, noise = rng.integers(0, COMPONENTS), rng.normal(0.0, 1.0, NOISES)
    scale = 1 / math.sqrt(rng.exponential())  # for 2 degrees of freedom
    for i in range(NOISES):
        values[8 + i] = CENTRES[component, i] + scale * np.sum(FACTORS[component, i] * noise)
    return values[ORDER]
