"""The coypu's carrying capacity under the two growth laws for which the source defines one."""

from pathlib import Path

import numpy as np
import yaml

import abcsmc

ROOT = Path(__file__).parents[1]


def carrying_capacities():
    """The coypu's carrying capacity under Ricker and theta-logistic growth."""
    spec = yaml.safe_load((ROOT / "configs" / "nutria_growth_laws.yaml").read_text())
    laws = [case for case in spec["sweep"]["cases"] if case["model.growth"] in ("ricker", "theta_logistic")]
    spec |= {"data": ROOT / "data" / "nutria.csv", "algorithm": {"name": "pmmh", "paths": 0}, "sweep": {"cases": laws}}
    print("| Law | Probability that there is one | Median | 95% interval |\n|---|---|---|---|")
    for result in abcsmc.run(spec, out="results/carrying-capacities", progress=False):
        draws = result.posterior
        slope, power = draws.get("b1", draws.get("b2")), draws.get("b3", np.ones_like(draws["b0"]))
        exists = (draws["b0"] > 0) & (slope < 0)
        low, median, high = np.quantile((-draws["b0"] / slope)[exists] ** (1 / power[exists]), [0.025, 0.5, 0.975])
        print(f"| {result.summary['variant']} | {exists.mean():.3f} | {median:.2f} | {low:.2f} to {high:.2f} |")
