"""sbibm's gaussian_linear_uniform task. The prior is uniform on [-1, 1] for all ten parameters."""

import math

import numpy as np


def simulate(rng, theta1, theta2, theta3, theta4, theta5, theta6, theta7, theta8, theta9, theta10):
    """The parameters plus noise of variance 0.1."""
    means = np.array([theta1, theta2, theta3, theta4, theta5, theta6, theta7, theta8, theta9, theta10])
    for i in range(len(means)):
        means[i] += math.sqrt(0.1) * rng.normal()
    return means
