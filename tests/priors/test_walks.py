from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import abcsmc
from abcsmc.analysis.forecast.paths import go_on
from abcsmc.analysis.forecast.starts import Starts
from abcsmc.errors import InputError
from abcsmc.execution.packaging import origin_of
from abcsmc.models.running.state_space_simulation import continue_path, simulate_path
from abcsmc.priors.prior import draw_prior
from abcsmc.spec.priors import prior_of
from tests.support.harness import assert_mean, assert_moments
from tests.support.outbreaks import dates, experiment_of, log_likelihood, path_of, theta_at, write_rows

LEVEL = """
    model:
      compartments: {{C: 0}}
      reactions: {{nothing: -> C at 0}}
      observe: {{y: {{dist: normal, mean: x, sd: 0.5}}}}
      outputs: {{level: x}}
      method: {method}
    prior:
      {earlier}
      x: {{dist: random_walk, {walk}}}
    {more}
"""
Y = np.array([0.3, 1.1, 0.7, 1.9, 2.4, 1.6])


def _level(walk, method="ode", more="", algorithm="mcmc", earlier=""):
    write_rows(time=np.arange(1, 7), y=Y)
    return experiment_of(LEVEL.format(walk=walk, method=method, more=more, earlier=earlier), algorithm)


@pytest.mark.parametrize(
    ("options", "scale", "responses"),
    [
        ("scale: plain", np.asarray, np.ones(5)),
        ("scale: log, revert: 0.5", np.log, 0.5 ** np.arange(5)),
        ("scale: logit, order: 2", special.logit, np.arange(1, 6)),
        ("order: 2, revert: 0.8", np.asarray, np.arange(1, 6) * 0.8 ** np.arange(5)),
    ],
)
def test_elements_hidden_states_and_forecasts_take_the_same_steps(options, scale, responses):
    """`responses` are those of a level to a step, from that step on."""
    walk, count = f"first: 0.4, sd: 0.3, {options}", 600
    fitted, hidden = _level(walk), _level(walk, "exact", algorithm="pmmh")
    theta = draw_prior(fitted.prior.table, count, 1).theta
    np.testing.assert_allclose(fitted.prior.theta_of(fitted.prior.shown(theta.T)), theta, atol=1e-9)
    elements = theta[:, fitted.prior.vectors["x"].columns]
    np.testing.assert_array_equal(path_of(fitted, theta[0])["x"], elements[0])
    model = fitted.model
    ahead = model.changed(replace(model.definition, schedule=model.definition.schedule.extended(5)))
    still, place = theta_at(fitted, x=0.4), model.definition.state_names.index("x")
    last, settings = simulate_path(model, still, 0)[0][-1], draw_prior(hidden.prior.table, 1, 0).theta[0]
    for values in (
        elements[:, -1],
        [path_of(hidden, settings, key)["x"][-1] for key in range(count)],
        [continue_path(ahead, still, last, 6, 5, key)[0][-1, place] for key in range(count)],
    ):
        gaps = scale(values) - scale(0.4)
        assert_mean(gaps, 0)
        assert_mean(gaps**2, 0.09 * np.sum(responses**2))


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "algorithm"), [("ode", "mcmc"), ("exact", "{name: pmmh, filter_particles: 50, iterations: 1500}")]
)
def test_a_walk_seen_with_noise_has_the_gaussian_posterior(method, algorithm):
    derived, earlier = "derived: {end: 'level[-1]', total: sum(level)}", "m: {dist: normal, mean: 0, sd: 2}"
    _level("first: m, sd: 0.8, every: 2", method, derived, algorithm, earlier)
    periods = np.arange(6) // 2
    prior = 4 + 0.64 * np.minimum.outer(periods, periods)
    gain = prior @ np.linalg.inv(prior + 0.25 * np.eye(6))
    mean, covariance = gain @ Y, prior - gain @ prior
    result = abcsmc.run("spec.yaml", workers=1)
    assert_moments(result, "m", mean[0], covariance[0, 0] ** 0.5)
    assert_moments(result, "end", mean[-1], covariance[-1, -1] ** 0.5)
    assert_moments(result, "total", mean.sum(), covariance.sum() ** 0.5)


