"""The density, its gradient and the encoding of summaries, apart from any sampler."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.likelihoods.learned.density import Shape
from abcsmc.likelihoods.learned.network import Network
from abcsmc.likelihoods.learned.redundancy import find_redundant
from abcsmc.likelihoods.learned.targets import encode, prepare
from abcsmc.likelihoods.learned.training import TrainingSet, gradient_of, train
from abcsmc.likelihoods.learned.transforms import fitted_scales
from tests.support.harness import assert_mean


def random_network(shape, rng):
    network = Network(shape, 2)
    network.weights[:] = 0.12 * rng.normal(size=len(network.weights))
    return network


@pytest.mark.parametrize("shape", [Shape(2, 5, 3, 0, 4), Shape(1, 4, 2, 1, 4), Shape(1, 1, 1, 0, 4)])
def test_the_gradient_is_the_slope_of_the_density(shape):
    rng = np.random.default_rng(1)
    network, gradient = random_network(shape, rng), Network(shape, 2)
    inputs, targets = (rng.normal(size=(30, width)).astype(np.float32) for width in (2, shape.entries))
    targets[:, : shape.answers] = rng.random((30, shape.answers)) < 0.4
    targets[targets[:, 0] == 1, shape.answers : shape.answers + 1] = np.nan
    gradient_of(network, inputs, targets, gradient)
    slopes = []
    for step in 0.003 * np.eye(len(network.weights), dtype=np.float32):
        up, down = (Network(shape, 2, network.weights + each).log_densities(inputs, targets) for each in (step, -step))
        slopes.append((up - down).sum() / 0.006)
    np.testing.assert_allclose(gradient.weights, slopes, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("varying_links", [0, 1])
def test_the_density_adds_up_to_one(varying_links):
    """The answer is whether the first of two values lies on a point mass."""
    network = random_network(Shape(1, 3, 3, varying_links, 4), np.random.default_rng(2))
    grid, cell = np.linspace(-15, 15, 201, retstep=True)
    off = [(0, x, y) for x in grid for y in grid]
    on = [(1, np.nan, y) for y in grid]
    off_mass, on_mass = (
        np.exp(network.log_densities(np.ones((len(rows), 2), np.float32), np.float32(rows))).sum() for rows in (off, on)
    )
    assert 0.1 < on_mass * cell < 0.9
    assert off_mass * cell**2 + on_mass * cell == pytest.approx(1, abs=1e-4)


def test_training_finds_a_curved_mean_and_a_changing_spread():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(6000, 1)).astype(np.float32)
    truth = stats.norm(np.sin(2 * x), np.exp(0.4 * x - 1))
    y, shape = truth.rvs(random_state=rng).astype(np.float32), Shape(0, 1, 1, 0, 16)
    weights, _ = train(shape, TrainingSet(x[:3000], y[:3000], np.ones(3000)), np.arange(3000) < 400, 900, rng)
    loss = truth.logpdf(y)[3000:, 0] - Network(shape, 1, weights).log_densities(x[3000:], y[3000:])
    # A regression on a line loses about 0.7.
    assert abs(loss.mean()) < 0.03


def test_scales_straighten_skew_and_leave_gaussians_alone():
    rng = np.random.default_rng(4)
    x, noise = rng.normal(size=(2000, 1)), rng.normal(size=(2000, 4))
    linear = x + 0.5 * noise
    values = np.column_stack(
        [1e-9 * np.exp(linear[:, 0]), -np.exp(linear[:, 1]), 1 - np.exp(linear[:, 2] - 6), 1e6 + linear[:, 3]]
    )
    scales, _ = fitted_scales(x, values)
    for bent, straight in zip(scales(values).T, linear.T, strict=True):
        assert abs(np.corrcoef(bent, straight)[0, 1]) > 0.999


def test_constant_and_dependent_summaries_are_found_and_the_data_must_obey_them():
    def summaries(a, b):
        return np.stack([a, 0 * a + 0.3, b, 2 * a - b + 1, np.exp(-(b**3) / 1e9), a * b], axis=-1)

    a, b = np.random.default_rng(5).normal(size=(2, 500)) * [[1], [100]]
    a[0] = 1e5
    simulated, observed = summaries(a, b), summaries(np.array(0.5), np.array(20.0))
    assert find_redundant(simulated, observed) == ([1], [3, 4, 5], [])
    assert find_redundant(simulated, observed + np.array([0, 1, 0, 5, 0, 0])).broken == [1, 3]


def test_a_mode_far_from_the_data_is_not_usable():
    rng = np.random.default_rng(7)
    inputs, spreads = rng.normal(size=(3000, 1)).astype(np.float32), rng.random(3000) < 0.4
    sizes = np.where(spreads, rng.poisson(2900, 3000), rng.geometric(0.2, 3000))
    simulated = np.column_stack([sizes, rng.binomial(sizes, 0.001), rng.normal(size=3000)])
    usable = prepare(inputs, simulated, np.ones(3000, bool), np.array([2900, 3, 2.0]), rng).usable
    assert not usable[~spreads].any()
    assert usable[spreads].mean() > 0.99


def test_counts_are_spread_and_zeros_become_answers():
    rng = np.random.default_rng(6)
    inputs = rng.normal(size=(3000, 1)).astype(np.float32)
    rain = np.where(rng.random(3000) < 0.3, 0, rng.gamma(3, size=3000))
    simulated = np.column_stack([rng.poisson(30, 3000), rain])
    simulated[:100] = np.nan
    prepared = prepare(inputs, simulated, np.ones(3000, bool), np.array([28.0, 0.0]), rng)
    assert not prepared.usable[:100].any()
    kept = simulated[prepared.usable]
    assert np.abs(prepared.values[:-1, 0] - kept[:, 0]).max() <= 0.5
    assert_mean(np.abs(prepared.values[:-1, 0] - kept[:, 0]), 0.25)
    np.testing.assert_array_equal(prepared.answers[:-1, 0], kept[:, 1] == 0)
    observed = encode(prepared, prepared.scales[-1], inputs[prepared.usable], np.ones(len(kept))).observed
    assert observed[0] == 1
    assert np.isnan(observed).tolist() == [False, False, True]
