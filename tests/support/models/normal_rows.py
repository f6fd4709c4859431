"""Each row is N(theta, 1)."""

import numpy as np


def log_likelihood(data, theta):
    return -0.5 * (data - theta) ** 2 - 0.5 * np.log(2 * np.pi)
