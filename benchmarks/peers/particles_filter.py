"""The bootstrap filter of particles on the theta-logistic problem of `benchmarks.nutria`."""

from particles import SMC

from benchmarks.nutria import FILTER_OBSERVATION_SD, FILTER_POINT, log_counts
from benchmarks.peers.particles_model import Bootstrap, seeded_generator
from benchmarks.timing import stopwatch


def main(seed, particles, repeats):
    model = Bootstrap(log_counts(), seeded_generator(seed), FILTER_OBSERVATION_SD, **FILTER_POINT)

    def log_likelihood():
        smc = SMC(fk=model, N=particles, resampling="systematic", collect="off")
        smc.run()
        return smc.logLt

    log_likelihood()  # Compiles the density and the resampler.
    with stopwatch() as times:
        estimates = [log_likelihood() for _ in range(repeats)]
    return {**times, "particle_steps": repeats * particles * model.T, "log_likelihoods": estimates}
