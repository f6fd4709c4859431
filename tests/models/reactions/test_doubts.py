"""Networks that could be misread: each gives the right value, or a message that names the cause."""

import keyword

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError
from tests.support import cli, experiment_of, write

ONSETS = {
    "compartments": {"C": 0},
    "reactions": {"onset": "-> C at rate"},
    "observe": {"cases": {"dist": "poisson", "mean": "onset"}},
    "method": "ode",
    "compile": False,
}
LEVEL = ONSETS | {"observe": {"cases": "C"}}


def spec_of(rows, model=ONSETS, prior=None, covariates=None, **data):
    spec = {"model": model, "data": {"file": str(write("data.csv", rows)), **data}, "algorithm": "rejection"}
    return spec | {"prior": prior or {"rate": 100}} | ({"covariates": covariates} if covariates else {})


def counts_at(times, values=None):
    return "time,cases\n" + "".join(f"{t},{y}\n" for t, y in zip(times, values or [5] * len(times), strict=True))


def warnings_of(*arguments, **options):
    return " ".join(experiment_of(spec_of(*arguments, **options)).table.warnings)


@pytest.mark.parametrize("far", [20, 1e9, 1e13])
@pytest.mark.parametrize("start", [0, -1e9])
def test_a_far_row_moves_no_event(far, start):
    times, doses = np.array([0.3, 0.5, 1, 8, far]), [0, 0.1 + 0.2, 0.7, 8.5]
    model = LEVEL | {"events": [{"at": doses, "set": {"C": "C + time + 1"}}]}
    found = abcsmc.simulate(spec_of(counts_at(times), model, {"rate": 0}, start=start))["cases"]
    np.testing.assert_allclose(found, np.cumsum([1, 1.3, 1.7, 0, 9.5]))


def test_a_far_row_brings_no_change_of_a_covariate_forward():
    model = LEVEL | {"reactions": {"onset": "-> C at rate * rain"}}
    rain = write("rain.csv", "time,rain\n0,0\n1.5,1\n1e13,1\n")
    spec = spec_of(counts_at([1, 2]), model, covariates={"file": str(rain), "between": "constant"})
    np.testing.assert_allclose(abcsmc.simulate(spec)["cases"], [0, 50])


def test_a_far_row_does_not_excuse_a_late_covariate():
    model, rain = LEVEL | {"reactions": {"onset": "-> C at rate * rain"}}, {"time": [0.5, 1e9], "rain": [1, 1]}
    with pytest.raises(InputError, match=r"rain begins at time 0\.5"):
        experiment_of(spec_of(counts_at([1, 2, 1e9]), model, covariates=rain, start=0))


@pytest.mark.parametrize(
    ("times", "values", "data", "words"),
    [
        (
            [1, 2, 3, 4],
            None,
            {"start": -50},
            "cover a time of 1. If this one does too, add a row of NA at 0.",
        ),
        ([1, 3, 7, 15], None, {"start": -50}, "since `start`, which covers a time of 51"),
        ([7, 14, 21], None, {"start": 6}, "set `start` to 0."),
        ([7, 14, 21], None, {"start": 7}, "covers a time of 0."),
        ([1, 2, 3, 5, 6], None, {}, "add a row of NA at 4."),
        ([f"2024-01-0{day}" for day in (1, 2, 3, 5, 6)], None, {}, "add a row of NA at 2024-01-04."),
        ([1, 3, 4, 5, 6], None, {}, "at 3 is compared"),
        ([7, 14, 17, 21, 28], [5, 5, "NA", 5, 5], {}, "covers a time of 4."),
        (range(1, 15), (["NA"] * 6 + [70]) * 2, {}, "missing on rows between its values"),
        (range(1, 29), ([5] * 5 + ["NA"] * 2) * 4, {}, "missing on rows between its values"),
        ([0, 1, 2, 3, 4], ["NA", 5, 5, 5, 5], {"start": -50}, ""),
        ([1, 2, 3, 4, 5, 6], [5, 5, 5, "NA", 5, 5], {}, ""),
        ([7, 14, 21], [0, 5, 5], {"start": 7}, ""),
        ([31, 59, 90, 120, 151], None, {"start": 0}, ""),
        ([7, 14, 22, 28, 35, 42], None, {}, ""),
        ([1, 2, 3.5, 4, 6, 9], None, {"start": 0}, ""),
    ],
)
def test_a_count_over_an_unusual_time_is_warned_of(times, values, data, words):
    found = warnings_of(counts_at(times, values), **data)
    assert words in found if words else not found
    assert not warnings_of(counts_at(times, values), LEVEL, **data)


