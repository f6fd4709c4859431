"""Data whose rows have no order. All data here are synthetic."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from abcsmc.analysis.bases import differences
from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.errors import InputError
from abcsmc.likelihoods.abc.exchangeability import are_exchangeable
from tests.support import cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior

COUNTS = "def simulate(rng, rate, length):\n    return rng.poisson(rate, length)\n"
PAIRS = "def simulate(rng, rate, length):\n    return rng.poisson(rate, (length, 2))\n"
SAMPLE = {"sample": True, "days": [3, 0, None, 1, 1]}
TWO_COLUMNS = {"sample": True, "x": [2, 0, None, 0], "y": [0, 1, None, 2]}


def spec_of(data, source=COUNTS, **algorithm):
    return {
        "model": {"file": str(write("model.py", source))},
        "data": data,
        "prior": {"rate": {"dist": "gamma", "shape": 2, "rate": 1}},
        "algorithm": {"name": "rejection", **algorithm},
    }


def log_evidence(counts, orders):
    """Of Poisson counts under the prior above, in any of so many orders."""
    total = sum(counts) + 2
    in_order = math.lgamma(total) - total * math.log(len(counts) + 1) - sum(math.lgamma(x + 1) for x in counts)
    return in_order + math.log(orders)


@pytest.mark.long
@pytest.mark.parametrize("distance", [None, "energy"])
@pytest.mark.parametrize(
    ("name", "size"),
    [("rejection", "particles"), ("smc_abc", "particles"), ("pmc_abc", "particles"), ("mcmc_abc", "iterations")],
)
def test_an_exact_match_in_any_order_gives_the_exact_answer(name, size, distance):
    options = {size: 60_000 if size == "iterations" else 3000}
    result = fit(spec_of(SAMPLE, name=name, distance=distance, tolerance=0, **options), workers=1)
    assert_posterior(result, "rate", Exact.of(stats.gamma(7, scale=1 / 5)), least_ess=400)
    if name != "mcmc_abc":
        assert_evidence(result, log_evidence([3, 0, 1, 1], orders=12))


@pytest.mark.long
def test_rows_of_several_columns_match_only_whole():
    result = fit(spec_of(TWO_COLUMNS, PAIRS, distance="energy", tolerance=0, particles=1500), workers=1)
    assert_posterior(result, "rate", Exact.of(stats.gamma(7, scale=1 / 7)))
    assert_evidence(result, log_evidence([2, 0, 0, 1, 0, 2], orders=6))


def energy_of_pairs(first, second):
    first, second = np.reshape(first, (-1, 2)), np.reshape(second, (-1, 2))
    return math.sqrt(2 * cdist(first, second).mean() - cdist(first, first).mean() - cdist(second, second).mean())


def stored(result, name):
    return next(group[name] for group in load_posterior(result.path).seeds[0].groups.values() if name in group)


@pytest.mark.long
@pytest.mark.parametrize(
    ("data", "source", "distance", "observed", "exact"),
    [
        ({"sample": True, "x": [3.5, -0.2, None, 1, 1]}, COUNTS, None, [3.5, -0.2, 1, 1], stats.wasserstein_distance),
        ({"sample": True, "x": [3.5, -0.2, None, 1, 1]}, COUNTS, "energy", [3.5, -0.2, 1, 1], stats.energy_distance),
        (TWO_COLUMNS | {"x": [2.5, 0, None, 0]}, PAIRS, "energy", [2.5, 0, 0, 1, 0, 2], energy_of_pairs),
    ],
)
def test_distances_are_scipys(data, source, distance, observed, exact):
    result = fit(spec_of(data, source, distance=distance, simulations=100, particles=100), workers=1)
    expected = [exact(own, observed) for own in stored(result, "summaries").reshape(-1, len(observed))]
    np.testing.assert_allclose(stored(result, "distance").ravel(), expected, rtol=1e-6)


@pytest.mark.long
def test_evidences_of_other_things_are_told_apart():
    def basis(data=SAMPLE, **options):
        result = fit(spec_of(data, particles=20, **options), workers=1)
        assert experiment_for(load_posterior(result.path)).model.definition.is_sample == data["sample"]
        return load_posterior(result.path).endings[0].evidence_basis

    exact, near = basis(tolerance=0), basis(tolerance=0.5)
    assert not list(differences(exact, basis(tolerance=0, distance="energy")))
    assert list(differences(near, basis(tolerance=0.5, distance="energy"))) == ["distance"]
    in_order = basis({"sample": False, "x": SAMPLE["days"]}, tolerance=0)
    assert list(differences(exact, in_order)) == ["whether the rows are a sample"]


@pytest.mark.long
@pytest.mark.parametrize("name", ["rejection", "smc_abc", "pmc_abc", "mcmc_abc"])
@pytest.mark.parametrize("sample", [False, True])
def test_a_sample_that_is_compared_row_by_row_brings_a_warning(name, sample):
    data = {"sample": sample, "x": [3, 0, None, 1, 1, 2, 4, 0, 2, 2, 1, 5]}
    result = fit(spec_of(data, name=name, tolerance=1 if sample else 7), workers=1)
    assert any("`sample: true`" in warning for warning in result.summary["warnings"]) != sample


def autoregression(noise, slope):
    for row in range(1, noise.shape[1]):
        noise[:, row] = slope * noise[:, row - 1] + np.sqrt(1 - slope**2) * noise[:, row]
    return noise


ROWS = np.linspace(-1, 1, 20)
SIMULATORS = {
    "normal": (True, lambda z, theta: theta[:, :1] + np.exp(theta[:, 1:2]) * z),
    "heavy tails": (True, lambda z, theta: np.sinh(3 * z) * theta[:, :1]),
    "rare events": (True, lambda z, theta: 1.0 * (z > 1.5 + theta[:, :1])),
    "a shared effect": (True, lambda z, theta: z + z.mean(axis=1, keepdims=True)),
    "a slope of either sign": (False, lambda z, theta: z + theta[:, :1] * ROWS),
    "a growing spread": (False, lambda z, theta: z * np.exp(ROWS)),
    "a parameter for each row": (False, lambda z, theta: z + theta),
    "autocorrelation of either sign": (False, lambda z, theta: autoregression(z, np.tanh(theta[:, 0]))),
    "pairs": (False, lambda z, theta: z + np.tile(z[:, :10], 2)),
    "sorted": (False, lambda z, theta: np.sort(z)),
    "constant": (False, lambda z, theta: 0 * z),
}


@pytest.mark.parametrize("name", SIMULATORS)
def test_exchangeability_is_told_from_order(name):
    expected, simulate = SIMULATORS[name]
    for seed in range(3):
        noise, theta = np.random.default_rng(seed).standard_normal((2, 300, 20))
        assert are_exchangeable(simulate(noise, theta)[:, :, None], theta) == expected


@pytest.mark.long
def test_a_sample_is_read_from_a_file_and_stays_one_with_other_data():
    write("x.csv", "sample\n3\n0\nNA\n1\n1\n")
    spec = write("spec.yaml", spec_of({"file": "x.csv", "sample": True}, particles=50, simulations=1000))
    checked = cli("check", spec)
    assert "sample: 4 rows of sample, in no order. Left out as missing" in checked.out + checked.err
    again = experiment_of(experiment_of(spec).values_for({"sample": [2, 1, None, 0, 5]}))
    assert again.model.observed.tolist() == [0, 1, 2, 5]


@pytest.mark.long
@pytest.mark.parametrize(
    ("data", "source", "algorithm", "message"),
    [
        ({"x": [3, 0, None, 1, 1]}, COUNTS, {"distance": "wasserstein"}, "set `sample: true`"),
        (SAMPLE, COUNTS, {"summaries": "learned", "distance": "scaled"}, "scaled already"),
        (SAMPLE, COUNTS, {"summaries": "semi_automatic", "distance": "energy"}, "the samples themselves"),
        (TWO_COLUMNS, PAIRS, {}, "wasserstein cannot compare a sample of several columns"),
        (TWO_COLUMNS, PAIRS, {"distance": "energy", "adjust": "linear"}, "no summaries to regress on"),
        (
            TWO_COLUMNS,
            PAIRS,
            {"name": "learned_likelihood", "summaries": "model"},
            "cannot fit a sample of several columns",
        ),
        (TWO_COLUMNS | {"y": [0, None, None, 2]}, PAIRS, {}, "item 2 is partly missing"),
        ({"sample": True, "x": 1, "y": 2}, PAIRS, {}, "two rows or more"),
        ({"sample": True}, COUNTS, {}, "needs a `file`"),
        ({"file": "x.csv", "sample": True, "start": 0}, COUNTS, {}, "have no order"),
        (SAMPLE, COUNTS + "def next_value(rng, previous, rate): return rate\n", {}, "from one row to the next"),
    ],
)
def test_what_a_sample_cannot_have_is_refused(data, source, algorithm, message):
    with pytest.raises(InputError, match=message):
        _ = experiment_of(spec_of(data, source, **algorithm)).sampler
