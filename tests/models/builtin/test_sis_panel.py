import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abcsmc.errors import InputError
from tests.support import DATA, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior
from tests.support.oracles import sis_end_probability, sis_log_likelihood
from tests.support.steered import (
    assert_frequency,
    assert_round_trip,
    assert_unbiased,
    log_weights,
    model_of,
    shipped,
)

pytestmark = pytest.mark.long

PARAMETERS = ("beta0", "beta1", "rho")
TYPICAL = (-0.35, 0.75, 4.4)
THETAS = [
    TYPICAL,
    (0.5, 0, 2),
    (0.5, 1e-13, 2),
    (0.5, -1e-13, 2),
    (4, -3, 1.5),
    (-8, 8, 0.3),
    (0, 8, 6),
    (18, 1, 3),
    (-25, 2, 1e-9),
    (-25, -2, 3),
    (1, 1, 1e7),
    (0, 1, 0),
]
VISITS = {"id": ["a", "a", "a", "b", "b"], "age": [1, 1.5, 2.5, 0.25, 0.5], "state": [0, 1, 1, 1, 0]}
TRANSITIONS = {"start": [0, 1, 1], "end": [1, 1, 0], "age": [1, 1.5, 0.25], "gap": [0.5, 1, 0.25]}


def panel(data, **options):
    return model_of({"name": "sis_panel", **options}, data, PARAMETERS)


def records_of(model):
    constants = model.definition.constants
    ages = constants["end_age"] - constants["gap"]
    return np.column_stack([constants["start"], constants["end"], ages, constants["gap"]])


@pytest.fixture(scope="module")
def single_records():
    return {(s, e): panel({"start": s, "end": e, "age": 1, "gap": 0.5}) for s in (0, 1) for e in (0, 1)}


def test_the_quadratures_meet_the_reference():
    for start, reference in enumerate((0.295038, 0.339861)):
        assert sis_end_probability(start, 1, 1, 0.5, *TYPICAL) == pytest.approx(reference, abs=5e-7)
        on_grid = sis_log_likelihood([(start, 1, 1, 0.5)], *([value] for value in TYPICAL))
        assert np.exp(on_grid).item() == pytest.approx(reference, abs=5e-7)


@pytest.mark.parametrize("theta", THETAS, ids=str)
def test_steering_is_unbiased_for_each_kind_of_record(single_records, theta):
    for (start, end), model in single_records.items():
        if exact := sis_end_probability(start, end, 1, 0.5, *theta):
            assert_unbiased(model, theta, math.log(exact), count=1000, group_size=1 + start + end)
        else:
            assert (log_weights(model, theta, 10) == -math.inf).all()


@pytest.mark.parametrize("group_size", [1, 4])
def test_steering_is_unbiased_for_500_records(group_size):
    model = panel(str(DATA / "sis_panel_synthetic.csv"))
    for theta in (TYPICAL, (0.3, -0.6, 3)):
        exact = sis_log_likelihood(records_of(model), *([value] for value in theta)).item()
        assert_unbiased(model, theta, exact, count=2000, group_size=group_size, largest_error=0.01)


def test_plain_simulation_meets_the_quadrature():
    count = 10_000
    starts = np.arange(count) % 2
    model = panel({"start": starts, "end": starts, "age": [1] * count, "gap": [0.5] * count})
    for key, theta in enumerate(THETAS):
        ends = model.simulate(np.array(theta), key)["end"]
        for start in (0, 1):
            assert_frequency(ends[start::2], min(1, sis_end_probability(start, 1, 1, 0.5, *theta)))


def test_simulated_visits_follow_on_from_the_simulated_state():
    animals, theta = 5000, (0, 0.3, 0.8)
    model = panel({"id": np.repeat(range(animals), 3), "age": [1, 1.2, 1.5] * animals, "state": [1, 0, 0] * animals})
    states = model.simulate(np.array(theta), 1)["state"].reshape(-1, 3)
    assert (states[:, 0] == 1).all()
    assert_frequency(states[:, 2], sis_end_probability(1, 1, 1, 0.5, *theta))


ANY_SIZE = st.floats(-1e6, 1e6) | st.floats(-30, 30)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(beta0=ANY_SIZE, beta1=ANY_SIZE, rho=st.floats(0, 1e100) | st.floats(0, 10))
def test_any_parameters_give_weights_that_are_probabilities(single_records, beta0, beta1, rho):
    theta = np.array([beta0, beta1, rho])
    for start in (0, 1):
        # With the same draws, the weights of the two ends are complements.
        weights = [np.exp(log_weights(single_records[start, end], theta, 2, 2)) for end in (0, 1)]
        assert sum(weights) == pytest.approx([1, 1], abs=1e-9)
        assert single_records[start, 0].simulate(theta, 1)["end"] in (0, 1)


