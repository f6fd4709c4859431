"""Two moons (Greenberg et al. 2019): a simulator whose posterior is two thin crescents."""

import numpy as np


def point_on_arc(rng):
    angle = rng.uniform(-np.pi / 2, np.pi / 2)
    radius = rng.normal(0.1, 0.01)
    return radius * np.cos(angle) + 0.25, radius * np.sin(angle)


def simulate(rng, theta1, theta2):
    """`rng` is a numpy Generator, and the other names come from the prior."""
    x, y = point_on_arc(rng)
    return x - abs(theta1 + theta2) / np.sqrt(2), y + (theta2 - theta1) / np.sqrt(2)
