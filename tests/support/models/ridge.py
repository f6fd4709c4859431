"""The data fix a * b and b * c, and so leave a curved ridge."""

import numpy as np


def log_likelihood(data, a, b, c):
    return -0.5 * ((np.log(a * b / data[0]) / 0.03) ** 2 + (np.log(b * c / data[1]) / 0.1) ** 2)
