import math

import numpy as np
import pytest

from abcsmc.errors import InputError
from tests.support import DATA, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior
from tests.support.oracles import final_size_by_recursion, final_size_probabilities
from tests.support.steered import (
    assert_frequency,
    assert_round_trip,
    assert_unbiased,
    log_weights,
    model_of,
    shipped,
)

# The options of each kind of infectious period, and its Laplace transform.
PERIODS = {
    "exponential": ({}, lambda s: 1 / (1 + s)),
    "gamma": ({"infectious_period": "gamma", "shape": 2.5}, lambda s: (1 + s / 2.5) ** -2.5),
    "constant": ({"infectious_period": "constant"}, lambda s: math.exp(-s)),
}


def outbreak(population, final_size, **options):
    return model_of({"name": "sir_final_size", **options}, {"population": population, "final_size": final_size})


@pytest.fixture(scope="module")
def abakaliki():
    """The exact posterior under an Exp(1) prior, and the log evidence."""
    step = 0.002
    grid = np.arange(step / 2, 8, step)
    density = final_size_probabilities(120, grid)[30] * np.exp(-grid)
    return Exact(grid, density), math.log(density.sum() * step)


def test_the_lattice_sum_meets_the_reference_and_the_recursion(abakaliki):
    exact, log_evidence = abakaliki
    assert exact.moments(lambda x: x) == pytest.approx((1.1594, 0.2971), abs=5e-5)
    assert math.exp(log_evidence) == pytest.approx(7.765e-4, abs=5e-8)
    assert final_size_probabilities(120, [0.5, 1.16, 2])[30] == pytest.approx([2.768e-5, 3.356e-3, 3.276e-4], rel=2e-4)
    assert final_size_probabilities(8, 1.5) == pytest.approx(final_size_by_recursion(8, 1.5, PERIODS["exponential"][1]))


@pytest.mark.parametrize("theta", [0.5, 1.16, 2])
def test_steering_is_unbiased_on_abakaliki(theta):
    exact = final_size_probabilities(120, theta)[30]
    assert_unbiased(outbreak(120, 30), theta, math.log(exact), count=20_000, largest_error=0.15)


@pytest.mark.parametrize("period", PERIODS)
def test_both_simulators_meet_every_final_size_of_a_small_population(period):
    options, laplace = PERIODS[period]
    exact = final_size_by_recursion(5, 1.8, laplace)
    sizes = outbreak([5] * 20_000, [1] * 20_000, **options).simulate(np.array([1.8]), 1)["final_size"]
    for size in range(1, 6):
        assert_frequency(sizes == size, exact[size])
        assert_unbiased(outbreak(5, size, **options), 1.8, math.log(exact[size]), count=2000)


def test_several_outbreaks_multiply():
    exact = final_size_probabilities(4, 1.5)[4] * final_size_probabilities(6, 1.5)[2]
    assert_unbiased(outbreak([4, 6, 1], [4, 2, 1]), 1.5, math.log(exact))


@pytest.mark.parametrize("theta", [1e-6, 1e-120])
def test_weights_far_below_the_smallest_float_are_right(theta):
    # As theta falls to 0, all four are infected only along one of the 16 trees that join them.
    log_exact = 3 * math.log(theta / 4) + math.log(16)
    assert_unbiased(outbreak(4, 4, infectious_period="constant"), theta, log_exact)


@pytest.mark.parametrize(
    ("population", "size", "theta", "log_weight", "simulated"),
    [(1, 1, 3, 0, 1), (9, 1, 0, 0, 1), (9, 2, 0, -math.inf, 1), (9, 9, 1e300, 0, 9), (9, 9, 1.7e308, 0, 9)],
)
def test_certain_and_impossible_outbreaks(population, size, theta, log_weight, simulated):
    model = outbreak(population, size)
    assert (log_weights(model, theta, 20) == log_weight).all()
    assert model.simulate(np.array([theta]), 1)["final_size"] == simulated


@pytest.mark.parametrize(
    ("algorithm", "has_evidence"),
    [
        ({"name": "rejection", "tolerance": 0, "particles": 1500}, True),
        ({"name": "smc_abc", "tolerance": 0, "particles": 2000}, True),
        ({"name": "pmc_abc", "tolerance": 0, "particles": 5000}, True),
        ({"name": "mcmc_abc", "tolerance": 0, "iterations": 1_200_000, "thin": 100}, False),
        ({"name": "dc_abc", "simulations": 300_000}, True),
        ({"name": "dc_abc", "simulations": 20_000, "group_size": 20, "proposal": "adaptive"}, True),
        ({"name": "gimh"}, False),
        ({"name": "augmented_gimh", "iterations": 50_000, "thin": 5}, False),
        ({"name": "tempered_smc", "particles": 3000}, True),
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else "",
)
@pytest.mark.long
def test_every_exact_algorithm_meets_abakaliki(abakaliki, algorithm, has_evidence):
    exact, log_evidence = abakaliki
    result = fit(shipped("abakaliki", algorithm=algorithm))
    assert_posterior(result, "theta", exact)
    if has_evidence:
        assert_evidence(result, log_evidence)


def test_giving_up_on_large_outbreaks_keeps_every_size_within_the_tolerance():
    spec = shipped(
        "abakaliki", data={"population": 12, "final_size": 4}, prior={"theta": {"dist": "uniform", "low": 0, "high": 3}}
    )
    result = fit(spec | {"algorithm": {"name": "rejection", "tolerance": 2, "simulations": 50_000}})
    grid = np.arange(0.0005, 3, 0.001)
    within = final_size_probabilities(12, grid)[2:7].sum(axis=0)
    assert_posterior(result, "theta", Exact(grid, within))
    assert_evidence(result, math.log(within.mean()))


def test_a_file_reads_like_the_mapping():
    expected = outbreak(120, 30).data_digest
    for file in (DATA / "abakaliki.csv", write("own.csv", "Place;Final size;Population\nA;30;120\n")):
        assert model_of("sir_final_size", str(file)).data_digest == expected


@pytest.mark.parametrize("data", [{"population": 120, "final_size": 30}, {"n": [5, 90, 4], "cases": [5, 2, 3]}])
def test_simulated_data_are_read_again(data):
    assert_round_trip("sir_final_size", data, theta=3)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, {"population": 10, "final_size": 11}, "from 1 to the population of 10"),
        ({}, {"population": [5, 5], "final_size": [1, 0]}, "item 2.*Count the first case"),
        ({}, {"population": [5, 5.5], "final_size": [1, 1]}, "item 2.*whole"),
        ({}, {"population": [5, 5], "final_size": [None, 1]}, "item 1.*missing"),
        ({}, [120, 30], "reads `population` and `final_size`"),
        ({"shape": 2}, {"population": 5, "final_size": 1}, "model.shape"),
        ({"infectious_period": "gamma"}, {"population": 5, "final_size": 1}, "need a `shape`"),
    ],
)
def test_wrong_input_is_refused(options, data, message):
    with pytest.raises(InputError, match=message):
        model_of({"name": "sir_final_size", **options}, data)
