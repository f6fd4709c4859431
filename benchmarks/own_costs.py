"""What abcsmc itself costs: for each simulation, on more cores, with more particles, and to start."""

import shutil

import numpy as np
from scipy import stats

import abcsmc
from benchmarks.environments import ROOT
from benchmarks.figures import Figure, ratio
from benchmarks.ours import bundled, measure_command, new_folder, run_seeds, seconds_to_first_step, spec_file
from tests.support.harness import Exact, assert_moments, assert_posterior

SEEDS = (1, 2, 3, 4, 5)
GRID = np.arange(-5.9995, 7, 0.001)


def _gaussian(seeds, cores, **algorithm):
    pooled, results = run_seeds(bundled("gaussian", algorithm=algorithm), seeds, cores)
    _assert_gaussian(pooled)
    return [each.summary for each in results]


def _assert_gaussian(result):
    tolerance = result.summary["tolerance"]
    within = stats.norm.cdf(1 + tolerance - GRID) - stats.norm.cdf(1 - tolerance - GRID)
    assert_posterior(result, "theta", Exact(GRID, stats.norm.pdf(GRID) * within))


def overhead():
    """All of a run's time over its simulations, on one core, for a model that is one normal draw."""
    for name in ("rejection", "pmc_abc", "smc_abc"):
        runs = _gaussian(SEEDS, 1, name=name, particles=2000, tolerance=0.001)
        yield Figure(f"`{name}`", [1e9 * run["seconds"] / run["simulations"] for run in runs], " ns", at_most=100)
    pooled, results = run_seeds(bundled("abakaliki"), SEEDS, 1)
    assert_moments(pooled, "theta", 1.1594, 0.2971, rounding=0.00005)
    yield Figure(
        "A million steered Abakaliki simulations", [each.summary["seconds"] for each in results], " s", at_most=2
    )


def cores():
    """One seed at a time, on one core and on two."""
    for title, spec in (
        ("Tuberculosis to 0.001", bundled("tuberculosis", algorithm={"name": "smc_abc", "tolerance": 0.001})),
        (
            "The one-draw model",
            bundled("gaussian", algorithm={"name": "smc_abc", "particles": 5000, "tolerance": 0.001}),
        ),
        ("PMMH on nutria", bundled("nutria")),
    ):
        one, two = (
            Figure("", [run_seeds(spec, [seed], count)[0].summary["seconds"] for seed in SEEDS[:3]]) for count in (1, 2)
        )
        yield ratio(title, one, two, 1.8)


def _in_a_process(seed, **algorithm):
    out = new_folder()
    measured = measure_command("run", spec_file(bundled("gaussian", algorithm=algorithm, seeds=[seed])), "--out", out)
    _assert_gaussian(result := abcsmc.load(out))
    return result.summary["seconds"], measured.megabytes


def scaling():
    """`smc_abc` on the one-draw model to tolerance 0.02, and rejection, on 2 cores. Memory is the process's peak."""
    before = None
    for particles in (10_000, 100_000, 1_000_000):
        seeds = SEEDS[: 1 if particles == 1_000_000 else 3]  # a long run varies little
        runs = [_in_a_process(seed, name="smc_abc", particles=particles, tolerance=0.02) for seed in seeds]
        yield (seconds := Figure(f"{particles:,} particles", [seconds for seconds, _ in runs], " s"))
        if before:
            yield Figure("Against a tenth as many", [seconds.median / before.median], "×", at_most=12)
        before = seconds
    yield Figure("Memory for 1,000,000 particles", [megabytes for _, megabytes in runs], " MB", at_most=2000)
    _, megabytes = _in_a_process(1, name="rejection", simulations=10**8, tolerance=0.001)
    yield Figure("Memory for rejection over 100 million simulations", [megabytes], " MB", at_most=500)


def start_up():
    """Wall time, with the compiled code in the cache."""
    yield Figure("`abcsmc --help`", [measure_command("--help").seconds for _ in SEEDS], " s", at_most=0.5)
    for name in ("gaussian", "moons"):
        times = [seconds_to_first_step(ROOT / "configs" / f"{name}.yaml") for _ in range(6)][1:]
        yield Figure(f"From `abcsmc run configs/{name}.yaml` to the end of its first step", times, " s", at_most=2)


def compiling():
    """Wall time to the end of the first step: tuberculosis from an empty cache, and moons after an edit."""
    cache, configs = new_folder(), shutil.copytree(ROOT / "configs", new_folder() / "configs")
    yield Figure("From an empty cache", [seconds_to_first_step(ROOT / "configs" / "tuberculosis.yaml", cache)], " s")
    seconds = []
    for edit in range(4):  # the first also compiles what this config alone needs
        with (configs / "models" / "moons.py").open("a") as model:
            model.write(f"\nEDIT = {edit}\n")
        seconds.append(seconds_to_first_step(configs / "moons.yaml", cache))
    yield Figure("After an edit", seconds[1:], " s")
