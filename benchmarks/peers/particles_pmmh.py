"""PMMH in particles on the exponential-growth problem of `benchmarks.nutria`.

b0 ~ N(0, 1) and process_sd ~ half-normal(1), with x0 = -0.6 and observation_sd = 0.15.
"""

import numpy as np
from particles import distributions, mcmc

from benchmarks.nutria import PMMH_OBSERVATION_SD, PMMH_START, PMMH_STEP_SD, log_counts
from benchmarks.peers.particles_model import Bootstrap, seeded_generator
from benchmarks.timing import stopwatch


class HalfNormal(distributions.ProbDist):
    """Up to a constant. The package's TruncNormal goes through SciPy's slow truncnorm."""

    def logpdf(self, x):
        return np.where(x > 0, -0.5 * x**2, -np.inf)


def main(seed, particles=150, iterations=2000):
    rng = seeded_generator(seed)
    prior = distributions.StructDist({"b0": distributions.Normal(), "process_sd": HalfNormal()})
    names = np.dtype(prior.dtype).names

    def chain(length):
        return mcmc.PMMH(
            niter=length + 1,  # It counts the starting point.
            ssm_cls=dict,
            fk_cls=lambda ssm, data: Bootstrap(data, rng, PMMH_OBSERVATION_SD, **ssm),
            prior=prior,
            data=log_counts(),
            Nx=particles,
            theta0=np.array([tuple(PMMH_START[name] for name in names)], dtype=prior.dtype),
            adaptive=False,
            rw_cov=np.diag([PMMH_STEP_SD[name] ** 2 for name in names]),
        )

    chain(2).run()  # Compiles the density and the resampler.
    pmmh = chain(iterations)
    with stopwatch() as times:
        pmmh.run()
    return {
        **times,
        "iterations": iterations,
        "acceptance_rate": pmmh.acc_rate,
        "draws": {name: pmmh.chain.theta[name][None, 1:] for name in names},
    }
