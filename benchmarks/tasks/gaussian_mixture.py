"""sbibm's gaussian_mixture task. The prior is uniform on [-10, 10] for both parameters."""

import numpy as np


def simulate(rng, theta1, theta2):
    """The parameters plus wide or narrow noise. One coin picks the width for both coordinates."""
    sd = 1.0 if rng.random() < 0.5 else 0.1
    return np.array([rng.normal(theta1, sd), rng.normal(theta2, sd)])
