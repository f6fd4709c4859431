"""What models are told of times, covariates and units. The models run as Python, and report what they were given."""

import math

import numpy as np
import pytest

from abcsmc.errors import InputError
from abcsmc.execution.packaging import origin_of
from abcsmc.models import protocol
from abcsmc.models.running.state_space_simulation import continue_path
from abcsmc.models.schedule import Schedule
from abcsmc.results.identity import conflicts, identity_of
from abcsmc.tables.time.timing import Course, Timing
from tests.support import experiment_of, write
from tests.support.panels import MODEL, panel_spec

PRIOR = {"a": {"dist": "normal", "mean": 0, "sd": 1}}
SERIES = "def simulate(rng, times, a): return times"
WITH_RAIN = "def simulate(rng, times, rain, a): return rain"
STEPS = """
def initial(rng, time, a): return time, 0, 0, 0
def transition(rng, state, t, time, dt, rain): return time + dt, state[1] + 1, state[2] + rain * dt, t
def observe(rng, state, time, rain): return 1000 * time + rain
"""
PLAIN_STEPS = "def initial(rng): return 0\ndef transition(rng, x, a): return x + 1\ndef observe(rng, x): return x"
STATES = {"states": ["now", "steps", "fallen", "row"]}
RAIN = {"time": [-10, 10], "rain": [-10, 10]}


def spec_of(code, table, model=None, covariates=None, **data):
    file = {"file": str(write("data.csv", table))} if isinstance(table, str) else {"file": table}
    block = {"file": str(write("model.py", code)), "compile": False, **(model or {})}
    return {"model": block, "data": file | data, "covariates": covariates, "prior": PRIOR, "algorithm": "rejection"}


def schedule_of(*arguments, **keywords):
    return experiment_of(spec_of(*arguments, **keywords)).model.definition.schedule


def refusal(spec):
    with pytest.raises(InputError) as caught:
        _ = experiment_of(spec).sampler
    return str(caught.value)


def test_steps_are_told_their_times_and_covariates():
    table = "who,time,y\nA,0,1\nB,1,1\nA,0.3,1\nB,1.25,1\n"
    options = STATES | {"max_dt": "1 / 10", "accumulate": "steps"}
    model = experiment_of(spec_of(STEPS, table, options, RAIN, unit="who", start=0)).model
    states, seen = continue_path(model, [0.0], None, 0, 2, 1)
    np.testing.assert_allclose(states, [[0, 0, 0, 0], [0.3, 3, 0.03, 1]])
    np.testing.assert_allclose(seen[:, 0], [0, 300.3])
    states, _ = continue_path(model, [0.0], None, 2, 2, 1)
    np.testing.assert_allclose(states[:, [0, 1, 3]], [[1, 10, 0], [1.25, 3, 1]])
    np.testing.assert_allclose(model.simulate([0.0], 1)["y"], [0, 300.3, 1001, 1251.25])


def test_each_unit_gets_its_own_rows_and_parameter():
    code = """
    def simulate(rng, data, length, times, weight, own): return 1000 * own + 100 * length + times + weight * data
    def summaries(values, times): return values.sum(), times[-1]
    def steered(rng, length, own): return own * length
    def log_likelihood(data, times, own): return own * times + data
    """
    table = "id,weight,time,y\n7,0.5,1,2\n3,0.25,4,4\n7,,2,NA\n"
    spec = spec_of(code, table, covariates={"columns": ["weight"]}, unit="id")
    experiment = experiment_of(spec | {"prior": {"own": PRIOR["a"] | {"size": "unit"}}})
    model, theta = experiment.model, [1.0, 2.0]
    assert model.parameters == ("own[7]", "own[3]") and not experiment.table.warnings
    assert [model.call(protocol.STEER, theta, np.zeros(1), 2 + unit, 1) for unit in range(2)] == [2, 2]
    by_row = np.zeros(3)
    assert [model.call(protocol.LOG_LIKELIHOOD, theta, by_row, unit, 1) for unit in range(2)] == [3, 12]
    np.testing.assert_array_equal(by_row, [3, 0, 12])
    write("data.csv", table.replace("NA", "6"))
    model = experiment_of(spec | {"prior": {"own": PRIOR["a"] | {"size": "unit"}}}).model
    np.testing.assert_array_equal(model.simulate(theta, 1)["y"], [1202, 1205, 2105])
    np.testing.assert_array_equal(model.observed, [8, 2, 4, 4])


