"""The worked example of a user's steered simulator, against a sum over its hidden cases."""

import math

import numpy as np
from scipy import stats

from tests.support import experiment_of
from tests.support.steered import assert_frequency, assert_unbiased, shipped

THETA = np.array([1.3, 0.4])


def exact_probability(data, reproduction, reporting):
    cases = np.arange(300)
    growth = stats.poisson.pmf(cases, reproduction * cases[:, None])
    joint = (cases == 5).astype(float)
    for reported in data:
        joint = joint @ growth * stats.binom.pmf(reported, cases, reporting)
    return joint.sum()


def test_the_steered_simulator_is_unbiased():
    spec = shipped("own_steered")
    model = experiment_of(spec).model
    assert_unbiased(model, THETA, math.log(exact_probability(spec["data"], *THETA)), count=10_000)


def test_the_plain_simulator_is_the_same_model():
    model = experiment_of(shipped("own_steered", data=[2, 3])).model
    matches = [list(*model.simulate(THETA, key).values()) == [2, 3] for key in range(4000)]
    assert_frequency(matches, exact_probability([2, 3], *THETA))
