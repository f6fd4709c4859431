"""Stiff differential equations against libroadrunner, on one core and at the same relative tolerance."""

import numpy as np
from scipy import stats

from abcsmc.models import protocol
from benchmarks.environments import run_peer
from benchmarks.figures import Figure, ratio
from benchmarks.ours import network_model, on_cores
from benchmarks.stiff_models import MODELS, RELATIVE_TOLERANCE
from benchmarks.timing import stopwatch

REPEATS = 5
LARGEST_ERROR = 1e-4  # of a log-likelihood


def _network(problem):
    return {
        "compartments": problem.first,
        "reactions": {f"r{i}": f"{change} at {rate}" for i, (change, rate) in enumerate(problem.reactions)},
        "observe": {
            name: {"dist": "normal", "mean": mean, "sd": problem.noise_sd} for name, mean in problem.observed.items()
        },
        "method": "ode",
        "ode_tolerance": RELATIVE_TOLERANCE,
    }


def _our_solves(problem, data):
    """The log-likelihood, and the seconds for one in each repeat."""
    columns = dict(zip(problem.observed, data.T, strict=True))
    (model, theta), seconds = network_model(_network(problem), problem.point, problem.times, columns), []

    def log_likelihood(point):
        return model.call(protocol.LOG_LIKELIHOOD, point, np.empty(0), 0, 1)

    with on_cores(1):
        value = log_likelihood(theta)  # which also compiles
        for _ in range(REPEATS):
            with stopwatch() as times:
                for solve in range(problem.solves):  # as in a fit, no point is the one before
                    log_likelihood(theta * (1 - 1e-9 * (solve + 1)))
            seconds.append(times["cpu_seconds"] / problem.solves)
    return value, seconds


def _against_roadrunner(name, at_least):
    problem, theirs = MODELS[name], run_peer("roadrunner_solves", name=name, repeats=REPEATS)
    data = np.random.default_rng(1).normal(theirs["reference"], problem.noise_sd)
    right, their_value = (
        stats.norm.logpdf(data, theirs[key], problem.noise_sd).sum() for key in ("reference", "values")
    )
    our_value, seconds = _our_solves(problem, data)
    for side, value in (("abcsmc", our_value), ("libroadrunner", their_value)):
        assert abs(value - right) <= LARGEST_ERROR, f"{side}'s log-likelihood is {value}, and should be {right}"
        yield Figure(f"{side}: error of the log-likelihood", [abs(value - right)])
    yield (ours := Figure("abcsmc: one likelihood", [1000 * each for each in seconds], " ms"))
    yield (other := Figure("libroadrunner: one solve", [1000 * each for each in theirs["cpu_seconds"]], " ms"))
    yield ratio("Against libroadrunner", other, ours, at_least)


def stiff_chain():
    """CPU time for a chain of 40 enzymes, which has 121 species and 160 reactions, with synthetic data."""
    yield from _against_roadrunner("enzyme_chain", 1)


def boehm():
    """CPU time for the 8 species of Boehm et al. (2014), with synthetic data at 15 times."""
    yield from _against_roadrunner("boehm", 2)
