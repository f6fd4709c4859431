"""Our posteriors against the reference posteriors of sbibm, the benchmark of Lueckmann et al. (2021)."""

import itertools

import numpy as np

from benchmarks.figures import Figure
from benchmarks.learned import c2st, learn_task
from benchmarks.ours import run_seeds
from benchmarks.tasks.loader import OBSERVATIONS, PRIORS, task_spec

TARGETS = {
    "two_moons": 0.53,
    "gaussian_mixture": 0.53,
    "gaussian_linear_uniform": 0.54,
    "slcp": 0.68,
    "lotka_volterra": 0.65,
}
RAW_TARGETS = {"bernoulli_glm_raw": 0.60, "slcp_distractors": 0.75}


def sbibm_abc():
    """C2ST on sbibm's observations 1 to 3, with `pmc_abc` at its defaults and 100,000 simulations. 0.5 is perfect."""
    for task, options, target in (("two_moons", {}, 0.56), ("gaussian_mixture", {"adjust": "linear"}, 0.60)):
        scores = []
        for number in OBSERVATIONS:
            spec = task_spec(task, number) | {
                "algorithm": {"name": "pmc_abc", **options},
                "budget": {"simulations": 100_000},
            }
            result, _ = run_seeds(spec, [number], 2)
            assert result.summary["simulations"] <= 100_000
            draws = np.column_stack([result.posterior[name][0] for name in PRIORS[task]])
            scores.append(c2st(task, number, draws))
        yield Figure(f"`{task}`{' with `adjust: linear`' if options else ''}", scores, at_most=target)


def sbibm_learned():
    """C2ST on sbibm's observations 1 to 3, from 10,000 simulations' raw outputs, on 2 cores. 0.5 is perfect."""
    yield from _scores(TARGETS, 60)


def sbibm_raw():
    """The same for the tasks with 100 raw outputs, from which summaries are learned."""
    yield from _scores(RAW_TARGETS, 120)


def _scores(targets, most_seconds):
    for task, target in targets.items():
        scores, seconds = zip(*(learn_task(task, number, 10_000) for number in OBSERVATIONS), strict=True)
        yield Figure(f"`{task}`: mean C2ST", [np.mean(scores)], at_most=target)
        yield Figure(f"`{task}`: time", seconds, " s", at_most=most_seconds)


def sbibm_budgets():
    """Observation 1, with a tenth of the simulations and with ten times as many."""
    for task, simulations in itertools.product(TARGETS, (1000, 100_000)):
        score, seconds = learn_task(task, 1, simulations)
        yield Figure(f"`{task}`, {simulations:,} simulations: C2ST", [score])
        yield Figure(f"`{task}`, {simulations:,} simulations: time", [seconds], " s")
