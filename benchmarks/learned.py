"""The learned likelihood against the tuberculosis reference, and against sbi."""

import numpy as np

from benchmarks.environments import run_peer
from benchmarks.figures import Figure
from benchmarks.ours import bundled, run_seeds
from benchmarks.tasks.loader import observation, reference_draws, task_spec
from tests.support.tuberculosis import REFERENCE


def c2st(task, number, draws):
    return run_peer("c2st", cores=2, reference=reference_draws(task, number), draws=draws)["c2st"]


def learn_task(task, number, simulations):
    """The C2ST and the seconds."""
    spec = task_spec(task, number) | {"algorithm": "learned_likelihood", "budget": {"simulations": simulations}}
    result, _ = run_seeds(spec, [number], 2)
    assert result.summary["simulations"] <= simulations
    draws = np.column_stack([result.posterior[name][0] for name in spec["prior"]])
    return c2st(task, number, draws), result.summary["seconds"]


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
    results = {"`learned_likelihood`": learn_task("two_moons", 1, 10_000)}
    results["sbi's NLE"] = c2st("two_moons", 1, peer["draws"]), peer["seconds"]
    for name, (score, seconds) in results.items():
        yield Figure(f"{name}: C2ST", [score])
        yield Figure(f"{name}: time", [seconds], " s")