def test_initial_is_called_only_to_start_a_path():
    code = """
    CALLS = []
    def initial(rng): CALLS.append(1); return 0.0
    def transition(rng, state, a): return float(len(CALLS))
    def log_observation(y, state): return 0.0
    """
    model, io = experiment_of(spec_of(code, "y\n1\n2\n3\n")).model, np.zeros(4 * 5)
    for step in range(3):
        model.call(protocol.BOOTSTRAP_STEP, [0.0], io, step, 1)
    assert (io[5:10] == 5).all()


@pytest.mark.parametrize("seed", range(20))
def test_steps_fill_the_gaps_with_the_fewest_that_are_short_enough(seed):
    rng = np.random.default_rng(seed)
    times, longest = rng.uniform(0.01, 3, 6).round(2).cumsum(), rng.choice([0.01, 0.1, 1 / 7, 2])
    breaks = [*rng.uniform(-1, 12, seed % 3), *times[: seed % 2]]
    schedule = Schedule(Timing(times, None, np.array([0, 6]), start=0.0), max_dt=longest, breaks=breaks)
    (grid,) = schedule.grids
    ends = grid.points + grid.lengths
    np.testing.assert_allclose(np.append(grid.points, times[-1]), np.append(0, ends))
    np.testing.assert_allclose(ends[schedule.first_points[1:] - 1], times)
    edges = np.unique([0, *times, *(time for time in breaks if 0 < time < times[-1])])
    assert len(ends) == sum(math.ceil(round(gap / longest, 6)) for gap in np.diff(edges))


def test_a_constant_covariate_changes_at_its_time_despite_rounding():
    course = Course(np.array([0, 0.8, 2]), np.array([1.0, 5, 9]), linear=False)
    np.testing.assert_array_equal(course.at(np.array([0, 0.79, 0.1 + 0.7, 2])), [1, 1, 5, 9])


@pytest.mark.parametrize(
    ("table", "data", "expected"),
    [
        ("date,y\n2024-02-27,1\n2024-03-01,1\n2024-03-02,1\n", {}, [0, 3, 4]),
        ("date,y\n27/02/2024,1\n01/03/2024,1\n", {"start": "20/02/2024"}, [7, 10]),
        ("onset_day,y\n2,1\n3,1\n4,5\n5,1\n6,1\n9,1\n", {"time": "onset_day"}, [2, 3, 4, 5, 6, 9]),
        ("time,y\n1,1\n1,2\n4,1\n", {}, [1, 1, 4]),
        ("y\n5\n3\n", {}, [1, 2]),
        ("town,week,y\nA,51,1\nA,52,1\nB,1,1\nB,2,1\nC,1,1\nC,3,1\n", {"unit": "town"}, [51, 52, 1, 2, 1, 3]),
    ],
)
def test_times_as_a_model_gets_them(table, data, expected):
    experiment = experiment_of(spec_of(SERIES, table, **data))
    assert experiment.model.definition.schedule.timing.times.tolist() == expected
    assert not experiment.table.warnings and list(experiment.model.definition.outcome) == ["y"]


