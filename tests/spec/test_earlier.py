"""`prior: {from: ...}` is accurate, or says that it is not."""

import numpy as np
import pytest

from tests.support import experiment_of, fit, write
from tests.support.harness import assert_moments, assert_within_error

NORMAL = """
import numpy as np

def log_likelihood(data, effect, se):
    return -0.5 * ((data - effect) / se) ** 2 - np.log(se)
"""
HIERARCHY = {
    "mu": {"dist": "normal", "mean": 0, "sd": 1},
    "tau": {"dist": "half_normal", "sd": 1},
    "effect": {"dist": "normal", "mean": "mu", "sd": "tau", "size": 12},
}


def spec(data, prior, algorithm="mcmc"):
    return {
        "model": {"file": str(write("normal.py", NORMAL))},
        "data": data.tolist(),
        "prior": prior,
        "algorithm": algorithm,
    }


def moments(grid, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))


@pytest.mark.long
def test_a_hierarchy_is_right_or_brings_a_warning():
    effects, first, second = np.random.default_rng(1).normal(size=(3, 12))
    fit(spec(first, HIERARCHY | {"se": 1.0}), out="vague")
    (warning,) = experiment_of(spec(second, {"from": "vague"})).prior.warnings
    assert "not accurate for this hierarchy" in warning
    assert not experiment_of(spec(second, {"from": "vague", "effect": HIERARCHY["effect"]})).prior.warnings

    fit(spec(effects + 0.2 * first, HIERARCHY | {"se": 0.2}), out="clear")
    result = fit(spec(effects + 0.2 * second, {"from": "clear"}))
    mu, tau = np.meshgrid(np.linspace(-3, 3, 200), np.linspace(0.01, 4, 200))
    variance, means = 0.02 + tau**2, effects + 0.1 * (first + second)
    squares = ((means - mu[..., None]) ** 2).sum(axis=2)
    assert_moments(
        result,
        "tau",
        *moments(tau, -(mu**2 + tau**2 + squares / variance + 12 * np.log(variance)) / 2),
        reference_draws=2000,
    )
    assert not result.summary["warnings"]


@pytest.mark.long
def test_the_mcse_shows_the_drift_of_ten_updates():
    data = np.random.default_rng(1).normal(1, 2, (11, 12))
    prior = {"effect": {"dist": "normal", "mean": 0, "sd": 3}, "se": {"dist": "lognormal", "log_mean": 0, "log_sd": 1}}
    for number, rows in enumerate(data):
        summary = fit(spec(rows, prior, {"name": "tempered_smc", "particles": 3000}), out=f"fit-{number}").summary
        prior = {"from": f"fit-{number}"}
        assert number > 2 or not any("in a row" in warning for warning in summary["warnings"])
    mean, log_sd = np.meshgrid(np.linspace(-1, 3, 200), np.linspace(0, 1.5, 200))
    squares = data.size * (data.var() + (data.mean() - mean) ** 2)
    logs = -(mean**2 / 9 + log_sd**2 + squares * np.exp(-2 * log_sd)) / 2 - data.size * log_sd
    for name, grid in (("effect", mean), ("se", np.exp(log_sd))):
        row, (exact, sd) = summary["parameters"][name], moments(grid, logs)
        assert_within_error(row["mean"], exact, row["mcse"], name)
        assert 0.1 < row["mcse"] / sd < 0.2
    assert any("update 10 in a row" in warning for warning in summary["warnings"])


def test_hidden_states_are_said_to_start_afresh():
    prior = {"theta": {"dist": "normal", "mean": 0, "sd": 0.3}}
    static = {
        "model": "gaussian",
        "data": [1.0],
        "prior": prior,
        "algorithm": {"name": "rejection", "particles": 500, "tolerance": 0.5},
    }
    fit(static, out="first")
    update = static | {"prior": {"from": "first"}}
    assert not experiment_of(update).table.warnings
    (warning,) = experiment_of(update | {"model": "linear_gaussian", "data": [1.0, 2.0]}).table.warnings
    assert "not the hidden states" in warning
