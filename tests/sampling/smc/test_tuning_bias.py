"""Starts, proposals, numbers of moves and learnt distances must leave no mark of one seed's luck."""

import numpy as np
import pytest
from scipy import stats

import abcsmc
from tests.support import cli, fit, write
from tests.support.harness import Exact, Z, assert_evidence, assert_mean, assert_posterior

pytestmark = pytest.mark.long

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
WIDE = {"theta": {"dist": "uniform", "low": -10, "high": 10}}
TWO_MODES = """
    import math
    def steered(rng, theta):
        return math.log(math.exp(-0.5 * (theta + 3) ** 2) + 100 * math.exp(-0.5 * ((theta - 5) / 0.01) ** 2) + 1e-300)
"""
UNEQUAL_NOISE = "def simulate(rng, a, b):\n    return a + 0.1 * rng.normal(), b + rng.normal()"
ALWAYS_ZERO = "def simulate(rng, theta):\n    return theta + rng.normal(), 0.0"


def seeds_of(result):
    return [abcsmc.load(path) for path in sorted(result.path.parent.rglob("seed*.h5"))]


@pytest.mark.parametrize(
    "algorithm", [{"name": "gimh", "group_size": 1}, {"name": "dc_abc", "proposal": "adaptive", "simulations": 30_000}]
)
def test_no_seed_loses_a_narrow_mode_in_silence(algorithm):
    """Half the posterior is N(-3, 1) and half is N(5, 0.01²)."""
    model = {"file": str(write("model.py", TWO_MODES))}
    seeds = seeds_of(fit({"model": model, "data": [0], "prior": WIDE, "algorithm": algorithm, "seeds": "1-30"}))
    unwarned = [seed.summary["parameters"]["theta"] for seed in seeds if not seed.summary["warnings"]]
    assert len(seeds) == 30
    assert len(unwarned) >= 20
    for theta in unwarned:
        assert abs(theta["mean"] - 1) <= Z * np.sqrt(16.5 / theta["ess"])


def test_a_big_last_jump_keeps_the_tails():
    algorithm = {"name": "smc_abc", "particles": 400, "tolerance": [2, 0.5, 0.025]}
    spec = {"model": "normal_mixture", "data": [0], "prior": WIDE, "algorithm": algorithm, "seeds": "1-300"}
    second_moments = np.mean(fit(spec).posterior["theta"].reshape(300, -1) ** 2, axis=1)
    assert_mean(second_moments, 0.505 + 0.025**2 / 3)


@pytest.mark.parametrize("name", ["smc_abc", "pmc_abc"])
def test_seeds_share_one_adaptive_distance_and_the_summary_shows_it(name):
    algorithm = {"name": name, "distance": "adaptive", "tolerance": 0.5, "particles": 2000}
    spec = {"data": [0, 0], "prior": {"a": NORMAL | {"sd": 3}, "b": NORMAL}, "algorithm": algorithm, "seeds": "1-3"}
    result = fit(spec | {"model": {"file": str(write("model.py", UNEQUAL_NOISE))}})
    (note,) = result.summary["notes"]
    first, second = (float(part.split(" by ")[1].rstrip(".")) for part in note.split(", "))
    assert first > 2 * second  # the spreads under the prior alone would give half as much
    # The first summary is accepted as often as the second, N(0, 2), leaves room for it in the ellipse.
    grid, gap = np.linspace(-1.5, 1.5, 1500), np.linspace(-0.5, 0.5, 1001) / first
    room = 2 * stats.norm.cdf(np.sqrt(np.maximum(0.25 - (first * gap) ** 2, 0)) / second, scale=np.sqrt(2)) - 1
    density = stats.norm.pdf(grid, scale=3) * np.trapezoid(stats.norm.pdf(gap, grid[:, None], 0.1) * room, gap)
    assert_posterior(result, "a", Exact(grid, density))
    assert_evidence(result, np.log(np.trapezoid(density, grid)))
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    "algorithm",
    ["tempered_smc", "synthetic_likelihood", {"name": "smc_abc", "distance": "scaled", "tolerance": 1}],
    ids=str,
)
def test_a_constant_summary_that_differs_from_the_data_is_never_left_out(algorithm):
    write("model.py", ALWAYS_ZERO)
    spec = {"model": {"file": "model.py"}, "data": [1, 5], "prior": {"theta": NORMAL}, "algorithm": algorithm}
    finished = cli("run", write("spec.yaml", spec))
    assert finished.status == 2
    assert "summary_2 is 5 in the data and 0 in all" in finished.err