def test_a_count_that_is_divided_by_its_time_is_not_doubted():
    assert not warnings_of(counts_at([1, 2, 3, 5, 6]), ONSETS | {"observe": {"cases": "onset / dt"}})


def test_the_advised_total_covers_the_whole_week():
    model = LEVEL | {"events": [{"at": [7, 14], "set": {"C": 0}}]}
    found = abcsmc.simulate(spec_of(counts_at(range(1, 15), (["NA"] * 6 + [70]) * 2), model))["cases"]
    np.testing.assert_allclose(found[6::7], 700)


def test_a_state_that_accumulates_is_doubted_as_a_reaction_is():
    code = "def initial(rng): return 0.0\ndef transition(rng, x, dt, rate): return x + rate * dt\n"
    write("own.py", code + "def observe(rng, x): return x\n")
    model = {"file": "own.py", "compile": False}
    assert "covers a time of 2" in warnings_of(counts_at([1, 2, 3, 5, 6]), model | {"accumulate": ["x"]})
    assert not warnings_of(counts_at([1, 2, 3, 5, 6]), model)


@pytest.mark.parametrize(
    ("units", "data", "words"),
    [
        ([[1, 4, 12], [0.5, 8]], {}, "different times: u0 at -2, u1 at -7"),
        ([[1, 2, 3], [2, 3]], {}, "different times: u0 at 0, u1 at 1"),
        ([[1, 4, 12]], {}, "which is at time -2"),
        ([[1, 4, 12], [0.5, 8]], {"start": 0}, ""),
        ([[1, 2, 3], [1, 2]], {}, ""),
        ([[1990, 1991], [1995, 1996]], {}, ""),
        ([["2020-03-01", "2020-03-02"], ["2020-03-05", "2020-03-06"]], {}, ""),
    ],
)
def test_starts_that_follow_from_uneven_rows_are_warned_of(units, data, words):
    rows = "id,time,cases\n" + "".join(f"u{i},{time},1\n" for i, times in enumerate(units) for time in times)
    found = warnings_of(rows, LEVEL, unit="id", **data)
    assert words in found if words else not found


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"compartments": {"C": 0.4}}, "rounds C from 0.4 to 0"),
        ({"compartments": {"C": "5 / n"}, "n": 2, "max_dt": 1, "method": "euler"}, "rounds C from 2.5 to 2"),
        ({"compartments": {"C": "rate / 1000"}}, "C to 0 for nearly all of the prior"),
        ({"events": [{"at": 1, "set": {"C": "C + 0.2"}}]}, "C in event 1 from 0.2 to 0"),
        ({"events": [{"at": 1, "set": {"C": "C / 3"}}]}, ""),
        ({"compartments": {"C": "1000 / 3"}}, ""),
        ({"compartments": {"C": "rate"}}, ""),
        ({"compartments": {"C": "round(0.4)"}}, ""),
        ({"compartments": {"C": 0.4}, "method": "ode"}, ""),
    ],
)
def test_sizes_that_rounding_changes_are_warned_of(changes, words):
    prior = {"rate": {"dist": "uniform", "low": 1, "high": 10}}
    found = warnings_of(counts_at([1, 2]), LEVEL | {"method": "exact"} | changes, prior)
    assert (words in found and "`method: ode`" in found) if words else not found


def test_a_reaction_that_takes_two_gets_advice_that_works():
    def simulated(rate):
        model = LEVEL | {"compartments": {"C": 5}, "reactions": {"pair": f"2 C -> at {rate}"}, "method": "exact"}
        return cli("simulate", write("spec.yaml", spec_of(counts_at([1, 2]), model)))

    assert simulated("rate * min(C, 1)").err.count("(C >= 2)") == 2
    assert simulated("rate * (C >= 2)").out.endswith("2,1\n")


