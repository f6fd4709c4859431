"""sbibm's two_moons task. The prior is uniform on [-1, 1] for both parameters."""

import math

import numpy as np


def simulate(rng, theta1, theta2):
    """A point on a thin half ring, moved by the parameters. The absolute value makes two modes."""
    angle = rng.uniform(-math.pi / 2, math.pi / 2)
    radius = rng.normal(0.1, 0.01)
    x = 0.25 + radius * math.cos(angle) - abs(theta1 + theta2) / math.sqrt(2)
    y = radius * math.sin(angle) + (theta2 - theta1) / math.sqrt(2)
    return np.array([x, y])
