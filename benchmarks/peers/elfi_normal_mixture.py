"""ELFI's SMC on the normal mixture: theta ~ U(-10, 10), x ~ ½N(theta, 1) + ½N(theta, 0.1²), x = 0."""

import elfi
import numpy as np

from benchmarks.timing import stopwatch


def simulate(theta, batch_size, random_state):
    sd = np.where(random_state.random_sample(batch_size) < 0.5, 1.0, 0.1)
    return theta + sd * random_state.standard_normal(batch_size)


def distance(simulated, observed):
    return np.abs(simulated - observed[0])


def main(seeds, particles=1000, tolerances=(2, 0.5, 0.025), batch_size=4000):
    """ELFI keeps the closest draws of whole batches, so the tolerance reached is below the last asked.

    Batches of 10 times the particles or more shrink the early tolerances so far that the tails are
    lost, at times with a high ESS. Check the variance, which is 0.505 + tolerance²/3.
    """
    model = elfi.ElfiModel()
    theta = elfi.Prior("uniform", -10, 20, model=model, name="theta")
    simulator = elfi.Simulator(simulate, theta, observed=np.zeros(1), name="x")
    discrepancy = elfi.Discrepancy(distance, simulator, name="distance")

    def sample(size, seed):
        smc = elfi.SMC(discrepancy, batch_size=batch_size, seed=seed)
        return smc.sample(size, thresholds=list(tolerances), bar=False)

    def timed(seed):
        with stopwatch() as times:
            result = sample(particles, seed)
        return {**times, "simulations": result.n_sim, "theta": result.samples["theta"], "weights": result.weights}

    sample(20, 0)  # Warms lazy imports and caches.
    return {"runs": [timed(seed) for seed in seeds]}