def test_each_unit_and_each_group_can_have_a_walk():
    write_rows(town=["a"] * 3 + ["b"] * 2, time=[1, 2, 3, 2, 3], y=[0] * 5)
    experiment = experiment_of("""
        model:
          groups: {age: [young, old]}
          compartments: {C: 0}
          reactions: {onset: -> C at local * by_age}
          observe: {y: "onset[old]"}
          method: ode
        data: {file: rows.csv, unit: town, start: 0}
        prior:
          spread: {dist: half_normal, sd: 1}
          local: {dist: random_walk, first: [1, 10], sd: spread, every: 1.5, size: unit, scale: log}
          by_age: {dist: random_walk, first: [1, 2], sd: 0.1, every: 2, size: age, scale: log}
        algorithm: rejection
    """)
    theta = theta_at(experiment, spread=1, local=[1, 3, 10, 30], by_age=[1, 7, 2, 5])
    assert experiment.prior.free[1:3] == ("local[a,1]", "local[b,1]")
    assert prior_of(origin_of(experiment)).columns == experiment.prior.columns
    np.testing.assert_allclose(path_of(experiment, theta)["y"], [2, 4, 15, 60, 150])


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.long)])
def test_plain_functions_see_walks_and_weekdays_as_covariates(compiled):
    write_rows(date=dates("2024-01-06", 4), y=[1, 2, 3, 4])  # from a Saturday
    spec = f"""
        model: {{file: MODEL, compile: {str(compiled).lower()}}}
        data: rows.csv
        prior:
          x: {{dist: random_walk, first: 1, sd: 1, every: 2}}
          day: {{dist: normal, mean: 0, sd: 1, size: weekday}}
    """
    Path("rows.py").write_text("def log_likelihood(data, x, day):\n    return -0.5 * (data - x - day) ** 2\n")
    experiment = experiment_of(spec.replace("MODEL", "rows.py"))
    theta, means = theta_at(experiment, x=[1, 5], day=np.arange(7) / 10), np.array([1.5, 1.6, 5, 5.1])
    assert log_likelihood(experiment, theta) == pytest.approx(
        np.sum(stats.norm.logpdf([1, 2, 3, 4], means) - stats.norm.logpdf(0))
    )
    Path("steps.py").write_text(
        "def initial(rng):\n    return 0.0\n"
        "def transition(rng, state, x):\n    return x\n"
        "def observe(rng, state, day):\n    return state + day\n"
        "def log_observation(y, state):\n    return 0.0\n"
    )
    experiment = experiment_of(spec.replace("MODEL", "steps.py, states: [z]"), "pmmh")
    np.testing.assert_allclose(path_of(experiment, theta)["y"], means)
    starts = Starts({}, {"z": np.zeros((300, 1, 1))}, 1)
    ahead = go_on(experiment, np.tile(theta, (300, 1)), starts, 3, 1, None).values["z"][:, 0]
    np.testing.assert_array_equal(ahead[:, 0], ahead[:, 1])
    assert_mean((ahead[:, 2] - 5) ** 2, 2)


@pytest.mark.parametrize(
    ("walk", "more", "message"),
    [
        ("first: -1, sd: 1, scale: log", "", "`first` should be above 0"),
        ("first: 1, sd: 0", "", "prior.x.sd: should be greater than 0"),
        ("first: 1, sd: 1, revert: 1.5", "", "`revert` from 0 to 1"),
        ("first: 1, sd: 1, every: 0", "", "prior.x.every"),
        ("first: 1, sd: 1", "  z: {dist: random_walk, first: 0, sd: 1}", "prior.z: no expression"),
        ("first: 1, sd: 1", "  z: {dist: normal, mean: 0, sd: 1, size: weekday}", "a weekday needs full dates"),
    ],
)
def test_bad_input_is_refused_with_its_cause(walk, more, message):
    with pytest.raises(InputError, match=message):
        _level(walk, more=more)
