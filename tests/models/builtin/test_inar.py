import numpy as np
import pytest

from abcsmc.errors import InputError
from abcsmc.models import protocol
from tests.support import DATA
from tests.support.oracles import inar_log_likelihood, inar_transition
from tests.support.steered import assert_frequency, assert_round_trip, model_of

PARAMETERS, THETA = ("survival", "arrivals"), np.array([0.7, 1.0])


def test_simulations_start_from_the_first_count_and_meet_the_likelihood():
    model = model_of("inar", [2, 9, 0], PARAMETERS)
    series = np.array([model.simulate(THETA, key)["count"] for key in range(4000)])
    assert (series[:, 0] == 2).all()
    for counts in ([2, 2, 2], [2, 1, 3], [2, 3, 2]):
        assert_frequency((series == counts).all(axis=1), np.exp(inar_log_likelihood(counts, *THETA)))


def test_the_next_value_follows_the_observed_one():
    model = model_of("inar", [2, 9, 0], PARAMETERS)
    values = np.concatenate([model.collect(protocol.NEXT_VALUE, THETA, 2, key) for key in range(4000)])
    for count in (4, 7, 10):
        assert_frequency(values == count, inar_transition(9, count, *THETA))


def test_summaries():
    assert model_of("inar", [1, 3, 5, 3], PARAMETERS).observed == pytest.approx([3, 2**0.5, 0])
    assert model_of("inar", [0, 0, 2, 2], PARAMETERS).observed == pytest.approx([1, 1, 0.25])
    assert list(model_of("inar", [0, 0, 0], PARAMETERS).observed) == [0, 0, 0]


def test_counts_too_large_to_hold_are_rejected():
    assert model_of("inar", [1, 2, 3], PARAMETERS).simulate(np.array([0.5, 1e30]), 1) is None


def test_simulated_data_are_read_again():
    assert_round_trip("inar", str(DATA / "inar_synthetic.csv"), survival=0.7, arrivals=1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([3], "two or more"),
        ([3, 1.5], "item 2.*whole"),
        ([3, None, 2], "item 2.*missing"),
        ({"week": [1, 2, 3, 5], "count": [1, 1, 1, 1]}, "item 4.*even"),
    ],
)
def test_wrong_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        model_of("inar", data, PARAMETERS)