def test_python_keywords_are_names():
    words = [word for word in keyword.kwlist if word not in ("and", "or", "not", "from", "yield")]
    prior = dict.fromkeys(words, 1) | {"lambda": "2 * as", "rate": "lambda + in"}
    model = LEVEL | {"reactions": {"onset": f"-> C at yield * (rate + {' + '.join(words)})"}}
    spec = spec_of(counts_at([1, 2]), model, prior, {"time": [0, 2], "yield": [0, 2]}) | {"derived": {"or": "1/lambda"}}
    np.testing.assert_allclose(abcsmc.simulate(spec)["cases"], (4 + len(words)) * np.array([0.5, 2]))
    assert experiment_of(spec).derived.names == ["or"]


def test_a_python_function_takes_a_keyword_with_an_underscore():
    write("own.py", "def simulate(rng, lambda_, in_):\n    return lambda_, in_\n")
    spec = spec_of(counts_at([1, 2]), {"file": "own.py", "compile": False}, {"lambda": 3, "in_": 4})
    assert abcsmc.simulate(spec)["cases"].tolist() == [3, 4]


@pytest.mark.parametrize("terms", [49, 50, 71, 240])
def test_a_long_sum_is_one_level(terms):
    model = LEVEL | {"reactions": {"onset": "-> C at 300*k" + "-k*1" * terms}}
    assert abcsmc.simulate(spec_of(counts_at([1, 2]), model, {"k": 1}))["cases"][0] == pytest.approx(300 - terms)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("(" * 201 + "rate" + ")" * 201, "limit of 200 brackets"),
        ("abs(" * 61 + "rate" + ")" * 61, "limit of 60 levels"),
        ("(" + "1+" * 490 + "rate) // 2", "is not allowed"),
    ],
    ids=["brackets", "levels", "operator"],
)
def test_a_limit_on_expressions_is_named(rate, words):
    with pytest.raises(InputError, match=words):
        experiment_of(spec_of(counts_at([1, 2]), LEVEL | {"reactions": {"onset": f"-> C at {rate}"}}))


@pytest.mark.parametrize("time", ["time", "lag", "C + 1"])
def test_an_event_at_a_time_that_varies_is_refused(time):
    model = LEVEL | {"let": {"lag": "rate * C"}, "events": [{"at": time, "set": {"C": 1}}]}
    with pytest.raises(InputError, match="an event's time must be fixed") as refusal:
        experiment_of(spec_of(counts_at([1, 2]), model))
    assert "`let`" not in str(refusal.value)


def test_a_size_that_lists_axes_is_refused():
    def sized(size):
        prior = {"rate": 1, "step": {"dist": "normal", "mean": 0, "sd": 1, "size": size}}
        model = LEVEL | {"reactions": {"onset": "-> C at rate * exp(sum(step))"}}
        return experiment_of(spec_of("region,week,cases\nn,1,1\nn,2,1\ns,1,1\ns,2,1\n", model, prior, unit="region"))

    for size in (["unit", "week"], ["week", "region"], ["unit", 2], ["unit"]):
        with pytest.raises(InputError, match="one axis only: write `size: unit`"):
            sized(size)
    assert sized(["unit", "residual"]).prior.vectors["step"].labels == ("unit", "residual")


def test_the_size_of_a_survey_is_needed_only_where_there_was_one():
    rows = "day,cases,positive,tested\n1,5,NA,NA\n2,7,3,50\n3,6,NA,NA\n4,8,9,80\n5,7,NA,NA\n"
    survey = {"positive": {"dist": "binomial", "trials": "tested", "chance": "C / 200"}}
    given = ONSETS | {"observe": ONSETS["observe"] | survey}, {"rate": 7}, {"columns": ["tested"]}
    exact = stats.poisson.logpmf([5, 7, 6, 8, 7], 7).sum() + stats.binom.logpmf([3, 9], [50, 80], [0.07, 0.14]).sum()
    assert abcsmc.likelihood(spec_of(rows, *given), workers=1)["log_likelihood"] == pytest.approx(exact)
    assert np.isnan(abcsmc.simulate(spec_of(rows, *given))["positive"]).tolist() == [True, False, True, False, True]
    assert not warnings_of(rows, *given)
    assert "trials `tested` are missing there" in warnings_of(rows.replace("3,6,NA", "3,6,4"), *given)
    with pytest.raises(InputError, match="tested begins at time 2, but the observations that use it begin at 1"):
        warnings_of(rows.replace("1,5,NA", "1,5,4"), *given)
