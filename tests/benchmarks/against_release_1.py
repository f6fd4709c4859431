"""The shipped tuberculosis config, and the wait for the compiler, beside release 1."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np

from tests.benchmarks.environments import ROOT, environment, run_peer
from tests.benchmarks.figures import Figure, ratio
from tests.benchmarks.ours import bundled, new_folder, run_seeds
from tests.support.tuberculosis import assert_reference

SEEDS = (1, 2, 3, 4)
NET = "net_transmission"


def _costs(title, summaries):
    sizes = np.array([each["parameters"][NET]["ess"] for each in summaries])
    return (
        Figure(f"{title}: effective draws", sizes / [each["seconds"] for each in summaries], "/s"),
        Figure(f"{title}: simulations for each", [each["simulations"] for each in summaries] / sizes),
    )


def shipped_tuberculosis():
    """configs/tuberculosis.yaml on 2 cores."""
    rates = {}
    for name, most in (("smc_abc", 2000), ("pmc_abc", 1500)):
        changes = {} if name == "smc_abc" else {"algorithm": {"name": name, "tolerance": 0.00045}}
        pooled, results = run_seeds(bundled("tuberculosis", **changes), SEEDS, 2)
        assert_reference(pooled, 0.00045)
        rates[name], each = _costs(f"`{name}`", [result.summary for result in results])
        yield Figure(f"`{name}`: time for one seed", [result.summary["seconds"] for result in results], " s")
        yield from (rates[name], each._replace(at_most=most))
    earlier = run_peer("release_1_run", cores=2, spec=bundled("tuberculosis"), seeds=SEEDS, workers=2)
    rate, each = _costs("Release 1's `smc_abc`", earlier["summaries"])
    yield from (rate, each, ratio("`smc_abc` against release 1", rates["smc_abc"], rate, 4))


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


def _to_first_step(python, spec, cache):
    command = [*python, "-m", "abcsmc", "run", spec, "--out", new_folder()]
    start, variables = time.perf_counter(), os.environ | {"ABCSMC_CACHE": str(cache)}
    with subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        seconds = next(time.perf_counter() - start for line in run.stderr if "step 1 " in line)
        run.kill()
    return seconds


def _waits(python):
    cache, configs = new_folder(), shutil.copytree(ROOT / "configs", new_folder() / "configs")
    cold = _to_first_step(python, ROOT / "configs" / "tuberculosis.yaml", cache)
    _to_first_step(python, configs / "moons.yaml", cache)
    with (configs / "models" / "moons.py").open("a") as model:
        model.write("\nEDITED = True\n")
    return cold, _to_first_step(python, configs / "moons.yaml", cache)


def compiling():
    """Wall time to the end of the first step: tuberculosis from an empty cache, and moons after an edit."""
    pythons = [sys.executable], [environment("release-1"), "-I"]
    waits = np.array([[_waits(python) for python in pythons] for _ in range(3)]).T
    for title, (now, before), most in zip(("From an empty cache", "After an edit"), waits, (0.4, 0.5), strict=True):
        yield Figure(title, now, " s")
        yield Figure(f"{title}, release 1", before, " s")
        yield Figure(f"{title}, as a share of release 1", now / before, at_most=most)
