"""How the cost of a panel grows with its units."""

import numpy as np

from benchmarks.figures import Figure, ratio
from benchmarks.ours import new_folder, run_seeds
from tests.support.ponds import ponds_spec, synthetic_ponds

SEEDS, ITERATIONS = (1, 2, 3), 400


def _milliseconds(units):
    (file := new_folder() / "ponds.csv").write_text(synthetic_ponds(units).csv(), encoding="utf-8")
    spec = ponds_spec(file, algorithm={"name": "pmmh", "iterations": ITERATIONS, "burn_in": ITERATIONS, "paths": 0})
    for result in run_seeds(spec, SEEDS, 2)[1]:
        seconds = result.trace["seconds"][result.trace["iteration"] >= 0]
        yield 1000 * np.ptp(seconds) / ITERATIONS


def panel():
    """One tuned iteration of `pmmh`'s four chains on 2 cores, for the model of `configs/ponds.yaml`."""
    few, many = (Figure(f"{units} units", list(_milliseconds(units)), " ms") for units in (20, 200))
    yield from (few, many, ratio("200 units against 20", many, few)._replace(at_most=12))
