"""A straight line in the row's number, with normal noise."""

import numpy as np


def log_likelihood(data, level, slope, sd):
    return -0.5 * ((data - level - slope * np.arange(len(data))) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)