@pytest.fixture(scope="module")
def quadrature():
    """The marginal posteriors of the shipped data, and the log evidence. The box holds all but 1e-5 of the mass."""
    edges = [np.linspace(low, high, 49) for low, high in ((-3.2, 0), (0, 2.4), (1.8, 6))]
    grids = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    logs = sis_log_likelihood(records_of(panel(str(DATA / "sis_panel_synthetic.csv"))), *grids)
    density = np.exp(logs - logs.max())
    assert density[0].sum() + density[:, -1].sum() + density[..., 0].sum() < 1e-5 * density.sum()
    margins = [Exact(grid, density.sum(axis=tuple({0, 1, 2} - {axis}))) for axis, grid in enumerate(grids)]
    cell = math.prod(edge[1] - edge[0] for edge in edges)
    return dict(zip(PARAMETERS, margins, strict=True)), logs.max() + math.log(density.sum() * cell / (8 * 8 * 6))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"algorithm": {"name": "dc_abc", "proposal": "adaptive", "simulations": 10_000}},
        {"algorithm": {"name": "tempered_smc", "particles": 2000}},
    ],
    ids=["shipped", "dc_abc", "tempered_smc"],
)
def test_500_records_meet_the_posterior_by_quadrature(quadrature, changes):
    margins, log_evidence = quadrature
    result = fit(shipped("sis_panel", **changes))
    assert not result.summary["warnings"]
    for name, exact in margins.items():
        assert_posterior(result, name, exact)
    if changes:
        assert_evidence(result, log_evidence, largest_error=0.15)


def test_summaries_are_the_shares_of_each_age_band_that_change():
    model = panel({"start": [0, 0, 1, 1, 1, 0], "end": [1, 0, 0, 0, 1, 1], "age": [1, 1, 1, 1, 5, 5], "gap": [1] * 6})
    assert dict(zip(model.summary_names, model.observed, strict=True)) == {
        "infections_1": 0.25,
        "recoveries_1": 0.5,
        "infections_2": 0.5,
        "recoveries_2": 0,
    }
    assert list(panel(VISITS).observed) == list(panel(TRANSITIONS).observed)


LAYOUTS = {
    "visits": (VISITS, {}),
    "transitions": (TRANSITIONS, {}),
    "shuffled, with a missing state and an animal seen once": (
        "Animal ID,Age,Result,note\na,2.5,pos,\nc,3,neg,\nb,0.5,NEG,x\na,2,NA,\n"
        "a,1,neg,\nb,NA,,\nb,0.25,pos,\na,1.5,pos,\n",
        {},
    ),
    "animals numbered within farms": (
        "farm;animal;age (months);infected\nx;1;12;FALSE\nx;1;18;TRUE\nx;1;30;TRUE\ny;1;3;TRUE\ny;1;6;FALSE\n",
        {},
    ),
    "named visits": (
        {"pen": [1, 1, 1, 2, 2], "no": [7] * 5, "time": [12, 18, 30, 3, 6], "elisa": VISITS["state"]},
        {"id_column": ["pen", "no"], "age_column": "time", "state_column": "ELISA", "age_unit": "months"},
    ),
    "the source's names, with a missing end": (
        {"X0": [0, 1, 0, 1], "Xt": [1, 1, None, 0], "a0": [1, 1.5, None, 0.25], "t": [0.5, 1, 1, 0.25]},
        {},
    ),
    "named transitions in two units": (
        {"was": [0, 1, 1], "is": [1, 1, 0], "age_days": [365.25, 547.875, 91.3125], "wait_months": [6, 12, 3]},
        {"start_column": "was", "end_column": "is", "gap_column": "wait_months"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_records_and_reads_its_own_simulations(layout):
    data, options = LAYOUTS[layout]
    data = str(write("panel.csv", data)) if isinstance(data, str) else data
    model, again = assert_round_trip({"name": "sis_panel", **options}, data, beta0=-30, beta1=0, rho=1000)
    assert records_of(model) == pytest.approx(np.column_stack(list(TRANSITIONS.values())))
    assert records_of(again)[:, 2:] == pytest.approx(records_of(model)[:, 2:])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VISITS | {"state": [0, 1, 2, 1, 0]}, {}, "item 3: '2' in column 'state' is not a state"),
        (VISITS | {"state": [0, "maybe", 1, 1, 0]}, {}, "item 2: 'maybe'"),
        (VISITS | {"age": [1, 2, 1, 1, 2]}, {}, "item 3: an earlier row has the same animal and age"),
        (VISITS | {"age": [1, 2, 3, None, 2]}, {}, "item 4: 'age' is missing"),
        (VISITS | {"id": ["a", None, "a", "b", "b"]}, {}, "item 2: 'id' is missing"),
        (VISITS | {"age": [30, 90, 200, 30, 60]}, {}, "item 3.*model.age_unit"),
        (VISITS | {"id": [1, 2, 3, 4, 5]}, {}, "no animal has a known state at two visits"),
        (VISITS | {"state": [None] * 5}, {}, "no animal has a known state at two visits"),
        (VISITS, {"state_column": "stat"}, "model.state_column.*Did you mean 'state'"),
        (VISITS, {"age_column": "state"}, "two meanings"),
        (VISITS, {"id_column": "id", "gap_column": "age"}, "not of both"),
        ({"id": [1, 1], "age_days": [1, 2], "state": [0, 1]}, {"age_unit": "years"}, "model.age_unit.*says days"),
        (TRANSITIONS | {"gap": [1, 0, 1]}, {}, "item 2: 'gap' must be above 0"),
        (TRANSITIONS | {"end": [None] * 3}, {}, "no row with both"),
        ({"start": [0], "end": [1], "age": [1]}, {}, "finds no `gap`.*model.gap_column"),
        ([0, 1, 1], {}, "finds no `id`"),
    ],
)
def test_wrong_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        panel(data, **options)
