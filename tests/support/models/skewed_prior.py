"""A user's model with exact answers, that most samplers can run on. x ~ N(theta, 1), in two halves."""

import numpy as np


def simulate(rng, theta):
    return theta + rng.normal(0, 0.6) + rng.normal(0, 0.8)


def steered(rng, latent_rng, theta, data):
    halfway = theta + latent_rng.normal(0, 0.6)
    return -0.5 * ((data[0] - halfway) / 0.8) ** 2 - np.log(0.8 * np.sqrt(2 * np.pi))
