"""A small run of every algorithm, and the means to interrupt it and to compare two."""

from pathlib import Path

import numpy as np

from abcsmc.algorithms.registry import ALGORITHMS
from abcsmc.execution.checkpoints import read_checkpoint
from tests.support import GAUSSIAN, assert_same_draws
from tests.support.execution import interrupt
from tests.support.normal_rows import ROWS

SAMPLERS = [name for name in ALGORITHMS if name != "forest"]  # which is trained, and has tests of its own
OUTBREAK = {
    "model": "sir_final_size",
    "data": {"population": 20, "final_size": 6},
    "prior": {"theta": {"dist": "exponential", "rate": 1}},
}
SERIES = {
    "model": "linear_gaussian",
    "data": [7.1, 3.0, None, -2.4, 5.5, 9.0],
    "prior": {"theta": {"dist": "normal", "mean": 0, "sd": 1}},
}
COUNTS = {
    "model": "inar",
    "data": [2, 3, 1, 2, 4, 2],
    "prior": {"survival": {"dist": "uniform", "low": 0, "high": 1}, "arrivals": {"dist": "exponential", "rate": 1}},
}
CHAINS = {"chains": 3, "iterations": 300, "burn_in": 60}
SMALL_RUNS = {
    "rejection": (GAUSSIAN, {"tolerance": 0.1, "particles": 200}),
    "smc_abc": (GAUSSIAN, {"particles": 150, "tolerance": 0.2, "alpha": 0.6}),
    "pmc_abc": (GAUSSIAN, {"particles": 150, "tolerance": [2, 1, 0.5, 0.2]}),
    "mcmc_abc": (GAUSSIAN, CHAINS | {"tolerance": 0.4, "thin": 3}),
    "synthetic_likelihood": (GAUSSIAN, CHAINS),
    "learned_likelihood": (GAUSSIAN, {"simulations": 300, "draws": 100}),
    "piecewise_abc": (COUNTS, {"particles": 200}),
    "dc_abc": (OUTBREAK, {"simulations": 3000, "proposal": "adaptive"}),
    "gimh": (OUTBREAK, CHAINS),
    "mcwm": (OUTBREAK, CHAINS | {"group_size": 5}),
    "augmented_gimh": (OUTBREAK, CHAINS),
    "pmmh": (SERIES, CHAINS),
    "mcmc": (ROWS, CHAINS),
    "nuts": (ROWS, CHAINS),
    "maximum_likelihood": (ROWS, {"profile": ["theta"]}),
    "tempered_smc": (SERIES, {"particles": 100, "alpha": 0.8}),
    "gibbs": (SERIES, CHAINS),
    "hybrid_mh": (SERIES, CHAINS),
    "interacting_mh": (SERIES, CHAINS),
}


def small_spec(name):
    assert name in SMALL_RUNS, f"add a small run of {name} to SMALL_RUNS"
    problem, options = SMALL_RUNS[name]
    return problem | {"algorithm": {"name": name, **options}}


def assert_same_run(first, second):
    assert_same_draws(first, second)
    assert list(first.states) == list(second.states)
    for name, values in first.particles.items():
        np.testing.assert_array_equal(values, second.particles[name])
    for name in set(first.trace) - {"seconds"}:
        np.testing.assert_array_equal(first.trace[name], second.trace[name], err_msg=name)


def interrupt_until_done(spec, out, unit, interval):
    """Returns the checkpoint of each interruption. The intervals grow, so that the run is sure to end."""
    ledgers = []
    while interrupt(spec, out, workers=2 + len(ledgers) % 2, **{unit: int(interval * 1.3 ** len(ledgers))}):
        ledgers.append(read_checkpoint(Path(out, "checkpoints/seed-1.npz")))
    return ledgers
