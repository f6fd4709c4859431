"""A sample from the g-and-k distribution, which is defined by its quantiles (Rayner and MacGillivray 2002)."""

import numpy as np


def quantile(z, a, b, g, k):
    """At the level of the standard normal's quantile `z`."""
    return a + b * (1 + 0.8 * np.tanh(g * z / 2)) * (1 + z * z) ** k * z


def simulate(rng, a, b, g, k, length):
    return quantile(rng.normal(0.0, 1.0, length), a, b, g, k)
