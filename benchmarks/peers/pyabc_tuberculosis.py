"""pyABC on the San Francisco tuberculosis data (Small et al. 1994).

Prior: birth ~ Gamma(1, rate 0.1), death ~ U(0, birth), mutation ~ N(0.198, 0.06735²) above 0.
"""

import math
import os
import random
import runpy

import numpy as np
import pyabc

from benchmarks.peers import event_simulator
from benchmarks.timing import stopwatch

OBSERVED = {"genotypes": 326.0, "diversity": 0.989224}
BIRTH_RATE, MUTATION_MEAN, MUTATION_SD = 0.1, 0.198, 0.06735


class Prior(pyabc.DistributionBase):
    """By hand, because death depends on birth. It is also much faster than pyABC's SciPy wrappers."""

    def rvs(self):
        birth, mutation = random.expovariate(BIRTH_RATE), 0.0
        while mutation <= 0:
            mutation = random.gauss(MUTATION_MEAN, MUTATION_SD)
        return pyabc.Parameter(birth=birth, death=random.uniform(0, birth), mutation=mutation)

    def pdf(self, x):
        """Up to a constant, which cancels when the weights are normalised."""
        if not (0 < x["death"] < x["birth"] and x["mutation"] > 0):
            return 0.0
        score = (x["mutation"] - MUTATION_MEAN) / MUTATION_SD
        return math.exp(-BIRTH_RATE * x["birth"] - 0.5 * score**2) / x["birth"]


class OnlyModel(pyabc.RV):
    """The prior over a single model. pyABC's default goes through SciPy for every proposal."""

    def __init__(self):
        super().__init__("randint", 0, 1)

    def rvs(self):
        return 0

    def pmf(self, x):
        return 1.0


def distance(simulated, observed):
    gap = abs(simulated["genotypes"] - observed["genotypes"]) / event_simulator.SAMPLE
    gap += abs(simulated["diversity"] - observed["diversity"])
    return math.inf if math.isnan(gap) else gap


def main(seed, particles=1000, tolerances=(0.3, 0.1, 0.03, 0.005), simulator=None):
    """`simulator` is a (file, function name) to use in place of the event-by-event one.

    pyABC reseeds its worker processes from the system, so `seed` fixes the draws on one core only.
    """
    simulate = runpy.run_path(simulator[0])[simulator[1]] if simulator else event_simulator.simulate
    simulate(1.0, 0.3, 0.25, 1)  # Compiled here, and inherited by the forked workers.

    def model(x):
        genotypes, diversity = simulate(x["birth"], x["death"], x["mutation"], random.getrandbits(63))
        return {"genotypes": float(genotypes), "diversity": float(diversity)}

    random.seed(seed)
    np.random.seed(seed)
    cores = len(os.sched_getaffinity(0))
    abc = pyabc.ABCSMC(
        model,
        Prior(),
        distance,
        population_size=particles,
        model_prior=OnlyModel(),
        transitions=pyabc.LocalTransition(),  # Cheaper per proposal than the default, which indexes pandas.
        eps=pyabc.ListEpsilon(list(tolerances)),
        sampler=pyabc.MulticoreEvalParallelSampler(cores) if cores > 1 else pyabc.SingleCoreSampler(),
    )
    abc.new("sqlite://", OBSERVED).stores_sum_stats = False  # An in-memory database, kept small.
    with stopwatch() as times:
        history = abc.run(max_nr_populations=len(tolerances))
    draws, weights = history.get_distribution()
    return {
        **times,
        "simulations": history.total_nr_simulations,
        "tolerance": history.get_all_populations()["epsilon"].iloc[-1],
        "draws": {name: draws[name].to_numpy() for name in draws},
        "weights": weights,
    }
