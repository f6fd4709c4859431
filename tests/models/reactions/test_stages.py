import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from tests.support.harness import assert_mean
from tests.support.outbreaks import experiment_of, path_of, write_rows

TIMES = np.arange(1.0, 9)


def _spec(reactions, more="", method="method: ode"):
    write_rows(time=TIMES, y=[0] * 8)
    return experiment_of(f"""
        model:
          compartments: {{I: 1000, R: 0, D: 0}}
          reactions: {{{reactions}}}
          observe: {{y: recovery}}
          {method}
          {more}
    """)


@pytest.mark.parametrize("rate", ["I / 4", "max(I / 4, 0)"])
def test_the_stay_is_erlang_with_the_same_mean(rate):
    path = path_of(_spec(f'recovery: {{change: I -> R, rate: "{rate}", stages: 3}}'))
    left = 1000 * stats.gamma(3, scale=4 / 3).sf(TIMES)
    np.testing.assert_allclose(path["I"], left, rtol=1e-6)
    np.testing.assert_allclose(path["y"], -np.diff(left, prepend=1000), rtol=1e-6)


def test_another_exit_takes_from_every_stage_unless_it_has_stages_too():
    recovery = "recovery: {change: I -> R, rate: 0.2 * I, stages: 2}"
    path = path_of(_spec(f"{recovery}, death: I -> D at 0.1 * I"))
    np.testing.assert_allclose(path["I"], 1000 * stats.gamma(2, scale=2.5).sf(TIMES) * np.exp(-0.1 * TIMES), rtol=1e-6)
    path = path_of(_spec(f"{recovery}, death: {{change: I -> D, rate: 0.1 * I, stages: 2}}"))
    np.testing.assert_allclose(path["D"], 1000 / 3 * stats.gamma(2, scale=1 / 0.6).cdf(TIMES), rtol=1e-6)


@pytest.mark.parametrize("method", ["method: exact", "max_dt: 0.002"])
def test_random_methods_agree_and_events_keep_the_total(method):
    events = "events: [{at: 2, set: {I: I / 2, D: I - round(I / 2)}}, {at: 3, set: {I: I + 100}}]"
    experiment = _spec("recovery: {change: I -> R, rate: I / 4, stages: 3}", events, method)
    paths, stay = [path_of(experiment, key=key) for key in range(60)], stats.gamma(3, scale=4 / 3)
    assert_mean([path["I"][4] for path in paths], 500 * stay.sf(5) + 100 * stay.sf(2))
    assert {path["I"][4] + path["R"][4] + path["D"][4] for path in paths} == {1100}


@pytest.mark.parametrize(
    ("reactions", "message"),
    [
        ("recovery: {change: -> R, rate: 1, stages: 2}", "takes one member from one compartment"),
        ("recovery: {change: I -> R, rate: I, stages: 2.5}", "whole number"),
        ("recovery: {change: I -> R, rate: I, stages: 2}, b: {change: I -> D, rate: I, stages: 3}", "same number"),
        ("recovery: {change: I -> R, rate: I, before: 2}", "nothing uses delayed"),
    ],
)
def test_bad_stages_are_refused(reactions, message):
    with pytest.raises(InputError, match=message):
        _spec(reactions)
