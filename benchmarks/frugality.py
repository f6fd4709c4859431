"""How many simulations an effective draw costs under the default `smc_abc`. Counts do not depend on the machine."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.environments import environment, run_peer
from benchmarks.figures import Figure
from benchmarks.ours import bundled, checked_ess, run_seeds
from tests.support.abc_tasks import EXACT, task_spec
from tests.support.harness import assert_evidence, assert_moments
from tests.support.tuberculosis import assert_reference

SEEDS, MANY_SEEDS = range(1, 41), range(1, 101)
MOST_EACH = {"ridge": 45, "moons": 20, "four": 65, "ten": 780}
PEER_PARTICLES = 300  # pyABC takes a millisecond a draw, and its cost for each effective one hardly depends on this


def _real_ess(means, variances):
    """From the spread of the seeds' means, as (seed, parameter). The parameters' errors are averaged."""
    return 1 / np.mean(np.var(means, axis=0, ddof=1) / np.mean(variances, axis=0))


def _assert_exact(task, pooled):
    mean, sd, log_evidence = EXACT[task]
    assert_moments(pooled, "a", mean, sd, rounding=0.0005)
    assert_evidence(pooled, log_evidence)


def _figures(title, spec, check, most_each=np.inf, most_in_all=np.inf, least_ess=-np.inf):
    pooled, results = run_seeds(spec, SEEDS, 2)
    check(pooled)
    summaries = [result.summary for result in results]
    means, sds, errors = (
        np.array([[each["parameters"][name][key] for name in spec["prior"]] for each in summaries])
        for key in ("mean", "sd", "mcse")
    )
    ess, simulations = _real_ess(means, sds**2), np.mean([each["simulations"] for each in summaries])
    evidence, said = np.array([[each["log_evidence"], each["log_evidence_error"]] for each in summaries]).T
    promised = 1 / np.mean(np.mean(errors**2, axis=0) / np.mean(sds**2, axis=0))
    honest = stats.chi2.isf(0.01, len(SEEDS) - 1) / (len(SEEDS) - 1)  # passed once in a hundred studies
    yield Figure(f"{title}: simulations for each effective draw", [simulations / ess], at_most=most_each)
    yield Figure(f"{title}: the same by the reported ESS", [simulations / promised])
    yield Figure(f"{title}: simulations in all", [simulations], at_most=most_in_all)
    yield Figure(f"{title}: effective draws", [ess], at_least=least_ess)
    yield Figure(f"{title}: variance of the means over that promised", [promised / ess], at_most=honest)
    yield Figure(f"{title}: the same of the evidence", [evidence.var(ddof=1) / np.mean(said**2)], at_most=honest)
    warned = sum(bool(each["warnings"]) for each in summaries)
    yield Figure(f"{title}: seeds that warn, of {len(SEEDS)}", [warned], at_most=np.ceil(0.02 * len(SEEDS)))


def frugality():
    """Effective draws are counted from the spread of 40 seeds' means, which gives them to about a fifth."""
    for task, most in MOST_EACH.items():
        yield from _figures(task, task_spec(task), partial(_assert_exact, task), most)
    spec, check = task_spec("ridge", particles=300), partial(_assert_exact, "ridge")
    yield from _figures("ridge, 300 particles", spec, check, most_in_all=8000, least_ess=205)


def frugality_of_tuberculosis():
    """The same for configs/tuberculosis.yaml."""
    check = partial(assert_reference, tolerance=0.00045)
    yield from _figures("tuberculosis", bundled("tuberculosis"), check, 1500)


def _cost_of_pyabc(task):
    run = run_peer("pyabc_tasks", cores=2, task=task, particles=PEER_PARTICLES)
    return run["simulations"] / checked_ess(run["a"], run["weights"], *EXACT[task][:2])


def frugality_of_pyabc():
    """The same for pyABC's defaults with 300 particles. It is too slow for many seeds, so this is the ESS of one."""
    environment("pyabc")
    with ThreadPoolExecutor(2) as threads:
        costs = {task: threads.submit(_cost_of_pyabc, task) for task in ("four", "moons", "ridge")}
    for task, cost in reversed(costs.items()):
        yield Figure(f"{task}: simulations for each effective draw", [cost.result()])


def wide_tail():
    """100 seeds of a posterior whose sd of 0.949 comes from a tenth of its mass. Under 0.6 of it, that is lost."""
    pooled, results = run_seeds(task_spec("wide_tail"), MANY_SEEDS, 2)
    summaries = [result.summary for result in results]
    sds = np.array([each["parameters"]["a"]["sd"] for each in summaries])
    warned = np.array([bool(each["warnings"]) for each in summaries])
    yield Figure("The sd", sds.tolist())
    yield Figure("Simulations", [each["simulations"] for each in summaries])
    yield Figure(
        "Seeds that lose the tail in silence", [np.sum((sds < 0.6 * EXACT["wide_tail"][1]) & ~warned)], at_most=0
    )
    yield Figure("Seeds that warn", [warned.sum()])
    yield Figure("The sd of all seeds together", [pooled.summary["parameters"]["a"]["sd"]])
    _assert_exact("wide_tail", pooled)
