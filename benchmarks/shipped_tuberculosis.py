"""The shipped tuberculosis config: how long it takes, and whether its ESS is honest."""

import numpy as np

from benchmarks.figures import Figure
from benchmarks.ours import bundled, run_seeds
from tests.support.tuberculosis import assert_reference

SEEDS = (1, 2, 3, 4)
NET = "net_transmission"


def shipped_tuberculosis():
    """configs/tuberculosis.yaml on 2 cores."""
    pooled, results = run_seeds(bundled("tuberculosis"), SEEDS, 2)
    assert_reference(pooled, 0.00045)
    seconds = [result.summary["seconds"] for result in results]
    sizes = [result.summary["parameters"][NET]["ess"] for result in results]
    yield Figure("Time for one seed", seconds, " s")
    yield Figure("Effective draws", np.divide(sizes, seconds).tolist(), "/s")


def honest_ess():
    """Tuberculosis to 0.002: the variance of 30 seeds' means, over what their ESS promises. 1 is honest."""
    algorithm = {"name": "smc_abc", "tolerance": 0.002}
    results = run_seeds(bundled("tuberculosis", algorithm=algorithm), range(1, 31), 2)[1]
    for name in (NET, "birth", "death"):
        means, errors = np.array(
            [[each.summary["parameters"][name][key] for key in ("mean", "mcse")] for each in results]
        ).T
        # An honest ESS passes 1.7 once in a hundred such studies.
        yield Figure(name, [means.var(ddof=1) / np.mean(errors**2)], at_most=1.7)
