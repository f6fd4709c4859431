"""sbibm's bernoulli_glm_raw task: 100 spikes or silences of a neuron that filters a fixed white-noise stimulus."""

import math

import numpy as np

STIMULUS = np.random.RandomState(42).randn(100)


def simulate(rng, offset, weights):
    spikes = np.empty(len(STIMULUS))
    for t in range(len(STIMULUS)):
        drive = offset
        for lag in range(min(t + 1, len(weights))):
            drive += weights[lag] * STIMULUS[t - lag]
        spikes[t] = rng.random() < 1 / (1 + math.exp(-drive))
    return spikes
