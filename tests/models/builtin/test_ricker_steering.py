import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from abcsmc.models import protocol
from abcsmc.models.builtin.ricker.multinomial import log_probability
from abcsmc.numerics.jit import compiled
from abcsmc.numerics.streams import STREAM_WORDS, generator, rekey
from tests.support.harness import Z, assert_mean
from tests.support.ricker import TRUTH, model_of, plain_paths, steer

pytestmark = pytest.mark.long

REFERENCE_SERIES = [0, 0, 15, 10, 10, 5, 4, 4]


@compiled
def _fill(stream, log_sizes, zeros, maximum, total, logs):
    rekey(stream, 1, 0)
    for i in range(len(logs)):
        logs[i] = log_probability(generator(stream), log_sizes, zeros, maximum, total)


def estimates(sizes, zeros, maximum, total, count=20_000):
    logs = np.empty(count)
    _fill(np.zeros(STREAM_WORDS, np.uint64), np.log(sizes), int(zeros), int(maximum), int(total), logs)
    return np.exp(logs)


def assert_unbiased(weights, exact):
    assert weights.std() < 0.02 * exact * math.sqrt(len(weights)), "too noisy to tell right from wrong"
    assert_mean(weights, exact, reference_error=1e-7 * exact)


def exact_probability(sizes, zeros, maximum, total):
    """From the generating function of the zeros and the sum, for counts capped at the maximum and just below."""
    means, length = total * sizes / sizes.sum(), total + maximum + 20 * math.isqrt(total) + 20
    marks = np.exp(-2j * np.pi * np.arange(len(sizes) + 1) / (len(sizes) + 1))[:, None]

    def capped(cap):
        product = np.ones((len(marks), length), complex)
        for mean in means:
            masses = stats.poisson.pmf(np.arange(cap + 1), mean)
            product *= np.fft.fft(masses, length) + (marks - 1) * masses[0]
        return np.fft.ifft2(product)[zeros, total].real

    return (capped(maximum) - capped(maximum - 1)) / stats.poisson.pmf(total, total)


@pytest.mark.parametrize("sizes", [[1.0], [1, 3], [1, 1, 1, 1], [0.05, 1, 2, 4]])
@pytest.mark.parametrize("total", [0, 1, 2, 4, 8])
def test_every_small_case_meets_enumeration(sizes, total):
    """Among them are ties, no zeros, all zeros, a maximum of 1 and all counts equal."""
    sizes, exact = np.array(sizes, float), Counter()
    for counts in itertools.product(range(total + 1), repeat=len(sizes)):
        if sum(counts) == total:
            terms = (sizes / sizes.sum()) ** counts / [math.factorial(count) for count in counts]
            exact[counts.count(0), max(counts)] += math.factorial(total) * terms.prod()
    for (zeros, maximum), probability in exact.items():
        assert_unbiased(estimates(sizes, zeros, maximum, total), probability)


@pytest.mark.parametrize(
    ("log_r", "phi", "length"),
    [(3.8, 5, 90), (2.0, 8, 70), (3.0, 0.3, 200), (1.0, 0.05, 150), (1.0, 150, 12)],
    ids=["chaotic", "no zeros", "low counts", "mostly zeros", "high counts"],
)
def test_longer_series_meet_the_exact_probability_given_their_path(log_r, phi, length):
    rng = np.random.default_rng(1)
    sizes = plain_paths(rng, log_r, 0.2, 20, length, 1)[0]
    counts = rng.poisson(phi * sizes)
    target = np.sum(counts == 0), counts.max(), counts.sum()
    weights = estimates(sizes, *target)
    assert_unbiased(weights, exact_probability(sizes, *target))
    assert weights.std() < 1.5 * weights.mean()


@pytest.mark.parametrize("group_size", [1, 3, 8, 17])
def test_the_reference_probability(group_size):
    logs, _ = steer(model_of(REFERENCE_SERIES, burn_in=8), protocol.STEER, [3, 0.3, 2], group_size, 50_000)
    assert_mean(np.exp(logs), 1.743e-3, reference_error=0.004 * 1.743e-3)


@pytest.mark.parametrize(
    ("series", "theta"),
    [([0, 0, 0, 0], [3, 0.5, 0.2]), ([1, 0, 1, 0], [3, 0.5, 0.2]), ([3, 3, 2, 1], [1.5, 0.2, 1.5])],
    ids=["all zeros", "maximum 1", "tied and no zeros"],
)
def test_steering_meets_plain_simulation(series, theta):
    rng = np.random.default_rng(1)
    counts = rng.poisson(theta[2] * plain_paths(rng, *theta[:2], 2, 4, 300_000))
    hits = ((counts == 0).sum(1) == series.count(0)) & (counts.max(1) == max(series)) & (counts.sum(1) == sum(series))
    logs, _ = steer(model_of(series, burn_in=2), protocol.STEER, theta, 8, 20_000)
    assert_mean(np.exp(logs), hits.mean(), reference_error=stats.sem(hits))


@pytest.mark.parametrize("length", [50, 500])
def test_weights_are_usable_for_long_series(length):
    """At the truth, for the median data set, one block of 8 paths is worth a fifth of an exact likelihood or more."""
    theta, blank, shares = np.array(list(TRUTH.values())), model_of([0] * length), []
    for key in range(5):
        logs, _ = steer(model_of(blank.simulate(theta, key)), protocol.STEER, theta, 8, 1000)
        assert np.isfinite(logs).mean() > 0.9
        assert not np.isnan(logs).any()
        weights = np.exp(logs - logs.max())
        shares.append(weights.mean() ** 2 / np.mean(weights**2))
    assert np.median(shares) > 0.2


@pytest.mark.parametrize("theta", [[12, 1, 10], [-30, 0, 10], [3, 400, 10], [800, 1, 1], [3, 0.3, 0], [1, 0, 1e9]])
def test_extreme_parameters_give_a_tiny_weight_and_no_nan(theta):
    model = model_of(REFERENCE_SERIES * 10)
    for group_size in (1, 8):
        assert (steer(model, protocol.STEER, theta, group_size, 200)[0] < -30).all()


@pytest.mark.parametrize("series", [REFERENCE_SERIES, REFERENCE_SERIES * 2], ids=["sparse", "grouped"])
def test_proposing_phi_integrates_the_plain_estimate(series):
    model, grid = model_of(series, burn_in=8), np.linspace(0.9, 4.4, 36)
    logs, phi = steer(model, protocol.STEER_PROPOSING, [3, 0.3, 1], 20, 40_000)
    plain = np.array([np.exp(steer(model, protocol.STEER, [3, 0.3, value], 8, 5000)[0]) for value in grid])
    for centre in (1.8, 2.3):
        # The grid's estimates share their random numbers, so each column is one independent integral.
        integrals = 0.1 * stats.norm.pdf(grid, centre, 0.2) @ plain
        assert stats.sem(integrals) < 0.15 / Z * integrals.mean()
        assert_mean(np.exp(logs) * stats.norm.pdf(phi, centre, 0.2), integrals.mean(), stats.sem(integrals))
