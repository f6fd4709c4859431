"""sbibm's slcp task: a simple likelihood and a complex posterior. The prior is uniform on [-3, 3]."""

import math

import numpy as np


def simulate(rng, theta1, theta2, theta3, theta4, theta5):
    """Four points from one Gaussian. The squares in its sds make four modes."""
    first_sd = math.sqrt(theta3**4 + 1e-6)
    shared = math.tanh(theta5) * theta3**2 * theta4**2 / first_sd
    own = math.sqrt(theta4**4 + 1e-6 - shared**2)
    points = np.empty(8)
    for i in range(4):
        noise = rng.normal()
        points[2 * i] = theta1 + first_sd * noise
        points[2 * i + 1] = theta2 + shared * noise + own * rng.normal()
    return points
