import pytest
from scipy import stats

from tests.support import fit
from tests.support.harness import Exact, assert_posterior

pytestmark = pytest.mark.long


def test_a_walk_shortens_its_steps_on_a_thin_curved_ridge():
    """The data pin b to a², and b's prior is flat there, so a keeps its own prior."""
    spec = {
        "model": {
            "variables": {"gap": {"first": "b - a^2", "rate": 0}},
            "observe": {"y": {"dist": "normal", "mean": "gap", "sd": 0.02}},
            "method": "ode",
        },
        "data": {"time": [1, 2], "y": [0.0, 0.0]},
        "prior": {"a": {"dist": "normal", "mean": 0, "sd": 0.7}, "b": {"dist": "uniform", "low": -30, "high": 30}},
        "algorithm": {"name": "mcmc", "proposal": "random_walk", "updates": "joint", "iterations": 200_000, "thin": 50},
    }
    result = fit(spec, workers=1)
    assert result.trace["acceptance_rate"][-1] > 0.1
    assert_posterior(result, "a", Exact.of(stats.norm(0, 0.7)), least_ess=100)
