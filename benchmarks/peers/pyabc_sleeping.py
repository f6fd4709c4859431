"""pyABC on the ridge whose simulator sleeps, with its dynamic scheduling over many processes."""

import multiprocessing
import time

import numpy as np
import pyabc

from benchmarks.sleeping_ridge import LOG_SD, MEAN_SECONDS
from benchmarks.timing import stopwatch


class FallingTo(pyabc.MedianEpsilon):
    """pyABC's default schedule, which stops at the target and not below it."""

    def __init__(self, target):
        super().__init__()
        self._target = target

    def __call__(self, t):
        return max(super().__call__(t), self._target)


def main(workers, particles, tolerance, data):
    slept = multiprocessing.Value("d")

    def model(x):
        time.sleep(seconds := MEAN_SECONDS * np.random.lognormal(-(LOG_SD**2) / 2, LOG_SD))
        with slept.get_lock():
            slept.value += seconds
        return {"y": np.random.normal([x["a"], x["a"] + x["b"]], 0.5)}

    abc = pyabc.ABCSMC(
        model,
        pyabc.Distribution(a=pyabc.RV("uniform", -5, 10), b=pyabc.RV("uniform", -5, 10)),
        lambda simulated, observed: float(np.linalg.norm(simulated["y"] - observed["y"])),
        population_size=particles,
        eps=FallingTo(tolerance),
        sampler=pyabc.MulticoreEvalParallelSampler(workers),
    )
    abc.new("sqlite://", {"y": np.array(data, float)}).stores_sum_stats = False
    with stopwatch() as times:
        history = abc.run(minimum_epsilon=tolerance)
    draws, weights = history.get_distribution()
    return {**times, "slept": slept.value, "a": draws["a"].to_numpy(), "weights": weights}