@pytest.mark.parametrize(
    ("table", "covariates", "expected"),
    [
        ("date,y\n2024-03-01,1\n2024-03-04,1\n", "day,rain\n29/02/2024,0\n01/03/2024,NA\n05/03/2024,5\n", [1, 4]),
        ("year,week,y\n2024,1,1\n2024,2,1\n", "year,week,rain\n2023,51,1\n2023,52,2\n2024,1,3\n2024,2,4\n", [3, 4]),
        ("who,time,y\nA,1,1\nB,1,1\nB,2,1\n", "Who,rain\nB,7\nC,0\nA,2\n", [2, 7, 7]),
        ("who,time,y\nA,1,1\nB,1,1\n", "who,time,rain\nB,0,0\nA,1,5\nB,2,4\n", [5, 2]),
        ("y\n1\n2\n", "rain\n4\n6\n", [4, 6]),
    ],
)
def test_covariates_meet_the_rows(table, covariates, expected):
    unit = {"unit": "who"} if "who" in table else {}
    schedule = schedule_of(WITH_RAIN, table, covariates=str(write("rain.csv", covariates)), **unit)
    np.testing.assert_allclose(schedule.values("rain", "row"), expected)


def test_a_list_of_files_is_a_panel():
    files = [str(write("north.csv", "day,y\n1,4\n2,5\n")), str(write("south.csv", "y,day\n6,3\n"))]
    definition = experiment_of(spec_of(SERIES, files)).model.definition
    assert definition.units == ("north", "south") and definition.data.tolist() == [4, 5, 6]
    write("south.csv", "y,day\nmany,3\n")
    assert "south.csv line 2" in refusal(spec_of(SERIES, files))
    write("south.csv", "z,day\n1,3\n")
    assert "south.csv has day, z" in refusal(spec_of(SERIES, files))
    assert "listed twice" in refusal(spec_of(SERIES, files[:1] * 2))


def test_own_names_win():
    code = "def simulate(rng, times, max_dt, time, a, start=3, dt=0.5): return [times, max_dt, time, start + dt]"
    spec = spec_of(code, "day,y\n1,1\n2,1\n3,1\n4,1\n", {"times": 1, "max_dt": 2})
    model = experiment_of(spec | {"prior": PRIOR | {"time": 9}}).model
    assert model.definition.schedule is None and model.simulate([0, 9], 1)["y"].tolist() == [1, 2, 9, 3.5]


def test_only_a_model_that_is_not_told_the_times_is_warned_of_them():
    table = "day,y\n1,1\n2,1\n3,1\n7,1\n"
    (warning,) = experiment_of(spec_of("def simulate(rng, a): return a", table)).table.warnings
    assert "takes `times` accepts" in warning
    assert not experiment_of(spec_of(SERIES, table)).table.warnings


EVEN, TWO = "time,y\n1,1\n2,1\n3,1\n", "who,time,y\nA,1,1\nA,2,1\nB,5,1\n"


