"""How many simulations an effective draw costs under the default `smc_abc`. Counts do not depend on the machine."""

import numpy as np

from benchmarks.environments import run_peer
from benchmarks.figures import Figure
from benchmarks.ours import bundled, run_seeds
from tests.support.abc_tasks import task_spec
from tests.support.tuberculosis import assert_reference

SEEDS = range(1, 41)
MOST_EACH = {"ridge": 45, "moons": 20, "four": 65, "ten": 780}
HONEST = 1.65  # the variance of 40 seeds passes so many times its promise once in a hundred studies


def _real_ess(means, variances):
    """From the spread of the seeds' means, as (seed, parameter). The parameters' errors are averaged."""
    return 1 / np.mean(np.var(means, axis=0, ddof=1) / np.mean(variances, axis=0))


def _figures(title, spec, most_each=np.inf, most_in_all=np.inf, least_ess=-np.inf, check=lambda pooled: None):
    pooled, results = run_seeds(spec, SEEDS, 2)
    check(pooled)
    summaries = [result.summary for result in results]
    means, sds, errors = (
        np.array([[each["parameters"][name][key] for name in spec["prior"]] for each in summaries])
        for key in ("mean", "sd", "mcse")
    )
    ess, simulations = _real_ess(means, sds**2), np.mean([each["simulations"] for each in summaries])
    evidence, said = np.array([[each["log_evidence"], each["log_evidence_error"]] for each in summaries]).T
    yield Figure(f"{title}: simulations for each effective draw", [simulations / ess], at_most=most_each)
    yield Figure(f"{title}: simulations in all", [simulations], at_most=most_in_all)
    yield Figure(f"{title}: effective draws", [ess], at_least=least_ess)
    yield Figure(
        f"{title}: variance of the means over that promised", [1 / _real_ess(means, errors**2)], at_most=HONEST
    )
    yield Figure(f"{title}: the same of the evidence", [evidence.var(ddof=1) / np.mean(said**2)], at_most=HONEST)
    yield Figure(f"{title}: seeds that warn", [sum(bool(each["warnings"]) for each in summaries)])


def frugality():
    """Effective draws are counted from the spread of 40 seeds' means."""
    for task, most in MOST_EACH.items():
        yield from _figures(task, task_spec(task), most)
    yield from _figures("ridge, 300 particles", task_spec("ridge", particles=300), most_in_all=8000, least_ess=205)


def frugality_of_tuberculosis():
    """The same for configs/tuberculosis.yaml."""
    spec = bundled("tuberculosis")
    yield from _figures("tuberculosis", spec, 1500, check=lambda pooled: assert_reference(pooled, 0.00045))


def frugality_of_pyabc():
    """The same for pyABC, with its default proposal and median tolerances."""
    for task in ("ridge", "moons", "four"):
        runs = run_peer("pyabc_tasks", task=task, seeds=list(SEEDS))["runs"]
        ess = _real_ess(*(np.array([run[key] for run in runs]) for key in ("means", "variances")))
        yield Figure(f"{task}: simulations for each effective draw", [np.mean([r["simulations"] for r in runs]) / ess])


def wide_tail():
    """100 seeds of a posterior whose sd of 0.949 comes from a tenth of its mass. Under 0.6 of it, that is lost."""
    summaries = [result.summary for result in run_seeds(task_spec("wide_tail"), range(1, 101), 2)[1]]
    sds = np.array([each["parameters"]["a"]["sd"] for each in summaries])
    warned = np.array([bool(each["warnings"]) for each in summaries])
    yield Figure("The sd", sds.tolist())
    yield Figure("Simulations", [each["simulations"] for each in summaries])
    yield Figure("Seeds that lose the tail in silence", [np.sum((sds < 0.6 * 0.949) & ~warned)], at_most=0)
    yield Figure("Seeds that warn", [warned.sum()])
