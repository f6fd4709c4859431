"""The ABC samplers against pyABC and ELFI."""

import time
from pathlib import Path

import numba
import numpy as np

from abcsmc.models.builtin.tuberculosis import model
from benchmarks.environments import run_peer
from benchmarks.figures import Figure, ratio
from benchmarks.ours import bundled, checked_ess, run_seeds
from benchmarks.peers import event_simulator
from tests.support.harness import assert_mean, assert_moments

SEEDS = (1, 2, 3)
NET = "net_transmission"
AGAINST_PYABC = {"smc_abc": 40, "pmc_abc": 100}


def _rates(results, name):
    return [each.summary["parameters"][name]["ess"] / each.summary["seconds"] for each in results]


def tuberculosis():
    """To tolerance 0.005 with 1,000 particles on 2 cores. Plain rejection is the reference."""
    plain, _ = run_seeds(bundled("tuberculosis", algorithm={"name": "rejection", "tolerance": 0.005}), (8, 9), 2)
    mean, sd, kept = (plain.summary["parameters"][NET][key] for key in ("mean", "sd", "ess"))
    ours = {}
    for name in ("smc_abc", "pmc_abc"):
        pooled, results = run_seeds(bundled("tuberculosis", algorithm={"name": name, "tolerance": 0.005}), SEEDS, 2)
        assert_moments(pooled, NET, mean, sd, reference_draws=kept)
        yield (rate := Figure(f"`{name}`: effective draws", _rates(results, NET), "/s"))
        yield Figure(f"`{name}`: simulations", [each.summary["simulations"] for each in results])
        ours[name] = rate
    own = (Path(__file__).with_name("our_simulator.py"), "simulate")
    for title, simulator in (("its event simulator", None), ("our simulator", own)):
        runs = [run_peer("pyabc_tuberculosis", cores=2, seed=seed, simulator=simulator) for seed in SEEDS]
        nets = [np.subtract(run["draws"]["birth"], run["draws"]["death"]) for run in runs]
        sizes = [
            checked_ess(net, run["weights"], mean, sd, sd / kept**0.5) for net, run in zip(nets, runs, strict=True)
        ]
        rates = [size / run["seconds"] for size, run in zip(sizes, runs, strict=True)]
        yield (theirs := Figure(f"pyABC with {title}: effective draws", rates, "/s"))
        if not simulator:
            yield Figure("pyABC: simulations", [run["simulations"] for run in runs])
        for name, rate in ours.items():
            yield ratio(
                f"`{name}` against pyABC with {title}", rate, theirs, -np.inf if simulator else AGAINST_PYABC[name]
            )


@numba.njit
def _genotypes(rng, kind, rates):
    counts = np.empty(len(rates))
    for i, (birth, death, mutation) in enumerate(rates):
        if kind == 0:
            counts[i] = model.summaries(model.simulate(rng, birth, death, mutation, 10_000, 473, True), 473)[0]
        elif kind == 1:
            counts[i] = model.summaries(model.sample_events(rng, birth, death, mutation, 10_000, 473, True), 473)[0]
        else:
            counts[i] = np.nan
            while np.isnan(counts[i]):
                counts[i] = event_simulator.simulate(birth, death, mutation, rng.integers(0, 2**62))[0]
    return counts


def simulators():
    """One surviving epidemic, at draws from the posterior."""
    posterior = run_seeds(bundled("tuberculosis", algorithm={"name": "pmc_abc", "tolerance": 0.0025}), [1], 2)[
        0
    ].posterior
    rates, rng = (
        np.column_stack([posterior[name][0] for name in ("birth", "death", "mutation")]),
        np.random.default_rng(1),
    )
    _genotypes(rng, 0, rates[:1])
    speeds, counts = [], []
    for kind, title in enumerate(("Genealogy", "Event by event", "Event by event, as written for pyABC")):
        microseconds = []
        for _ in range(7):
            start = time.perf_counter()
            genotypes = _genotypes(rng, kind, rates)
            microseconds.append(1e6 * (time.perf_counter() - start) / len(rates))
        counts.append(genotypes)
        if kind:
            assert_mean(genotypes - counts[0], 0)
        yield (speed := Figure(title, microseconds, " µs"))
        speeds.append(speed)
    yield ratio("Genealogy against the faster of those", min(speeds[1:], key=lambda each: each.median), speeds[0], 10)


def _real_rate(samples, seconds):
    """Effective draws per second from how the seeds' means scatter about the exact one, 0."""
    variance = 0.505 + 0.025**2 / 3
    means, squares = (np.array([np.average(x**power, weights=w) for x, w in samples]) for power in (1, 2))
    assert_mean(means, 0)
    return variance / np.mean(means**2) / np.mean(seconds), np.mean(squares)


def normal_mixture():
    """1,000 particles on one core, in three sets of 100 seeds. ELFI and `pmc_abc` take tolerances 2, 0.5 and 0.025."""
    sets = [range(first, first + 100) for first in (1, 101, 201)]
    runs = [run_peer("elfi_normal_mixture", seeds=list(seeds))["runs"] for seeds in sets]
    found = [
        _real_rate([(np.array(run["theta"]), run["weights"]) for run in each], [run["seconds"] for run in each])
        for each in runs
    ]
    yield (theirs := Figure("ELFI: effective draws", [rate for rate, _ in found], "/s"))
    yield Figure("ELFI: posterior variance, which is 0.505", [variance for _, variance in found])
    for name, tolerance in (("pmc_abc", [2, 0.5, 0.025]), ("smc_abc", 0.025)):
        spec, found = bundled("normal_mixture", algorithm={"name": name, "tolerance": tolerance}), []
        for seeds in sets:
            pooled, results = run_seeds(spec, seeds, 1)
            assert_moments(pooled, "theta", 0, np.sqrt(0.505 + 0.025**2 / 3))
            samples = [(each.particles["theta"], np.exp(each.particles["log_weight"])) for each in results]
            found.append(_real_rate(samples, [each.summary["seconds"] for each in results]))
        yield (ours := Figure(f"`{name}`: effective draws", [rate for rate, _ in found], "/s"))
        yield Figure(f"`{name}`: posterior variance", [variance for _, variance in found])
        yield ratio(f"`{name}` against ELFI", ours, theirs, 10)
