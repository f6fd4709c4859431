"""Events whose times come from the parameters or from the data."""

import numpy as np
import pytest

import abcsmc
from abcsmc.errors import InputError
from tests.support import experiment_of, fit, write
from tests.support.harness import assert_moments

ORAL = {
    "compartments": {"gut": 0, "blood": 0},
    "reactions": {"absorption": "gut -> blood at ka * gut", "clearance": "blood -> at 0.2 * blood"},
    "observe": {"DV": {"dist": "normal", "mean": "blood / 10", "sd": 0.2}},
    "method": "ode",
}
STORE = {"compartments": {"gut": 0}, "reactions": {"loss": "gut -> at 0 * ka * gut"}, "observe": {"DV": "gut"}}
DOSE = {"rows": "AMT > 0", "set": {"gut": "gut + AMT"}}
PATIENTS = """ID,TIME,AMT,DV
1,0,100,NA
1,1,0,5.6
1,4,NA,5.4
1,12,100,NA
1,13,0,6.6
2,0,200,NA
2,1,0,11.3
2,8,200,NA
2,9,0,15.4
"""


def spec_of(rows, event, model=ORAL, covariates=None, **data):
    spec = {"model": model | {"events": [event]}, "prior": {"ka": 1}}
    spec["data"] = {"file": str(write("data.csv", rows)), "start": 0, **data}
    return spec | ({"covariates": {"columns": covariates}} if covariates else {})


@pytest.mark.parametrize("covariates", [None, ["AMT"]])
def test_each_patient_has_the_doses_of_their_rows(covariates):
    spec = spec_of(PATIENTS, DOSE, covariates=covariates, unit="ID")
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(3.408, abs=1e-3)
    np.testing.assert_array_equal(abcsmc.simulate(spec)["AMT"][:2], ["100", "0"])


@pytest.mark.parametrize("method", [{"method": "ode"}, {"method": "exact"}, {"max_dt": 0.3}])
def test_rows_at_one_time_are_taken_in_their_order(method):
    rows = "time,AMT,DV\n0,1,0\n0,0,0\n2,0,0\n2,10,0\n2,100,0\n2,0,0\n3,1000,0\n"
    model = STORE | method | {"let": {"amount": "2 * AMT"}}
    spec = spec_of(rows, DOSE | {"set": {"gut": "gut + amount"}}, model, ["AMT"], replicates=True)
    assert abcsmc.simulate(spec)["DV"].tolist() == [0, 2, 2, 2, 22, 222, 222]


def test_a_dose_at_a_time_that_is_a_parameter():
    spec = spec_of("time,DV\n0.5,0\n1,2.5\n2,6.3\n6,4.3\n", {"at": "lag", "set": {"gut": "gut + 100"}})
    spec["prior"]["lag"] = 0.7
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(2.689, abs=1e-3)


@pytest.mark.parametrize("method", [{"method": "ode"}, {"method": "exact"}, {"max_dt": 0.3}])
def test_each_unit_has_its_own_times(method):
    rows = "ID,time,first,DV\n" + "".join(f"{unit},{t},{at},0\n" for unit, at in ("a1", "b3") for t in (1, 2, 4))
    event = {"at": [0, "first", "first + ka + 0.5"], "set": {"gut": "gut + 1"}}
    spec = spec_of(rows, event, STORE | method, ["first"], unit="ID")
    assert abcsmc.simulate(spec)["DV"].tolist() == [1, 2, 3, 1, 1, 2]


@pytest.mark.parametrize(
    ("event", "covariates", "words"),
    [
        (DOSE | {"at": 1}, None, "either `at`"),
        (DOSE | {"rows": "AMT > ka"}, None, "not 'ka'"),
        (DOSE | {"rows": "DV > 5"}, None, "cannot hold observations too"),
        (DOSE | {"rows": "time == 4"}, None, "line 4, where AMT is missing"),
        ({"at": "AMT", "set": {"gut": 1}}, ["AMT"], "changes from row to row.*`rows`"),
    ],
)
def test_an_event_that_cannot_be_is_refused(event, covariates, words):
    with pytest.raises(InputError, match=words):
        experiment_of(spec_of(PATIENTS, event, covariates=covariates, unit="ID"))


@pytest.mark.long
def test_a_lag_is_fitted_and_stored():
    spec = spec_of("time,DV\n0.5,0\n1,2.5\n2,6.3\n6,4.3\n", {"at": "lag", "set": {"gut": "gut + 100"}})
    spec["prior"]["lag"] = {"dist": "uniform", "low": 0, "high": 2}
    lags = np.linspace(0, 2, 4001)
    since = (np.array([0.5, 1, 2, 6]) - lags[:, None]).clip(0)
    weights = np.exp(-12.5 * ((12.5 * (np.exp(-0.2 * since) - np.exp(-since)) - [0, 2.5, 6.3, 4.3]) ** 2).sum(axis=1))
    mean = np.average(lags, weights=weights)
    result = fit(spec | {"algorithm": "tempered_smc"})
    assert_moments(result, "lag", mean, np.average((lags - mean) ** 2, weights=weights) ** 0.5)
