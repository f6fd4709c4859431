"""The learned likelihood against sbibm's reference posteriors, the tuberculosis reference, and sbi."""

import itertools

import numpy as np

from tests.benchmarks.environments import run_peer
from tests.benchmarks.figures import Figure
from tests.benchmarks.ours import bundled, run_seeds
from tests.benchmarks.tasks.loader import OBSERVATIONS, PRIORS, observation, reference_draws, task_spec
from tests.support.tuberculosis import REFERENCE

TARGETS = {
    "two_moons": 0.53,
    "gaussian_mixture": 0.53,
    "gaussian_linear_uniform": 0.54,
    "slcp": 0.68,
    "lotka_volterra": 0.65,
}


def _c2st(task, number, draws):
    return run_peer("c2st", cores=2, reference=reference_draws(task, number), draws=draws)["c2st"]


def _fit(task, number, simulations):
    """The C2ST and the seconds."""
    spec = task_spec(task, number) | {"algorithm": "learned_likelihood", "budget": {"simulations": simulations}}
    result, _ = run_seeds(spec, [number], 2)
    assert result.summary["simulations"] <= simulations
    draws = np.column_stack([result.posterior[name][0] for name in PRIORS[task]])
    return _c2st(task, number, draws), result.summary["seconds"]


def learned_accuracy():
    """C2ST on sbibm's observations 1 to 3, from 10,000 simulations' raw outputs, on 2 cores. 0.5 is perfect."""
    for task, target in TARGETS.items():
        scores, seconds = zip(*(_fit(task, number, 10_000) for number in OBSERVATIONS), strict=True)
        yield Figure(f"`{task}`: mean C2ST", [np.mean(scores)], at_most=target)
        yield Figure(f"`{task}`: time", seconds, " s", at_most=60)


def learned_budgets():
    """Observation 1, with a tenth of the simulations and with ten times as many."""
    for task, simulations in itertools.product(PRIORS, (1000, 100_000)):
        score, seconds = _fit(task, 1, simulations)
        yield Figure(f"`{task}`, {simulations:,} simulations: C2ST", [score])
        yield Figure(f"`{task}`, {simulations:,} simulations: time", [seconds], " s")


def learned_tuberculosis():
    """Ten seeds of 20,000 simulations. The largest error in a mean or sd of each, in the reference's sds."""
    _, results = run_seeds(bundled("tuberculosis_learned"), range(1, 11), 2)
    errors = [
        max(
            abs(each.summary["parameters"][name][key] - value) / sd
            for name, (mean, sd) in REFERENCE[0.00045][2].items()
            for key, value in (("mean", mean), ("sd", sd))
        )
        for each in results
    ]
    yield Figure("Largest error of a seed", errors, " sd")
    yield Figure("Largest of all", [max(errors)], " sd", at_most=0.15)
    yield Figure("Time for one seed", [each.summary["seconds"] for each in results], " s")


def learned_against_sbi():
    """`two_moons`, observation 1, 10,000 simulations, 2 cores: sbi's NLE at its defaults, in one round."""
    peer = run_peer("sbi_nle", cores=2, observed=observation("two_moons", 1), simulations=10_000, draws=10_000)
    results = {"`learned_likelihood`": _fit("two_moons", 1, 10_000)}
    results["sbi's NLE"] = _c2st("two_moons", 1, peer["draws"]), peer["seconds"]
    for name, (score, seconds) in results.items():
        yield Figure(f"{name}: C2ST", [score])
        yield Figure(f"{name}: time", [seconds], " s")
