"""`nuts` against CmdStan, on programs that were tuned for it.

Each side runs four chains on one core. Its time holds the burn-in and the writing of results, and no compiling. Ours
also holds the search for starts, whereas Stan is started near the posterior. It leaves out Python's start-up.
"""

import math

import numpy as np

from abcsmc.numerics.chain_diagnostics import bulk_ess, mean_ess, r_hat
from abcsmc.spec.study import load_study
from benchmarks.figures import Figure, ratio
from benchmarks.ours import new_folder, run_seeds
from benchmarks.peers import cmdstan
from benchmarks.timing import stopwatch
from tests.support.harness import assert_within_error

CHAINS, SEEDS = 4, range(1, 10)  # a chain that lingers in a tail can cost a seed most of its ESS
LARGEST_R_HAT = 1.05


def _data(name):
    return np.genfromtxt(cmdstan.PROGRAMS / f"{name}.csv", delimiter=",", names=True)


def _near(rng, **values):
    return {name: value * math.exp(rng.normal(0, 0.1)) for name, value in values.items()}


def _error_of_gap(first, second):
    """If both are right they have one sd. The larger is taken, since chains that seldom reach a tail understate it."""
    return max(first.std(), second.std()) * math.sqrt(1 / mean_ess(first) + 1 / mean_ess(second))


def _assert_agreement(ours, theirs):
    """Of each parameter's mean and variance."""
    for name, other in theirs.items():
        assert max(r_hat(ours[name]), r_hat(other)) <= LARGEST_R_HAT, f"{name} has not converged"
        for power in (1, 2):
            first, second = ((draws - other.mean()) ** power for draws in (ours[name], other))
            error = _error_of_gap(first, second)
            assert_within_error(first.mean(), second.mean(), error, f"{name}'s moment {power}")


def _rate(draws, seconds):
    return min(map(bulk_ess, draws.values())) / seconds


def _against_stan(name, seconds, theirs, divergences):
    spec, rates, diverged = load_study(cmdstan.PROGRAMS / f"{name}.yaml").document.values, [], []
    spec = spec | {"data": spec["data"] | {"file": str(cmdstan.PROGRAMS / f"{name}.csv")}}
    brief = {"name": "nuts", "chains": 1, "burn_in": 20, "iterations": 20}
    run_seeds(spec | {"algorithm": brief}, [0], 1)  # which compiles
    for seed in SEEDS:
        with stopwatch() as times:
            result, _ = run_seeds(spec, [seed], 1)
        ours = {key: draws for key, draws in result.posterior.items() if draws.ndim == 2}
        for key in set(result.posterior) - set(ours):
            ours |= {f"{key}[{i}]": draws for i, draws in enumerate(np.moveaxis(result.posterior[key], 2, 0))}
        _assert_agreement(ours, theirs)
        rates.append(_rate(ours, times["cpu_seconds"]))
        diverged.append(np.nansum(result.trace["divergences"][result.trace["iteration"] > 0]))
    what = "effective draws per CPU second, of the slowest parameter"
    yield (our_rate := Figure(f"`nuts`: {what}", rates))
    yield (their_rate := Figure(f"CmdStan: {what}", [_rate(theirs, seconds)]))
    yield Figure("`nuts`: divergences", diverged)
    yield Figure("CmdStan: divergences", [divergences])
    yield ratio("Against CmdStan", our_rate, their_rate._replace(values=their_rate.values * len(SEEDS)), 3)


def hare_lynx():
    """Lotka and Volterra's equations, with 8 parameters, on 21 years of synthetic pelts."""
    table, rng = _data("hare_lynx"), np.random.default_rng(1)
    data = {"rows": len(table), "hare": table["hare"].tolist(), "lynx": table["lynx"].tolist()}
    rates = {"growth": 1, "attack": 0.05, "mortality": 1, "conversion": 0.05}
    starts = [_near(rng, **rates, first_hare=30, first_lynx=4, sd_hare=0.5, sd_lynx=0.5) for _ in range(CHAINS)]
    seconds, draws = cmdstan.sample("hare_lynx", data, starts, new_folder())
    yield from _against_stan(
        "hare_lynx", seconds, {name: draws[name] for name in starts[0]}, draws["divergent__"].sum()
    )


def seir_walk():
    """An SEIR model whose transmission walks from week to week, with 34 parameters, on 210 days of synthetic cases."""
    cases, rng = _data("seir_walk")["cases"].astype(int).tolist(), np.random.default_rng(1)
    weeks, single = len(cases) // 7, {"step_sd": 0.13, "seeded": 50, "dispersion": 20, "reported": 0.3}
    data = {"weeks": weeks, "cases": cases, "N": 1e6, "latent": 3, "infectious": 5, "centred": 1}
    starts = [_near(rng, **single) | {"walk": rng.normal(math.log(0.35), 0.04, weeks).tolist()} for _ in range(CHAINS)]
    seconds, draws = cmdstan.sample("seir_walk", data, starts, new_folder())
    theirs = {name: draws[name] for name in (*single, "first")}
    theirs |= {f"step[{i}]": draws[f"change.{i + 1}"] for i in range(weeks - 1)}
    yield from _against_stan("seir_walk", seconds, theirs, draws["divergent__"].sum())
