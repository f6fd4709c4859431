"""One step of Adam with decoupled weight decay (Loshchilov and Hutter 2019), uphill."""

import math

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.numerics.jit import compiled

_MOMENTUM, _MEMORY = 0.9, 0.99
_FLOOR = np.float32(1e-12)  # also keeps the moments from sinking to subnormal numbers, which are slow


@compiled
def adam_step(
    weights: Singles, gradient: Singles, moments: Singles, decay: Singles, step: int, rate: float, scale: float
) -> None:
    """`moments` holds the running means of the gradient x `scale`, and of its square. `step` counts from 1."""
    first, second = moments[0], moments[1]
    pace = np.float32(rate * math.sqrt(1 - _MEMORY**step) / (1 - _MOMENTUM**step))
    for i in range(len(weights)):
        slope = np.float32(scale) * gradient[i] + _FLOOR
        first[i] += np.float32(1 - _MOMENTUM) * (slope - first[i])
        second[i] += np.float32(1 - _MEMORY) * (slope * slope - second[i])
        weights[i] += pace * first[i] / np.sqrt(second[i] + _FLOOR) - np.float32(rate) * decay[i] * weights[i]