@pytest.mark.parametrize(
    ("code", "table", "keywords", "words"),
    [
        (
            WITH_RAIN,
            EVEN,
            {"covariates": {"time": [0, 2], "rain": [1, 1]}},
            "rain ends at time 2, but the rows run to 3",
        ),
        (STEPS, EVEN, {"covariates": {"time": [1, 3], "rain": [1, 1]}}, "the state starts at 0"),
        (STEPS, TWO, {"covariates": RAIN, "unit": "who"}, "the unit B has only one row"),
        (STEPS, TWO, {"covariates": RAIN, "unit": "who", "start": 2}, "1 after the first row of the unit A"),
        (STEPS, "time,y\n1,1\n1,2\n", {"covariates": RAIN}, "line 3: '1' in column 'time' repeats"),
        (SERIES, "who,time,y\nA,1,1\nA,2,1\nB,1,1\n", {}, "tells the series apart with `unit`"),
        (SERIES, "age,y\n3,1\n8,1\n", {}, "Name the column with `time`"),
        (SERIES, EVEN, {"start": "2024-01-01"}, "times are not dates"),
        (SERIES, TWO, {"unit": "whom"}, "Did you mean 'who'"),
        (SERIES, "who,time,y\nA,1,1\n,2,1\n", {"unit": "who"}, "line 3: the column 'who' names no unit"),
        (SERIES, EVEN, {"covariates": RAIN}, "no function of the model takes rain"),
        (SERIES, EVEN, {"covariates": {"time": [0, 9], "a": [1, 2]}}, "'a' is also the name of a parameter"),
        (WITH_RAIN, EVEN, {"covariates": {"columns": ["rain"]}}, "covariates.columns: data.csv has no column 'rain'"),
        (WITH_RAIN, EVEN, {"covariates": RAIN | {"between": "cubic"}}, "covariates.between"),
        (WITH_RAIN, EVEN, {"covariates": {"date": ["2024-01-01", "2025-01-01"], "rain": [1, 2]}}, "are dates, but"),
        (WITH_RAIN, EVEN, {"covariates": {"rain": [1, 2]}}, "has no column of times"),
        (SERIES, EVEN, {"model": {"max_dt": 1}}, "this is for a state-space model"),
        (PLAIN_STEPS, EVEN, {"model": {"max_dt": "1 / 0"}}, "should be a number above 0"),
        (PLAIN_STEPS, EVEN, {"model": {"max_dt": 1e-9}}, "more than the limit"),
        (PLAIN_STEPS, EVEN, {"model": {"accumulate": ["z"]}}, "'z' is none of the `states`"),
        (PLAIN_STEPS, EVEN, {"start": -4}, "the steps are from 1 to 5 long"),
        (PLAIN_STEPS, "time,y\n1,1\n2,1\n3,1\n5,1\n", {}, "takes `dt` accepts uneven times"),
        (PLAIN_STEPS.replace("x, a", "x, a, dt=1"), EVEN, {"model": {"max_dt": 0.5}}, "a `dt` of its own"),
        ("def simulate(rng, dt, a): return a", EVEN, {}, "the others take `times`"),
        (f"{SERIES}\ndef distance(u, v): return 0", TWO, {"unit": "who"}, "`distance` cannot serve a panel"),
    ],
)
def test_mistakes_are_named(code, table, keywords, words):
    assert words in refusal(spec_of(code, table, **({"model": STATES} if code == STEPS else {}) | keywords))


def test_what_cannot_serve_is_refused_by_name():
    spec = panel_spec() | {"algorithm": "hybrid_mh"}
    write("level.py", f"{MODEL}\ndef log_transition(after, state): return 0.0")
    assert "hybrid_mh cannot fit a model with a panel" in refusal(spec)
    spec["data"] = {"file": str(write("one.csv", EVEN))}
    assert "with `accumulate`" in refusal(spec)
    del spec["model"]["accumulate"]
    assert "several steps to a row" in refusal(spec)
    assert "gaussian cannot use this" in refusal(spec | {"model": "gaussian"})


def test_covariates_and_times_are_part_of_a_runs_identity():
    def identity(table=EVEN, time=(0, 2, 4), rain=(1, 2, 3), **more):
        covariates = {"time": list(time), "rain": list(rain), **more}
        return identity_of(origin_of(experiment_of(spec_of(WITH_RAIN, table, covariates=covariates))))

    first = identity()
    assert not conflicts(first, identity(time=(0, 2, 4, 9), rain=(1, 2, 3, 0)))
    assert conflicts(first, identity(rain=(1, 2, 4))) == ["the covariates have changed"]
    assert conflicts(first, identity(between="constant")) == ["the covariates have changed"]
    assert conflicts(first, identity(EVEN.replace("3,", "3.5,"))) == ["the data's times have changed"]


def test_a_start_that_is_a_rounding_short_of_a_covariate_has_its_first_slope():
    course = Course(np.array([0.2, 0.4]), np.array([0.0, 1.0]))
    np.testing.assert_allclose(course.slope(np.array([0.1, 2 * 0.3 - 0.4, 0.3, 0.4])), [0, 5, 5, 0])
