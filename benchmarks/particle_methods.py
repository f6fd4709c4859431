"""The bootstrap filter and PMMH on the nutria series, against particles and pypomp, on one core."""

import time

import numpy as np

from abcsmc.likelihoods.particle_filter import filter_for
from abcsmc.models.running.session import borrow_session
from abcsmc.numerics.chain_diagnostics import mean_ess
from abcsmc.numerics.mixture import prior_only
from abcsmc.sampling.kernels.independent import draw_piece
from abcsmc.sampling.rows import LOG_LIKELIHOOD
from benchmarks import nutria
from benchmarks.environments import run_peer
from benchmarks.figures import Figure, ratio
from benchmarks.ours import bundled, on_cores, run_seeds
from tests.support import experiment_of
from tests.support.harness import assert_mean, assert_moments, assert_within_error

SEEDS = (1, 2, 3)
TIMES = 120


def _our_filter(seed, particles, repeats):
    fixed = nutria.FILTER_POINT | {"x0": nutria.X0, "observation_sd": nutria.FILTER_OBSERVATION_SD}
    prior = fixed | {"b0": {"dist": "uniform", "low": fixed["b0"], "high": fixed["b0"] + 1e-12}}
    experiment = experiment_of(bundled("nutria", model={"name": "population", "growth": "theta_logistic"}, prior=prior))
    record = filter_for(experiment.model, guided=False, size=particles)
    with on_cores(1), borrow_session(experiment.model.executable) as session:
        for count in (1, repeats):  # the first compiles
            start = time.perf_counter()
            (rows,), _ = session.execute(draw_piece, seed, 0, count, experiment.prior.table, prior_only(1), record)
    steps = repeats * particles * TIMES
    return {"seconds": time.perf_counter() - start, "particle_steps": steps, "log_likelihoods": rows[:, LOG_LIKELIHOOD]}


def filters():
    """Theta-logistic growth. pypomp runs in single precision, which is its fastest."""
    for particles, repeats in ((150, 330), (10_000, 30)):
        sides = {"abcsmc": [_our_filter(seed, particles, 5 * repeats) for seed in SEEDS]}
        for peer in ("particles", "pypomp"):
            sides[peer] = [
                run_peer(f"{peer}_filter", seed=seed, particles=particles, repeats=repeats) for seed in SEEDS
            ]
        logs = {side: np.concatenate([run["log_likelihoods"] for run in runs]) for side, runs in sides.items()}
        costs = {}
        for side, runs in sides.items():
            if particles == 10_000:
                assert_mean(np.exp(logs[side] - nutria.FILTER_LOG_LIKELIHOOD), 1, what=f"{side}'s likelihood")
            else:  # too noisy to average on the natural scale, so the logs are held to those of the textbook filter
                textbook = logs["particles"]
                assert_mean(
                    logs[side], textbook.mean(), textbook.std() / len(textbook) ** 0.5, f"{side}'s log-likelihood"
                )
            nanoseconds = [1e9 * run["seconds"] / run["particle_steps"] for run in runs]
            costs[side] = Figure(f"{particles:,} particles, {side}: one particle for one step", nanoseconds, " ns")
            yield costs[side]
        faster = min(costs["particles"], costs["pypomp"], key=lambda cost: cost.median)
        yield ratio(f"{particles:,} particles, against the faster peer", faster, costs["abcsmc"], 5)


def pmmh():
    """Exponential growth with 150 bootstrap particles. Our time includes the pilot, and the peers need none."""
    exact, iterations = nutria.pmmh_posterior(), 50_000
    prior = bundled("nutria")["prior"] | {"x0": nutria.X0, "observation_sd": nutria.PMMH_OBSERVATION_SD}
    algorithm = {"name": "pmmh", "filter": "bootstrap", "filter_particles": 150, "chains": 1, "iterations": iterations}
    pooled, results = run_seeds(bundled("nutria", prior=prior, algorithm=algorithm), SEEDS, 1)
    for name, (mean, sd) in exact.items():
        assert_moments(pooled, name, mean, sd)
    seconds = [each.summary["seconds"] for each in results]
    yield Figure("abcsmc: 50,000 iterations", seconds, " s", at_most=30)
    yield (ours := Figure("abcsmc: iterations", [iterations / each for each in seconds], "/s"))
    for peer, options, target in (("particles", {}, 40), ("pypomp", {"chains": 16, "iterations": 300}, 5)):
        runs = [run_peer(f"{peer}_pmmh", seed=seed, **options) for seed in SEEDS]
        for name, (mean, sd) in exact.items():
            draws = np.concatenate([run["draws"][name] for run in runs])
            assert_within_error(draws.mean(), mean, sd / mean_ess(draws) ** 0.5, f"{peer}'s {name}")
        yield (theirs := Figure(f"{peer}: iterations", [run["iterations"] / run["seconds"] for run in runs], "/s"))
        yield ratio(f"Against {peer}", ours, theirs, target)
