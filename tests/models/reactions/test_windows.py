from dataclasses import replace

import numpy as np
import pytest

from abcsmc.errors import InputError
from abcsmc.models.running.state_space_simulation import continue_path, simulate_path
from tests.support.harness import assert_mean
from tests.support.outbreaks import experiment_of, path_of, write_rows

NA = np.nan


def _spec(times, y, over, method="method: ode", sd=1e-9):
    """The count from a to b is b^2 - a^2."""
    write_rows(time=times, y=y)
    return experiment_of(f"""
        model:
          compartments: {{C: 0}}
          reactions: {{onset: -> C at 2 * time}}
          observe: {{y: {{dist: normal, mean: onset, sd: {sd}, over: {over}}}}}
          {method}
    """)


@pytest.mark.parametrize(
    ("times", "y", "over", "expected"),
    [
        ([1, 2, 3, 4, 5, 6], [NA, NA, 1, NA, NA, 1], 3, [NA, NA, 9, NA, NA, 27]),
        ([10, 11, 13, 14], [1, 1, 1, NA], 0.5, [9.75, 10.75, 12.75, 13.75]),
        ([2, 3, 4, 5, 7], [1, NA, 1, 1, 1], "last", [4, NA, 12, 9, 24]),
    ],
)
def test_a_count_covers_its_window(times, y, over, expected):
    experiment = _spec(times, y, over)
    np.testing.assert_allclose(path_of(experiment)["y"], expected, rtol=1e-6)
    assert not experiment.table.warnings


def test_an_exact_simulation_covers_it_too():
    experiment = _spec([10, 12, 14], [1, NA, 1], 2.5, "method: exact")
    assert_mean([path_of(experiment, key=key)["y"][2] for key in range(200)], 14**2 - 11.5**2)


@pytest.mark.parametrize("over", [3, "last"])
def test_a_forecast_finishes_the_window_that_the_fit_began(over):
    model = _spec(range(1, 8), [NA, NA, 1, NA, NA, 1, NA], over).model
    last = simulate_path(model, np.zeros(0), 0)[0][-1]
    ahead = model.changed(replace(model.definition, schedule=model.definition.schedule.extended(5)))
    np.testing.assert_allclose(continue_path(ahead, np.zeros(0), last, 7, 5, 0)[1][:, 0], [NA, 45, NA, NA, 63])


@pytest.mark.parametrize(
    ("y", "over", "message"),
    [
        ([NA, 1, 1, 1], 2, "values at 2 and 3 each cover a time of 2, so their windows overlap"),
        ([NA, 1, NA, NA], 3, "before the state starts. Set `start` under `data` to -1"),
        ([1, 1, 1, 1], 0, "should be above 0"),
    ],
)
def test_bad_windows_are_refused(y, over, message):
    with pytest.raises(InputError, match=message):
        _spec([1, 2, 3, 4], y, over)


def test_a_first_count_that_reaches_back_to_a_far_start_gets_a_warning():
    (warning,) = _spec([50, 51, 52], [1, 1, 1], "last").table.warnings
    assert "set `over: 1`" in warning


def test_an_output_can_have_a_window_and_warns_of_a_long_first_count():
    write_rows(time=[10, 11, 12], y=[0] * 3)
    experiment = experiment_of("""
        model:
          compartments: {C: 0}
          reactions: {onset: -> C at 2 * time}
          observe: {y: C}
          outputs: {whole: onset, daily: {value: onset, over: 1}}
          method: ode
    """)
    path = path_of(experiment)
    np.testing.assert_allclose([path["whole"], path["daily"]], [[100, 21, 23], [19, 21, 23]])
    (warning,) = experiment.table.warnings
    assert "`whole` counts from `start`, over a time of 10" in warning
