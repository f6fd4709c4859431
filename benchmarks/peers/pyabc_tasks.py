"""pyABC with its defaults, on the cheap simulators by which ABC's cost is measured."""

import math
import runpy
from pathlib import Path

import numpy as np
import pyabc

SIMULATORS = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "support" / "abc_tasks.py"))


class MedianDownTo(pyabc.MedianEpsilon):
    """The default overshoots the target, which would cost more and give another posterior."""

    def __init__(self, target):
        super().__init__()
        self.target = target

    def __call__(self, t):
        return max(super().__call__(t), self.target)


def main(task, particles, seed=1):
    names, bound, data, tolerance = SIMULATORS["TASKS"][task]
    rng = np.random.default_rng(seed)
    np.random.seed(seed)
    abc = pyabc.ABCSMC(
        lambda x: {"y": np.array(SIMULATORS[task](rng, *(x[name] for name in names)))},
        pyabc.Distribution(**{name: pyabc.RV("uniform", -bound, 2 * bound) for name in names}),
        lambda simulated, observed: math.dist(simulated["y"], observed["y"]),
        population_size=particles,
        eps=MedianDownTo(tolerance),
        sampler=pyabc.SingleCoreSampler(),
    )
    abc.new("sqlite://", {"y": np.array(data, float)}).stores_sum_stats = False
    history = abc.run(minimum_epsilon=tolerance)
    draws, weights = history.get_distribution()
    return {"simulations": history.total_nr_simulations, "a": draws["a"].to_numpy(), "weights": weights}
