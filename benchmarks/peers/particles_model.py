"""The nutria model for particles.

A Feynman-Kac model written directly is the package's fast path: its StateSpaceModel layer builds
distribution objects and calls SciPy at every step.
"""

import math

import numba
import numpy as np
import particles

from benchmarks.nutria import X0


@numba.njit(fastmath=True)
def _log_density(observed, x, sd):
    return -0.5 * ((observed - x) * (1 / sd)) ** 2 - math.log(sd * math.sqrt(2 * math.pi))


class Bootstrap(particles.FeynmanKac):
    """Theta-logistic growth, or exponential growth where b2 is left at 0."""

    def __init__(self, data, rng, observation_sd, b0, process_sd, b2=0.0, b3=0.0):
        super().__init__(len(data))
        self.data, self.rng, self.observation_sd = data, rng, observation_sd
        self.b0, self.process_sd, self.b2, self.b3 = b0, process_sd, b2, b3

    def M0(self, N):
        return self.M(0, np.full(N, X0))

    def M(self, t, xp):
        x = self.rng.normal(self.b0, self.process_sd, len(xp))
        x += xp
        if self.b2:
            x += self.b2 * np.exp(self.b3 * xp)  # NumPy's exp is vectorised and numba's is not.
        return x

    def logG(self, t, xp, x):
        return _log_density(self.data[t], x, self.observation_sd)


def seeded_generator(seed):
    np.random.seed(seed)  # The package resamples and proposes from the global state.
    return np.random.Generator(np.random.SFC64(seed))
