import math

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from tests.support import fit
from tests.support.harness import Exact, assert_evidence, assert_mean, assert_posterior
from tests.support.steered import (
    assert_frequency,
    assert_round_trip,
    assert_unbiased,
    log_weights,
    model_of,
    shipped,
)

pytestmark = pytest.mark.long

COUNTS = [2, 3, 5, 6, 7, 7, 7, 8, 9, 12]
SORTED = {"name": "poisson", "summaries": "sorted"}


def log_sample_probability(counts, theta):
    repeats = np.unique(counts, return_counts=True)[1]
    orders = math.lgamma(len(counts) + 1) - sum(math.lgamma(times + 1) for times in repeats)
    return orders + stats.poisson.logpmf(counts, theta).sum()


@pytest.mark.parametrize(
    ("counts", "theta"),
    [(COUNTS, 5.5), (COUNTS, 7.5), ([0, 0, 0], 40), ([0, 0], 0), ([4], 2), ([0, 1, 0], 0.1), ([10**6] * 3, 1e6)],
)
def test_steering_to_the_sum_is_unbiased(counts, theta):
    assert_unbiased(model_of("poisson", counts), theta, stats.poisson.logpmf(sum(counts), len(counts) * theta))


@pytest.mark.parametrize(("counts", "theta"), [(COUNTS, 6.6), ([0, 3, 3, 1], 2.5), ([0, 0], 0), ([2, 2, 2], 5000)])
def test_steering_to_the_sorted_sample_is_unbiased(counts, theta):
    assert_unbiased(model_of(SORTED, counts), theta, log_sample_probability(counts, theta), count=12_000)


@pytest.mark.parametrize(
    ("values", "theta"), [([0.88071] * 10, 1.1), ([1, 2, 3], 0.2), ([1, 2, 3], 1e-120), ([0, 2], 3), ([3], 1e5)]
)
def test_steering_to_the_total_time_is_unbiased(values, theta):
    log_density = stats.gamma.logpdf(sum(values), len(values), scale=1 / theta)
    assert_unbiased(model_of("exponential", values), theta, log_density)


@pytest.mark.parametrize("block", ["poisson", SORTED, "exponential"])
def test_extreme_rates_give_weights_and_no_faults(block):
    model = model_of(block, COUNTS)
    assert log_weights(model, 0, 1) == -math.inf
    assert all(log_weights(model, theta, 5).max() < -1e6 for theta in (1e9, 1e300))
    assert model.simulate(np.array([0 if block == "exponential" else 1e300]), 1) is None


def test_plain_simulations_have_the_right_laws():
    counts = model_of("poisson", [0] * 30_000).simulate(np.array([2.5]), 1)["count"].reshape(-1, 3)
    assert_frequency(counts.sum(axis=1) == 7, stats.poisson.pmf(7, 7.5))
    assert_frequency((np.sort(counts) == [1, 3, 3]).all(axis=1), math.exp(log_sample_probability([1, 3, 3], 2.5)))
    times = model_of("exponential", [1] * 30_000).simulate(np.array([4.0]), 1)["x"]
    assert_mean(times, 0.25)
    assert_frequency(times.reshape(-1, 3).sum(axis=1) < 0.5, stats.gamma.cdf(0.5, 3, scale=0.25))


@pytest.mark.parametrize("summaries", ["sum", "sorted"])
def test_poisson_meets_its_gamma_posterior_and_evidence(summaries):
    algorithm = {"name": "dc_abc", "simulations": 100_000, "group_size": 3}
    result = fit(shipped("poisson", model={"name": "poisson", "summaries": summaries}, algorithm=algorithm))
    assert_posterior(result, "theta", Exact.of(stats.gamma(67, scale=1 / 10.1)))
    of_sum = stats.nbinom.pmf(66, 1, 0.1 / 10.1)
    given_sum = math.exp(log_sample_probability(COUNTS, 1)) / stats.poisson.pmf(66, 10)
    assert (of_sum, given_sum) == pytest.approx((0.005134, 3.54e-4), rel=2e-3)
    assert_evidence(result, math.log(of_sum * (given_sum if summaries == "sorted" else 1)))


def test_exact_matching_of_the_sorted_sample_meets_the_gamma_posterior():
    algorithm = {"name": "rejection", "tolerance": 0, "simulations": 500_000}
    result = fit(shipped("poisson", model=SORTED, data=[2, 0, 1], algorithm=algorithm))
    assert_posterior(result, "theta", Exact.of(stats.gamma(4, scale=1 / 3.1)))
    assert_evidence(result, math.log(0.1 * 3 * math.gamma(4) / 3.1**4))


def test_exponential_meets_its_gamma_posterior_and_evidence():
    result = fit(shipped("exponential"))
    assert_posterior(result, "theta", Exact.of(stats.gamma(11, scale=1 / 8.9071)))
    assert_evidence(result, math.log(0.1 * 10 * 8.8071**9 / 8.9071**11))


@pytest.mark.parametrize("block", ["poisson", SORTED, "exponential"])
def test_simulated_data_are_read_again(block):
    assert_round_trip(block, COUNTS, theta=3)


@pytest.mark.parametrize(
    ("block", "data", "message"),
    [
        ("poisson", [1, 2.5], "item 2.*whole"),
        ("poisson", [1, 2, -1], "item 3.*at least 0"),
        ("poisson", [None, 2], "item 1.*missing"),
        ("poisson", [2**52] * 3, "add up to more than"),
        ("exponential", [1, -0.5], "item 2.*at least 0"),
        ("exponential", [0, 0], "every waiting time is 0"),
    ],
)
def test_wrong_data_are_refused(block, data, message):
    with pytest.raises(InputError, match=message):
        model_of(block, data)
