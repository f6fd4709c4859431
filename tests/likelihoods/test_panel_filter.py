import math

import numpy as np
import pytest
from scipy import stats

from abcsmc.likelihoods.particle_filter import filter_by_row, filter_for, replay_paths
from abcsmc.models.compiling.compiler import python_reason
from abcsmc.models.running.session import borrow_session
from tests.support import experiment_of, fit, write
from tests.support.harness import Exact, assert_evidence, assert_mean, assert_posterior
from tests.support.panels import MODEL, UNITS, kalman_panel, kalman_unit, panel_spec

THETA = np.array([0.3, 0.8])
GUIDED = """
def guided(rng, state, y, dt, noise, warmth, decay, push):
    mean, total = transition(rng, state, dt, 0.0, warmth, decay, push)
    variance = 0.25 * dt
    gain, gap = variance / (variance + 1), y - mean - total
    log_weight = -0.5 * (gap**2 / (variance + 1) + math.log(2 * math.pi * (variance + 1)))
    return (mean + gain * gap + math.sqrt(gain) * noise, total), log_weight
"""


def run(model, kernel, repeats, *arguments, guided=False):
    with borrow_session(model.executable) as session:
        return session.execute(kernel, 1, 0, repeats, *arguments, filter_for(model, guided=guided, size=60))[0]


@pytest.mark.parametrize(
    ("compile_it", "guided", "repeats"),
    [(True, False, 4000), pytest.param(False, True, 150, marks=pytest.mark.long)],
)
def test_a_panel_at_uneven_times_meets_its_kalman_likelihood(compile_it, guided, repeats):
    spec = panel_spec(compile=compile_it)
    write("level.py", MODEL + GUIDED * guided)
    model, keys = experiment_of(spec).model, np.arange(1.0, 3 * repeats + 1).reshape(-1, 3)
    assert model.definition.units == ("ann", "bo", "cy")
    paths, log_estimates = run(model, replay_paths, repeats, np.tile(THETA, (repeats, 1)), keys, guided=guided)
    ratios = np.exp(log_estimates - kalman_panel(*THETA))
    assert_mean(ratios, 1.0)
    assert ratios.std() < 1  # or the check above would be weak
    assert bool(python_reason(model.program)) != compile_it
    for last, rows in zip((4, 6, 7), UNITS.values(), strict=True):
        for k, exact in enumerate(kalman_unit(rows, *THETA)[1]):
            assert_mean(ratios * (paths[:, last, k] - exact), 0.0)


@pytest.mark.long
def test_running_totals_go_on_from_unit_to_unit():
    (totals,) = run(experiment_of(panel_spec()).model, filter_by_row, 2000, THETA)
    assert_mean(np.exp(totals[:, 4] - kalman_unit(UNITS["ann"], *THETA)[0]), 1.0)
    assert_mean(np.exp(totals[:, -1] - kalman_panel(*THETA)), 1.0)


@pytest.mark.long
def test_tempering_gives_the_posterior_and_evidence_of_a_panel():
    result = fit(panel_spec() | {"algorithm": {"name": "tempered_smc", "particles": 2000}})
    grid = np.linspace(-2, 3, 501)
    density = stats.norm.pdf(grid, 0.5, 0.7) * np.exp([kalman_panel(0.3, push) for push in grid])
    assert_posterior(result, "push", Exact(grid, density))
    assert_evidence(result, math.log(density.sum() * 0.01))
    assert result.states["level"].shape[1] == 8
