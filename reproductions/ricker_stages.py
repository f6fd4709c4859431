"""Both stages of Table 6.6 of Huang (2016): estimates regressed on the truth, over synthetic Ricker series.

The second stage fixes `log_r` and `phi` at each series' first estimates. Finished fits are kept in results/.
"""

import json
import warnings
from pathlib import Path

import yaml
from scipy import stats

import abcsmc
from abcsmc.cli.main import invoke

CONFIGS, FOLDER = Path(__file__).parents[1] / "configs", Path("results/ricker-stages")
# Half the draws of ricker.yaml, since the source gives the second stage a third of its simulations.
SECOND_STAGE_DRAWS = 7000


def first_stage(datasets):
    options = ["--datasets", str(datasets), "--set", "budget.simulations=400000", "--out", str(FOLDER / "first")]
    invoke(["calibrate", str(CONFIGS / "ricker.yaml"), *options])
    return json.loads((FOLDER / "first" / "calibration.json").read_text())["fits"]


def second_stage(fit):
    name, spec = f"synthetic-{fit['dataset']}", yaml.safe_load((CONFIGS / "ricker_second_stage.yaml").read_text())
    (spec["data"],) = abcsmc.load(FOLDER / "first" / name).observed_data.values()
    spec["prior"] |= {fixed: fit["quantities"][fixed]["mean"] for fixed in ("log_r", "phi")}
    spec["algorithm"]["simulations"] = SECOND_STAGE_DRAWS
    with warnings.catch_warnings(action="ignore"):
        result = abcsmc.run(spec, out=FOLDER / "second" / name, seeds=[1], progress=False)
    return result.summary["parameters"]["log_sigma"]


def show(title, truths, rows):
    line = stats.linregress(truths, [row["mean"] for row in rows])
    adjusted = 1 - (1 - line.rvalue**2) * (len(rows) - 1) / (len(rows) - 2)
    small = sum(row["ess"] < 100 for row in rows)
    print(f"| {title} | {line.slope:.3f} ± {line.stderr:.3f} | {adjusted:.3f} | {small} of {len(rows)} |")


def ricker_stages(datasets=250):
    """Both stages of Table 6.6 of Huang (2016)."""
    fits = [fit for fit in first_stage(datasets) if fit["quantities"]]
    second = [second_stage(fit) for fit in fits]
    print("\n| Quantity | Slope | Adjusted R² | Fits with an ESS under 100 |\n|---|---|---|---|")
    for name in ("log_r", "phi", "log_sigma"):
        rows = [fit["quantities"][name] for fit in fits]
        show(f"`{name}`", [row["truth"] for row in rows], rows)
    show("`log_sigma`, second stage", [fit["quantities"]["log_sigma"]["truth"] for fit in fits], second)
